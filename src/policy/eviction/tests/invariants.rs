//! Random operations on a store under every policy, with the slow self-check after each.

use proptest::prelude::*;

use super::evictions;
use super::orders::store;
use crate::cache::access::Access;
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::cache::{ObjectId, Slot};
use crate::units::KB;

const OBJECTS: u32 = 40;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Request(ObjectId),
    Discard(ObjectId),
    Forget(ObjectId),
    MakeRoom(u64),
    ThinTheSample,
    Restart,
}

fn operation() -> impl Strategy<Value = Operation> {
    prop_oneof![
        60 => (0..OBJECTS).prop_map(Operation::Request),
        30 => (0..6u32).prop_map(Operation::Request),
        6 => (0..OBJECTS).prop_map(Operation::Discard),
        6 => (0..OBJECTS).prop_map(Operation::Forget),
        2 => (0..600 * KB).prop_map(Operation::MakeRoom),
        1 => Just(Operation::ThinTheSample),
        2 => Just(Operation::Restart),
    ]
}

/// Sizes run from nothing to a third of the store.
fn size() -> impl Strategy<Value = u64> {
    prop_oneof![0..3u64, 0..20 * KB, 0..340 * KB]
}

fn run(policy: &str, sizes: &[u64], operations: &[Operation]) {
    let (mut current, mut sample) = (store(policy), Sample::ALL);
    let mut counts = [0; OBJECTS as usize];
    for (tick, &operation) in (1..).zip(operations) {
        let access = |object: ObjectId, count: u32, sample: Sample| {
            let (size, now, fetch_ms) = (sizes[object as usize], tick as f64, 10 * object);
            let weight = sample.weight(size);
            Access { object, count, size, tick, now, fetch_ms, weight, ..Access::default() }
        };
        match operation {
            Operation::Request(object) => {
                counts[object as usize] += 1;
                request(&mut current, &access(object, counts[object as usize], sample));
            }
            Operation::Discard(object) => current.discard(object),
            Operation::Forget(object) => {
                counts[object as usize] = 0;
                current.forget(object);
            }
            Operation::MakeRoom(space) => current.make_room(space, None, |_| ()),
            Operation::ThinTheSample => {
                sample = sample.thinner().unwrap();
                current
                    .resample(sample, &|it| access(it.object, counts[it.object as usize], sample));
            }
            Operation::Restart => {
                let mut saved = Vec::new();
                current.save(&mut saved).unwrap();
                current = store(policy);
                current.resample(sample, &|_| unreachable!("it is empty"));
                current.load(&mut &saved[..]).unwrap();
            }
        }
        current.self_check();
    }
}

fn request(store: &mut Store, access: &Access) {
    store.observe(access);
    if let Some(slot) = store.contents().slot(access.object) {
        store.hit(slot, access);
    } else if store.has_room_for(access.size) && store.policy().admits(access, store.contents()) {
        store.insert(access, |_| ());
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn every_policy_keeps_its_invariants(
        sizes in prop::collection::vec(size(), OBJECTS as usize),
        operations in prop::collection::vec(operation(), 0..200),
        watermarks in prop::sample::select(&["", ":high=90:low=60"][..]),
    ) {
        for policy in evictions() {
            // A failing test shows its output, whose last line then names the policy.
            println!("{policy}");
            run(&(policy + watermarks), &sizes, &operations);
        }
    }
}

#[test]
#[should_panic = "the policy's slots, and the residents'"]
fn the_self_check_catches_a_policy_that_loses_a_resident() {
    use crate::cache::contents::Contents;
    use crate::cache::eviction::Eviction;
    use crate::cache::layout::Geometry;
    use crate::cache::store::Watermarks;

    #[derive(serde::Serialize, serde::Deserialize)]
    struct Empty;

    impl Eviction for Empty {
        fn insert(&mut self, _: Slot, _: &Access, _: &Contents) {}
        fn hit(&mut self, _: Slot, _: &Access, _: &Contents) {}
        fn remove(&mut self, _: Slot, _: &Contents) {}
        fn preview(&self, _: &Contents, _: &mut dyn FnMut(Slot, f64) -> bool) {}
        fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
            None
        }
    }

    let mut store =
        Store::new(Geometry::exact(KB), Sample::ALL, Box::new(Empty), Watermarks::ON_DEMAND);
    request(&mut store, &Access { count: 1, size: 1, weight: 1, ..Access::default() });
    store.self_check();
}
