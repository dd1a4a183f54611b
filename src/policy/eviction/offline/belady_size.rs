//! Belady for objects of many sizes: evict the greatest size x distance to the next request.
//!
//! Distances shrink at every request, so as in libCacheSim the victim is the worst of a sample.

use serde::{Deserialize, Serialize};

use super::Lookahead;
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::collections::column::Column;
use crate::policy::common::divisor;
use crate::policy::eviction::random_sample::{LowestOfSample, ValueFunction, samples_param};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "belady-size",
    "Evicts the object with the greatest size x distance to its next request.",
    Speed::Constant,
    |params, setting| {
        let belady = BeladySize { lookahead: Lookahead::new(setting), next: Column::default() };
        LowestOfSample::boxed(belady, 0, params, setting)
    },
)
.paper("libCacheSim")
.params(&[samples_param("128")])
.departures("The victim is the worst of a sample.")
.needs_future()
.memory(16, 0);

#[derive(Serialize, Deserialize)]
struct BeladySize {
    #[serde(skip)]
    lookahead: Lookahead,
    /// The tick of each resident's next request.
    next: Column<u64>,
}

impl ValueFunction for BeladySize {
    fn touch(&mut self, slot: Slot, access: &Access, _: &Contents) {
        *self.next.entry(slot) = self.lookahead.next(access);
    }

    fn value(&self, slot: Slot, contents: &Contents) -> f64 {
        let size = divisor(contents.size(slot));
        match self.next[slot] {
            never if never == self.lookahead.end() => -size,
            next => 1.0 / (size * divisor(next.saturating_sub(contents.tick()))),
        }
    }
}

#[cfg(test)]
#[test]
fn a_large_object_goes_though_it_is_next() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("belady-size", 10, "a:2 b:8 c c c b:8 a:2"), "---HH-H");
    assert_eq!(outcomes("belady", 10, "a:2 b:8 c c c b:8 a:2"), "---HHH-");
}
