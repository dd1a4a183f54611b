use md5::{Digest, Md5};

use super::*;
use crate::cache::request::{DiskChange, Facts, Timing};
use crate::squid::conf::SquidConf;

const PRIVATE_KEY: &str = "0900000000000000E22A000001000000";
const START_MS: u64 = 1_700_000_000_000;

fn time(ms: u64) -> String {
    format!("{}.{:03}", (START_MS + ms) / 1000, ms % 1000)
}

/// Squid's key for a GET of `name`, which may end in a variant's mark.
pub(super) fn key(name: &str) -> String {
    Md5::digest(format!("\x01http://h/{name}")).iter().map(|byte| format!("{byte:02X}")).collect()
}

pub(super) fn access(ms: u64, tag: &str, bytes: u64, name: &str) -> String {
    format!("{} 5 192.0.2.1 TCP_{tag} {bytes} GET http://h/{name} - HIER_NONE/- -", time(ms))
}

fn store(ms: u64, start: &str, size: u64, name: &str) -> String {
    let headers = "200 1700000000 1600000000 1700000600 text/css";
    format!("{} {start}  {headers} {size}/{size} GET http://h/{name}", time(ms))
}

pub(super) fn stored(ms: u64, size: u64, name: &str) -> String {
    store(ms, &format!("SWAPOUT 00 0000002A {}", key(name)), size, name)
}

pub(super) fn let_go(ms: u64, size: u64, name: &str) -> String {
    store(ms, &format!("RELEASE -1 FFFFFFFF {PRIVATE_KEY}"), size, name)
}

pub(super) fn evicted(ms: u64, name: &str) -> String {
    format!(
        "{} RELEASE 00 0000002A {}   ?         ?         ?         ? ?/? ?/? ? ?",
        time(ms),
        key(name)
    )
}

pub(super) fn joining() -> LogSettings {
    LogSettings { has_store_log: true, keep_urls: true, ..LogSettings::default() }
}

pub(super) fn join_with(settings: LogSettings, access: &[String], store: &[String]) -> Batch {
    let (mut ingest, mut batch) = (Ingest::new(settings), Batch::default());
    access.iter().for_each(|line| ingest.access_line(0, line.as_bytes(), &mut batch));
    store.iter().for_each(|line| ingest.store_line(0, line.as_bytes(), &mut batch));
    ingest.flush(&mut batch);
    assert_eq!(ingest.stats().unparsed + ingest.stats().store_unparsed, 0);
    batch
}

pub(super) fn join(access: &[String], store: &[String]) -> Batch {
    join_with(joining(), access, store)
}

fn miss(ms: u64, name: &str) -> String {
    access(ms, "MISS/200", 5400, name)
}

fn each<T>(batch: &Batch, field: impl Fn(&Request) -> T) -> Vec<T> {
    batch.requests.iter().map(field).collect()
}

#[test]
fn a_swapout_gives_the_true_size_and_lifetime() {
    let batch = join(&[miss(10, "a")], &[stored(300, 5000, "a"), evicted(900, "a")]);
    let Request { size, size_source, storable, expires, modified, .. } = batch.requests[0];
    assert_eq!((size, size_source, storable), (5000, SizeSource::Exact, Storable::Yes));
    assert_eq!((expires, modified), (1_700_000_600, 1_600_000_000));
    let DiskChange::Stored { file, url, size: 5000, purgeable: true, .. } = batch.disk[0].change
    else {
        panic!("{:?}", batch.disk);
    };
    assert_eq!((batch.url(url), batch.disk[0].after), (&b"http://h/a"[..], 0));
    assert_eq!((batch.disk[1].change, batch.disk[1].after), (DiskChange::Released { file }, 1));
}

#[test]
fn each_miss_takes_its_own_line() {
    let store = [let_go(1, 1, "a"), let_go(20, 5000, "a"), stored(22, 5000, "a")];
    let batch = join(&[miss(20, "a"), miss(21, "a"), miss(22, "a")], &store);
    assert_eq!(
        each(&batch, |r| r.storable),
        [Storable::Released, Storable::Yes, Storable::Assumed]
    );
    assert_eq!(batch.requests[0].size, 5000);
}

#[test]
fn a_reply_let_go_for_its_size_or_by_our_helper_is_cacheable() {
    let storable = |access: String, store| join(&[access], &[store]).requests[0].storable;
    let large = let_go(9, 9 << 20, "a");
    assert_eq!(storable(miss(9, "a"), large.clone()), Storable::Assumed);
    assert_eq!(
        storable(miss(9, "a"), large.replace("1600000000 1700000600", "-1 -1")),
        Storable::Assumed
    );
    let noted = |note| format!("{} 5 TCP_MISS 200 5400 5000 GET http://h/a - - {note}", time(9));
    assert_eq!(storable(noted("no"), let_go(9, 5000, "a")), Storable::Assumed);
    assert_eq!(storable(noted("yes"), let_go(9, 5000, "a")), Storable::No);
}

#[test]
fn a_squid_without_memory_keeps_nothing_over_its_disks_limit() {
    let conf = b"cache_mem 0\nmaximum_object_size 4 KB\ncache_dir ufs /nowhere 9 1 1";
    let profile = Some(SquidConf::parse("squid.conf".as_ref(), conf).unwrap().profile);
    let settings = LogSettings { profile, ..joining() };
    let batch = join_with(settings, &[miss(9, "a")], &[let_go(9, 5000, "a")]);
    assert_eq!(batch.requests[0].storable, Storable::Assumed);
}

#[test]
fn a_copy_dropped_during_a_miss_shows_a_reload() {
    let store = [evicted(1, "a"), stored(50, 5, "a"), evicted(99, "a"), stored(99, 5, "a")];
    let batch = join(&[miss(50, "a"), miss(99, "a")], &store);
    assert_eq!(each(&batch, |r| r.effect), [Effect::None, Effect::Reload]);
}

#[test]
fn a_copy_dropped_from_memory_is_no_refusal() {
    let settings = LogSettings { profile: Some(SquidProfile::default()), ..joining() };
    let dropped = let_go(9, 5000, "a").replace(PRIVATE_KEY, &key("a"));
    let batch = join_with(settings, &[miss(9, "a"), miss(20, "b")], &[dropped, let_go(20, 5, "b")]);
    assert_eq!(each(&batch, |r| r.storable), [Storable::Assumed, Storable::Released]);
}

#[test]
fn variants_are_named_by_their_keys_and_found_again_by_size() {
    let marker = stored(10, 0, "v").replace("text/css", "x-squid-internal/vary");
    let variant = |ms, size, mark| stored(ms, size, "v").replace(&key("v"), &key(mark));
    let sent = [(10, "MISS", 9300), (20, "MISS", 2300), (30, "HIT", 9310), (40, "HIT", 2310)];
    let access = sent.map(|(ms, tag, bytes)| access(ms, &format!("{tag}/200"), bytes, "v"));
    let batch = join(&access, &[marker, variant(10, 9000, "v plain"), variant(20, 2000, "v gzip")]);
    let second = batch.requests[1].variant;
    assert_ne!(second, 0);
    assert_eq!(each(&batch, |r| r.variant), [0, second, 0, second]);
    let purgeable = |change| matches!(change, DiskChange::Stored { purgeable: true, .. });
    assert!(batch.disk.len() == 3 && !batch.disk.iter().any(|event| purgeable(event.change)));
}

#[test]
fn a_full_url_restores_the_query_that_store_log_lost() {
    let access = format!("{} 5 TCP_MISS 200 5400 5000 GET http://h/q?x=1 - - -", time(9));
    let batch = join(&[access], &[stored(9, 5000, "q?x=1").replace("?x=1", "?")]);
    let DiskChange::Stored { key, url, purgeable: true, .. } = batch.disk[0].change else {
        panic!("{:?}", batch.disk);
    };
    assert_eq!((key, batch.url(url)), (batch.requests[0].key, &b"http://h/q?x=1"[..]));
}

#[test]
fn the_join_survives_a_clock_set_back() {
    let hour = 3_600_000;
    let access = [miss(hour, "a"), miss(hour + 5, "lost"), miss(10, "b"), miss(20, "c")];
    let store =
        [stored(hour, 1, "a"), evicted(hour + 5000, "x"), stored(10, 2, "b"), stored(20, 3, "c")];
    assert_eq!(each(&join(&access, &store), |r| r.size), [1, 5100, 2, 3]);
}

#[test]
fn a_tick_gives_up_only_on_what_waited_at_the_one_before() {
    let (mut ingest, mut batch) = (Ingest::new(joining()), Batch::default());
    ingest.access_line(0, miss(1, "a").as_bytes(), &mut batch);
    ingest.tick(&mut batch);
    ingest.access_line(0, miss(2, "b").as_bytes(), &mut batch);
    assert!(batch.is_empty());
    ingest.tick(&mut batch);
    assert!(batch.requests.len() == 1 && ingest.is_waiting());
    ingest.store_line(0, stored(2, 7, "b").as_bytes(), &mut batch);
    assert!(batch.requests[1].size == 7 && !ingest.is_waiting());
}

#[test]
fn one_log_alone_does_not_grow_the_state() {
    for is_store in [false, true] {
        let (mut ingest, mut batch) = (Ingest::new(joining()), Batch::default());
        let mut state_after = |lines: std::ops::Range<u64>| {
            for n in lines {
                batch.clear();
                match is_store {
                    true => {
                        ingest.store_line(0, let_go(n, 5, &n.to_string()).as_bytes(), &mut batch)
                    }
                    false => ingest.access_line(0, miss(n, &n.to_string()).as_bytes(), &mut batch),
                }
            }
            postcard::to_stdvec(&ingest.state()).unwrap().len()
        };
        let (first, second) = (state_after(100_000..250_000), state_after(250_000..300_000));
        assert!(second < first + first / 50, "{first} then {second}");
    }
}

fn with_conf() -> LogSettings {
    LogSettings { profile: Some(SquidProfile::default()), ..joining() }
}

#[test]
fn a_collapsed_request_is_a_hit_unless_it_reached_the_origin() {
    let follower = access(9, "CF_MISS/200", 5400, "a");
    let lines = [follower.clone(), follower.replace("HIER_NONE", "HIER_DIRECT")];
    let found = each(&join(&lines, &[]), |r| (r.served, r.timing));
    assert_eq!(found, [(Served::Hit, Timing::Collapsed), (Served::Miss, Timing::Alone)]);
}

#[test]
fn a_miss_that_began_during_another_overlaps_it() {
    let batch = join_with(with_conf(), &[miss(10, "a"), miss(11, "a"), miss(15, "a")], &[]);
    assert_eq!(each(&batch, |r| r.timing), [Timing::Alone, Timing::Overlapping, Timing::Alone]);
}

#[test]
fn a_failed_read_of_rock_is_no_reload() {
    let failed =
        let_go(49, 5, "a").replace(PRIVATE_KEY, &key("a")).replace("GET http://h/a", "NONE ?");
    let batch = join(&[access(50, "SWAPFAIL_MISS/200", 305, "a")], &[failed, stored(50, 5, "a")]);
    assert_eq!(each(&batch, |r| (r.effect, r.storable)), [(Effect::None, Storable::Yes)]);
}

#[test]
fn the_connect_of_a_bumped_connection_is_no_tunnel() {
    let (_, stats) =
        read(line("NONE_NONE/200 0 CONNECT h:443") + &line("NONE/200 0 CONNECT h:443"));
    assert_eq!((stats.excluded[Exclusion::Bumped], stats.excluded[Exclusion::Tunnel]), (2, 0));
}

#[test]
fn a_line_dated_far_ahead_costs_no_other_its_join() {
    const YEAR_MS: u64 = 365 * 86_400_000;
    let name = |n: u64| format!("o{n}");
    // More than stay on offer, so that passing them all at once would lose some.
    let misses: Vec<_> = (1..=17_000).map(|n| miss(10 * n, &name(n))).collect();
    let stores: Vec<_> = (1..=17_000).map(|n| stored(10 * n, 5000, &name(n))).collect();
    let with = |lines: &[String], stray| [&lines[..5], &[stray], &lines[5..]].concat();
    for batch in [
        join(&with(&misses, miss(YEAR_MS, "x")), &stores),
        join(&misses, &with(&stores, stored(YEAR_MS, 1, "x"))),
    ] {
        assert_eq!(batch.requests.iter().filter(|r| r.storable == Storable::Yes).count(), 17_000);
    }
}

#[test]
fn no_password_enters_a_batch() {
    let secret = |line: String| line.replace("http://h/", "ftp://jo:secret@h/");
    let access = [secret(access(5, "HIT/200", 9, "a")), secret(miss(10, "a"))];
    let batch = join(&access, &[secret(stored(10, 5000, "a"))]);
    assert!(!String::from_utf8_lossy(&batch.text).contains("secret"));
    assert_eq!(each(&batch, |r| batch.url(r.url).to_vec()), [b"ftp://h/a"; 2]);
    assert_eq!(each(&batch, |r| r.key), [url_key(b"ftp://jo:secret@h/a", 0); 2]);
    assert!(matches!(batch.disk[0].change, DiskChange::Stored { purgeable: false, .. }));
}

#[test]
fn every_form_of_the_lrv_format_is_read() {
    let start = format!("{} 5 TCP_MISS 206 400 0 GET http://h/a no-cache -", time(9));
    let ranges = format!("{start} bytes%20900-999/1000 bytes=-100");
    let date = "Mon,%2001%20Jan%202024%2000:00:00%20GMT";
    let full = format!("{ranges} 0 {date} no-cache HIER_DIRECT text/css -");
    let settings = LogSettings { formats: vec!["lrv".parse().unwrap()], ..joining() };
    let batch = join_with(settings, &[format!("{start} -"), ranges, full], &[]);
    assert_eq!(each(&batch, |r| r.size), [0, 1000, 1000]);
    let (request, detail) = batch.detailed().last().unwrap();
    assert_eq!((detail.first_byte, detail.is_suffix), (Some(900), true));
    assert_eq!((request.expires, request.modified), (1, 1_704_067_200));
    assert_eq!(batch.content_type(request), Some(&b"text/css"[..]));
    assert!(request.effect == Effect::Reload && request.facts.has(Facts::NO_CACHE));
}
