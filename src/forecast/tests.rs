//! Forecasts from the end of a cache's life, against what other caches scored there.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::*;
use crate::cache::layout::{RealCache, StoreRules};
use crate::cache::request::{Batch, Cut, Facts, Request, Served};
use crate::collections::hash::scatter;
use crate::engine::Engine;
use crate::engine::defaults::pairs;
use crate::engine::preload::{ContentsList, Held, SharedList};
use crate::engine::settings::EngineSettings;
use crate::engine::testing::zipf;
use crate::policy::registry::Registry;

/// Every object takes one byte, and the real cache holds this many.
const SIZE: u64 = 4000;
const SIZES: [u64; 3] = [SIZE / 2, SIZE * 2, SIZE * 4];
const BEFORE: usize = 60_000;

/// An LRU cache that shares nothing with the engine.
#[derive(Default)]
struct Lru {
    by_turn: std::collections::BTreeMap<usize, u64>,
    turns: HashMap<u64, usize>,
}

impl Lru {
    fn serve(&mut self, size: u64, turn: usize, key: u64) -> bool {
        let last = self.turns.insert(key, turn).and_then(|last| self.by_turn.remove(&last));
        self.by_turn.insert(turn, key);
        if self.by_turn.len() as u64 > size {
            self.by_turn.pop_first();
        }
        last.is_some()
    }
}

struct List(Vec<u64>);

impl ContentsList for List {
    fn key(&self, url: &[u8]) -> u64 {
        u64::from_le_bytes(url.try_into().unwrap())
    }

    fn read(&self, _: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>> {
        self.0.iter().for_each(|&key| take(&Held { key, size: 1, requests: 1, ..Held::default() }));
        Some(Ok(()))
    }
}

/// What a cache of `size` held after `before` requests, and the next `logged` as it served them.
fn life(size: u64, before: usize, logged: usize) -> (List, Batch) {
    let (mut cache, mut list, mut batch) = (Lru::default(), List(Vec::new()), Batch::default());
    for (turn, request) in zipf(50_000, 0.8, 7).take(before + logged).enumerate() {
        if turn == before {
            list = List(cache.by_turn.values().copied().collect());
        }
        let served = if cache.serve(size, turn, request.key) { Served::Hit } else { Served::Miss };
        if turn >= before {
            let url = batch.push_url(&request.key.to_le_bytes());
            batch.requests.push(Request { served, url, bytes: 1, size: 1, ..request });
        }
    }
    (list, batch)
}

fn hit_ratio(batch: &Batch) -> f64 {
    batch.requests.iter().filter(|it| it.served == Served::Hit).count() as f64
        / batch.requests.len() as f64
}

fn settings(sizes: &[u64], list: Option<List>) -> EngineSettings {
    let real = RealCache {
        policy: "lru".into(),
        capacity_bytes: SIZE,
        layout: StoreRules::exact().layout(SIZE),
    };
    let rules = StoreRules { real: Some(real), ..StoreRules::exact() };
    let contents_list = list.map(|list| SharedList(Arc::new(list)));
    EngineSettings { contents_list, ..EngineSettings::new(pairs(&["lru"], sizes), rules) }
}

fn figures(settings: &EngineSettings, batch: &Batch) -> Figures {
    let mut engine = Engine::new(settings, &Registry::standard()).unwrap();
    engine.feed(batch);
    engine.figures()
}

#[test]
fn a_cache_that_began_empty_is_forecast_as_it_is_simulated() {
    let figures = figures(&settings(&SIZES, None), &life(SIZE, 0, 30_000).1);
    let forecasts = Forecasts::of(&figures);
    assert_eq!((forecasts.start, forecasts.unexplained), (Start::Empty, Some(Amounts::default())));
    for Forecasted { shadow, forecast } in forecasts.shadows {
        let Range { low, likely, high } = forecast.unwrap().hit_ratio;
        assert!(
            (likely - shadow.tally.hit_ratio()).abs() < 1e-9 && high - low < 0.03,
            "{forecast:?}"
        );
    }
}

#[test]
fn with_the_true_contents_the_mirror_and_smaller_sizes_are_exact() {
    let (list, batch) = life(SIZE, BEFORE, 2000);
    let figures = figures(&settings(&SIZES, Some(list)), &batch);
    let forecasts = Forecasts::of(&figures);
    assert_eq!((forecasts.start, forecasts.has_true_list), (Start::Full, true));
    assert_eq!(figures.mirror.as_ref().unwrap().tally, figures.actual.tally);
    let half = forecasts.shadows[0].forecast.unwrap().hit_ratio.likely;
    assert!((half - hit_ratio(&life(SIZE / 2, BEFORE, 2000).1)).abs() < 1e-9);
}

#[test]
fn the_contents_of_another_cache_are_found_out() {
    let batch = life(SIZE, BEFORE, 2000).1;
    let [alone, foreign] = [None, Some(List((0..SIZE).collect()))]
        .map(|list| figures(&settings(&SIZES, list), &batch));
    let [alone, foreign] = [&alone, &foreign].map(Forecasts::of);
    assert!(!foreign.has_true_list);
    for (alone, foreign) in alone.shadows.iter().zip(&foreign.shadows) {
        assert!(
            (alone.forecast.unwrap().hit_ratio.likely - foreign.forecast.unwrap().hit_ratio.likely)
                .abs()
                < 0.005
        );
    }
}

#[test]
fn ranges_hold_the_truth_and_narrow_as_the_log_grows() {
    let width = |logged: usize| {
        let figures = figures(&settings(&SIZES, None), &life(SIZE, BEFORE, logged).1);
        let widths = Forecasts::of(&figures).shadows.into_iter().map(|it| {
            let truth = hit_ratio(&life(it.shadow.capacity_bytes, BEFORE, logged).1);
            let Range { low, high, .. } = it.forecast.unwrap().hit_ratio;
            assert!((low..high).contains(&truth), "{logged}: {truth} {:?}", it.forecast);
            high - low
        });
        widths.sum::<f64>()
    };
    assert!(width(2000) > 2.0 * width(60_000));
}

#[test]
fn sampled_candidates_stay_near_their_exact_runs_and_say_so_in_their_ranges() {
    let (exact, batch) =
        (settings(&[SIZE / 2, SIZE, SIZE * 2, SIZE * 4], None), life(SIZE, 0, 100_000).1);
    let sampled = EngineSettings { most_sampled_residents: Some(1100), ..exact.clone() };
    let [exact, sampled] = [exact, sampled].map(|settings| figures(&settings, &batch));
    assert_eq!(
        Vec::from_iter(sampled.shadows.iter().map(|it| it.sampled)),
        [false, false, true, true]
    );
    assert_eq!(sampled.shadows[1].tally, exact.shadows[1].tally);
    for (exact, sampled) in
        Forecasts::of(&exact).shadows.iter().zip(&Forecasts::of(&sampled).shadows).skip(2)
    {
        let [exact, sampled] = [exact, sampled].map(|it| it.forecast.unwrap().hit_ratio);
        assert!((exact.likely - sampled.likely).abs() < 0.01, "{exact:?} {sampled:?}");
        assert!(sampled.high - sampled.low > exact.high - exact.low);
    }
}

#[test]
fn a_shadow_that_a_reload_adds_is_forecast_on_the_requests_since() {
    let (first, second) = (life(SIZE, BEFORE, 10_000).1, life(SIZE, BEFORE + 10_000, 6000).1);
    let mut engine = Engine::new(&settings(&SIZES[..1], None), &Registry::standard()).unwrap();
    engine.feed(&first);
    engine.reconfigure(&settings(&SIZES, None), &Registry::standard()).unwrap();
    engine.feed(&second);
    let figures = engine.figures();
    for Forecasted { shadow, forecast } in Forecasts::of(&figures).shadows {
        let truth = hit_ratio(&life(shadow.capacity_bytes, BEFORE + 10_000, 6000).1);
        let Range { low, high, .. } = forecast.unwrap().hit_ratio;
        assert!((low..high).contains(&truth) && high - low < 0.25, "{truth} {forecast:?}");
    }
}

/// A list that says nothing of the time before `.1`.
struct LateList(List, u64);

impl ContentsList for LateList {
    fn key(&self, url: &[u8]) -> u64 {
        self.0.key(url)
    }

    fn later_start_ms(&self, time_ms: u64) -> Option<u64> {
        (time_ms < self.1).then_some(self.1)
    }

    fn read(&self, time_ms: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>> {
        if time_ms < self.1 { Some(Err("too early".into())) } else { self.0.read(time_ms, take) }
    }
}

#[test]
fn a_list_that_begins_after_the_log_is_used_from_then_on() {
    const EARLIER: usize = 1000;
    let (list, mut batch) = (life(SIZE, BEFORE + EARLIER, 1).0, life(SIZE, BEFORE, 2000).1);
    for (request, second) in batch.requests.iter_mut().zip(10..) {
        request.time_ms = second * 1000;
    }
    let list = SharedList(Arc::new(LateList(list, batch.requests[EARLIER].time_ms)));
    let settings = EngineSettings { contents_list: Some(list), ..settings(&SIZES, None) };
    let mut earlier = Batch::default();
    earlier.append_part(&batch, Cut::default(), batch.cut_after(EARLIER));
    let [earlier, all] = [&earlier, &batch].map(|batch| figures(&settings, batch));
    let unmatched = |it: &Figures| it.actual.tally.hits - it.mirror.as_ref().unwrap().tally.hits;
    // From the list on, the mirror hits what the real cache does, but for the order of its oldest objects.
    assert!(unmatched(&earlier) > 200 && unmatched(&all).abs_diff(unmatched(&earlier)) < 30);
    let forecasts = Forecasts::of(&all);
    assert_eq!((forecasts.start, forecasts.has_true_list), (Start::Full, true));
}

#[test]
fn a_full_heap_hits_a_variant_only_once_two_requests_have_come_close_together() {
    let hits = |policy: &str, times_ms: [u64; 4]| {
        let mut batch = Batch::default();
        batch.requests.extend((1..=20).map(|key| Request::traced(scatter(key), 0, 1)));
        let varying = |time_ms| Request { facts: Facts::VARIES, ..Request::traced(7, time_ms, 1) };
        batch.requests.extend(times_ms.map(varying));
        let settings = EngineSettings::new(pairs(&[policy], &[10]), StoreRules::exact());
        figures(&settings, &batch).shadows[0].tally.hits
    };
    let (apart, close) = ([0, 9000, 18_000, 27_000], [0, 9000, 9200, 27_000]);
    assert_eq!(["lru", "gdsf", "lfuda"].map(|it| hits(it, apart)), [3, 0, 0]);
    assert_eq!(["lru", "gdsf", "lfuda"].map(|it| hits(it, close)), [3, 2, 2]);
}

#[test]
fn a_request_that_joins_a_fetch_is_a_miss_that_costs_the_origin_nothing() {
    let leader = Request { served: Served::Miss, ..Request::traced(7, 0, 1300) };
    let requests = vec![leader, Request { facts: Facts::JOINED, ..leader }];
    let mirror = figures(&settings(&[], None), &Batch { requests, ..Batch::default() }).mirror;
    assert_eq!(mirror.map(|it| (it.tally.hits, it.origin_bytes)), Some((0, 1000)));
}

#[test]
fn after_a_reload_the_origin_bytes_cover_the_requests_that_the_ratios_do() {
    let request = |key| Request { served: Served::Miss, ..Request::traced(scatter(key), 0, 1300) };
    let batch = |keys: std::ops::Range<u64>| Batch {
        requests: keys.map(request).collect(),
        ..Batch::default()
    };
    let mut engine = Engine::new(&settings(&SIZES[..1], None), &Registry::standard()).unwrap();
    engine.feed(&batch(0..900));
    engine.reconfigure(&settings(&SIZES, None), &Registry::standard()).unwrap();
    engine.feed(&batch(900..1000));
    assert!(Forecasts::of(&engine.figures()).real_origin_bytes.abs_diff(100_000) < 10);
}

/// A cache of `SIZE` times 16 bytes under `lru` or `gdsf`, on objects of 1 to 128 bytes.
fn sized_life(policy: &str, logged: usize) -> Batch {
    let (mut held, mut order) = (HashMap::<u64, (u64, f64)>::new(), BTreeSet::new());
    let (mut age, mut used, mut batch) = (0.0, 0, Batch::default());
    let size_of = |key: u64| 1 << (scatter(key) % 8);
    for (turn, request) in zipf(50_000, 0.8, 7).take(BEFORE + logged).enumerate() {
        let (key, size) = (request.key, size_of(request.key));
        let copy = held.remove(&key).inspect(|copy| _ = order.remove(&(copy.0, key)));
        used += if copy.is_some() { 0 } else { size };
        while used > 16 * SIZE {
            let (rank, victim) = order.pop_first().unwrap();
            held.remove(&victim);
            (age, used) = (f64::from_bits(rank), used - size_of(victim));
        }
        let uses = copy.map_or(1.0, |copy| copy.1 + 1.0);
        let rank = if policy == "lru" { turn as f64 } else { age + uses / size as f64 };
        order.insert((rank.to_bits(), key));
        held.insert(key, (rank.to_bits(), uses));
        if turn >= BEFORE {
            let served = if copy.is_some() { Served::Hit } else { Served::Miss };
            batch.requests.push(Request { served, bytes: size, size, ..request });
        }
    }
    batch
}

#[test]
fn a_change_between_lru_and_gdsf_is_forecast_from_one_turnover() {
    for (today, other) in [("lru", "gdsf"), ("gdsf", "lru")] {
        let (capacity_bytes, layout) = (16 * SIZE, StoreRules::exact().layout(16 * SIZE));
        let real = Some(RealCache { policy: today.into(), capacity_bytes, layout });
        let rules = StoreRules { real, ..StoreRules::exact() };
        let settings = EngineSettings::new(pairs(&[other], &[capacity_bytes]), rules);
        let figures = figures(&settings, &sized_life(today, 3000));
        let Range { low, likely, high } =
            Forecasts::of(&figures).shadows[0].forecast.unwrap().hit_ratio;
        let truth = hit_ratio(&sized_life(other, 3000));
        let change = (truth - figures.actual.tally.hit_ratio()).abs();
        let is_near = (likely - truth).abs() < change / 3.0;
        assert!(is_near && (low..high).contains(&truth), "{today}: {truth} {low} {likely} {high}");
    }
}

#[test]
fn lru_takes_the_contents_of_a_heap_by_their_last_requests() {
    struct Heap;
    impl ContentsList for Heap {
        fn key(&self, url: &[u8]) -> u64 {
            url[0].into()
        }

        fn read(&self, _: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>> {
            for (key, last) in [(1, 90), (2, 10), (3, 20)] {
                take(&Held { key, size: 1, requests: 1, last, ..Held::default() });
            }
            Some(Ok(()))
        }
    }
    let mut settings = settings(&[2], None);
    settings.rules.real.as_mut().unwrap().policy = "lfuda".into();
    settings.contents_list = Some(SharedList(Arc::new(Heap)));
    let mut batch = Batch::default();
    let url = batch.push_url(&[1]);
    batch.requests.push(Request { url, ..Request::traced(7, 100_000, 1) });
    assert_eq!(figures(&settings, &batch).shadows[0].tally.hits, 1);
}
