//! Least frequently used, with counts that outlive eviction. The newcomer is always stored.
//!
//! The counts are the URL cache's, so they stop at 65,535 and go when it forgets the object.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lfu-perfect",
    "Evicts the object with the fewest requests ever.",
    Speed::Logarithmic,
    |_, _| Ok(PriorityHeap::boxed(LfuPerfect)),
)
.paper("Rizzo and Vicisano")
.departures(
    "Counts last as long as the URL cache keeps them, and stop at 65,535. Of equal counts, the \
     least recently requested goes first.",
)
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct LfuPerfect;

impl Priority for LfuPerfect {
    fn value(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        access.count.into()
    }
}

#[cfg(test)]
#[test]
fn a_count_survives_eviction() {
    use crate::engine::testing::outcomes;
    // b comes back with two requests, as many as a, which is older.
    assert_eq!(outcomes("lfu-perfect", 2, "a a b c b d b"), "-H----H");
    assert_eq!(outcomes("lfu", 2, "a a b c b d b"), "-H-----");
}
