use super::*;
use crate::squid::conf::SquidConf;

fn read_as(format: &str, text: &str) -> (Request, Vec<u8>) {
    let formats = vec![format.parse().unwrap()];
    let (batch, _) =
        read_with(LogSettings { formats, keep_urls: true, ..Default::default() }, text);
    let request = *batch.requests.first().unwrap_or_else(|| panic!("{format} missed {text}"));
    (request, batch.url(request.url).to_vec())
}

#[test]
fn common_and_combined_are_read_asked_or_not() {
    let start =
        r#"192.0.2.1 - jo doe [14/Nov/2023:23:13:20 +0100] "GET http://h/"a"\b HTTP/1.1" 200 532"#;
    let common = format!("{start} TCP_HIT:HIER_NONE");
    let combined = format!(r#"{start} "-" "a "b" TCP_MISS:HIER_NONE [" TCP_HIT:HIER_NONE"#);
    for (name, line) in [("common", common), ("combined", combined)] {
        let wrapped = format!(r"Nov 14 22:13:20 gw squid[1]: {line} [Host: h\r\n] []");
        for (format, text) in [(name, &line), ("auto", &line), (name, &wrapped), ("auto", &wrapped)]
        {
            let (Request { time_ms, bytes, served: squid, .. }, url) = read_as(format, text);
            assert_eq!((time_ms, bytes, squid), (1_700_000_000_000, 532, Served::Hit));
            assert_eq!(url, br#"http://h/"a"\b"#);
        }
    }
}

#[test]
fn the_dedicated_format_leaves_nothing_to_guess() {
    let read = |status: &str, headers: &str| {
        let start = format!("1700000000.007 3 {status} 5300 5000 GET http://h/%7Ea%2520b?");
        read_as("auto", &format!("{start} {headers}"))
    };
    let (request, url) = read("TCP_MISS 200", "public,%20max-age=60 - yes");
    assert_eq!(url, b"http://h/~a%20b?");
    assert_eq!((request.size, request.size_source), (5000, SizeSource::Exact));
    assert_eq!((request.storable, request.expires), (Storable::Assumed, 1_700_000_060));
    for headers in ["No-Store - -", "max-age=5,%20private - -"] {
        assert_eq!(read("TCP_MISS 200", headers).0.storable, Storable::No);
    }
    assert!(read("TCP_MISS 200", "- * -").0.facts.has(Facts::NO_CACHE));
    assert_eq!(read("TCP_HIT 206", "- - -").0.size_source, SizeSource::Exact);
    assert_eq!(read("TCP_MISS 206", "- - -").0.size_source, SizeSource::Unknown);
}

#[test]
fn custom_formats_give_the_same_request() {
    let cases = [
        ("%ts.%tu %<st %ru", "1700000000.7 900 http://h/~a"),
        ("%ts.%.6tu|%-6<st|%#ru|%un", "1700000000.007999|900   |http://h/%7Ea|a|b"),
        ("%tS %tr %8<st %>ru 5%%", "1699999999.907 100      900 http://h/%7Ea 5%"),
        (
            "%{%Y-%m-%dT%H:%M:%S}tg.%03tu %>rs %>rd %>rP %>rp %<st",
            "2023-11-14T22:13:20.007 http h 80 /%7Ea 900",
        ),
        (
            "%ts.%03tu %mt %ssl::>sni %http::<st %ru %note{x}",
            "1700000000.007 a b - 900 http://h/~a c d",
        ),
        (
            r#"{"t": %ts.%03tu, "agent": "%{User-Agent}>h", "url": "%ru", "n": %<st}"#,
            r#"{"t": 1700000000.007, "agent": "a\", \"url\": \"b", "url": "http://h/~a", "n": 900}"#,
        ),
    ];
    for (format, text) in cases {
        let (request, url) = read_as(format, text);
        assert_eq!((request.time_ms, request.bytes), (1_700_000_000_007, 900), "{format}");
        assert_eq!(url, b"http://h/~a", "{format}");
    }
}

#[test]
fn a_useless_format_is_refused_with_the_fix() {
    let error = |text: &str| text.parse::<LogFormat>().unwrap_err().to_string();
    assert!(error("%ts %<st").ends_with("add %ru"));
    assert!(error("%ts %ru").ends_with("add %<st"));
    assert!(error("%ts %ru %<st %zz").contains("%zz"));
    assert!(error("comon").contains("common"));
}

#[test]
fn a_line_with_many_readings_is_given_up() {
    let formats = vec![format!("%ts {}%ru %<st", "%un ".repeat(40)).parse().unwrap()];
    let text = format!("1 {}", "a ".repeat(2000));
    assert_eq!(read_with(LogSettings { formats, ..Default::default() }, text).1.unparsed, 1);
}

#[test]
fn the_dedicated_format_gives_flags_pragma_and_age() {
    let read = |control: &str, client_control: &str, end: &str| {
        let start = "1700000000.007 3 TCP_MISS 200 5300 5000 GET http://h/a";
        read_as(
            "auto",
            &format!("{start} {control} - - - - - {client_control} HIER_DIRECT a/b - {end}"),
        )
        .0
    };
    let plain = read("max-age=60", "-", "- - - - - no no -");
    let news = |request: Request| request.facts.without(plain.facts);
    assert!(plain.facts.has(Facts::HAS_CREDENTIALS) && plain.facts.has(Facts::HAS_CLIENT_CONTROL));
    let all = Facts::AUTHORIZATION | Facts::COOKIE | Facts::SET_COOKIE;
    assert_eq!(news(read("max-age=60", "-", "- - - - - yes yes yes")), all);
    assert!(!read("-", "-", "- - - - - - - -").facts.has(Facts::HAS_CREDENTIALS));
    assert_eq!(news(read("-", "-", "no-cache - - - - no no -")), Facts::CLIENT_RELOAD);
    assert_eq!(news(read("-", "-", "- no-cache - - - no no -")), Facts::NO_CACHE);
    assert_eq!(
        news(read("max-age=60", "max-age=9", "no-cache no-cache - - - no no -")),
        Facts::NONE
    );
    let expires = |age: &str| read("max-age=60", "-", &format!("- - {age} - - no no -")).expires;
    assert_eq!(["-", "45", "900"].map(expires), [1_700_000_060, 1_700_000_015, 1_700_000_000]);
    // The form before it has none of those fields.
    assert!(
        !read("max-age=60", "-", "").facts.has(Facts::HAS_CREDENTIALS | Facts::HAS_CLIENT_CONTROL)
    );
}

#[test]
fn a_logged_accept_encoding_names_the_variant_of_a_hit() {
    let lines = [("MISS", "gzip"), ("MISS", "br"), ("HIT", "gzip"), ("HIT", "br")].map(|(tag, coding)| {
        format!(
            "1700000000.007 3 TCP_{tag} 200 5300 5000 GET http://h/a - Accept-Encoding - - - - - \
             HIER_NONE a/b - - - - {coding} - no no -\n"
        )
    });
    let variants = Vec::from_iter(read(lines.concat()).0.iter().map(|it| it.variant));
    assert!(variants[0] != variants[1] && variants[..2] == variants[2..], "{variants:?}");
}

fn read_under(conf: &str, text: &str) -> (Batch, InputStats) {
    let squid = SquidConf::parse("/nowhere/squid.conf".as_ref(), conf.as_bytes()).unwrap();
    let formats = Vec::from_iter(squid.access_logs.iter().map(|log| log.format.clone()));
    assert_eq!(formats.len(), 1);
    let profile = Some(squid.profile);
    read_with(LogSettings { formats, profile, keep_urls: true, ..LogSettings::default() }, text)
}

#[test]
fn a_macro_in_a_logformat_fits_every_worker() {
    let format = "${service_name}/${process_name} kid${process_number}| %ts %<st %ru";
    let quoted = format!("configuration_includes_quoted_values on\nlogformat own '{format}'");
    for line in [format!("logformat own {format}"), quoted] {
        let conf = format!("workers 2\n{line}\naccess_log stdio:/a own\n");
        let log = "edge/squid kid1| 1 9 http://h/a\nedge/squid-2 kid2| 2 9 http://h/b";
        assert_eq!(read_under(&conf, log).0.requests.len(), 2, "{line}");
    }
}

#[test]
fn a_bare_path_gets_the_host_of_an_accelerator_that_has_only_one() {
    let port = "http_port 80 accel defaultsite=a.example";
    let peer = "cache_peer 192.0.2.1 parent 80 0 originserver";
    let cases = [
        (format!("{port}\n{peer}\nacl ours dstdomain a.example"), true),
        (format!("http_port 80 accel\n{peer}\nacl ours dstdomain a.example"), true),
        (format!("{port} no-vhost\n{peer}\n{peer} name=b"), true),
        (format!("{port}\n{peer}\nacl ours dstdomain a.example b.example"), false),
        (format!("{port}\n{peer}\n{peer} name=b"), false),
        (format!("{port}\nhttp_port 3128"), false),
    ];
    let common = r#"::1 - - [14/Nov/2023:22:13:20 +0000] "GET /x HTTP/1.1" 200 5 TCP_HIT:NONE"#;
    let logs = [
        ("", line("TCP_MISS/200 9 GET /x")),
        ("", common.to_owned()),
        (
            "logformat p %ts %Ss/%>Hs %<st %rm %rp\naccess_log /a p",
            "1 TCP_MISS/200 9 GET /x".into(),
        ),
    ];
    for (conf, is_known) in cases {
        for (format, log) in &logs {
            let (batch, stats) = read_under(&format!("{conf}\n{format}\n"), log);
            let url = batch.url(batch.requests[0].url);
            assert_eq!(url == b"http://a.example/x", is_known, "{conf}: {log}");
            assert_eq!(stats.merges_objects(), !is_known, "{conf}: {log}");
        }
    }
}
