//! CLIMB-S (Starobinski and Tse, in Balamash and Krunz): an object swaps with the one above it with
//! a chance of min(1, that one's size / its own). With `cost=time` it is their form for size and
//! cost.

use super::{MoveChance, Rule, Stack};
use crate::policy::common::{NEEDS_SIZE, cost_param};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "climb-s",
    "CLIMB in which a large object is less likely to pass a small one.",
    Speed::Constant,
    |params, setting| Ok(Stack::boxed(Rule::ChanceToClimb(MoveChance::new(params, setting)?))),
)
.paper("Balamash and Krunz")
.params(&[cost_param("requests")])
.departures(
    "A newcomer is compared with the object at the bottom. While there is free space every \
     newcomer is stored.",
)
.shadow_only(NEEDS_SIZE)
.memory(12, 0);

#[cfg(test)]
#[test]
fn a_large_object_hardly_passes_a_small_one() {
    use crate::engine::testing::outcomes;
    let script = "a b:9999 b:9999 c a";
    assert_eq!(outcomes("climb-s", 10_000, script), "--H-H");
    assert_eq!(outcomes("climb", 10_000, script), "--H--");
    assert_eq!(outcomes("climb-s:cost=bytes", 10_000, script), "--H--");
}
