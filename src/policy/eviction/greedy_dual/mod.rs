//! The GreedyDual family: one heap, with a different key for each member.
//!
//! A resident's key is the cache's age plus its utility, set at each request. The victim has the
//! lowest key, and the age rises to it. Of equal keys, the one set first goes first.

pub(super) mod cost_only;
pub(super) mod gd_star;
pub(super) mod gds;
pub(super) mod gdsf;
pub(super) mod gdsfc;
pub(super) mod lfuda;
pub(super) mod pgds;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::priority::{Priority, PriorityHeap};
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};

/// What tells one member of the family from another.
trait Utility: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The utility of keeping the resident in `slot`, just after a request for it.
    fn utility(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64;

    /// As [`Eviction::observe`].
    fn observe(&mut self, _access: &Access) {}

    /// As [`Eviction::forget`].
    fn forget(&mut self, _object: ObjectId) {}
}

#[derive(Serialize, Deserialize)]
struct GreedyDual<W> {
    utility: W,
    /// The last victim's key. It never falls, since no utility is negative.
    age: f64,
}

impl<W: Utility> GreedyDual<W> {
    fn boxed(utility: W) -> Box<dyn Eviction> {
        PriorityHeap::boxed(Self { utility, age: 0.0 })
    }
}

impl<W: Utility> Priority for GreedyDual<W> {
    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        self.age + self.utility.utility(slot, access, contents)
    }

    fn evicted(&mut self, value: f64) {
        debug_assert!(value >= self.age, "the age fell from {} to {value}", self.age);
        self.age = value;
    }

    fn observe(&mut self, access: &Access, _: &Contents) {
        self.utility.observe(access);
    }

    fn forget(&mut self, object: ObjectId) {
        self.utility.forget(object);
    }
}
