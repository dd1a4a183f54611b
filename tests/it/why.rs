//! `why URL`, against a real Squid.

use std::io::{BufReader, Write};
use std::net::TcpListener;
use std::thread;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use serde_json::Value;

use crate::support::client::Fetch;
use crate::support::origin::{Head, Kind, Origin};
use crate::support::squid::{Setup, Squid};
use crate::support::{error_of, read_text, side_by_side, squid_lrv, stdout_of};

const RULES: &str = "acl kept_out urlpath_regex /denied
cache deny kept_out
acl unserved urlpath_regex /unserved
send_hit deny unserved
minimum_object_size 100 bytes
maximum_object_size 64 KB
refresh_pattern -i \\.live$ 0 0% 0
refresh_pattern . 0 20% 4320
";

/// Replies with the status and the headers that the path spells, as in `/200/Age:5,Vary:Cookie/a`.
fn spelled_origin() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let Ok(head) = Head::read(&mut BufReader::new(&stream)) else { continue };
            let parts = Vec::from_iter(head.second_word().split('/'));
            let headers = parts[2].split(',').filter(|it| !it.is_empty());
            let headers = String::from_iter(headers.map(|it| it.replacen(':', ": ", 1) + "\r\n"));
            let now = DateTimePrinter::new().timestamp_to_rfc9110_string(&Timestamp::now());
            let date = format!("Date: {}\r\n", now.unwrap());
            let headers = if parts[3] == "undated" { headers } else { date + &headers };
            let (status, body) = (parts[1], "x".repeat(500));
            let _ = write!(
                stream,
                "HTTP/1.1 {status} X\r\n{headers}Content-Length: 500\r\nConnection: close\r\n\r\n{body}"
            );
        }
    });
    format!("http://{address}")
}

fn why(args: &[&str]) -> Value {
    let text = stdout_of(squid_lrv(&["why", "--format=json"]).args(args));
    assert!(!text.contains("SECRET"), "{text}");
    serde_json::from_str(&text).unwrap()
}

#[track_caller]
fn check(answer: &Value, cause: &str, named: &str) {
    assert_eq!(answer["cause"].as_str().or(answer["verdict"].as_str()), Some(cause), "{answer:#}");
    assert!(answer["evidence"].as_str().unwrap().contains(named), "{named}: {answer:#}");
}

#[test]
fn a_fetch_names_the_header_or_the_line_that_decides() {
    let (origin, spelled) = (Origin::start(), spelled_origin());
    let squid = Squid::start(Setup { extra: RULES.into(), ..Setup::default() });
    let file = |size, name| origin.url(Kind::Cacheable, size, name);
    let reply = |path: &str| format!("{spelled}/{path}");
    let cases = [
        (file(500, "plain?token=SECRET"), "Cookie: id=SECRET", "hits", "was a hit"),
        (reply("200/Cache-Control:max-age=600,X-Cache:MISS,Set-Cookie:a=b/a"), "", "hits", ""),
        (reply("200/Cache-Control:max-age=600/undated"), "", "stale", "no Date"),
        (
            reply("200/Cache-Control:private,X-Cache:HIT/a"),
            "",
            "uncacheable",
            "Cache-Control: private",
        ),
        (origin.url(Kind::Uncacheable, 500, "a"), "", "uncacheable", "Cache-Control: no-store"),
        (reply("302/Location:elsewhere/a"), "", "uncacheable", "HTTP 302"),
        (reply("404//a"), "", "uncacheable", "HTTP 404"),
        (reply("200/Cache-Control:max-age=600,Vary:*/a"), "", "stale", "Vary: *"),
        (reply("200/Cache-Control:max-age=600,Vary:User-Agent/a"), "", "vary", "Vary: User-Agent"),
        (origin.url(Kind::Vary, 500, "a"), "", "hits", ""),
        (file(500, "auth"), "Authorization: Bearer SECRET", "authorization", "`Authorization`"),
        (reply("200/Cache-Control:s-maxage=600/a"), "Authorization: Bearer SECRET", "hits", ""),
        (file(500, "reload"), "Cache-Control: no-cache", "reloads", "Cache-Control: no-cache"),
        (file(500, "pragma"), "Pragma: no-cache", "reloads", "Pragma: no-cache"),
        (file(500, "unstored"), "Cache-Control: no-store", "reloads", "Cache-Control: no-store"),
        (file(500, "range"), "Range: bytes=100-199", "ranges", "`Range`"),
        (file(500, "denied"), "", "denied", "`cache deny kept_out`"),
        (file(500, "unserved"), "", "denied", "`send_hit deny unserved`"),
        (file(100_000, "large"), "", "too_large", "`maximum_object_size 64 KB`"),
        (reply("200//a.live"), "", "stale", "`refresh_pattern -i \\.live$ 0 0% 0`"),
        (reply("200/Cache-Control:no-cache/a"), "", "stale", "Cache-Control: no-cache"),
        (reply("200/Cache-Control:max-age=0/a"), "", "stale", "Cache-Control: max-age=0"),
        (reply("200/Cache-Control:max-age=600,Age:900/a"), "", "stale", "Age: 900"),
    ];
    let (proxy, conf) = (squid.address.to_string(), squid.conf());
    side_by_side(cases, |(url, header, cause, named)| {
        let header = if header.is_empty() { "Accept: */*" } else { header };
        check(&why(&[&url, "--fetch", &proxy, "-H", header, "--squid-conf", &conf]), cause, named);
    });

    let unexplained = why(&[&file(100_000, "denied-2"), "--fetch", &proxy]);
    check(&unexplained, "never_hits", "");
    assert!(unexplained["candidates"].as_array().unwrap().contains(&"denied".into()));
    let cut = why(&[&file(50_000_000, "huge"), "--fetch", &proxy, "--max-bytes=1MB"]);
    check(&cut, "cannot_tell", "not read to its end");
    assert!(cut["fetch"][0]["bytes"].as_u64().unwrap() < 1 << 20);
    let refusal = error_of(&mut squid_lrv(&["why", "http://other.invalid/", "--fetch", &proxy]));
    assert!(refusal.contains("403 ERR_ACCESS_DENIED"), "{refusal}");
    assert_eq!(read_text(squid.path("access.log")).matches("/302/").count(), 2);
}

#[test]
fn without_the_flag_nothing_is_sent_and_the_logs_decide() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: RULES.into(), ..Setup::default() });
    let file = |size, name: &str| origin.url(Kind::Cacheable, size, name);
    let mut fetches = vec![Fetch::get(&file(500, "once")), Fetch::get(&file(90_000, "large"))];
    for round in 0..3 {
        let names = [(500, "plain"), (500, "denied"), (30_000, &format!("signed?key={round}"))];
        fetches.extend(names.map(|(size, name)| Fetch::get(&file(size, name))));
    }
    squid.client().play(&fetches, 50);
    squid.wait_for_lines(11);

    let cases = [
        (file(500, "plain"), "hits", "Every repeat"),
        (file(500, "once"), "first_request", ""),
        (file(500, "denied"), "denied", "`cache deny kept_out`"),
        (file(500, "denied-and-unlogged"), "denied", "`cache deny kept_out`"),
        (file(90_000, "large"), "too_large", "`maximum_object_size 64 KB`"),
        (file(30_000, "signed?key=SECRET"), "signed_urls", "new query"),
        (file(500, "unlogged").replace("//", "//jo:SECRET@"), "cannot_tell", "no request"),
        ("https://example.org/a".into(), "tunnels", "CONNECT"),
    ];
    let conf = squid.conf();
    side_by_side(cases, |(url, cause, named)| {
        check(&why(&[&url, "--squid-conf", &conf]), cause, named)
    });
    let text = stdout_of(&mut squid_lrv(&["why", &file(500, "denied"), "--squid-conf", &conf]));
    assert!(text.starts_with("Misses (denied)") && text.contains("squid.conf:"), "{text}");
    assert_eq!(read_text(squid.path("access.log")).lines().count(), 11);
}

#[test]
fn a_fetch_narrows_what_the_logs_leave_open() {
    let spelled = spelled_origin();
    let squid = Squid::start(Setup { store_log: false, ..Setup::default() });
    let url = |vary: &str| format!("{spelled}/200/Cache-Control:max-age=600{vary}/a");
    let [by_agent, plain] = [",Vary:User-Agent", ""].map(url);
    let mut lines = String::new();
    for (second, url) in [&by_agent, &plain].repeat(3).into_iter().enumerate() {
        lines += &format!(
            "170000000{second}.000 5 ::1 TCP_MISS/200 900 GET {url} - HIER_DIRECT/::1 image/png\n"
        );
    }
    let (log, proxy, conf) = (squid.path("old.log"), squid.address.to_string(), squid.conf());
    std::fs::write(&log, lines).unwrap();
    let ask = |url| why(&[url, &log, "--fetch", &proxy, "--squid-conf", &conf]);
    check(&ask(&by_agent), "vary", "Vary: User-Agent");
    assert_eq!(ask(&plain)["candidates"], serde_json::json!(["authorization", "reloads"]));
}

#[test]
fn a_bad_request_or_a_silent_proxy_is_an_error_without_secrets() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = silent.local_addr().unwrap().to_string();
    let cases = [
        ("http://h/", "Bearer SECRET", "header 1 is not"),
        ("http://h/", "A: SECRET\r\nB: c", "header 1 is not"),
        ("http://h/", "Content-Length: 5", "cannot set"),
        ("http://jo:SECRET@h/", "A: b", "give a login as -H"),
        ("h/?SECRET", "A: b", "whole URL"),
        ("http://h/?SECRET", "A: SECRET", "no reply within 1 s"),
    ];
    for (url, header, said) in cases {
        let error = error_of(&mut squid_lrv(&[
            "why",
            url,
            "--fetch",
            &proxy,
            "-H",
            header,
            "--max-time=1",
        ]));
        assert!(error.contains(said) && !error.contains("SECRET"), "{error}");
    }
}
