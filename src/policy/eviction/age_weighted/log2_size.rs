//! LOG2-SIZE (Balamash and Krunz): the largest power of two goes first, and within it the least
//! recently requested.

use serde::{Deserialize, Serialize};

use super::{AgeWeighted, Weight};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "log2-size",
    "Evicts the least recent of the objects in the largest power of two of size.",
    Speed::Constant,
    |_, _| Ok(AgeWeighted::boxed(Log2Size)),
)
.paper("Balamash and Krunz")
.memory(16, 0);

#[derive(Serialize, Deserialize)]
struct Log2Size;

impl Weight for Log2Size {
    fn weight(&self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        1.0 / (1u64 << contents.size(slot).max(1).ilog2()) as f64
    }

    fn value(&self, weight: f32, _: f32) -> f32 {
        weight
    }
}

#[cfg(test)]
#[test]
fn recency_decides_within_a_power_of_two() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("log2-size", 14, "s:2 a:5 b:7 c:2 b:7 s:2 a:5"), "----HH-");
}
