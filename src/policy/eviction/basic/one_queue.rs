//! The single queue behind `lru` and `fifo`.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::queues::Queues;
use crate::policy::eviction::preview_in_order;

/// How far from the head the prefetch cursor tries to stay.
const PREFETCH_LEAD: u32 = 16;

/// Evicts from the head. With `REQUEUE`, a hit sends the resident back to the tail.
#[derive(Serialize, Deserialize)]
pub(super) struct OneQueue<const REQUEUE: bool> {
    queue: Queues,
    /// A resident near the head, and about how near. It walks ahead of eviction and prefetches,
    /// because a large newcomer evicts many in a row, and each link would be a cache miss.
    #[serde(skip)]
    prefetch_cursor: Option<(Slot, u32)>,
}

impl<const REQUEUE: bool> OneQueue<REQUEUE> {
    pub fn boxed() -> Box<dyn Eviction> {
        Box::new(Self { queue: Queues::new(1), prefetch_cursor: None })
    }

    #[inline]
    fn prefetch_next(&mut self, contents: &Contents) {
        self.prefetch_cursor = match self.prefetch_cursor {
            Some((_, PREFETCH_LEAD..)) => return,
            Some((slot, lead)) => {
                contents.prefetch_place(contents.object(slot));
                self.queue.next(slot).map(|next| (next, lead + 1))
            }
            None => self.queue.head(0).map(|head| (head, 0)),
        };
        if let Some((slot, _)) = self.prefetch_cursor {
            self.queue.prefetch(slot);
            contents.prefetch_resident(slot);
        }
    }
}

impl<const REQUEUE: bool> Eviction for OneQueue<REQUEUE> {
    fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        self.queue.push_back(0, slot, ());
        self.prefetch_next(contents);
    }

    fn hit(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        if REQUEUE {
            self.remove(slot, contents);
            self.queue.push_back(0, slot, ());
        }
        self.prefetch_next(contents);
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.prefetch_cursor.take_if(|(at, _)| *at == slot);
        self.queue.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        let victim = self.queue.head(0)?;
        self.remove(victim, contents);
        self.prefetch_cursor =
            self.prefetch_cursor.map(|(slot, lead)| (slot, lead.saturating_sub(1)));
        Some(victim)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.queue.iter(0), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queue.prefetch(slot);
    }

    fn prefetch_further(&self, slot: Slot) {
        if REQUEUE {
            self.queue.prefetch_neighbours(slot);
        }
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        let slots = self.queue.self_check();
        assert!(self.prefetch_cursor.is_none_or(|(slot, _)| slots.contains(&slot)));
        slots
    }
}
