//! Constant cost, bounded memory and sampling.

use crate::cache::request::Request;
use crate::collections::hash::scatter;
use crate::collections::steps;
use crate::engine::defaults::pairs;
use crate::engine::figures::Figures;
use crate::engine::settings::EngineSettings;
use crate::engine::testing::*;
use crate::squid::profile::Rules;
use crate::units::{GB, MB};

/// Steps per request once the URL cache holds `objects` and both it and the cache are turning over.
fn steps_per_request(policy: &str, objects: u64) -> f64 {
    let settings = EngineSettings {
        memory_bytes: 8 * GB,
        url_cache_entries: Some(objects as u32),
        ..settings(policy, objects * 400)
    };
    let mut engine = engine(&settings, &[]);
    // Two requests in three are for a new object, and the third is for one of the recent ones.
    let request = |tick: u64| {
        let back = if tick.is_multiple_of(3) { scatter(tick) % (objects / 2) } else { 0 };
        let key = scatter((tick - tick / 3).wrapping_sub(back));
        Request::traced(key, tick * 100_000_000 / objects, 64 << (key % 8))
    };
    let mut feed = |ticks: std::ops::Range<u64>| {
        for from in ticks.step_by(1000) {
            engine.feed(&batch(&(from..from + 1000).map(request).collect::<Vec<_>>()));
        }
    };
    let (warm, window) = (objects * 8 / 5, objects.min(100_000));
    feed(0..warm);
    steps::take();
    feed(warm..warm + window);
    let steps = steps::take() as f64 / window as f64;
    let figures = engine.figures();
    assert!(figures.url_cache.forgotten > 0 && figures.url_cache.entries > objects * 99 / 100);
    assert!(figures.shadows[0].evictions > 0 && figures.sample_rate == 1.0);
    steps
}

fn assert_constant(policy: &str, most_objects: u64) {
    let (few, many) = (steps_per_request(policy, 10_000), steps_per_request(policy, most_objects));
    println!("{policy}: {few:.2} steps with 10000 objects, {many:.2} with {most_objects}");
    assert!(many <= few * 1.05, "{few} steps grew to {many}");
}

#[test]
fn lrv_takes_constant_steps() {
    assert_constant("lrv", 10_000_000);
}

#[test]
fn delayed_takes_constant_steps() {
    assert_constant("delayed+lru", 10_000_000);
}

#[test]
fn auto_takes_constant_steps() {
    assert_constant("auto", 1_000_000);
}

#[test]
fn the_step_count_notices_a_heap() {
    assert!(steps_per_request("lfuda", 1_000_000) > steps_per_request("lfuda", 10_000) * 1.05);
}

fn run(settings: &EngineSettings, requests: &[Request], batch_size: usize) -> Figures {
    let mut engine = engine(settings, &[]);
    requests.chunks(batch_size).for_each(|requests| engine.feed(&batch(requests)));
    engine.figures()
}

#[test]
fn batches_do_not_change_results_even_past_the_budget() {
    let requests: Vec<_> = zipf(200_000, 0.7, 1).take(60_000).collect();
    let shadows = pairs(&["lru", "delayed+lrv", "auto"], &[MB, 100 * MB]);
    let settings =
        EngineSettings { memory_bytes: MB, ..EngineSettings::new(shadows, Rules::Trace) };
    let whole = run(&settings, &requests, usize::MAX);
    assert!(whole.sample_rate < 1.0 && whole.url_cache.forgotten > 0);
    assert_eq!(run(&settings, &requests, 1), whole);
    assert_eq!(run(&settings, &requests, 777), whole);
}

#[test]
fn threads_do_not_change_results() {
    let requests: Vec<_> = zipf(200_000, 0.7, 4).take(40_000).collect();
    for sizes in [&[MB][..], &[MB, 10 * MB, 100 * MB]] {
        let settings = EngineSettings::new(pairs(&["lru", "auto"], sizes), Rules::Trace);
        assert_eq!(run(&settings, &requests, usize::MAX), run(&settings, &requests, 100));
    }
}

#[test]
fn the_hash_seed_does_not_change_exact_results() {
    let requests: Vec<_> = zipf(200_000, 0.7, 2).take(30_000).collect();
    let rehashed: Vec<_> = requests.iter().map(|r| Request { key: scatter(r.key), ..*r }).collect();
    let settings = EngineSettings { url_cache_entries: Some(4000), ..settings("delayed+auto", MB) };
    assert_eq!(run(&settings, &requests, 999), run(&settings, &rehashed, 999));
}

#[test]
fn a_sample_chosen_for_the_budget_is_within_a_point() {
    let requests: Vec<_> = zipf(1_000_000, 0.8, 3).take(2_000_000).collect();
    let shadows = pairs(&["lru", "lrv", "gdsf"], &[500 * MB, 4 * GB]);
    let settings = EngineSettings::new(shadows, Rules::Trace);
    let exact = run(&settings, &requests, 4096);
    let sampled = run(&EngineSettings { memory_bytes: 48 * MB, ..settings }, &requests, 4096);
    assert!(exact.sample_rate == 1.0 && sampled.sample_rate <= 0.25, "{}", sampled.sample_rate);
    for (exact, sampled) in exact.shadows.iter().zip(&sampled.shadows) {
        assert!(sampled.sampled && !exact.sampled);
        let requests = sampled.tally.hit_ratio() - exact.tally.hit_ratio();
        let bytes = sampled.tally.byte_hit_ratio() - exact.tally.byte_hit_ratio();
        assert!(
            requests.abs() < 0.01 && bytes.abs() < 0.01,
            "{}: {requests} {bytes}",
            exact.policy
        );
    }
}
