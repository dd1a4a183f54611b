//! Seeded traffic through every policy that can be live.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::cache::request::Effect;
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::engine::testing;
use crate::policy::registry::Place;

fn live_policies() -> Vec<String> {
    let registry = Registry::standard();
    let names = registry.eviction.iter().filter(|it| it.place == Place::Live).map(|it| it.name);
    names.chain(["delayed+lrv", "lru:high=95:low=70"]).map(str::to_owned).collect()
}

/// A skewed choice of object, and its size.
fn draw(random: &mut Pcg64) -> (u64, u64) {
    let object = (random.random::<f64>().powi(3) * 2000.0) as u64;
    (object, 500 + object * 7919 % 20_000)
}

/// One of the things that a Squid does.
fn step(rig: &mut Rig, random: &mut Pcg64) {
    let (object, size) = draw(random);
    let url = format!("{}{object}", ["m", "u"].get(object as usize % 40).unwrap_or(&""));
    match random.random_range(0..20) {
        0 => drop(rig.release(&url)),
        1 if !url.starts_with('u') => {
            rig.release(&url);
            rig.store(&url, size);
            rig.log_request(&url, |request| Request { size, effect: Effect::Changed, ..request });
        }
        2 => {
            rig.release(&url);
            let (storable, effect) = (Storable::No, Effect::Invalidate);
            rig.log_request(&url, |request| Request { storable, effect, ..request });
        }
        3..6 => drop(rig.purge()),
        _ => drop(rig.get(&url, size)),
    }
}

#[test]
fn the_copies_equal_the_disk_and_purges_keep_it_within_the_budget() {
    for policy in live_policies() {
        let settings = LiveSettings { url_cache_entries: Some(600), ..settings(&policy, 400) };
        let geometry = settings.rules.geometry(0);
        let (mut rig, mut random) = (Rig::new(&settings), Pcg64::seed_from_u64(1));
        for _ in 0..40 {
            (0..100).for_each(|_| step(&mut rig, &mut random));
            rig.purge();
            let disk: u64 = rig.disk.values().map(|&(_, size)| geometry.footprint(size)).sum();
            let figures = rig.live.figures();
            assert_eq!(figures.used_bytes + figures.unpurgeable.total().bytes, disk, "{policy}");
            assert!(disk <= settings.size_bytes, "{policy}: {figures:?}");
            assert!(rig.read().is_sound(), "{policy}");
        }
        assert!(rig.live.figures().counters.evictions > 0, "{policy}");
    }
}

#[test]
fn saving_loading_and_going_on_equals_never_stopping() {
    for policy in live_policies() {
        let settings = LiveSettings { url_cache_entries: Some(600), ..settings(&policy, 400) };
        let ends = [false, true].map(|restarts| {
            let (mut rig, mut random) = (Rig::new(&settings), Pcg64::seed_from_u64(2));
            for _ in 0..6 {
                (0..500).for_each(|_| step(&mut rig, &mut random));
                if restarts {
                    let saved = rig.saved();
                    let mut rest = &saved[..];
                    rig.live =
                        LiveHandle::load(&mut rest, &settings, &Registry::standard()).unwrap();
                    assert!(rest.is_empty());
                }
            }
            (rig.live.figures(), rig.victims(), rig.disk)
        });
        assert!(ends[0] == ends[1], "{policy}");
    }
}

#[test]
fn a_squid_that_is_purged_at_once_has_the_hits_of_the_shadow() {
    for policy in ["lru", "lrv", "delayed+lrv"] {
        let settings = settings(policy, 400);
        let (mut rig, mut random) = (Rig::new(&settings), Pcg64::seed_from_u64(3));
        let (mut requests, mut outcomes) = (Vec::new(), String::new());
        for _ in 0..3000 {
            let (object, size) = draw(&mut random);
            outcomes.push(if rig.get(&object.to_string(), size) { 'H' } else { '-' });
            requests.push(Request::traced(key(&object.to_string()), rig.time_ms, size));
            rig.purge();
        }
        let spec = ShadowSpec { policy: policy.into(), capacity_bytes: settings.size_bytes };
        let shadow = EngineSettings::new(vec![spec], settings.rules);
        assert!(outcomes == testing::outcomes_of(&shadow, &requests), "{policy}");
    }
}

#[test]
fn a_cut_state_is_refused() {
    let settings = settings("lrv", 40);
    let (mut rig, mut random) = (Rig::new(&settings), Pcg64::seed_from_u64(4));
    (0..200).for_each(|_| step(&mut rig, &mut random));
    let saved = rig.saved();
    for len in (0..saved.len()).step_by(saved.len() / 50) {
        assert!(LiveHandle::load(&mut &saved[..len], &settings, &Registry::standard()).is_err());
    }
}
