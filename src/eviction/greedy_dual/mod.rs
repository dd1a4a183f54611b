//! The GreedyDual family: one heap, with a different key for each member.
//!
//! A resident's key is the cache's age plus its worth, set at each request. The victim has the
//! lowest key, and the age rises to it. Of equal keys, the one set first goes first.

pub(super) mod gdsf;
pub(super) mod lfuda;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Eviction;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::heap::{Heap, ordered, unordered};
use crate::cache::{ObjectId, Slot};

/// What tells one member of the family from another.
trait Worth: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What keeping the resident in `slot` is worth, just after a request for it.
    fn worth(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64;
}

#[derive(Serialize, Deserialize)]
struct GreedyDual<W> {
    worth: W,
    age: f64,
    /// The key, then the low half of the tick at which it was set.
    heap: Heap<(u64, u32)>,
}

impl<W: Worth> GreedyDual<W> {
    fn boxed(worth: W) -> Box<dyn Eviction> {
        Box::new(Self { worth, age: 0.0, heap: Heap::default() })
    }

    fn key(&mut self, slot: Slot, access: &Access, contents: &Contents) -> (u64, u32) {
        (ordered(self.age + self.worth.worth(slot, access, contents)), access.tick as u32)
    }
}

impl<W: Worth> Eviction for GreedyDual<W> {
    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let key = self.key(slot, access, contents);
        self.heap.push(slot, key);
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let key = self.key(slot, access, contents);
        self.heap.update(slot, key);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.heap.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let ((key, _), slot) = self.heap.pop()?;
        self.age = unordered(key);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.heap.ascending().all(|((key, _), slot)| visit(slot, unordered(key)));
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.heap.prefetch(slot);
    }
}
