//! Least frequently used, with counts that are lost at eviction.
//!
//! The papers leave ties open. Here the object that was stored first goes, which is all that tells
//! it from `hyper-g`.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lfu",
    "Evicts the object with the fewest requests since it was stored.",
    Speed::Logarithmic,
    |_, _| Ok(PriorityHeap::boxed(Lfu)),
)
.paper("Rizzo and Vicisano")
.departures("Of equal counts, the object stored first goes first.")
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Lfu;

impl Priority for Lfu {
    const TIES_BY_ARRIVAL: bool = true;

    fn value(&mut self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        contents.requests(slot)
    }
}

#[cfg(test)]
#[test]
fn counts_decide_and_then_arrival() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("lfu", 2, "a a b c d a"), "-H---H");
    // a and b tie at two requests, and a was stored first.
    assert_eq!(outcomes("lfu", 2, "a b b a c b"), "--HH-H");
    // a comes back with a count of 1, so it goes again.
    assert_eq!(outcomes("lfu", 2, "a a b b b c a c c c a d a"), "-H-HH---HH---");
}
