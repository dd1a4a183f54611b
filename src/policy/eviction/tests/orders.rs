//! The order of victims, against previews and against naive models.

use std::collections::BTreeSet;

use super::{evictions, that_can_run};
use crate::cache::access::Access;
use crate::cache::layout::Geometry;
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::cache::{ObjectId, Slot};
use crate::policy::registry::{Place, Registry, Setting};
use crate::units::{KB, MB};
use crate::workload::{Generator, Parameters};

pub(super) fn store(policy: &str) -> Store {
    let policy = Registry::standard().parse(policy).unwrap();
    policy.build_store(Geometry::exact(MB), Sample::ALL, &Setting::default()).unwrap()
}

fn residents(store: &Store) -> BTreeSet<u32> {
    store.contents().slots().collect()
}

/// Requests for 600 objects, as a store sees them.
fn accesses(seed: u64, requests: u64) -> impl Iterator<Item = Access> {
    let model = Parameters { objects: 600, ..Parameters::default() }.model().unwrap();
    let mut counts = [0; 601];
    (1..=requests).zip(Generator::new(&model, seed).unwrap()).map(move |(tick, draw)| {
        let object = draw.object as u32;
        counts[object as usize] += 1;
        let (count, size) = (counts[object as usize], draw.size.min(100 * KB));
        let (now, fetch_ms) = (tick as f64, object);
        Access { object, count, size, tick, now, fetch_ms, weight: 1, ..Access::default() }
    })
}

/// Returns the victims.
fn serve(store: &mut Store, access: &Access) -> Vec<ObjectId> {
    let mut victims = Vec::new();
    store.observe(access);
    match store.contents().slot(access.object) {
        Some(slot) => store.hit(slot, access),
        None => store.insert(access, |victim| victims.push(victim.object)),
    }
    victims
}

fn previewed(store: &Store) -> Vec<Slot> {
    let mut listed = Vec::new();
    store.policy().preview(store.contents(), &mut |slot, _| {
        listed.push(slot);
        true
    });
    listed
}

#[test]
fn a_live_policy_previews_the_victims_that_it_then_evicts() {
    for policy in that_can_run(Place::Live, evictions()) {
        let mut full = store(&policy);
        for access in accesses(1, 3000) {
            serve(&mut full, &access);
            if access.tick % 300 > 0 {
                continue;
            }
            let listed = previewed(&full);
            assert_eq!(listed.len(), full.contents().count() as usize, "{policy}");
            let mut saved = Vec::new();
            full.save(&mut saved).unwrap();
            // A copy under a lower watermark must evict a prefix of the list.
            for percent in (5..100).step_by(10) {
                let mut copy = store(&format!("{policy}:high={percent}"));
                copy.load(&mut &saved[..]).unwrap();
                copy.resample(Sample::ALL, &|_| unreachable!("no resident changes its space"));
                let survivors = &listed[listed.len() - copy.contents().count() as usize..];
                assert_eq!(residents(&copy), survivors.iter().copied().collect(), "{policy}");
            }
        }
    }
}

/// Runs a policy beside a list of the residents' last requests, from the bottom of a stack up.
///
/// `check_victim` gets the list and the victim's place in it. `new_place` gets the list's length
/// without the object, and the place where that was.
fn compare(
    policy: &str,
    check_victim: impl Fn(&[Access], usize, &Access) -> bool,
    new_place: impl Fn(usize, Option<usize>) -> usize,
) {
    for seed in 0..4 {
        let mut store = store(policy);
        let mut list: Vec<Access> = Vec::new();
        let place = |list: &[Access], object| list.iter().position(|last| last.object == object);
        for access in accesses(seed, 2000) {
            for victim in serve(&mut store, &access) {
                let at = place(&list, victim).unwrap();
                assert!(check_victim(&list, at, &access), "{policy} at {}", access.tick);
                list.remove(at);
            }
            let old = place(&list, access.object).inspect(|&at| _ = list.remove(at));
            list.insert(new_place(list.len(), old), access);
        }
    }
}

fn to_top(others: usize, _: Option<usize>) -> usize {
    others
}

fn is_bottom(_: &[Access], at: usize, _: &Access) -> bool {
    at == 0
}

#[test]
fn gamma_lru_matches_a_list() {
    compare("gamma-lru:gamma=0.25", is_bottom, |others, old| {
        let position = old.map_or(0, |at| at + 1);
        position + (others + 1 - position).div_ceil(4) - 1
    });
}

#[test]
fn lru_min_matches_the_papers_scan() {
    let is_first_fit = |list: &[Access], at, new: &Access| {
        let fit = |halvings: u32| list.iter().position(|last| last.size << halvings >= new.size);
        (0..40).find_map(fit) == Some(at)
    };
    compare("lru-min", is_first_fit, to_top);
}

#[test]
fn log2_size_matches_a_scan() {
    let is_oldest_of_largest = |list: &[Access], at, _: &Access| {
        (0..list.len()).rev().max_by_key(|&other| list[other].size.ilog2()) == Some(at)
    };
    compare("log2-size", is_oldest_of_largest, to_top);
}

#[test]
fn size_lru_is_within_a_factor_of_two_of_a_scan() {
    let is_nearly_worst = |list: &[Access], at: usize, new: &Access| {
        let burden = |last: &Access| last.size * (new.tick - last.tick);
        list.iter().all(|other| burden(other) <= 2 * burden(&list[at]))
    };
    compare("size-lru", is_nearly_worst, to_top);
}

#[test]
fn fixed_points_move_only_the_object_asked_for_and_put_newcomers_at_gamma() {
    let mut store = store("gamma-lru-fixed:gamma=0.25:points=4");
    let mut before: Vec<ObjectId> = Vec::new();
    for access in accesses(1, 3000) {
        let victims = serve(&mut store, &access);
        let object = |slot| store.contents().object(slot);
        let after: Vec<ObjectId> = previewed(&store).into_iter().map(object).collect();
        let place = |list: &[ObjectId]| list.iter().position(|&other| other == access.object);
        let mut expected = before.split_off(victims.len());
        assert_eq!(before, victims);
        let new = place(&after).unwrap();
        match place(&expected).inspect(|&old| _ = expected.remove(old)) {
            None => assert_eq!(new + 1, after.len().div_ceil(4)),
            Some(old) => {
                // The points are at the quarters, and a hit goes to the one above its segment's.
                let point = |quarter: usize| (after.len() * quarter.min(4)).div_ceil(4);
                let own = (1..=4).find(|&quarter| old < point(quarter)).unwrap();
                assert_eq!(new + 1, point(own + 1));
            }
        }
        expected.insert(new, access.object);
        assert_eq!(after, expected);
        before = after;
    }
}

#[test]
fn rocks_cursor_goes_on_from_its_last_victim() {
    // Blocks of 2 bytes leave so many index entries that hardly any objects collide.
    let geometry = Geometry { block_bytes: 2, ..Geometry::exact(MB) };
    let rock = Registry::standard().parse("rock").unwrap();
    let mut store = rock.build_store(geometry, Sample::ALL, &Setting::default()).unwrap();
    let mut ahead: Vec<ObjectId> = Vec::new();
    for access in accesses(1, 2000) {
        let victims = serve(&mut store, &access);
        let survivors = ahead.split_off(victims.len());
        assert_eq!(victims, ahead);
        ahead = previewed(&store).iter().map(|&slot| store.contents().object(slot)).collect();
        let others = |list: &[ObjectId]| -> Vec<ObjectId> {
            list.iter().copied().filter(|&object| object != access.object).collect()
        };
        assert_eq!(others(&ahead), others(&survivors));
    }
}
