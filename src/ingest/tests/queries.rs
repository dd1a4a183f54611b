//! Requests whose queries the log has stripped.

use std::sync::Arc;

use super::joining::{access, join, join_with, key, stored};
use super::*;
use crate::squid::conf::SquidConf;
use crate::squid::model::{Model, Translator};

/// Numbers the objects in order of first sight. Each line is a time in seconds, a tag and a size.
fn objects(lines: &[(u64, &str, u64)]) -> Vec<usize> {
    let line = |&(seconds, tag, bytes): &(u64, &str, u64)| access(seconds * 1000, tag, bytes, "q?");
    numbered(&join_with(LogSettings::default(), &Vec::from_iter(lines.iter().map(line)), &[]))
}

fn numbered(batch: &Batch) -> Vec<usize> {
    let mut seen = Vec::new();
    let number = |request: &Request| {
        if !seen.contains(&request.object_key()) {
            seen.push(request.object_key());
        }
        seen.iter().position(|&key| key == request.object_key()).unwrap()
    };
    batch.requests.iter().map(number).collect()
}

const MISS: &str = "MISS/200";
const HIT: &str = "HIT/200";

#[test]
fn misses_are_new_objects_even_at_one_size() {
    let lines = [(1, MISS, 9000), (2, MISS, 4000), (3, MISS, 9000), (900, MISS, 9000)];
    assert_eq!(objects(&lines), [0, 1, 2, 3]);
    let (requests, stats) = read(line("TCP_MISS/200 9000 GET http://h/q?").repeat(2));
    assert_eq!([0, 1].map(|at| requests[at].facts.has(Facts::SAME_SIZE)), [false, true]);
    assert_eq!((stats.stripped_queries, stats.stripped_query_bytes), (2, 18_000));
    assert_eq!(stats.excluded.total(), 0);
}

#[test]
fn a_hit_is_the_known_object_nearest_in_size() {
    let misses = [(1, MISS, 9000), (2, MISS, 4000), (3, MISS, 9040)];
    let hits =
        [(4, HIT, 4006), (5, HIT, 9006), (6, "IMS_HIT/304", 300), (7, HIT, 9046), (8, HIT, 700)];
    assert_eq!(objects(&[&misses[..], &hits].concat()), [0, 1, 2, 1, 0, 0, 2, 3]);
    assert_eq!(
        objects(&[(1, MISS, 9000), (2, HIT, 8500), (3, "REFRESH_MODIFIED/200", 70)]),
        [0; 3]
    );
}

#[test]
fn a_late_miss_is_a_repeat_only_where_hits_show_that_queries_come_back() {
    let start = [(1, MISS, 9000), (11, HIT, 9006)];
    assert_eq!(
        objects(&[&start[..], &[(500, MISS, 9000), (999, MISS, 9000)]].concat()),
        [0, 0, 0, 1]
    );
    assert_eq!(
        objects(&[&start[..], &[(12, MISS, 9000), (999, MISS, 9000)]].concat()),
        [0, 0, 1, 2]
    );
}

#[test]
fn the_keys_in_store_log_tell_queries_of_one_size_apart() {
    let queries = [(10, "q?a"), (20, "q?b"), (30, "q?a")];
    let store = queries.map(|(ms, name)| stored(ms, 5000, "q?").replace(&key("q?"), &key(name)));
    let mut access_log = queries.map(|(ms, _)| access(ms, MISS, 5300, "q?")).to_vec();
    access_log.push(access(40, HIT, 5306, "q?"));
    let batch = join(&access_log, &store);
    assert_eq!(numbered(&batch), [0, 1, 0, 0]);
    let has = |at: usize, fact| batch.requests[at].facts.has(fact);
    assert!(
        has(1, Facts::SAME_SIZE) && !has(1, Facts::GUESSED_QUERY) && has(3, Facts::GUESSED_QUERY)
    );
}

#[test]
fn a_url_that_is_known_to_end_in_its_mark_is_one_object() {
    let settings = LogSettings { strips_queries: false, ..LogSettings::default() };
    let lines = [1, 2].map(|ms| access(ms, MISS, 900, "q?"));
    assert_eq!(numbered(&join_with(settings, &lines, &[])), [0, 0]);
}

#[test]
fn a_store_id_merges_the_queries_only_if_it_does_not_depend_on_them() {
    let model = |rule: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, rule).unwrap();
        let text = format!("store_id_program /lib/storeid_file_rewrite {}", file.path().display());
        let squid = SquidConf::parse("/nowhere/squid.conf".as_ref(), text.as_bytes()).unwrap();
        Arc::new(Model::of(&squid.profile))
    };
    let [none, dropping, keeping] = ["", "^([^?]*)\\?\t$1", "\\?(\\S*)\thttp://ids/$1"].map(model);
    let objects = |today, edited, second| {
        let lines = [access(1000, MISS, 9000, "q?"), access(2000, second, 9000, "q?")];
        let batch =
            join_with(LogSettings { keep_urls: true, ..LogSettings::default() }, &lines, &[]);
        numbered(Translator::new(today, edited, 0, 0).translate(&batch))
    };
    assert_eq!(objects(&none, &dropping, MISS), [0, 0]);
    assert_eq!(objects(&none, &keeping, MISS), [0, 1]);
    assert_eq!(objects(&keeping, &none, HIT), [0, 0]);
    assert_eq!(objects(&dropping, &none, HIT), [0, 1]);
}
