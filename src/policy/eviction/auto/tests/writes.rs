//! `writes=low`, and the write budget.

use super::super::budget::Budget;
use super::super::lru_estimate::LruEstimate;
use super::{CAPACITY, Rig, SIZE, popular};
use crate::cache::request::Request;
use crate::collections::hash::scatter;
use crate::engine::testing::{batch, engine, settings, simulate, zipf};
use crate::units::MB;

const HOUR_MS: u64 = 3_600_000;

/// Five days of requests by the hour. Days are busier than nights, and the third day is the busiest.
fn five_days() -> Vec<Vec<Request>> {
    let mut traffic = zipf(50_000, 0.8, 6);
    let hour = |hour: u64| {
        let requests = if hour % 24 < 8 { 200 } else { 1000 } * if hour / 24 == 2 { 3 } else { 1 };
        let timed = |(request, at): (Request, u64)| {
            Request::traced(request.key, hour * HOUR_MS + at * HOUR_MS / requests, request.size)
        };
        traffic.by_ref().zip(0..requests).map(timed).collect()
    };
    (0..5 * 24).map(hour).collect()
}

/// The hit bytes and the written bytes of an LRU cache that stores each miss by chance.
fn random_admission(requests: &[Request], chance: f64) -> (u64, u64) {
    let mut queue = std::collections::BTreeMap::new();
    let mut places = std::collections::HashMap::new();
    let (mut used, mut hit, mut written) = (0, 0, 0);
    for (tick, request) in requests.iter().enumerate() {
        if let Some(place) = places.get(&request.key) {
            queue.remove(place);
            hit += request.size;
        } else if (scatter(tick as u64) as f64) < chance * u64::MAX as f64 {
            (used, written) = (used + request.size, written + request.size);
        } else {
            continue;
        }
        places.insert(request.key, tick);
        queue.insert(tick, request);
        while used > CAPACITY {
            let (_, victim) = queue.pop_first().unwrap();
            places.remove(&victim.key);
            used -= victim.size;
        }
    }
    (hit, written)
}

#[test]
fn a_budget_holds_over_any_day_and_beats_random_admission() {
    let hours = five_days();
    for budget in [2 * MB, 10 * MB] {
        let mut engine = engine(&settings(&format!("auto:writes={budget}/day"), CAPACITY), &[]);
        let mut written = vec![0];
        for hour in &hours {
            engine.feed(&batch(hour));
            written.push(engine.figures().shadows[0].written_bytes);
        }
        let most = written.windows(25).map(|day| day[24] - day[0]).max().unwrap();
        assert!((budget * 9 / 10..=budget).contains(&most), "{most} of {budget}");

        let (ours, requests) = (engine.figures().shadows.remove(0), hours.concat());
        let by_chance = (0..).map(|step| random_admission(&requests, 0.01 * 1.3f64.powi(step)));
        let (hit_bytes, _) = { by_chance }.find(|random| random.1 >= ours.written_bytes).unwrap();
        assert!(ours.tally.hit_bytes > hit_bytes * 11 / 10, "{ours:?} against {hit_bytes}");
    }
}

#[test]
fn a_budget_that_is_never_reached_costs_next_to_nothing() {
    let requests = five_days().concat();
    let [ample, free] = ["auto:writes=1TB/day", "auto"]
        .map(|policy| simulate(policy, CAPACITY, &requests).tally.byte_hit_ratio());
    assert!(ample > free - 0.003, "{ample} against {free}");
}

#[test]
fn preloading_is_not_writing() {
    let mut rig = Rig::new(&format!("auto:writes={}/day", 10 * SIZE), 1000);
    (100..600).for_each(|object| rig.preload(object));
    (0..50).for_each(|object| rig.request(object));
    assert!((1..=10).contains(&rig.held(0..50)), "{}", rig.held(0..50));
    assert_eq!(rig.held(100..600), 500);
}

#[test]
fn an_object_of_unknown_size_needs_room_for_a_large_one() {
    let mut budget = Budget::new(1000);
    budget.observe(0, Some(600), 0.0);
    assert!(budget.allows(None));
    budget.spend(0, 600);
    assert!(budget.allows(Some(400)) && !budget.allows(Some(401)) && !budget.allows(None));
    budget.observe(0, None, 86_399.0);
    assert!(!budget.allows(Some(401)));
    budget.observe(0, None, 1e12);
    assert!(budget.allows(Some(1000)) && budget.allows(None));
}

#[test]
fn low_writes_stay_near_lru_in_a_cache_of_any_size() {
    let traffic: Vec<_> = zipf(20_000, 0.8, 7).take(100_000).collect();
    for capacity in [1, 4, 8, 12, 40].map(|times| times * CAPACITY) {
        let [low, lru] = ["auto:writes=low", "lru"]
            .map(|policy| simulate(policy, capacity, &traffic).tally.byte_hit_ratio());
        assert!(low > lru - 0.003, "at {capacity}: {low} against {lru}");
    }
}

#[test]
fn the_estimate_of_lru_is_within_a_tenth_of_a_point() {
    let (mut lru, mut estimate) = (Rig::new("lru", 1000), LruEstimate::default());
    let (mut last, mut error) = (vec![None; 10_000], 0.0);
    for (object, tick) in popular(10_000).zip(0..100_000u32) {
        let age = last[object as usize].replace(tick).map(|last| tick - last);
        error += estimate.request(age, SIZE, tick.into(), 1000 * SIZE);
        error -= lru.held([object].into_iter()) as f64;
        lru.request(object);
    }
    assert!(error.abs() < 100.0, "{error}");
}
