//! SIZE: the largest object goes first. Of equal sizes, the least recently requested goes.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry =
    EvictionEntry::new("size", "Evicts the largest object.", Speed::Logarithmic, |_, _| {
        Ok(PriorityHeap::boxed(Size))
    })
    .paper("Rizzo and Vicisano")
    .departures("Of equal sizes, the least recently requested goes first.")
    .memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Size;

impl Priority for Size {
    fn value(&mut self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        -(contents.size(slot) as f64)
    }
}

#[cfg(test)]
#[test]
fn one_byte_more_outweighs_recency() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("size", 12, "a:5 b:6 c:2 a:5 b:6"), "---H-");
}
