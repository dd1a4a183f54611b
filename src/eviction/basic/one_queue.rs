//! The single queue behind `lru` and `fifo`.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::queues::Queues;
use crate::cache::{ObjectId, Slot};
use crate::eviction::{Eviction, preview_in_order};

/// Evicts from the head. With `REQUEUE`, a hit sends the resident back to the tail.
#[derive(Serialize, Deserialize)]
pub(super) struct OneQueue<const REQUEUE: bool>(Queues);

impl<const REQUEUE: bool> OneQueue<REQUEUE> {
    pub fn boxed() -> Box<dyn Eviction> {
        Box::new(Self(Queues::new(1)))
    }
}

impl<const REQUEUE: bool> Eviction for OneQueue<REQUEUE> {
    fn insert(&mut self, slot: Slot, _: &Access, _: &Contents) {
        self.0.push_back(0, slot, ());
    }

    fn hit(&mut self, slot: Slot, _: &Access, _: &Contents) {
        if REQUEUE {
            self.0.move_to_back(0, slot);
        }
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        self.0.pop_front(0)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.0.iter(0), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.0.prefetch(slot);
    }
}
