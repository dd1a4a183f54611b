//! Policies that give a resident a value at each request for it, and evict the lowest from a heap.
//!
//! Of equal values, the one set first goes first.

pub(super) mod hybrid;
pub(super) mod hyper_g;
pub(super) mod lfu;
pub(super) mod lfu_perfect;
pub(super) mod lowest_latency;
pub(super) mod luv;
pub(super) mod pitkow_recker;
pub(super) mod size;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::heap::{Heap, ordered, unordered};

/// What tells one such policy from another.
pub(super) trait Priority: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// If true, of equal values the resident that was stored first goes first.
    const TIES_BY_ARRIVAL: bool = false;

    /// The value of the resident in `slot`, just after a request for it.
    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64;

    /// A victim had this value.
    fn evicted(&mut self, _value: f64) {}

    /// As [`Eviction::observe`].
    fn observe(&mut self, _access: &Access, _contents: &Contents) {}

    /// As [`Eviction::forget`].
    fn forget(&mut self, _object: ObjectId) {}
}

#[derive(Serialize, Deserialize)]
pub(super) struct PriorityHeap<P> {
    priority: P,
    /// Every resident, by its value and then the low half of a tick. No value is NaN.
    heap: Heap<(u64, u32)>,
}

impl<P: Priority> PriorityHeap<P> {
    pub fn boxed(priority: P) -> Box<dyn Eviction> {
        Box::new(Self { priority, heap: Heap::default() })
    }
}

impl<P: Priority> Eviction for PriorityHeap<P> {
    fn observe(&mut self, access: &Access, contents: &Contents) {
        self.priority.observe(access, contents);
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.heap
            .push(slot, (ordered(self.priority.value(slot, access, contents)), access.tick as u32));
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let tick = if P::TIES_BY_ARRIVAL { self.heap.key(slot).1 } else { access.tick as u32 };
        self.heap.update(slot, (ordered(self.priority.value(slot, access, contents)), tick));
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.heap.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let ((value, _), slot) = self.heap.pop()?;
        self.priority.evicted(unordered(value));
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.heap.ascending().all(|((value, _), slot)| visit(slot, unordered(value)));
    }

    fn forget(&mut self, object: ObjectId) {
        self.priority.forget(object);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.heap.prefetch(slot);
    }

    fn prefetch_further(&self, slot: Slot) {
        self.heap.prefetch_item(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.heap.self_check()
    }
}
