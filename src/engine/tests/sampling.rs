//! When the sample thins and thickens, and what it costs the candidates in accuracy.

use crate::cache::layout::{RealCache, StoreRules};
use crate::cache::request::Request;
use crate::engine::Engine;
use crate::engine::defaults::pairs;
use crate::engine::settings::EngineSettings;
use crate::engine::testing::*;
use crate::policy::registry::Registry;
use crate::squid::profile::Rules;
use crate::units::{GB, MB};

fn within(memory_bytes: u64, policies: &[&str], size_bytes: u64) -> EngineSettings {
    EngineSettings {
        memory_bytes,
        ..EngineSettings::new(pairs(policies, &[size_bytes]), Rules::Trace)
    }
}

fn feed(engine: &mut Engine, requests: &mut impl Iterator<Item = Request>, count: usize) -> f64 {
    engine.feed(&batch(&Vec::from_iter(requests.take(count))));
    engine.figures().sample_rate
}

#[test]
fn the_sample_recovers_when_there_is_room_again() {
    let (registry, mut requests) = (Registry::standard(), zipf(200_000, 0.7, 1));
    let mut engine = Engine::new(&within(MB, &["lru"], 300 * MB), &registry).unwrap();
    assert!(feed(&mut engine, &mut requests, 60_000) <= 0.25);

    engine.reconfigure(&within(16 * MB, &["lru"], 300 * MB), &registry).unwrap();
    assert_eq!(feed(&mut engine, &mut requests, 900_000), 1.0);
    let before = engine.figures().shadows[0].tally.hits;
    feed(&mut engine, &mut requests, 40_000);
    let hits = engine.figures().shadows[0].tally.hits - before;

    let all = Vec::from_iter(zipf(200_000, 0.7, 1).skip(800_000).take(200_000));
    let exact = |count: usize| simulate("lru", 300 * MB, &all[..count]).tally.hits;
    assert_eq!(hits, exact(200_000) - exact(160_000));
}

#[test]
fn a_reload_that_swaps_a_shadow_does_not_thin_again() {
    let (registry, mut requests) = (Registry::standard(), zipf(200_000, 0.7, 1));
    let settings = |more_bytes: u64| {
        let shadows =
            [pairs(&["lru"], &[GB / 4]), pairs(&["fifo"], &[GB / 4 + more_bytes])].concat();
        EngineSettings { shadows, ..within(MB, &[], 0) }
    };
    let mut engine = Engine::new(&settings(0), &registry).unwrap();
    let rate = feed(&mut engine, &mut requests, 300_000);
    assert!(rate < 1.0);
    for more_bytes in 1..5 {
        engine.reconfigure(&settings(more_bytes), &registry).unwrap();
        assert_eq!(feed(&mut engine, &mut requests, 50_000), rate);
    }
}

#[test]
fn sampling_for_speed_waits_for_requests_and_never_ends_an_exact_run() {
    let rates = |sample_rate: f64| {
        let (layout, mut requests) = (StoreRules::exact().layout(2 * GB), zipf(200_000, 0.5, 1));
        let real = Some(RealCache { policy: "lru".into(), capacity_bytes: 2 * GB, layout });
        let rules = StoreRules { real, ..StoreRules::exact() };
        let settings = EngineSettings {
            sample_rate,
            samples_for_speed: true,
            memory_bytes: 16 * MB,
            ..EngineSettings::new(Vec::new(), rules)
        };
        let mut engine = Engine::new(&settings, &Registry::standard()).unwrap();
        [30_000, 300_000].map(|count| feed(&mut engine, &mut requests, count))
    };
    assert_eq!(rates(1.0), [1.0, 1.0]);
    let [early, late] = rates(0.5);
    assert!(early == 0.5 && late <= 0.125, "{early} {late}");
}
