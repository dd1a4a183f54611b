//! Hyper-G (Balamash and Krunz): LFU, with ties broken by the time of the last request.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "hyper-g",
    "Evicts the object with the fewest requests, and of those the least recent.",
    Speed::Logarithmic,
    |_, _| Ok(PriorityHeap::boxed(HyperG)),
)
.paper("Balamash and Krunz")
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct HyperG;

impl Priority for HyperG {
    fn value(&mut self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        contents.requests(slot)
    }
}

#[cfg(test)]
#[test]
fn recency_breaks_ties() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("hyper-g", 2, "a b b a c a"), "--HH-H");
    assert_eq!(outcomes("hyper-g", 2, "a a b c d a"), "-H---H");
}
