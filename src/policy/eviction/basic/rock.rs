//! Squid's `rock` store and shared memory cache, which ignore the replacement policy.
//!
//! The index has one entry for each slot of the store, and an object's hash picks its entry. A
//! newcomer overwrites whatever is there, even when space is free. When slots run out, a cursor
//! that circles the index evicts the next object that it meets.
//!
//! Our choices: the hash is not Squid's, so the same number of objects collide but not the same
//! ones. A trace has no slots, so there the index has an entry for each 16 KB.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::collections::hash::scatter;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "rock",
    "Squid's `rock` store: a colliding object overwrites, and a circling cursor makes room.",
    Speed::Logarithmic,
    |_, setting| {
        Ok(Box::new(Rock { seed: scatter(setting.seed), index: BTreeMap::new(), cursor: 0 }))
    },
)
.paper("Squid's source")
.departures(
    "The hash is not Squid's, so as many objects collide but not the same ones. Slots are the \
     store's blocks; on a trace the index has an entry for each 16 KB.",
)
.memory(24, 0);

const DEFAULT_SLOT_BYTES: u64 = 16 * KB;

#[derive(Serialize, Deserialize)]
struct Rock {
    seed: u64,
    /// Residents by hash. An index entry is a range of hashes, so nothing moves when a thinner
    /// sample leaves fewer entries, and empty entries take no memory.
    index: BTreeMap<u64, Slot>,
    cursor: u64,
}

impl Rock {
    fn hash(&self, object: u32) -> u64 {
        scatter(self.seed ^ u64::from(object))
    }

    /// From the cursor, once round.
    fn circle(&self) -> impl Iterator<Item = (&u64, &Slot)> {
        self.index.range(self.cursor..).chain(self.index.range(..self.cursor))
    }
}

impl Eviction for Rock {
    fn displace(&mut self, newcomer: &Access, contents: &Contents) -> Option<Slot> {
        let block_bytes = contents.geometry().block_bytes;
        let slot_bytes = if block_bytes > 1 { block_bytes } else { DEFAULT_SLOT_BYTES };
        let width = u64::MAX / (contents.capacity() / slot_bytes).max(1);
        let first = self.hash(newcomer.object) / width * width;
        let (&hash, _) = self.index.range(first..=first.saturating_add(width - 1)).next()?;
        self.index.remove(&hash)
    }

    fn insert(&mut self, slot: Slot, access: &Access, _: &Contents) {
        self.index.insert(self.hash(access.object), slot);
    }

    fn hit(&mut self, _: Slot, _: &Access, _: &Contents) {}

    fn remove(&mut self, slot: Slot, contents: &Contents) {
        self.index.remove(&self.hash(contents.object(slot)));
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let (&hash, _) = self.circle().next()?;
        self.cursor = hash.wrapping_add(1);
        self.index.remove(&hash)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.circle().map(|(_, &slot)| slot), visit);
    }
}

#[cfg(test)]
#[test]
fn collisions_evict_while_space_is_free() {
    use crate::engine::testing::{script, simulate};
    // 1,000 objects thrown at 1,000 entries fill 1 - 1/e of them.
    let text: String = (0..1000).map(|object| format!("o{object} ")).collect();
    let objects = simulate("rock", 1000 * DEFAULT_SLOT_BYTES, &script(&text)).objects;
    assert!(objects.abs_diff(632) < 30, "{objects}");
}
