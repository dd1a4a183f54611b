//! Belady's MIN: evict the object whose next request is furthest off. It is optimal only when all
//! objects have one size. The newcomer is always stored.

use serde::{Deserialize, Serialize};

use super::Lookahead;
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::eviction::priority::{Priority, PriorityHeap};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "belady",
    "Evicts the object whose next request is furthest in the future.",
    Speed::Logarithmic,
    |_, setting| Ok(PriorityHeap::boxed(Belady { lookahead: Lookahead::new(setting) })),
)
.paper("Belady (1966)")
.departures("The newcomer is always stored.")
.needs_future()
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Belady {
    #[serde(skip)]
    lookahead: Lookahead,
}

impl Priority for Belady {
    fn value(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        -(self.lookahead.next(access) as f64)
    }
}

#[cfg(test)]
#[test]
fn the_textbook_string_has_seven_misses() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("belady", 3, "a b c d a b e a b c d e"), "----HH-HH--H");
}
