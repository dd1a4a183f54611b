//! Evictions and other misses side by side, in a plain cache whose every miss has a known cause.

use std::collections::{BTreeSet, HashMap};

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};

use super::*;
use crate::collections::hash::scatter;

const CACHE_MB: u64 = 20;

/// Each phase has so many objects a site. One site's replies are never stored, a third of another's
/// are not, and a third's clients reload every other time. The truth is `Evicted` or `NeverHits`.
pub(super) fn play(policy: &str, phases: &[u64], requests: usize) -> (Log, Vec<Option<Cause>>) {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
    let (mut log, mut truth) = (Log::default(), Vec::new());
    let (mut held, mut order) = (HashMap::<String, (f64, u64, f64)>::new(), BTreeSet::new());
    let (mut asked, mut age, mut used) = (BTreeSet::new(), 0.0, 0);
    for &objects in phases.iter().flat_map(|it| std::iter::repeat_n(it, requests)) {
        let site = ["a", "a", "a", "b", "b", "large", "private", "mixed", "reloads"]
            [rng.random_range(0..9)];
        let count = if site == "large" { objects / 10 } else { objects };
        let object = Zipf::new(count as f64, 0.8).unwrap().sample(&mut rng) as u64;
        let url = format!("http://{site}.example/{site}{object}");
        let size = (if site == "large" { 40 * KB } else { KB }) << (scatter(object) % 5);
        let is_stored = site != "private" && (site != "mixed" || !object.is_multiple_of(3));
        let reloads = site == "reloads" && rng.random_bool(0.5);
        let copy = held.remove(&url).inspect(|&(key, size, _)| {
            order.remove(&(key.to_bits(), url.clone()));
            used -= size;
        });
        let is_hit = copy.is_some() && !reloads;
        log.add(&url, size, is_hit);
        let is_repeat = !asked.insert(url.clone());
        let cause = if is_stored && !reloads { Cause::Evicted } else { Cause::NeverHits };
        truth.push((is_repeat && !is_hit).then_some(cause));
        if is_stored {
            let uses = copy.filter(|_| is_hit).map_or(1.0, |copy| copy.2 + 1.0);
            let key = match policy {
                "lru" => log.now_ms as f64,
                "heap LFUDA" => age + uses + log.now_ms as f64 * 1e-12,
                _ => age + uses / size as f64,
            };
            while used + size > CACHE_MB * MB * 9 / 10 {
                let (key, victim) = order.pop_first().unwrap();
                (age, used) = (f64::from_bits(key), used - held.remove(&victim).unwrap().1);
            }
            order.insert((key.to_bits(), url.clone()));
            held.insert(url, (key, size, uses));
            used += size;
        }
    }
    (log, truth)
}

/// In percent: the evictions that are called so, and the other repeats that are not.
fn scores(policy: &str, phases: &[u64], is_known: bool) -> [usize; 2] {
    let (log, truth) = play(policy, phases, 20_000);
    let today = model(&format!(
        "cache_mem 0\ncache_replacement_policy {policy}\ncache_dir ufs /c {CACHE_MB} 1 1"
    ));
    let said = log.feed(&mut diagnosis(), is_known.then_some(&today));
    [Cause::Evicted, Cause::NeverHits].map(|cause| {
        let such = || truth.iter().zip(&said).filter(|(truth, _)| **truth == Some(cause));
        100 * such().filter(|(truth, said)| truth == said).count() / such().count()
    })
}

#[test]
fn evictions_are_told_from_other_misses_under_each_policy() {
    let mut faults = Vec::new();
    for policy in ["lru", "heap LFUDA", "heap GDSF"] {
        // In the second, the traffic outgrows a cache that has kept everything so far.
        for (phases, is_known) in
            [&[5000][..], &[50, 5000]].into_iter().flat_map(|it| [(it, true), (it, false)])
        {
            let scores = scores(policy, phases, is_known);
            println!("{policy}, {phases:?}, {is_known}: {scores:?}");
            faults.extend(
                (scores[0] < 85 || scores[1] < 85).then_some((policy, phases, is_known, scores)),
            );
        }
    }
    assert_eq!(faults, []);
}

#[test]
fn an_object_whose_place_in_a_rock_is_held_counts_as_evicted() {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
    // The first object in each even entry stays in memory, and so keeps that entry for good.
    let (mut log, mut index) = (Log::default(), HashMap::new());
    for _ in 0..5000 {
        let object = Zipf::new(5000.0, 0.8).unwrap().sample(&mut rng) as u64;
        let entry = scatter(object) % 768;
        log.add(&format!("http://a.example/{object}"), 4 * KB, index.get(&entry) == Some(&object));
        if !entry.is_multiple_of(2) || !index.contains_key(&entry) {
            index.insert(entry, object);
        }
    }
    let said = log.feed(&mut diagnosis(), Some(&model("cache_mem 3 MB\ncache_dir rock /c 12")));
    let [evicted, never] = [Cause::Evicted, Cause::NeverHits]
        .map(|cause| said.iter().filter(|&&it| it == Some(cause)).count());
    assert!(evicted > 3 * never, "{evicted} {never}");
}
