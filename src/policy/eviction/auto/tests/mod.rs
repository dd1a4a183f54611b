mod crawls;
mod writes;

use super::age::AgePoint;
use super::class::Arrival;
use super::hazard::Hazards;
use super::returns::ReturnCounts;
use super::worth::Expectation;
use crate::cache::access::Access;
use crate::cache::layout::Geometry;
use crate::cache::request::{Request, Served};
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::collections::hash::scatter;
use crate::engine::figures::{ShadowFigures, ratio};
use crate::engine::settings::EngineSettings;
use crate::engine::testing::{batch, engine, outcomes, settings, simulate, zipf};
use crate::policy::registry::{Registry, Setting};

const CAPACITY: u64 = 20 << 20;

/// The size of every object in a [`Rig`].
const SIZE: u64 = 10_000;

/// One store, and the least that it takes to send it requests.
struct Rig {
    store: Store,
    counts: Vec<u32>,
    tick: u64,
}

impl Rig {
    fn new(policy: &str, objects: u32) -> Self {
        let (geometry, setting) = (Geometry::exact(u64::from(objects) * SIZE), Setting::default());
        let store = Registry::standard().parse(policy).unwrap().build_store(
            geometry,
            Sample::ALL,
            &setting,
        );
        Self { store: store.unwrap(), counts: Vec::new(), tick: 0 }
    }

    fn access(&self, object: u32, count: u32) -> Access {
        Access { object, count, size: SIZE, tick: self.tick, weight: 1, ..Access::default() }
    }

    fn request(&mut self, object: u32) {
        self.counts.resize(self.counts.len().max(object as usize + 1), 0);
        self.counts[object as usize] += 1;
        let access = self.access(object, self.counts[object as usize]);
        self.store.observe(&access);
        match self.store.contents().slot(object) {
            Some(slot) => self.store.hit(slot, &access),
            None if self.admits(&access) => self.store.insert(&access, |_| ()),
            None => {}
        }
        self.tick += 1;
    }

    fn admits(&self, access: &Access) -> bool {
        self.store.policy().admits(access, self.store.contents())
    }

    fn preload(&mut self, object: u32) {
        self.store.insert(&self.access(object, 1), |_| ());
    }

    fn held(&self, objects: impl Iterator<Item = u32>) -> usize {
        objects.filter(|&object| self.store.contents().slot(object).is_some()).count()
    }
}

/// Endless requests for the objects below `objects`, of which the first are the most popular.
fn popular(objects: u32) -> impl Iterator<Item = u32> {
    let share = |draw: u64| (scatter(draw + 1) >> 11) as f64 / (1u64 << 53) as f64;
    (0..).map(move |draw| (f64::from(objects) * share(draw).powi(5)) as u32)
}

/// The byte hit ratio in each phase.
fn by_phase(policy: &str, phases: &[&[Request]]) -> Vec<f64> {
    let mut engine = engine(&settings(policy, CAPACITY), &[]);
    let mut before = (0, 0);
    let ratios = phases.iter().map(|phase| {
        engine.feed(&batch(phase));
        let tally = engine.figures().shadows[0].tally;
        let (hit_bytes, bytes) = std::mem::replace(&mut before, (tally.hit_bytes, tally.bytes));
        ratio(tally.hit_bytes - hit_bytes, tally.bytes - bytes)
    });
    ratios.collect()
}

/// The same requests, for other objects.
fn renamed(requests: &[Request]) -> Vec<Request> {
    requests.iter().map(|request| Request { key: scatter(request.key), ..*request }).collect()
}

#[test]
fn it_recovers_after_a_scan() {
    let traffic = zipf(20_000, 0.8, 1).take(200_000).collect::<Vec<_>>();
    let scan: Vec<_> = (0..50_000).map(|n| Request::traced(scatter(!n), 0, 8192)).collect();
    let (before, just_after, later) =
        (&traffic[..160_000], &traffic[160_000..165_000], &traffic[165_000..]);
    let undisturbed = by_phase("auto", &[before, just_after, later]);
    let [auto, lru] = ["auto", "lru"].map(|p| by_phase(p, &[before, &scan, just_after, later]));
    assert!(auto[2] > 1.2 * lru[2], "{auto:?} against {lru:?}");
    assert!(auto[3] > 0.97 * undisturbed[2], "{auto:?} against {undisturbed:?}");
}

#[test]
fn it_recovers_when_popularity_changes() {
    let traffic = zipf(20_000, 0.8, 2).take(300_000).collect::<Vec<_>>();
    let phases = [&traffic[..200_000], &traffic[200_000..260_000], &traffic[260_000..]];
    let changed = [phases[0], &renamed(phases[1]), &renamed(phases[2])];
    let (recovered, undisturbed) = (by_phase("auto", &changed), by_phase("auto", &phases));
    assert!(recovered[2] > 0.93 * undisturbed[2], "{recovered:?} against {undisturbed:?}");
    let lru = by_phase("lru", &changed);
    assert!(recovered[1] > lru[1] && recovered[2] > 1.1 * lru[2], "{recovered:?} against {lru:?}");
}

#[test]
fn each_goal_wins_by_its_own_measure() {
    let timed = |request: Request| {
        let elapsed_ms = if request.key.is_multiple_of(8) { 2000 } else { 20 };
        Request { elapsed_ms, served: Served::Miss, ..request }
    };
    let traffic: Vec<_> = zipf(20_000, 0.8, 3).take(100_000).map(timed).collect();
    let all =
        ["auto", "auto:goal=requests", "auto:goal=time"].map(|p| simulate(p, CAPACITY, &traffic));
    let best = |measure: fn(&ShadowFigures) -> u64| (0..3).max_by_key(|&at| measure(&all[at]));
    assert_eq!(best(|shadow| shadow.tally.hit_bytes), Some(0));
    assert_eq!(best(|shadow| shadow.tally.hits), Some(1));
    assert_eq!(best(|shadow| shadow.saved_ms), Some(2));
}

#[test]
fn low_writes_beat_lru_with_a_third_of_its_writes() {
    let traffic: Vec<_> = zipf(20_000, 0.8, 4).take(100_000).collect();
    let [low, lru] = ["auto:writes=low", "lru"].map(|policy| simulate(policy, CAPACITY, &traffic));
    assert!(low.written_bytes < lru.written_bytes / 3);
    assert!(low.tally.hit_bytes > lru.tally.hit_bytes);
}

#[test]
fn a_newcomer_that_loses_still_counts_as_written() {
    let script: String = (0..300).map(|n| format!("a:10 b:10 once{n}:10 ")).collect();
    assert!(outcomes("auto", 20, &script).ends_with("HH-HH-HH-"));
    let shadow = simulate("auto", 20, &crate::engine::testing::script(&script));
    assert!(shadow.written_bytes >= 300 * 10);
}

#[test]
fn objects_that_never_return_count_against_their_class() {
    // One object in four returns, after 47 requests.
    let mut counts = ReturnCounts::default();
    for tick in 0..200_000u32 {
        let returning = tick % 5 == 4 && tick > 47;
        let (object, count) = if returning { (tick - 47, 2) } else { (tick, 1) };
        counts.end_wait(object, tick, returning);
        counts.start_wait(
            &Access { object, count, ..Access::default() },
            Arrival::Ordinary,
            tick,
            1.0,
        );
    }
    counts.sweep(200_000, 200_000);
    counts.fade_and_add(1.0);
    let hazard = Hazards::fit(&counts.classes).of(counts.classes[0].class);
    let returned = Expectation::of(&hazard).chance(0, AgePoint::of(10_000).bin());
    assert!((0.22..0.28).contains(&returned), "{returned}");
}

#[test]
fn it_learns_from_a_thin_sample() {
    let traffic: Vec<_> = zipf(300_000, 0.8, 5).take(600_000).collect();
    let gain = |sample_rate: f64| {
        let [auto, lru] = ["auto", "lru"].map(|policy| {
            let settings = EngineSettings { sample_rate, ..settings(policy, 20 * CAPACITY) };
            let mut engine = engine(&settings, &[]);
            engine.feed(&batch(&traffic));
            engine.figures().shadows[0].tally.byte_hit_ratio()
        });
        auto - lru
    };
    let exact = gain(1.0);
    assert!(exact > 0.04, "{exact}");
    for one_in in [16.0, 256.0] {
        let sampled = gain(1.0 / one_in);
        assert!((sampled - exact).abs() < exact / 3.0, "1 in {one_in}: {sampled} against {exact}");
    }
}

#[test]
fn preloaded_objects_stay_if_they_are_asked_for_and_go_if_not() {
    let mut rig = Rig::new("auto", 1000);
    (0..500).chain(10_000..10_500).for_each(|object| rig.preload(object));
    popular(10_000).take(50_000).for_each(|object| rig.request(object));
    rig.store.self_check();
    let (wanted, unwanted) = (rig.held(0..500), rig.held(10_000..10_500));
    assert!(wanted > 450 && unwanted < 10, "{wanted} and {unwanted}");
}

#[test]
fn worth_is_the_best_ratio_over_all_horizons() {
    // Nothing comes back but at ages from 1,023 to 2,047, and then all but 1/e does.
    let mut hazard = [1e-9; 32];
    hazard[10] = 1.0;
    let worth = Expectation::of(&hazard).worth(0.0, 11);
    let chance = 1.0 - (-1f32).exp();
    for (age, wait) in [(0, 1023.0), (511, 512.0), (1023, 0.0)] {
        let (found, right) = (worth.at(AgePoint::of(age)), chance / (wait + 1024.0 * chance));
        assert!((found / right - 1.0).abs() < 0.01, "at {age}: {found} against {right}");
    }
}
