//! Times, codes and missing fields.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tempfile::TempDir;

use super::{command, run, write};
use crate::support::client::{Fetch, Tally};
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{error_of, read_text, squid_lrv, stdout_of};

/// Every code that Squid 5 to 7 all have when built without OpenSSL, but for the whole headers.
const CODES: &str = ">a >p >A <a <p <A >v >la la >lp lp <la oa <lp ts tu tl tg tS tr <pt <tt dt un \
    ul ue Hs >Hs <Hs <bs Ss Sh mt >rm >ru >rs >rd >rP >rp >rv rm ru rp rv rG <rm <ru <rs <rd <rP \
    <rp <rv >st >sh <st <sH <sS <sh st et ea sn >eui >qos <qos >nfmark <nfmark >handshake \
    err_code err_detail credentials master_xaction DST EXT_LOG EXT_TAG EXT_USER LOGIN METHOD \
    MYADDR MYPORT PATH PORT PROTO SRCEUI48 SRCEUI64 SRCPORT SRC TAG URI {User-Agent}>h \
    {User-Agent}>ha {Date}<h {a}note adapt::all_trs adapt::sum_trs icap::tt {a}adapt::<last_h";

const TIMES: [&str; 12] = [
    "%ts%03tu",
    "%ts%06.6tu",
    "%{%s}tl",
    "%{%F}tg %{%T}tg",
    "%{%c %Z}tl",
    "[%{%A %B %e %l:%M:%S %P %Y %z}tl]",
    "%#{%D %r}tg",
    "%/{%^a %^b %-d %k:%M:%OS %EY}tg",
    "\"%{%G-W%V-%u%t%X}tg\"",
    "%{%C%y %j %R:%S.%f}tg",
    "%{%y %U %w %T}tg",
    "%{%b %d %T}tg",
];

#[test]
fn a_real_squids_codes_and_dates_give_the_requests_of_its_native_log() {
    let codes = Vec::from_iter(CODES.split(' '));
    let with_codes = codes.chunks(8).map(|codes| format!("%ts.%03tu %{}", codes.join(" %")));
    let starts = Vec::from_iter(with_codes.chain(TIMES.map(String::from)));
    let log = |(at, start)| {
        format!(
            "logformat f{at} {start} %Ss/%03>Hs %<st %rm %ru\n\
             access_log stdio:{{dir}}/{at}.log f{at}\n"
        )
    };
    let extra = starts.iter().enumerate().map(log).collect();
    let (origin, squid) = (Origin::start(), Squid::start(Setup { extra, ..Setup::default() }));
    let traffic = Traffic { requests: 60, objects: 20, ..Traffic::default() };
    let fetches = traffic.fetches(&origin).into_iter().map(|it| it.with("User-Agent: a \"b\" 7"));
    let mut client = squid.client();
    client.play(&Vec::from_iter(fetches), 500);
    squid.wait_for_lines(60);

    let replay = |log: &str| run(&mut command(&[&squid.path(log), "--squid-conf", &squid.conf()]));
    let native = replay("access.log").json;
    assert!(client.tally.hits > 10);
    for (at, start) in starts.iter().enumerate() {
        let json = replay(&format!("{at}.log")).json;
        assert_eq!(Tally::from_json(&json["actual"]), client.tally, "{start}");
        assert_eq!(json["input"]["joined"], native["input"]["joined"], "{start}");
        for end in ["first_time_ms", "last_time_ms"] {
            let second = |json: &serde_json::Value| json["traffic"][end].as_u64().unwrap() / 1000;
            assert_eq!(second(&json), second(&native), "{start}");
        }
    }
}

#[test]
fn local_times_are_read_in_the_zone_of_tz_and_that_is_said() {
    const NEW_YORK: &str = "EST5EDT,M3.2.0,M11.1.0";
    let (folder, zone) = (TempDir::new().unwrap(), TimeZone::posix(NEW_YORK).unwrap());
    // Summer time ends an hour after this, and the log's last half hour is printed twice.
    let start = "2024-11-03T05:00Z".parse::<Timestamp>().unwrap().as_second();
    for (date, tz, is_assumed) in [("%F %T", NEW_YORK, true), ("%F %T %Z", "UTC", false)] {
        let line = |minute: i64| {
            let at = Timestamp::from_second(start + 60 * minute)
                .unwrap()
                .to_zoned_datetime(zone.clone());
            let time = jiff::fmt::strtime::format(date, &at).unwrap();
            format!("{time} TCP_MISS/200 900 GET http://h/{minute}\n")
        };
        let log = write(&folder, "log", &String::from_iter((0..=90).map(line)));
        let format = format!("%{{{date}}}tl %Ss/%>Hs %<st %rm %ru");
        let replayed = run(command(&[&log, "--logformat", &format]).env("TZ", tz));
        let times = ["first_time_ms", "last_time_ms"].map(|end| &replayed.json["traffic"][end]);
        assert_eq!(times, [start * 1000, (start + 5400) * 1000]);
        assert_eq!(replayed.stderr.contains("set TZ"), is_assumed, "{}", replayed.stderr);
    }
}

#[test]
fn what_is_missing_is_said_and_the_rest_is_computed() {
    let folder = TempDir::new().unwrap();
    let cases = [
        ("%ts %>Hs %<st %rm %ru", "1700000000 200 900 GET http://h/a", "own hits are unknown"),
        ("%ts %Ss/%>Hs %<st %rm %rp", "1700000000 TCP_MISS/200 900 GET /a", "no host"),
        ("%ts %Ss/%>Hs %<st %rm %ru", "1700000000 TCP_MISS/200 900 GET /a", "no host"),
        (
            "%{%b %e %T}tg %Ss/%>Hs %<st %rm %ru",
            "Feb 29 10:00:00 TCP_MISS/200 900 GET http://h/a",
            "no year",
        ),
        (
            "%{%T}tg %Ss/%>Hs %<st %rm %ru",
            "10:00:00 TCP_MISS/200 900 GET http://h/a",
            "no full date",
        ),
    ];
    for (format, line, said) in cases {
        let hit = line.replace("MISS", "HIT");
        let log = write(&folder, "log", &format!("{line}\n{hit}\n{hit}\n"));
        let replayed = run(&mut command(&[&log, "--logformat", format]));
        assert_eq!(replayed.stderr.matches(said).count(), 1, "{format}: {}", replayed.stderr);
        assert_eq!(replayed.json["ceiling"]["hits"], 2, "{format}");
    }
    let other = write(&folder, "log.1", "09:00:00 TCP_MISS/200 900 GET http://h/a");
    let log = folder.path().join("log");
    let error = error_of(command(&[&other, "--logformat", cases[4].0]).arg(log));
    assert!(error.contains("cannot be put in order"), "{error}");
}

#[test]
fn the_dedicated_log_has_flags_in_place_of_secrets() {
    let lines = stdout_of(&mut squid_lrv(&["squid-conf", "log"]));
    let extra = lines.replace("daemon:/var/log/squid/access", "stdio:{dir}/native");
    let extra = extra.replace("daemon:/var/log/squid", "stdio:{dir}");
    let (origin, squid) = (Origin::start(), Squid::start(Setup { extra, ..Setup::default() }));
    let get = |name| Fetch::get(&origin.url(Kind::Cacheable, 10, name));
    let fetches = [
        get("plain"),
        get("auth").with("Authorization: Bearer SECRET"),
        get("cookie").with("Cookie: id=SECRET").with("Pragma: no-cache"),
        get("set?Set-Cookie=id=1"),
    ];
    squid.client().play(&fetches, 500);
    squid.wait_for_lines(4);

    let log = read_text(squid.path("lrv.log"));
    let ends = log.lines().map(|line| line.splitn(19, ' ').last().unwrap());
    let expected = [
        "- - - - - no no -",
        "- - - - - yes no -",
        "no-cache - - - - no yes -",
        "- - - - - no no yes",
    ];
    assert_eq!(Vec::from_iter(ends), expected);
    assert!(!log.contains("SECRET") && !read_text(squid.path("native.log")).contains('['));
    let json = run(&mut command(&[&squid.path("lrv.log")])).json;
    assert_eq!([&json["actual"]["requests"], &json["input"]["unparsed"]], [4, 0]);
}
