//! SIEVE (Zhang et al., NSDI 2024): a FIFO queue in which a hit only marks the resident.
//!
//! A hand moves from the oldest resident to the newest and round again. It clears marks as it goes,
//! and evicts the first resident that has none.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::queues::Queues;
use crate::collections::steps;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "sieve",
    "A hand sweeps a FIFO queue, and evicts what has had no hit since its last pass.",
    Speed::Constant,
    |_, _| Ok(Box::new(Sieve { queue: Queues::new(1), hand: None })),
)
.paper("Zhang et al. (NSDI 2024)")
.memory(12, 0);

#[derive(Serialize, Deserialize)]
struct Sieve {
    /// Each resident's mark.
    queue: Queues<bool>,
    /// Always at a resident. `None` stands for the oldest resident.
    hand: Option<Slot>,
}

impl Eviction for Sieve {
    fn insert(&mut self, slot: Slot, _: &Access, _: &Contents) {
        self.queue.push_back(0, slot, false);
    }

    fn hit(&mut self, slot: Slot, _: &Access, _: &Contents) {
        *self.queue.value_mut(slot) = true;
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        if self.hand == Some(slot) {
            self.hand = self.queue.next(slot);
        }
        self.queue.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        loop {
            steps::count(1);
            let slot = self.hand.or(self.queue.head(0))?;
            self.hand = self.queue.next(slot);
            if !std::mem::take(self.queue.value_mut(slot)) {
                self.queue.remove(slot);
                return Some(slot);
            }
        }
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let pass = |marked: bool| {
            let ahead = std::iter::successors(self.hand, |&slot| self.queue.next(slot));
            let behind = self.queue.iter(0).take_while(|&slot| Some(slot) != self.hand);
            ahead.chain(behind).filter(move |&slot| self.queue.value(slot) == marked)
        };
        preview_in_order(pass(false).chain(pass(true)), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queue.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        let slots = self.queue.self_check();
        assert!(self.hand.is_none_or(|hand| slots.contains(&hand)));
        slots
    }
}

#[cfg(test)]
#[test]
fn what_the_hand_has_passed_outlasts_a_scan() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("sieve", 3, "a a b c d e f g a"), "-H------H");
    assert_eq!(outcomes("lru", 3, "a a b c d e f g a"), "-H-------");
}
