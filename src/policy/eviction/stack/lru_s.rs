//! LRU-S (Starobinski and Tse, in Balamash and Krunz): a request brings an object to the top with a
//! chance of min(1, S1 / size). With `cost=time` it is their form for size and cost.
//!
//! Our choice: S1 is the size of the object now at the top.

use super::{MoveChance, Rule, Stack};
use crate::policy::common::{NEEDS_SIZE, cost_param};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lru-s",
    "LRU in which a large object is less likely to be stored or moved to the top.",
    Speed::Constant,
    |params, setting| Ok(Stack::boxed(Rule::ChanceToTop(MoveChance::new(params, setting)?))),
)
.paper("Balamash and Krunz")
.params(&[cost_param("requests")])
.departures(
    "An object is compared with the one at the top. While there is free space every newcomer is \
     stored.",
)
.shadow_only(NEEDS_SIZE)
.memory(12, 0);

#[cfg(test)]
#[test]
fn an_object_four_times_as_large_as_the_top_enters_one_time_in_four() {
    use crate::engine::testing::{script, simulate};
    let text: String = (0..2000).map(|turn| format!("top:1 large{turn}:4 ")).collect();
    let written = |policy| simulate(policy, 5, &script(&text)).written_bytes;
    assert!(written("lru-s").abs_diff(2000) < 250);
    assert_eq!(written("lru-s:cost=bytes"), 8001);
}
