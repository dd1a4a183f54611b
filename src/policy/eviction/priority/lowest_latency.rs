//! Lowest latency first (Balamash and Krunz): the object that is quickest to fetch again goes.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lowest-latency",
    "Evicts the object that is quickest to fetch again.",
    Speed::Logarithmic,
    |_, _| Ok(PriorityHeap::boxed(LowestLatency)),
)
.paper("Balamash and Krunz")
.departures("The latency is that of the last logged miss.")
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct LowestLatency;

impl Priority for LowestLatency {
    fn value(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        access.fetch_ms.into()
    }
}

#[cfg(test)]
#[test]
fn the_slow_object_stays() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("lowest-latency", 10, "a:8~900 b:2~300 c:2~500 a:8~900 b:2~300"), "---H-");
}
