//! The GreedyDual family: one heap, with a different key for each member.
//!
//! A resident's key is the cache's age plus its worth, set at each request. The victim has the
//! lowest key, and the age rises to it. Of equal keys, the one set first goes first.

pub(super) mod gd_star;
pub(super) mod gds;
pub(super) mod gdsf;
pub(super) mod gdsfc;
pub(super) mod lfuda;
pub(super) mod pgds;
pub(super) mod plain;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::keyed::{Key, Keyed};
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};

/// What tells one member of the family from another.
trait Worth: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What keeping the resident in `slot` is worth, just after a request for it.
    fn worth(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64;

    /// As [`Eviction::observe`].
    fn observe(&mut self, _access: &Access) {}

    /// As [`Eviction::forget`].
    fn forget(&mut self, _object: ObjectId) {}
}

#[derive(Serialize, Deserialize)]
struct GreedyDual<W> {
    worth: W,
    age: f64,
}

impl<W: Worth> GreedyDual<W> {
    fn boxed(worth: W) -> Box<dyn Eviction> {
        Keyed::boxed(Self { worth, age: 0.0 })
    }
}

impl<W: Worth> Key for GreedyDual<W> {
    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        self.age + self.worth.worth(slot, access, contents)
    }

    fn evicted(&mut self, value: f64) {
        self.age = value;
    }

    fn observe(&mut self, access: &Access, _: &Contents) {
        self.worth.observe(access);
    }

    fn forget(&mut self, object: ObjectId) {
        self.worth.forget(object);
    }
}
