//! LRU-MIN (Abrams et al., in Balamash and Krunz): evict as few objects as possible.
//!
//! The victim is the least recently requested object at least as large as the newcomer. If there is
//! none the bar is halved, and so on.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::treaps::Treaps;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lru-min",
    "Evicts the least recent object as large as the newcomer, or else half as large.",
    Speed::Logarithmic,
    |_, _| Ok(Box::new(LruMin(Treaps::new(1)))),
)
.paper("Balamash and Krunz")
.departures("A tree gives the same victims as the paper's O(n) scan.")
.memory(24, 0);

#[derive(Serialize, Deserialize)]
struct LruMin(Treaps);

impl Eviction for LruMin {
    fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        self.0.insert(0, slot, (), contents.size(slot));
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.remove(slot, contents);
        self.insert(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.0.remove(0, slot);
    }

    fn evict(&mut self, _: u64, newcomer: Option<&Access>, _: &Contents) -> Option<Slot> {
        let mut bar = newcomer.map_or(0.0, |newcomer| newcomer.size as f64);
        while bar > self.0.largest(0) as f64 {
            bar = if bar > 1.0 { bar / 2.0 } else { 0.0 };
        }
        let slot = self.0.lowest_fitting(0, bar.ceil() as u64)?;
        self.0.remove(0, slot);
        Some(slot)
    }

    /// With no newcomer the order is LRU's.
    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.0.iter(0), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.0.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.0.self_check()
    }
}

#[cfg(test)]
#[test]
fn the_bar_starts_at_the_newcomer_and_halves() {
    use crate::engine::testing::outcomes;
    // n:3 displaces b:3, and neither the older a nor the larger c.
    assert_eq!(outcomes("lru-min", 10, "a:1 b:3 c:6 n:3 a:1 c:6 b:3"), "----HH-");
    // Nothing reaches 8, so c:6 goes at a bar of 4, and then b:3 at a bar of 2.
    assert_eq!(outcomes("lru-min", 10, "a:1 b:3 c:6 n:8 a:1 b:3"), "----H-");
}
