//! GreedyDual (Young, in Balamash and Krunz): LRU for objects that differ in cost. With
//! `cost=requests` it is LRU.

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::Slot;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::policy::common::{cost, cost_param};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "greedy-dual",
    "Keeps objects that are costly to fetch, whatever their size: age + cost.",
    Speed::Logarithmic,
    |params, _| Ok(GreedyDual::boxed(CostOnly(cost(params)?))),
)
.paper("Balamash and Krunz")
.params(&[cost_param("time")])
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct CostOnly(Cost);

impl Utility for CostOnly {
    fn utility(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        self.0.of(access)
    }
}

#[cfg(test)]
#[test]
fn a_cost_protects_until_the_age_catches_up() {
    use crate::engine::testing::outcomes;
    // a has key 250, whatever its size. b, c and d get 100, 200 and 300.
    assert_eq!(outcomes("greedy-dual", 10, "a:9~250 b~100 c~100 d~100 a:9~250"), "----H");
    assert_eq!(outcomes("greedy-dual", 10, "a:9~250 b:1~100 c~100 d~100 e~100 a:9~250"), "------");
}
