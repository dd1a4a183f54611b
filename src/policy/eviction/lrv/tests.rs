use proptest::prelude::*;
use rand::{RngExt, SeedableRng};

use super::fit::Fit;
use super::*;
use crate::cache::layout::Geometry;
use crate::cache::sample::Sample;
use crate::cache::store::{Store, Watermarks};
use crate::engine::testing::outcomes;

/// The shortest gap whose share of shorter gaps is `share`.
fn gap_at(fit: &Fit, share: f64) -> f64 {
    let f = fit.tau1 * (share / fit.c).exp_m1();
    -fit.tau2 * (-f / fit.tau2).ln_1p()
}

fn repeat(gap: f64) -> Access {
    Access { count: 2, gap: gap as f32, weight: 1, ..Access::default() }
}

#[test]
fn the_fit_recovers_the_parameters_of_generated_gaps() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for (c, tau1) in [(0.1, 30.0), (0.08, 10.0), (0.11, 100.0)] {
        let truth = Fit::new(c, tau1);
        let mut model = Reaccesses::default();
        (0..1_000_000).for_each(|_| model.observe(&repeat(gap_at(&truth, random.random()))));
        model.refit();
        let fit = model.fit();
        assert!((fit.c / c - 1.0).abs() < 0.02, "{fit:?}");
        assert!((fit.tau1 / tau1 - 1.0).abs() < 0.05, "{fit:?}");
        assert!((fit.tau2 / truth.tau2 - 1.0).abs() < 0.15, "{fit:?}");
    }
}

#[test]
fn traffic_with_no_fit_keeps_the_last_one() {
    for (short, long) in [(f64::NAN, f64::NAN), (0.0, 0.0), (0.0, 0.5), (0.4, 0.4), (1.0, 1.0)] {
        assert_eq!(Fit::through(short, long), None, "{short} {long}");
    }
    let mut model = Reaccesses::default();
    model.refit();
    assert!(!model.is_fitted() && model.fit() == Fit::initial());
    [1.0, 100.0, 1e5].into_iter().for_each(|gap| model.observe(&repeat(gap)));
    model.refit();
    let good = model.fit();
    (0..1000).for_each(|_| model.observe(&repeat(100.0)));
    model.refit();
    assert!(good != Fit::initial() && model.fit() == good);
}

#[test]
fn the_table_follows_the_formula() {
    let fit = Fit::initial();
    let table = Survival::of(&fit);
    for seconds in [0, 1, 10, 77, 3000, 86_400, 1_000_000, u32::MAX] {
        let t = f64::from(seconds);
        let d = fit.c * ((fit.tau2 * (1.0 - (-t / fit.tau2).exp()) + fit.tau1) / fit.tau1).ln();
        assert!((f64::from(table.at(seconds)) - (1.0 - d)).abs() < 1e-3, "{seconds}");
    }
}

#[test]
fn counts_outlive_eviction() {
    // a comes back into the class of four requests, which outranks the two newcomers after it.
    let warm_up = "w w w w w w x y z p q r s t u v ";
    let tail = outcomes("lrv", 10, &format!("{warm_up} a:5 a:5 a:5 big:10 a:5 b:5 c:5 a:5"));
    assert!(tail.ends_with("-HH----H"), "{tail}");
}

#[test]
fn the_cost_model_picks_the_victim() {
    // All three are in one size class, with the oldest cheapest in neither requests nor time.
    let kept = |policy: &str| {
        ["a:10~500", "b:80~9000", "c:40~1"].map(|again| {
            let script = format!("a:10~500 b:80~9000 c:40~1 d:10~500 {again}");
            outcomes(policy, 130, &script).ends_with('H')
        })
    };
    assert_eq!(kept("lrv"), [false, true, true]);
    assert_eq!(kept("lrv:cost=requests"), [true, false, true]);
    assert_eq!(kept("lrv:cost=time"), [true, true, false]);
}

proptest! {
    #[test]
    fn any_fit_gives_falling_finite_values(short in 0.0..1.0, long in 0.0..1.0, age: u32) {
        if let Some(fit) = Fit::through(short, long) {
            let table = Survival::of(&fit);
            prop_assert!(table.at(age) >= 0.0 && table.at(age / 2) >= table.at(age) * 0.9999);
            prop_assert!((table.at(0) - 1.0).abs() < 1e-5);
        }
    }

    #[test]
    fn the_victim_is_the_lowest_of_all_residents(
        requests in prop::collection::vec((0..60u32, 0..12u32), 1..500),
        cost in prop::sample::select(vec![Cost::Bytes, Cost::Requests, Cost::Time]),
    ) {
        let (geometry, policy) = (Geometry::exact(200_000), Box::new(Lrv::new(cost)));
        let mut store = Store::new(geometry, Sample::ALL, policy, Watermarks::ON_DEMAND);
        // The twin learns what the policy learns, and is asked only for values.
        let mut twin = Lrv::new(cost);
        let mut last = std::collections::HashMap::<u32, Access>::new();
        let mut now = 0.0;
        for (object, pause) in requests {
            now += f64::from((1 << pause) / 8);
            let (count, then) = last.get(&object).map_or((0, now), |last| (last.count, last.now));
            let access = Access {
                object,
                count: count + 1,
                size: 100 + u64::from(object).pow(3) / 4,
                fetch_ms: 1 + object * 37 % 900,
                now,
                gap: (now - then) as f32,
                weight: 1,
                ..Access::default()
            };
            store.observe(&access);
            twin.observe(&access, store.contents());
            let contents = store.contents();
            let mut values: std::collections::HashMap<u32, f32> = contents
                .slots()
                .map(|slot| &last[&contents.object(slot)])
                .map(|last| (last.object, twin.valuation.of()(twin.queue(last, contents), last.now as u32)))
                .collect();
            match contents.slot(object) {
                Some(slot) => store.hit(slot, &access),
                None => store.insert(&access, |victim| {
                    let value = values.remove(&victim.object).unwrap();
                    assert!(values.values().all(|&other| other >= value * 0.99999));
                }),
            }
            last.insert(object, access);
        }
    }
}
