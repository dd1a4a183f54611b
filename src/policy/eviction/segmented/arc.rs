//! Adaptive Replacement Cache (Megiddo and Modha, FAST 2003).
//!
//! Residents are in one of two LRU lists: asked for once, or more often. Each list's victims leave
//! ghosts, and a request for a ghost moves the target size of the first list in that list's favour.
//!
//! The paper has pages of one size. Here the lists are measured in bytes, one ghost goes for each
//! victim, and `step` says what one page is when the target moves.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::segments::Segments;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "arc",
    "Balances objects seen once against those seen again, by which it regrets evicting.",
    Speed::Constant,
    |params, _| {
        let steps_by_object = params.choice("step", &[("byte", false), ("object", true)])?;
        let (residents, ghosts) = (Segments::new(2), Segments::new(3));
        Ok(Box::new(AdaptiveReplacement { steps_by_object, target: 0.0, residents, ghosts }))
    },
)
.paper("Megiddo and Modha (FAST 2003)")
.params(&[Param::new("step", "byte", "the unit by which the target moves: `byte` or `object`")])
.departures(
    "Lists are measured in bytes. The default step is libCacheSim's, and adapts slowly; \
     `step=object` moves the target by the size of the object asked for.",
)
.memory(16, 16);

/// T1 and T2 among residents, and B1 and B2 among ghosts.
const ONCE: usize = 0;
const AGAIN: usize = 1;
/// Ghosts that were asked for and have yet to be stored.
const RETURNING: usize = 2;

#[derive(Serialize, Deserialize)]
struct AdaptiveReplacement {
    steps_by_object: bool,
    /// The paper's p: the space that objects seen once should have.
    target: f64,
    residents: Segments,
    /// By object. No ghost is resident.
    ghosts: Segments,
}

impl AdaptiveReplacement {
    /// The list to evict from, when the two take this much space.
    fn list_to_shrink(&self, spaces: [u64; 2]) -> usize {
        if spaces[ONCE] as f64 > self.target || spaces[AGAIN] == 0 { ONCE } else { AGAIN }
    }

    fn spaces(&self) -> [u64; 2] {
        [ONCE, AGAIN].map(|list| self.residents.space(list))
    }
}

impl Eviction for AdaptiveReplacement {
    fn observe(&mut self, access: &Access, contents: &Contents) {
        let Some(list @ (ONCE | AGAIN)) = self.ghosts.segment_of(access.object) else { return };
        let unit = if self.steps_by_object { self.ghosts.space_of(access.object) } else { 1 };
        let imbalance = self.ghosts.space(1 - list) as f64 / self.ghosts.space(list) as f64;
        let step = unit as f64 * imbalance.max(1.0) * if list == ONCE { 1.0 } else { -1.0 };
        self.target = (self.target + step).clamp(0.0, contents.capacity() as f64);
        self.ghosts.move_to(RETURNING, access.object);
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let list = if self.ghosts.remove(access.object).is_some() { AGAIN } else { ONCE };
        self.residents.push(list, slot, contents.space(slot));
    }

    fn hit(&mut self, slot: Slot, _: &Access, _: &Contents) {
        self.residents.move_to(AGAIN, slot);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.residents.remove(slot);
    }

    fn evict(&mut self, _: u64, newcomer: Option<&Access>, contents: &Contents) -> Option<Slot> {
        // The paper's case IV: an object with no ghost needs room in the directory too.
        if let Some(new) = newcomer.filter(|new| self.ghosts.segment_of(new.object).is_none()) {
            let [once, again] =
                [ONCE, AGAIN].map(|l| self.residents.space(l) + self.ghosts.space(l));
            if once + contents.space_for(new.size) > contents.capacity() {
                if self.ghosts.pop(ONCE).is_none()
                    && let Some(slot) = self.residents.pop(ONCE)
                {
                    return Some(slot);
                }
            } else if once + again >= 2 * contents.capacity() {
                self.ghosts.pop(AGAIN);
            }
        }
        let list = self.list_to_shrink(self.spaces());
        let slot = self.residents.pop(list)?;
        self.ghosts.push(list, contents.object(slot), contents.space(slot));
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let mut lists = [ONCE, AGAIN].map(|list| self.residents.iter(list));
        let mut spaces = self.spaces();
        let victims = std::iter::from_fn(|| {
            let list = self.list_to_shrink(spaces);
            lists[list].next().inspect(|&slot| spaces[list] -= self.residents.space_of(slot))
        });
        preview_in_order(victims, visit);
    }

    fn forget(&mut self, object: ObjectId) {
        self.ghosts.remove(object);
    }

    fn prefetch(&self, object: ObjectId, slot: Slot) {
        self.residents.prefetch(slot);
        self.ghosts.prefetch(object);
    }

    #[cfg(test)]
    fn checked_slots(&self, contents: &Contents) -> Vec<Slot> {
        assert!(self.ghosts.self_check().iter().all(|&ghost| contents.slot(ghost).is_none()));
        self.residents.self_check()
    }
}

#[cfg(test)]
#[test]
fn a_scan_is_resisted_until_a_ghost_returns() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("arc", 2, "a a b c d a"), "-H---H");
    // The ghost of b raises the target to 1, so that b displaces a and not c.
    assert_eq!(outcomes("arc", 2, "a a b c b c a"), "-H---H-");
}
