//! Lines in, requests out.

mod formats;
mod joining;
mod properties;
mod queries;
mod repeats;
mod traces;

use super::*;
use crate::cache::request::{
    Effect, Facts, Line, OtherKind, Request, Served, SizeSource, Storable, Timing,
};
use crate::squid::log::url;
use crate::squid::profile::SquidProfile;

const MISS: &str = "1700000000.123     42 192.0.2.10 TCP_MISS/200 5321 GET http://example.org/a.js \
                    - HIER_DIRECT/198.51.100.7 text/javascript";

fn read_with(settings: LogSettings, text: impl AsRef<[u8]>) -> (Batch, InputStats) {
    let (mut ingest, mut batch) = (Ingest::new(settings), Batch::default());
    ingest.access_block(0, text.as_ref(), &mut batch);
    ingest.flush(&mut batch);
    (batch, ingest.stats().clone())
}

fn read(text: impl AsRef<[u8]>) -> (Vec<Request>, InputStats) {
    let (batch, stats) = read_with(LogSettings::default(), text);
    (batch.requests, stats)
}

/// A native line with these middle fields: `tag/status bytes method url`.
fn line(middle: &str) -> String {
    format!("1700000000.123      7 192.0.2.1 {middle} - HIER_NONE/- text/html\n")
}

fn request(middle: &str) -> Request {
    read(line(middle)).0[0]
}

#[test]
fn a_native_line_is_a_request() {
    let expected = Request {
        elapsed_ms: 42,
        size: 5021,
        size_source: SizeSource::Estimated,
        storable: Storable::Assumed,
        served: Served::Miss,
        ..Request::traced(url_key(b"http://example.org/a.js", 0), 1_700_000_000_123, 5321)
    };
    assert_eq!(read(MISS).0, [expected]);
}

#[test]
fn wrappings_change_nothing() {
    let wrapped = [
        format!("\u{FEFF}{MISS}\r\n\r\n \n"),
        format!("\0\0\0{MISS}\n"),
        format!("<134>Mar  3 09:00:01 proxy (squid-2)[77]: {MISS}"),
        format!("<134>1 2023-11-14T22:13:20.123+00:00 proxy squid 77 - - {MISS}"),
        format!("1700000099.123456 proxy squid[77]: {MISS}"),
        format!("2023-11-14T22:13:20.123456789Z stdout F {MISS}"),
        format!("squid-1  | {MISS}"),
        format!(r#"{{"log":"{MISS}\n","stream":"stdout","time":"2023-11-14T22:13:20Z"}}"#),
        format!(r"{MISS} [Host: example.org\r\nAccept: */*\r\n] [HTTP/1.1 200 OK\r\n\r\n]"),
        MISS.replace(" - ", r" CAMPUS\\jo van dam "),
        MISS.replace("HIER_DIRECT", "TIMEOUT_FIRST_UP_PARENT"),
        MISS.replace(' ', "\t"),
    ];
    for text in wrapped {
        assert_eq!(read(&text), read(MISS), "{text}");
    }
}

#[test]
fn what_is_no_cache_traffic_is_excluded_by_reason() {
    let cases = [
        ("TCP_TUNNEL/200 11 CONNECT example.org:443", Exclusion::Tunnel),
        ("TCP_MISS/200 11 CONNECT example.org:443", Exclusion::Tunnel),
        ("TCP_DENIED/407 11 CONNECT example.org:443", Exclusion::Denied),
        ("TCP_DENIED_REPLY/403 11 GET http://example.org/", Exclusion::Denied),
        ("TCP_MISS/200 11 PURGE http://example.org/", Exclusion::Purge),
        ("TCP_MISS/504 11 LRV-DROP http://example.org/", Exclusion::Purge),
        ("TAG_NONE/400 11 NONE error:invalid-request", Exclusion::Error),
        ("NONE/400 11 \x16\x03\x01 %B2%01", Exclusion::Error),
        ("NONE_NONE_ABORTED/000 11 - error:transaction-end-before-headers", Exclusion::Error),
        ("UDP_HIT/000 11 ICP_QUERY http://example.org/", Exclusion::PeerQuery),
        ("TCP_MISS/200 11 GET cache_object://localhost/info", Exclusion::Internal),
        ("TCP_MISS/200 11 GET http://gw:3128/squid-internal-mgr/info", Exclusion::Internal),
    ];
    for (middle, reason) in cases {
        let (requests, stats) = read(line(middle));
        assert_eq!((requests.len(), stats.records, stats.excluded.total()), (0, 1, 1), "{middle}");
        assert_eq!((stats.excluded[reason], stats.excluded_bytes[reason]), (1, 11), "{middle}");
    }
}

#[test]
fn hits_are_those_that_squid_counts() {
    let served = |tag| request(&format!("TCP_{tag}/200 900 GET http://h/")).served;
    let hits = "HIT MEM_HIT IMS_HIT INM_HIT NEGATIVE_HIT OFFLINE_HIT REFRESH_UNMODIFIED \
                REFRESH_FAIL_OLD CF_HIT CF_MISS CF_MEM_HIT_ABORTED HIT_TIMEDOUT REFRESH_HIT REF_FAIL_HIT";
    let misses = "MISS REFRESH_MODIFIED REFRESH_MISS REFRESH_IGNORED REFRESH_FAIL_ERR \
                  CLIENT_REFRESH_MISS SWAPFAIL_MISS MISS_TIMEDOUT_ABORTED REDIRECT NOT_YET_INVENTED";
    hits.split(' ').for_each(|tag| assert_eq!(served(tag), Served::Hit, "{tag}"));
    // A request that waited for another's fetch is a miss only if it went to a server after all.
    let forwarded = line("TCP_CF_MISS/200 900 GET http://h/").replace("HIER_NONE", "HIER_DIRECT");
    assert_eq!(read(forwarded).0[0].served, Served::Miss);
    misses.split(' ').for_each(|tag| assert_eq!(served(tag), Served::Miss, "{tag}"));
}

#[test]
fn a_part_of_an_object_has_no_size() {
    for start in [
        "TCP_MISS/206 900 GET",
        "TCP_MISS/304 9 GET",
        "TCP_MISS/200 9 HEAD",
        "TCP_MISS_ABORTED/200 9 GET",
    ] {
        let Request { whole, size_source, storable, .. } = request(&format!("{start} http://h/"));
        assert_eq!((whole, size_source, storable), (false, SizeSource::Unknown, Storable::Assumed));
    }
}

#[test]
fn methods_statuses_and_tags_decide_what_caches_may_do() {
    let cases = [
        ("TCP_MISS/200 9 POST", Storable::No, Effect::Invalidate),
        ("TCP_MISS/500 9 POST", Storable::No, Effect::None),
        ("TCP_MISS/200 9 OPTIONS", Storable::No, Effect::None),
        ("TCP_MISS/404 9 GET", Storable::No, Effect::None),
        ("TCP_MISS/302 9 GET", Storable::No, Effect::None),
        ("TCP_MISS/301 9 GET", Storable::Assumed, Effect::None),
        ("TCP_NEGATIVE_HIT/404 9 GET", Storable::Yes, Effect::None),
        ("TCP_REFRESH_MODIFIED/200 9 GET", Storable::Assumed, Effect::Changed),
        ("TCP_CLIENT_REFRESH_MISS/200 9 GET", Storable::Assumed, Effect::Reload),
    ];
    for (start, storable, effect) in cases {
        let request = request(&format!("{start} http://h/"));
        assert_eq!((request.storable, request.effect), (storable, effect), "{start}");
    }
}

#[test]
fn a_line_glued_to_a_cut_one_is_read() {
    let long = MISS.replace("a.js", &"a".repeat(9000));
    for cut in [&long[..8191], &MISS[..70], &MISS[..30]] {
        let (requests, stats) = read(format!("{cut}{MISS}"));
        assert_eq!((requests, stats.lines, stats.unparsed), (read(MISS).0, 2, 1));
    }
    let headers = format!("{MISS} [Cookie: {}", "c".repeat(9000));
    assert_eq!(read(format!("{}{MISS}", &headers[..8191])).0.len(), 2);
    assert_eq!(read(format!("{MISS}{MISS}{MISS}")).0.len(), 3);
}

#[test]
fn a_logged_header_cannot_pose_as_a_record() {
    assert_eq!(read(format!("{MISS} [User-Agent: {MISS} x] []")), read(MISS));
}

#[test]
fn records_are_counted_by_label_and_response_time() {
    let (_, stats) = read(format!("{MISS}\n{MISS}\n{}", line("TCP_TUNNEL/200 5 CONNECT h:443")));
    let cells = stats.breakdown.cells().map(|(a, b, c, v)| (a, b, c, v.requests, v.bytes));
    let expected = [("TCP_MISS", "2xx", "GET", 2, 10642), ("TCP_TUNNEL", "2xx", "CONNECT", 1, 5)];
    assert_eq!(cells.collect::<Vec<_>>(), expected);
    let times = &stats.response_times;
    assert_eq!(times.buckets().find(|&(_, count)| count > 0), Some((50, 2)));
    assert_eq!((times.count(), times.sum_ms), (2, 84));
}

#[test]
fn a_bad_line_is_shown_without_names_or_addresses() {
    let bad = b"17.5 192.0.2.1 2001:db8::1 JSMITH \x1B[2J TCP_MISS/200 GET http://h/secret";
    assert_eq!(line::shape(bad), "17.5 <text> <text> <text> <text> TCP_MISS/200 GET <url>");
}

#[test]
fn traces_are_read_as_tools_write_them() {
    let read = |text: &str| {
        let (mut ingest, mut batch) = (Ingest::new(LogSettings::default()), Batch::default());
        ingest.trace_block(text.as_bytes(), &mut batch);
        (batch.requests, ingest.stats().lines)
    };
    let mut record = [0; ORACLE_RECORD_BYTES];
    (record[0], record[4], record[13]) = (5, 7, 1);
    let expected = (vec![trace::oracle(&record)], 1);
    assert_eq!((expected.0[0].time_ms, expected.0[0].size), (5000, 256));
    for text in
        ["5 7 256", "\u{FEFF}5.0\t7  256 x\r\n\n", "time,id,size\n5, \"7\",256\n,,", "# a\n5;7;256"]
    {
        assert_eq!(read(text), expected, "{text:?}");
    }
    assert_eq!(read("5 7 -1\n5 7\n5 7 1.5"), (vec![], 3));
}

#[test]
fn a_file_of_another_kind_is_named() {
    let cases = [
        ("2024/01/02 03:04:05 kid1| Starting Squid Cache version 5.7", "cache.log"),
        (r#"{"time": 1, "url": "http://h/"}"#, "JSON"),
        ("1700000000 192.0.2.1 200 TCP_MISS http://h/", "another logformat"),
        (r#"192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET / HTTP/1.1" 200 5"#, "web server"),
        ("http_port 3128", "squid.conf"),
        ("id,size,colour\n1,2,3", "other columns"),
        ("1\x002\x003\x00", "UTF-16"),
        ("1 2 3\r4 5 6\r", "carriage return"),
        ("Dear reader,", "neither"),
    ];
    for (text, word) in cases {
        let sniffed = sniff(text.as_bytes(), &LogFormat::default());
        assert!(
            matches!(sniffed, Sniffed::Foreign(advice) if advice.contains(word)),
            "{sniffed:?}"
        );
    }
}

#[test]
fn a_line_gives_its_facts() {
    let cases = [
        ("TCP_MISS/200", "GET", "HIER_DIRECT", Facts::NONE),
        ("TCP_MISS/200", "GET", "HIER_NONE", Facts::JOINED),
        ("TCP_MISS/504", "GET", "HIER_NONE", Facts::ERROR),
        ("TCP_MISS_ABORTED/000", "GET", "HIER_DIRECT", Facts::ERROR | Facts::ABORTED),
        ("TCP_MISS/302", "GET", "ORIGINAL_DST", Facts::REDIRECT | Facts::ORIGINAL_DST),
        ("TCP_MISS/200", "POST", "HIER_DIRECT", Facts::OTHER_METHOD),
        ("TCP_IMS_HIT/304", "GET", "HIER_NONE", Facts::NOT_MODIFIED),
        ("TCP_MEM_HIT/200", "GET", "HIER_NONE", Facts::MEMORY_HIT),
        ("TCP_NEGATIVE_HIT/404", "GET", "HIER_NONE", Facts::NEGATIVE_HIT | Facts::ERROR),
        ("TCP_SWAPFAIL_MISS/200", "GET", "HIER_DIRECT", Facts::SWAPFAIL),
        ("TCP_REFRESH_MODIFIED/200", "GET", "HIER_DIRECT", Facts::REFRESHED),
    ];
    for (tag, method, hierarchy, facts) in cases {
        let text = line(&format!("{tag} 900 {method} http://h/")).replace("HIER_NONE", hierarchy);
        let first = line("TCP_MISS/200 900 GET http://other/").replace("HIER_NONE", "HIER_DIRECT");
        assert_eq!(read(format!("{}\n{text}", first.trim_end())).0[1].facts, facts, "{text}");
    }
    assert_eq!(read(line("TCP_MISS/200 900 GET http://h/")).0[0].facts, Facts::NONE);
}

#[test]
fn other_lines_keep_their_places_while_requests_wait_for_store_log() {
    let lines = [
        "TCP_TUNNEL/200 1 CONNECT a:443",
        "TCP_MISS/200 2 GET http://b/",
        "TCP_DENIED/403 3 GET http://jo:secret@c/",
        "NONE/400 4 - error:invalid-request",
        "TCP_HIT/200 5 GET http://d/",
        "TCP_MISS/200 6 PURGE http://e/",
    ];
    for has_store_log in [false, true] {
        let settings = LogSettings { has_store_log, keep_urls: true, ..LogSettings::default() };
        let (batch, _) = read_with(settings, lines.map(line).concat());
        let found = batch.lines().map(|line| match line {
            Line::Request(_, it) => (None, it.bytes, batch.url(it.url)),
            Line::Other(it) => (Some(it.kind), it.bytes, batch.url(it.url)),
        });
        let expected: [(_, _, &[u8]); 6] = [
            (Some(OtherKind::Tunnel), 1, b"a:443"),
            (None, 2, b"http://b/"),
            (Some(OtherKind::Denied), 3, b"http://c/"),
            (Some(OtherKind::Error), 4, b""),
            (None, 5, b"http://d/"),
            (Some(OtherKind::Upkeep), 6, b"http://e/"),
        ];
        assert_eq!(found.collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_negative_hit_is_a_hit_that_stores_nothing() {
    let hit = request("TCP_NEGATIVE_HIT/404 900 GET http://h/");
    assert_eq!((hit.served, hit.timing), (Served::Hit, Timing::Collapsed));
}
