use super::class::AgePoint;
use super::hazard::{Hazards, Outlook};
use super::ledger::Ledger;
use crate::cache::access::Access;
use crate::cache::request::{Request, Served};
use crate::collections::hash::scatter;
use crate::engine::figures::{ShadowFigures, ratio};
use crate::engine::testing::{batch, engine, outcomes, settings, simulate, zipf};

const CAPACITY: u64 = 20 << 20;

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
    let mut ledger = Ledger::new();
    for tick in 0..200_000u32 {
        let returning = tick % 5 == 4 && tick > 47;
        let (object, count) = if returning { (tick - 47, 2) } else { (tick, 1) };
        ledger.record(&Access { object, count, tick: tick.into(), ..Access::default() });
    }
    ledger.sweep(200_000, 200_000);
    ledger.settle(1.0);
    let hazard = Hazards::fit(&ledger.accounts).of(ledger.accounts[0].class);
    let horizons: Vec<_> = Outlook::of(&hazard).horizons(0).collect();
    let (returned, _) = horizons[AgePoint::of(10_000).bin()];
    assert!((0.22..0.28).contains(&returned), "{returned}");
}
