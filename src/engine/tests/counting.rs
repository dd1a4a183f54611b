//! What the engine counts, on cases small enough to work by hand.

use crate::cache::request::{Effect, Request, Served, SizeSource, Storable};
use crate::engine::Engine;
use crate::engine::defaults::pairs;
use crate::engine::figures::Volume;
use crate::engine::settings::EngineSettings;
use crate::engine::testing::*;
use crate::policy::registry::Registry;
use crate::squid::profile::Rules;
use crate::units::{KB, MB};

#[test]
fn every_counter_matches_a_worked_case() {
    // c evicts a (one hit), a evicts b, and b evicts c. z never fits.
    let requests = script("a:4~100 a:4~100 b:6~50 c:3~10 a:4~100 b:6~50 z:11~5 z:11~5");
    let shadow = simulate("lru", 10, &requests);
    assert_eq!((shadow.tally.hits, shadow.tally.hit_bytes, shadow.tally.bytes), (1, 4, 49));
    assert_eq!((shadow.written_bytes, shadow.evictions, shadow.evicted_bytes), (23, 3, 13));
    assert_eq!((shadow.used_bytes, shadow.objects, shadow.warming), (10, 2, false));
    assert_eq!((shadow.fetch_ms, shadow.saved_ms), (420, 100));
    assert_eq!((shadow.victim_hits, shadow.victim_hit_bytes), (1, 4));
    assert_eq!(shadow.evictions_by_count[..2], [2, 1]);
    assert_eq!(shadow.wrong_evictions_by_count[..2], [1, 1]);
    assert_eq!(shadow.misses.first_request, Volume { requests: 4, bytes: 24 });
    assert_eq!(shadow.misses.evicted, Volume { requests: 2, bytes: 10 });
    assert_eq!(shadow.misses.too_large, Volume { requests: 1, bytes: 11 });
    assert_eq!(shadow.measures.share_of_unbounded_hits, 0.25);
    assert_eq!(shadow.measures.mean_download_ms, 40.0);
    assert_eq!(shadow.measures.speed_up, 49.0 / 45.0);
}

#[test]
fn watermarks_evict_in_bursts() {
    assert_eq!(outcomes("lru:low=50", 4, "a b c d e d c"), "-----H-");
    assert_eq!(outcomes("lru", 4, "a b c d e d c"), "-----HH");
}

#[test]
fn part_of_an_object_hits_but_never_stores() {
    let whole = script("a:9")[0];
    let part = Request { whole: false, size: 0, size_source: SizeSource::Unknown, ..whole };
    assert_eq!(outcomes_of(&settings("lru", 99), &[part, part, whole, part]), "---H");
}

#[test]
fn reloads_changes_and_posts_miss_in_any_cache() {
    let get = script("a:9")[0];
    let with = |effect, storable| Request { effect, storable, ..get };
    let requests = [
        get,
        with(Effect::Reload, Storable::Yes),
        get,
        with(Effect::Changed, Storable::Yes),
        get,
        with(Effect::Invalidate, Storable::No),
        get,
        get,
    ];
    for policy in ["lru", "unbounded"] {
        assert_eq!(outcomes_of(&settings(policy, 99), &requests), "--H-H--H");
    }
}

#[test]
fn squids_watermark_and_blocks_apply_to_its_logs() {
    // 90% of 100 KB holds 22 blocks, and a body of 4,000 bytes with its headers takes two.
    let text: String = (0..30).map(|n| format!("o{n}:4000 ")).collect();
    let mut engine =
        engine(&EngineSettings::new(pairs(&["lru"], &[100 * KB]), Rules::SquidDefaults), &[]);
    engine.feed(&batch(&script(&text)));
    assert_eq!(engine.figures().shadows[0].objects, 11);
}

#[test]
fn the_default_size_limit_gives_way_to_what_squid_cached() {
    let miss = Request { storable: Storable::Assumed, ..script("a:9000000~5")[0] };
    let hit = Request { storable: Storable::Yes, served: Served::Hit, ..miss };
    let settings = EngineSettings::new(pairs(&["lru"], &[100 * MB]), Rules::SquidDefaults);
    assert_eq!(outcomes_of(&settings, &[miss, miss, hit, miss]), "---H");
}

#[test]
fn the_live_document_size_counts_what_returns() {
    let mut engine = engine(&settings("lru", 1), &[]);
    engine.feed(&batch(&script("a:5@0 b:7@1 c:9@2 a:5@3 b:7@4")));
    let sizes: Vec<u64> = engine.figures().traffic.live_documents.iter().map(|p| p.bytes).collect();
    assert_eq!(sizes, [0, 5, 12, 12, 7]);
}

#[test]
fn new_settings_keep_unchanged_shadows_warm_and_bad_ones_change_nothing() {
    let registry = Registry::standard();
    let of = |policies: &[&str]| EngineSettings::new(pairs(policies, &[9]), Rules::Trace);
    let mut engine = Engine::new(&of(&["fifo", "lru"]), &registry).unwrap();
    engine.feed(&batch(&script("a a")));
    let before = engine.figures();
    assert!(engine.reconfigure(&of(&["lru", "lrv:cost=gold"]), &registry).is_err());
    assert_eq!(engine.figures(), before);
    engine.reconfigure(&of(&["lru", "lrv"]), &registry).unwrap();
    engine.feed(&batch(&script("a a")));
    let counts: Vec<_> =
        engine.figures().shadows.iter().map(|s| (s.tally.requests, s.tally.hits)).collect();
    assert_eq!(counts, [(4, 3), (2, 2)]);
}
