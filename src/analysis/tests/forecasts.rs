//! What must hold of every forecast, on the logs of a full cache with many kinds of reply.

use super::*;
use crate::cache::amounts::Amounts;
use crate::engine::testing::zipf;

const SEEDS: std::ops::Range<u64> = 0..3;
/// Each changes the rules, and so runs as a trial, but matches no request.
const IDLE_RULES: [&str; 4] = [
    "refresh_pattern ^gopher: 60 50% 600 ignore-reload",
    "acl nowhere dstdomain .invalid\ncache deny nowhere",
    "acl nowhere dstdomain .invalid\nrange_offset_limit none nowhere",
    "collapsed_forwarding on",
];

/// The last requests of an LRU cache that holds about as many objects as 2 MB do.
fn full_cache(seed: u64) -> Log {
    const UNLOGGED: usize = 1000;
    let (mut held, mut log) = (Vec::new(), Log::default());
    for (turn, request) in zipf(1500, 0.8, seed).take(UNLOGGED + 700).enumerate() {
        let was_held = held.contains(&request.key);
        let (miss, repeat) = match request.key % 8 {
            0 => (Line { control: "private", ..MISS }, "MISS"),
            1 => (Line { control: "-", modified: "-", ..MISS }, "REFRESH_MODIFIED"),
            2 => (Line { control: "max-age=5", ..MISS }, "REFRESH_UNMODIFIED"),
            3 => (Line { control: "max-age=5", modified: "-", ..MISS }, "REFRESH_MODIFIED"),
            _ => (MISS, "HIT"),
        };
        held.retain(|&key| key != request.key);
        held.extend((repeat != "MISS").then_some(request.key));
        held.drain(..held.len().saturating_sub(150));
        if turn >= UNLOGGED {
            let line = if was_held { Line { tag: repeat, ..miss } } else { miss };
            log.add(&format!("http://a/{}", request.key), line);
        }
    }
    log
}

fn sized(megabytes: u32, lines: &str) -> SquidConf {
    let text = format!("cache_mem 0\ncache_dir aufs /no/such/cache {megabytes} 16 256\n{lines}\n");
    SquidConf::parse(Path::new("/etc/squid/squid.conf"), text.as_bytes()).unwrap()
}

/// Squid's own ratios under 2 MB, and the forecast of each edit.
fn forecasts(log: &Log, edits: Vec<SquidConf>) -> (Amounts, Vec<Forecast>) {
    let today = sized(2, "");
    let rules = Rules::Squid(today.profile.clone());
    let edits = edits.into_iter().map(|it| EditedFile::of(Path::new("edit.conf"), it)).collect();
    let setup = Setup { engine: EngineSettings::new(Vec::new(), rules.stores()), rules, edits };
    let mut analysis = setup.start();
    log.batches(&today, 256).iter().for_each(|batch| analysis.feed(batch));
    let (figures, findings) = analysis.results(&InputStats::default());
    let forecasts = findings.what_ifs.iter().map(|it| it.forecast.expect(&it.why));
    (figures.window.real.ratios(), forecasts.collect())
}

#[test]
fn an_edit_that_changes_nothing_forecasts_exactly_today() {
    for seed in SEEDS {
        let (today, found) = forecasts(&full_cache(seed), IDLE_RULES.map(|it| sized(2, it)).into());
        for (lines, forecast) in IDLE_RULES.iter().zip(found) {
            let gain = forecast.ratios().map(|it| it.likely) - today;
            assert!(!gain.any(|it| it.abs() > 1e-9), "seed {seed}, {lines}: {gain:?}");
        }
    }
}

#[test]
fn a_larger_cache_never_forecasts_clearly_less() {
    for (seed, lines) in SEEDS.zip(["", IDLE_RULES[0], IDLE_RULES[1]]) {
        let sizes = [1, 2, 3, 4, 8, 9].map(|megabytes| sized(megabytes, lines));
        let likely = forecasts(&full_cache(seed), sizes.into()).1;
        let likely = Vec::from_iter(likely.iter().map(|it| it.ratios().map(|it| it.likely)));
        for pair in likely.windows(2) {
            assert!(!(pair[1] - pair[0]).any(|it| it < -0.002), "seed {seed}: {likely:?}");
        }
        assert!(likely[4].requests > likely[1].requests + 0.02, "{likely:?}");
    }
}

#[test]
fn a_reply_with_no_lifetime_is_served_under_a_short_minimum() {
    let miss = Line { control: "-", modified: "-", ..MISS };
    let resent = Line { tag: "REFRESH_MODIFIED", ..miss };
    let log = log("http://a/#", &[miss, resent, resent, resent]);
    assert_eq!(hits("", ["refresh_pattern . 1 0% 1"], &log), [Some(75)]);
}

#[test]
fn collapsing_shares_no_reply_that_is_too_large_to_keep() {
    let crowd = |size| {
        let leader = Line { size, after_ms: 1000, elapsed_ms: 300, ..MISS };
        log("http://a/#", &[leader, Line { after_ms: 20, ..leader }])
    };
    let collapsed = |size| hits("", ["collapsed_forwarding on"], &crowd(size))[0];
    assert_eq!([MB, 5 * MB].map(collapsed), [Some(50), Some(0)]);
}

#[test]
fn a_wider_limit_may_gain_nothing_unless_the_replies_are_public() {
    let range = |control| {
        let log = log("http://a/#", &[Line { size: 5 * MB, control, ..MISS }; 4]);
        let edit = format!("maximum_object_size 8 MB\n{BASE}");
        let edit = SquidConf::parse(Path::new("/etc/squid/squid.conf"), edit.as_bytes()).unwrap();
        let edits = vec![EditedFile::of(Path::new("edit.conf"), edit)];
        let mut analysis = Setup { edits, ..Setup::new("", &[]) }.start();
        log.batches(&conf(""), 4096).iter().for_each(|batch| analysis.feed(batch));
        findings(&mut analysis).what_ifs[0].forecast.unwrap().hit_ratio
    };
    let (unknown, public) = (range("max-age=86400"), range("public,max-age=86400"));
    assert!(unknown.low < 0.01 && unknown.likely > 0.74, "{unknown:?}");
    assert!(public.low > 0.6, "{public:?}");
}
