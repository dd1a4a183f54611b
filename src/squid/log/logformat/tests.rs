use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::compile::Encoding;
use super::strftime::{DateFormat, DateParts};
use super::*;
use crate::squid::log::record::Method;

/// 2023-11-14 22:13:20 UTC, a Tuesday.
const SECONDS: u64 = 1_700_000_000;

const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

/// Every code of Squid 5 to 7 but the namespaced ones, `%byte` and `%%`, with something that it prints.
const CODES: &[(&str, &str)] = &[
    (">a <a >la la <la oa SRC MYADDR", "2001:db8::1"),
    (">p <p >lp lp <lp SRCPORT MYPORT >rP <rP PORT", "3128"),
    (">A <A >rd <rd DST", "h"),
    (">h <h >ha note rG ea et EXT_LOG EXT_TAG TAG credentials err_detail ACL DATA", "a b"),
    ("un ul ue EXT_USER LOGIN USER_CERT USER_CERTCHAIN", "jo doe"),
    ("ui IDENT", "jo"),
    (">v rv >rv <rv", "1.1"),
    ("ts", "1700000000"),
    ("tS", "1699999999.000"),
    ("tl", "14/Nov/2023:23:13:20 +0100"),
    ("tg", "14/Nov/2023:22:13:20"),
    ("tu", "7"),
    ("tr <pt <tt dt busy_time request_attempts sn master_xaction >st >sh <sh <sH <bs", "12"),
    ("<st <sS st", "900"),
    ("Hs >Hs <Hs", "200"),
    ("Ss", "TCP_MISS"),
    ("Sh", "HIER_DIRECT"),
    ("mt", "text/html"),
    ("rm >rm <rm METHOD", "GET"),
    ("ru >ru <ru URI", "http://h/a"),
    (">rs <rs PROTO", "http"),
    ("rp >rp <rp PATH", "/a"),
    (">eui SRCEUI48 SRCEUI64", "00:00:5e:00:53:01"),
    (">qos <qos >nfmark <nfmark", "0x0"),
    (">handshake", "R0VUIA=="),
    ("err_code", "ERR_DNS_FAIL"),
];

const TLS_CODES: &str = "bump_mode >cert_subject >cert_issuer >sni <cert_subject <cert_issuer \
    <cert_errors <cert >negotiated_version <negotiated_version >negotiated_cipher \
    <negotiated_cipher >received_hello_version <received_hello_version \
    >received_supported_version <received_supported_version";

const NAMESPACED: [(&str, &str); 6] = [
    ("adapt", "all_trs sum_trs <last_h"),
    ("icap", "tt <last_h <A <service_name ru rm >st <st <bs >h <h tr tio to Hs"),
    ("ssl", TLS_CODES),
    ("tls", TLS_CODES),
    ("proxy_protocol", ">h"),
    ("transport", ">connection_id"),
];

/// The time, bytes, method and URL of a line, and its caveats.
fn read(format: &str, line: &str) -> ((u64, u64, Method, String), Vec<Caveat>) {
    let parsed: LogFormat = format.parse().unwrap_or_else(|error| panic!("{format}: {error}"));
    let mut scratch = Vec::new();
    let found = parsed.parse_after(SECONDS * 1000, line.as_bytes(), &mut scratch);
    let (record, caveats) = found.unwrap_or_else(|| panic!("{format} missed {line}"));
    let url = String::from_utf8_lossy(record.url).into();
    ((record.time_ms, record.bytes, record.method, url), caveats.to_vec())
}

#[test]
fn every_code_of_squid_5_to_7_is_read_wherever_it_stands() {
    let plain = CODES.iter().flat_map(|(codes, value)| {
        codes
            .split(' ')
            .flat_map(move |code| [code.to_owned(), format!("http::{code}")].map(|it| (it, *value)))
    });
    let namespaced = NAMESPACED.iter().flat_map(|(namespace, codes)| {
        codes.split(' ').map(move |code| (format!("{namespace}::{code}"), "a b"))
    });
    let expected = (SECONDS * 1000 + 7, 900, Method::Get, "http://h/a".to_owned());
    for (code, value) in plain.chain(namespaced) {
        let cases = [
            (
                format!("%{code} %ts.%03tu %<st %ru"),
                format!("{value} 1700000000.007 900 http://h/a"),
            ),
            (
                format!("%ts.%03tu|%{code}_x|%<st %ru"),
                format!("1700000000.007|{value}_x|900 http://h/a"),
            ),
            (
                format!("%ts.%03tu %<st %ru \"%{code}\""),
                format!("1700000000.007 900 http://h/a \"{value}\""),
            ),
        ];
        for (format, line) in cases {
            assert_eq!(read(&format, &line).0, expected, "{format}");
        }
    }
}

#[test]
fn a_byte_is_text_and_is_escaped_like_a_value() {
    let cases = [
        ("%byte{9}%ts%byte{9}%<st%{31}byte%ru%byte{13}%byte{10}", "1700000000\t900\x1Fhttp://h/a"),
        ("%ts%byte{34}%<st%byte{32}%ru", "1700000000\"900 http://h/a"),
        ("\"%ts%byte{9}%<st\"%#byte{32}%ru", "\"1700000000\\t900\"%20http://h/a"),
        ("[%ts%%%<st]%%%ru", "[1700000000%25900]%http://h/a"),
    ];
    for (format, line) in cases {
        assert_eq!(read(format, line).0, (SECONDS * 1000, 900, Method::Get, "http://h/a".into()));
    }
    let error = |text: &str| format!("%ts {text} %ru %<st").parse::<LogFormat>().unwrap_err();
    assert_eq!(["%byte", "%byte{0}", "%byte{256}"].map(error), [const { FormatError::BadByte }; 3]);
    assert_eq!(["%byte{10}", "%{%F%n%T}tg"].map(error), [const { FormatError::LineBreak }; 2]);
}

#[test]
fn times_are_read_however_they_are_spelled() {
    let cases = [
        ("%ts%03tu", "1700000000007", 7),
        ("%ts%tu", "17000000007", 7),
        ("%ts%06.6tu", "1700000000007999", 7),
        ("%ts%03tu000000", "1700000000007000000", 7),
        ("%ts000", "1700000000000", 0),
        ("%{%s}tl%03tu", "1700000000007", 7),
        ("%{%T}tg %{%F}tg", "22:13:20 2023-11-14", 0),
        ("%{%Y}tl %{%m%d}tl %{%T}tl.%03tu%{%z}tl", "2023 1115 03:43:20.007+0530", 7),
        ("%{%T}tl %{%c}tg", "23:13:20 Tue Nov 14 22:13:20 2023", 0),
        ("%{%x %r %Z}tl", "11/14/23 05:13:20 PM EST", 0),
        ("%{%F %T %Z}tl", "2023-11-14 19:13:20 -03", 0),
        ("%{%^A, %-d %B %C%y %_H:%OM:%S}tg", "TUESDAY, 14 November 2023 22:13:20", 0),
        ("%{%Y.%j %X}tg", "2023.318 22:13:20", 0),
        ("%{%G-W%V-%u %T}tg", "2023-W46-2 22:13:20", 0),
        ("%{%y %U %w %T}tg", "23 46 2 22:13:20", 0),
        ("%{%FT%T.%f}tg", "2023-11-14T22:13:20.%f", 0),
        ("%#tl", "14/Nov/2023:23:13:20%20+0100", 0),
        ("%/tl", "\"14/Nov/2023:23:13:20 +0100\"", 0),
        ("%.20{%d/%b/%Y:%T %z}tg", "14/Nov/2023:22:13:20", 0),
    ];
    for (codes, text, ms) in cases {
        let format = format!("{codes} %Ss/%>Hs %<st %rm %ru");
        let ((time_ms, ..), caveats) =
            read(&format, &format!("{text} TCP_HIT/200 9 GET http://h/"));
        assert_eq!((time_ms, caveats), (SECONDS * 1000 + ms, vec![]), "{codes}");
    }
    let format: LogFormat = "%{%F %T}tg %<st %ru".parse().unwrap();
    for time in ["2023-02-30 22:13:20", "2023-11-14 25:13:20", "1969-11-14 22:13:20"] {
        assert_eq!(format.parse(format!("{time} 9 http://h/").as_bytes(), &mut Vec::new()), None);
    }
}

#[test]
fn what_a_format_lacks_is_a_caveat() {
    let cases = [
        ("%{%b %e %T}tg %Ss %>Hs %<st %rm %ru", Caveat::NoYear),
        ("%{%a %T}tg %Ss %>Hs %<st %rm %ru", Caveat::NoDate),
        ("%{%F %R}tg %Ss %>Hs %<st %rm %ru", Caveat::CoarseTime),
        ("%{%F %I:%M:%S}tg %Ss %>Hs %<st %rm %ru", Caveat::CoarseTime),
        ("%ts %>Hs %<st %rm %ru", Caveat::NoResult),
        ("%ts %Ss %<st %rm %ru", Caveat::NoStatus),
        ("%ts %Ss %>Hs %st %rm %ru", Caveat::RequestBytes),
        ("%ts %Ss %>Hs %<st %ru", Caveat::NoMethod),
        ("%ts %Ss %>Hs %<st %rm %.40ru", Caveat::CutUrls),
    ];
    for (format, caveat) in cases {
        assert_eq!(format.parse::<Pattern>().unwrap().caveats, [caveat], "{format}");
    }
    assert!(KNOWN.iter().all(|pattern| pattern.caveats.is_empty()));
    assert_eq!(read("%ts %<st %ru", "1 9 example.org:443").0.2, Method::Connect);
    assert_eq!(read("%ts %<st %{Host}>h %ru", "1 9 h:81 /a").0.3, "http://h:81/a");
}

/// Prints a time every `step` seconds from `start`, and reads each back after the one before.
fn read_back(format: &str, zone: &str, start: &str, step: u64) -> Vec<bool> {
    let (zone, date) = (TimeZone::posix(zone).unwrap(), DateFormat::new(format, None));
    let mut previous = start.parse::<Timestamp>().unwrap().as_second() as u64;
    let read = |_| {
        let at = Timestamp::from_second((previous + step) as i64).unwrap();
        let text = jiff::fmt::strtime::format(format, &at.to_zoned_datetime(zone.clone())).unwrap();
        let mut parts = DateParts::default();
        assert_eq!(date.read(text.as_bytes(), Encoding::Raw, &mut parts), Some(&b""[..]));
        let moment = dates::resolve(&parts, &zone, previous * 1000).unwrap();
        previous += step;
        assert_eq!(moment.seconds, previous, "{format} printed {text}");
        moment.assumes_zone
    };
    let mut assumed = Vec::from_iter((0..400).map(read));
    assumed.dedup();
    assumed
}

#[test]
fn time_runs_on_through_summer_time_midnight_and_new_year() {
    let starts =
        ["2024-03-30T22:00Z", "2024-10-26T22:00Z", "2024-12-31T20:00Z", "2024-02-28T20:00Z"];
    for start in starts {
        for format in
            ["%F %T", "%b %e %T", "%j %T", "%a %T", "%T", "%I:%M:%S", "%g %V %a %T", "%Y %W %u %T"]
        {
            assert_eq!(read_back(format, BERLIN, start, 421), [true]);
        }
        for format in ["%F %T %Z", "%F %T %z"] {
            assert_eq!(read_back(format, BERLIN, start, 3600), [false]);
        }
    }
}

#[test]
fn a_first_line_without_a_year_is_of_the_last_twelve_months() {
    let now = Timestamp::now().as_second();
    for days_ago in [0, 1, 100, 360] {
        let at = Timestamp::from_second(now - days_ago * 86_400).unwrap();
        let text = jiff::fmt::strtime::format("%b %e %T", at).unwrap();
        let format: LogFormat = "%{%b %e %T}tg %<st %ru".parse().unwrap();
        let (line, mut scratch) = (format!("{text} 9 http://h/"), Vec::new());
        let record = format.parse(line.as_bytes(), &mut scratch).unwrap();
        assert_eq!(record.time_ms as i64, at.as_millisecond());
    }
}
