//! Shadows that begin late, and forecasts that cover only recent input.

use crate::cache::layout::{RealCache, StoreRules};
use crate::cache::request::{Request, Served};
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::engine::testing::{batch, zipf};
use crate::engine::{Engine, Seed};
use crate::policy::registry::Registry;
use crate::units::MB;

/// A real cache of `real_mb`, and shadows of these sizes. All are LRU.
fn settings(real_mb: u64, shadows_mb: &[u64]) -> EngineSettings {
    let (policy, capacity_bytes) = ("lru".to_owned(), real_mb * MB);
    let layout = StoreRules::exact().layout(capacity_bytes);
    let real = Some(RealCache { policy, capacity_bytes, layout });
    let spec = |mb: &u64| ShadowSpec { policy: "lru".into(), capacity_bytes: mb * MB };
    EngineSettings::new(
        shadows_mb.iter().map(spec).collect(),
        StoreRules { real, ..StoreRules::exact() },
    )
}

/// One a second.
fn requests(count: usize) -> Vec<Request> {
    let timed = |(request, second): (Request, u64)| Request {
        time_ms: second * 1000,
        served: Served::Miss,
        ..request
    };
    zipf(5000, 0.8, 1).zip(0..).take(count).map(timed).collect()
}

fn after(settings: &EngineSettings, requests: &[Request]) -> Engine {
    let mut engine = Engine::new(settings, &Registry::standard()).unwrap();
    engine.feed(&batch(requests));
    engine
}

fn missed(engine: &Engine) -> Vec<f64> {
    let figures = engine.figures();
    figures.shadows.iter().chain(&figures.mirror).map(|it| it.in_window.missed.requests).collect()
}

#[test]
fn a_shadow_that_is_added_late_misses_as_one_that_ran_all_along() {
    let requests = requests(22_000);
    let (early, late) = requests.split_at(20_000);
    let (mut added, mut all_along) =
        (after(&settings(4, &[]), early), after(&settings(4, &[2, 16]), early));
    let mut fork = added.fork(&settings(16, &[]), &Registry::standard(), Seed::AllAlong).unwrap();
    added.reconfigure(&settings(4, &[2, 16]), &Registry::standard()).unwrap();
    all_along.restart_window();
    [&mut added, &mut all_along, &mut fork].into_iter().for_each(|it| it.feed(&batch(late)));
    let (added, wanted) = (missed(&added), missed(&all_along));
    assert!(wanted[1] < 0.8 * wanted[2], "{wanted:?}");
    assert!(added.iter().zip(&wanted).all(|(a, b)| (a - b).abs() <= 2.0), "{added:?} {wanted:?}");
    assert!((missed(&fork)[0] - wanted[1]).abs() <= 2.0);
}

#[test]
fn once_the_real_cache_has_grown_no_smaller_shadow_is_ahead_of_it() {
    let requests = requests(22_000);
    let (early, late) = requests.split_at(20_000);
    let mut engine = after(&settings(4, &[16]), early);
    engine.reconfigure(&settings(64, &[16]), &Registry::standard()).unwrap();
    engine.feed(&batch(late));
    let missed = missed(&engine);
    assert!(missed[0] >= missed[1], "{missed:?}");
    assert_eq!(engine.figures().shadows[0].tally.requests, 22_000);
}

#[test]
fn a_span_keeps_the_window_recent_and_the_counters_whole() {
    let (requests, settings) =
        (requests(30_000), EngineSettings { span_ms: Some(7_000_000), ..settings(4, &[8]) });
    let mut bytes = Vec::new();
    after(&settings, &requests[..25_500]).save(&mut bytes).unwrap();
    let mut loaded = Engine::load(&mut &bytes[..], &settings, &Registry::standard()).unwrap();
    loaded.feed(&batch(&requests[25_500..]));
    let figures = after(&settings, &requests).figures();
    assert_eq!(figures.window.real.all().requests, 7000.0);
    assert_eq!(figures.actual.tally.requests, 30_000);
    assert_eq!(figures, loaded.figures());

    let mut since = after(&self::settings(4, &[8]), &requests[..23_000]);
    since.restart_window();
    since.feed(&batch(&requests[23_000..]));
    assert_eq!(missed(&since), missed(&loaded));
}
