//! Evicts at random.
//!
//! The residents are kept shuffled and the last one goes, so the next victims can be listed.

use serde::{Deserialize, Serialize};

use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::collections::random_set::RandomSet;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "random",
    "Evicts an object chosen at random.",
    Speed::Constant,
    |_, setting| Ok(Box::new(Random(RandomSet::new(setting.seed)))),
)
.paper("Rizzo and Vicisano")
.memory(8, 0);

#[derive(Serialize, Deserialize)]
struct Random(RandomSet);

impl Eviction for Random {
    fn insert(&mut self, slot: Slot, _: &Access, _: &Contents) {
        self.0.push(slot);
        let drawn = self.0.draw(0);
        self.0.move_to(drawn, self.0.slots().len() - 1);
    }

    fn hit(&mut self, _: Slot, _: &Access, _: &Contents) {}

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let slot = *self.0.slots().last()?;
        self.0.remove(slot);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.0.slots().iter().rev().copied(), visit);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.0.self_check()
    }
}

#[cfg(test)]
#[test]
fn a_loop_that_defeats_lru_hits_one_time_in_three() {
    use crate::engine::testing::{script, simulate};
    // A miss evicts the next object or the one after, so misses are 1.5 requests apart.
    let hits = simulate("random", 2, &script(&"a b c ".repeat(3000))).tally.hits;
    assert!(hits.abs_diff(3000) < 150, "{hits}");
}
