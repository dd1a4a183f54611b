//! What must hold for every policy and admission rule in the registry, alone and composed.

mod invariants;
mod orders;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use crate::cache::access::MAX_SIZE;
use crate::cache::layout::Geometry;
use crate::cache::request::{Effect, Request, Served, Storable};
use crate::cache::sample::Sample;
use crate::collections::steps;
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::engine::testing::{batch, engine, simulate};
use crate::policy::registry::{Place, Registry, Setting, Speed};
use crate::squid::profile::{Rules, SquidProfile};
use crate::units::{KB, MB};
use crate::workload::{Generator, Parameters, Sizes};

/// Every eviction policy that has a store, with each value of the parameters that change its code.
fn evictions() -> Vec<String> {
    let mut all = Vec::new();
    for entry in Registry::standard().eviction.iter().filter(|entry| entry.build.is_some()) {
        all.push(entry.name.to_owned());
        if entry.params.iter().any(|param| param.name == "cost") {
            all.extend(["bytes", "time"].map(|cost| format!("{}:cost={cost}", entry.name)));
        }
    }
    for order in ["lru", "lfu", "ttnr", "freq"] {
        let selections = "until-fit first-fit class-until-fit class-first-fit by-size by-log-size";
        all.extend(
            selections.split(' ').map(|select| format!("vsoc:order={order}:select={select}")),
        );
    }
    let others = "arc:step=object sampled:by=size-lru:samples=3:keep=2 w-tinylfu:window=30 \
                  gamma-lru-fixed:gamma=1:points=2 luv:lambda=1 mix:r3=0 logistic:window=1";
    all.extend(others.split(' ').map(str::to_owned));
    all
}

/// Those, and each policy between watermarks and behind each admission rule.
fn compositions() -> Vec<String> {
    let registry = Registry::standard();
    let mut all = evictions();
    for name in registry.eviction.iter().map(|entry| entry.name) {
        all.push(format!("{name}:high=90:low=60"));
        all.extend(registry.admission.iter().map(|rule| match rule.name {
            "two-level" => format!("two-level:memory=100KB+{name}"),
            rule => format!("{rule}+{name}"),
        }));
    }
    all.push("max-size:limit=20KB+adaptsize+delayed+lru".into());
    all
}

fn that_can_run(place: Place, mut policies: Vec<String>) -> Vec<String> {
    let registry = Registry::standard();
    policies.retain(|policy| registry.parse(policy).unwrap().require(place).is_ok());
    policies
}

fn settings(policies: Vec<String>, capacity_bytes: u64, rules: Rules) -> EngineSettings {
    let spec = |policy| ShadowSpec { policy, capacity_bytes };
    EngineSettings::new(policies.into_iter().map(spec).collect(), rules)
}

fn traffic(parameters: Parameters, seed: u64, requests: usize) -> Vec<Request> {
    let generator = Generator::new(&parameters.model().unwrap(), seed).unwrap();
    generator.take(requests).map(|draw| draw.request()).collect()
}

/// Traffic with empty and huge objects, changes, reloads, expiry, wild fetch times and a clock that
/// jumps.
fn rough_traffic(seed: u64, requests: usize) -> Vec<Request> {
    let mut rng = Pcg32::seed_from_u64(seed);
    let parameters = Parameters { objects: 1500, one_timer_share: 0.1, ..Parameters::default() };
    let mut requests = traffic(parameters, seed, requests);
    for request in &mut requests {
        let second = (request.time_ms / 1000) as u32;
        request.size = match request.key % 50 {
            0 => 0,
            1 => 1,
            2 => MAX_SIZE,
            3 => 5 << 30,
            _ => request.size,
        };
        match rng.random_range(0..100) {
            0 => (request.effect, request.size) = (Effect::Changed, request.size / 2),
            1 => request.effect = Effect::Reload,
            2 => (request.effect, request.storable) = (Effect::Invalidate, Storable::No),
            3 => request.whole = false,
            4 => request.time_ms = rng.random::<u64>() >> rng.random_range(0..64),
            5..10 => request.expires = second + rng.random_range(0..20) - 5,
            10..15 => request.modified = second + 5 - rng.random_range(0..20),
            15..30 => {
                request.served = Served::Miss;
                request.elapsed_ms = rng.random::<u32>() >> rng.random_range(0..32) >> 1;
            }
            _ => {}
        }
        request.bytes = request.size;
    }
    requests
}

/// Feeds the requests, and checks on the way that no shadow is over its capacity.
fn run_within_capacity(engine: &mut Engine, requests: &[Request]) -> Figures {
    for part in requests.chunks(50) {
        engine.feed(&batch(part));
        for shadow in engine.figures().shadows {
            let share = if shadow.policy.contains("high=90") { 0.9 } else { 1.0 };
            assert!(
                shadow.used_bytes as f64 <= shadow.capacity_bytes as f64 * share
                    || shadow.policy.contains("unbounded"),
                "{} holds {} of {}",
                shadow.policy,
                shadow.used_bytes,
                shadow.capacity_bytes
            );
        }
    }
    engine.figures()
}

fn assert_same_shadows(ours: &Figures, theirs: &Figures) {
    assert_eq!(ours.shadows.len(), theirs.shadows.len());
    ours.shadows.iter().zip(&theirs.shadows).for_each(|(a, b)| assert_eq!(a, b));
}

#[test]
fn every_composition_stays_within_capacity_and_repeats_itself() {
    let requests = rough_traffic(1, 4500);
    let settings = settings(compositions(), MB, Rules::Trace);
    let figures = run_within_capacity(&mut engine(&settings, &requests), &requests);
    for shadow in &figures.shadows {
        let is_working = shadow.evictions > 0 || shadow.policy.contains("unbounded");
        assert!(is_working && shadow.tally.hits > 0, "{} did nothing", shadow.policy);
        assert!(shadow.tally.hits <= figures.ceiling.hits, "{} beat the ceiling", shadow.policy);
    }
    let mut again = engine(&settings, &requests);
    again.feed(&batch(&requests));
    assert_same_shadows(&figures, &again.figures());
}

#[test]
fn every_policy_copes_with_extreme_capacities_and_squids_rules() {
    let requests = rough_traffic(2, 2500);
    let policies = [evictions(), vec!["adaptsize+auxiliary+lru".into()]].concat();
    for (capacity_bytes, rules) in [
        (1, Rules::Trace),
        (10 * KB, Rules::Trace),
        (3 * MAX_SIZE, Rules::Trace),
        (1 << 60, Rules::Trace),
        (MB, Rules::Squid(SquidProfile::default())),
    ] {
        let settings = settings(policies.clone(), capacity_bytes, rules);
        run_within_capacity(&mut engine(&settings, &requests), &requests);
    }
}

#[test]
fn every_composition_copes_with_a_tiny_url_cache() {
    let requests = rough_traffic(3, 2500);
    let settings = EngineSettings {
        url_cache_entries: Some(60),
        ..settings(compositions(), 400 * KB, Rules::Trace)
    };
    let figures = run_within_capacity(&mut engine(&settings, &requests), &requests);
    assert!(figures.url_cache.forgotten > 500);
}

#[test]
fn every_composition_copes_with_a_sample_that_thins() {
    let requests = rough_traffic(4, 4000);
    let mut settings = settings(compositions(), 2 * MB, Rules::Trace);
    let mut engine = engine(&settings, &requests);
    for (part, sample_rate) in requests.chunks(1000).zip([1.0, 0.5, 0.25, 0.125]) {
        settings.sample_rate = sample_rate;
        engine.reconfigure(&settings, &Registry::standard()).unwrap();
        assert_eq!(run_within_capacity(&mut engine, part).sample_rate, sample_rate);
    }
}

#[test]
fn save_load_and_continue_equals_never_stopping() {
    let registry = Registry::standard();
    let requests = rough_traffic(5, 6500);
    let shadows = that_can_run(Place::Shadow, compositions());
    let settings =
        EngineSettings { url_cache_entries: Some(900), ..settings(shadows, MB, Rules::Trace) };
    let save = |engine: &Engine| {
        let mut bytes = Vec::new();
        engine.save(&mut bytes).unwrap();
        bytes
    };
    let mut steady = Engine::new(&settings, &registry).unwrap();
    let mut restarted = Engine::new(&settings, &registry).unwrap();
    for part in requests.chunks(1700) {
        restarted = Engine::load(&mut &save(&restarted)[..], &settings, &registry).unwrap();
        steady.feed(&batch(part));
        restarted.feed(&batch(part));
    }
    assert_same_shadows(&steady.figures(), &restarted.figures());
    assert!(save(&steady) == save(&restarted));
}

#[test]
fn the_seed_moves_the_randomised_policies() {
    let requests = traffic(Parameters { objects: 3000, ..Parameters::default() }, 1, 8000);
    let policies = "random rock lru-s climb-s sampled:samples=4 lhd:samples=4 adaptsize+lru";
    let run = |seed| {
        let policies = policies.split(' ').map(str::to_owned).collect();
        let settings = EngineSettings { seed, ..settings(policies, 2 * MB, Rules::Trace) };
        run_within_capacity(&mut engine(&settings, &requests), &requests).shadows
    };
    run(1).iter().zip(&run(2)).for_each(|(a, b)| assert_ne!(a, b));
}

#[test]
fn steps_grow_no_faster_than_the_registry_says() {
    let sizes = Sizes { spread: 1.0, ..Parameters::default().sizes };
    let loads = [2000, 32_000].map(|objects| {
        let parameters = Parameters { objects, zipf: 0.6, sizes, ..Parameters::default() };
        (traffic(parameters, 1, 3 * objects as usize), objects * 2 * KB)
    });
    let steps_of = |policy| {
        loads.each_ref().map(|(requests, capacity_bytes)| {
            steps::take();
            simulate(policy, *capacity_bytes, requests);
            steps::take() as f64 / requests.len() as f64
        })
    };
    // The URL cache's own steps depend on when it last grew; `engine::tests::scaling` covers those.
    let base = steps_of("unbounded");
    for entry in &Registry::standard().eviction {
        let steps = steps_of(entry.name);
        let (few, many) = (steps[0] - base[0], steps[1] - base[1]);
        // From 300 residents to 5,000, log n grows by half.
        let allowed = if entry.speed == Speed::Constant { 1.25 } else { 1.8 };
        assert!(many <= few * allowed + 0.5, "{} went from {few} to {many}", entry.name);
    }
}

#[test]
fn limiting_cases_equal_the_policies_that_they_generalise() {
    let requests = traffic(Parameters { objects: 2000, ..Parameters::default() }, 1, 8000);
    let tally = |policy| simulate(policy, 2 * MB, &requests).tally;
    for (general, plain) in [
        ("gamma-lru:gamma=1", "lru"),
        ("gamma-lru-fixed:gamma=1", "lru"),
        ("greedy-dual:cost=requests", "lru"),
        ("gds:cost=bytes", "lru"),
        ("size-lru:cost=bytes", "lru"),
        ("lru-s:cost=bytes", "lru"),
        ("luv:lambda=1:cost=bytes", "lru"),
        ("mix:r1=0:r2=0:r4=0", "lru"),
        ("sampled:samples=4096:keep=0", "lru"),
        ("vsoc:order=lru:select=until-fit", "lru"),
        ("vsoc:order=lfu:select=until-fit", "lfu"),
        ("vsoc:order=ttnr:select=until-fit", "belady"),
        ("climb-s:cost=bytes", "climb"),
        ("lru-threshold:limit=30KB", "max-size:limit=30KB+lru"),
    ] {
        assert_eq!(tally(general), tally(plain), "{general}");
    }
}

fn refusal(policy: &str, place: Place) -> String {
    let registry = Registry::standard();
    let built = registry.parse(policy).and_then(|policy| {
        policy.require(place)?;
        policy.build_admission(&Setting::default())?;
        policy.build_store(Geometry::exact(MB), Sample::ALL, &Setting::default())
    });
    built.err().unwrap_or_else(|| panic!("{policy} was accepted")).to_string()
}

#[test]
fn every_name_and_parameter_is_suggested_for_a_typo_and_checks_its_value() {
    let registry = Registry::standard();
    let evictions = registry.eviction.iter().map(|entry| (entry.name, entry.params, ""));
    let rules = registry.admission.iter().map(|entry| (entry.name, entry.params, "+lru"));
    for (name, params, rest) in evictions.chain(rules) {
        let assert_says = |policy: String, expected: String| {
            let message = refusal(&(policy + rest), Place::Replay);
            assert!(message.contains(&expected), "{message}");
        };
        assert_says(format!("{name}q"), format!("did you mean {name}?"));
        for key in params.iter().map(|param| param.name) {
            assert_says(format!("{name}:{key}q=1"), format!("did you mean {key}?"));
            for value in ["-1", "nan", "inf", "what"] {
                assert_says(format!("{name}:{key}={value}"), format!("{name}:{key} must be"));
            }
        }
    }
}

#[test]
fn a_policy_in_the_wrong_place_is_refused_with_the_reason() {
    for policy in
        ["belady", "delayed+belady-size", "local-opt", "vsoc:order=ttnr", "vsoc:order=freq"]
    {
        assert!(refusal(policy, Place::Shadow).contains("future requests"), "{policy}");
    }
    assert!(refusal("gdsf", Place::Live).contains("not constant"));
    assert!(refusal("two-level+lru", Place::Live).contains("stock Squid"));
    assert!(refusal("adaptsize+lru", Place::Live).contains("size"));
}
