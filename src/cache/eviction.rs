//! What a cache asks of its eviction policy.

use super::access::Access;
use super::contents::Contents;
use super::saved::Saved;
use super::{ObjectId, Slot};

/// Chooses which residents leave a cache.
///
/// The cache keeps the residents and their sizes; a policy keeps only its order over their slots.
/// It reads no file and no clock, so the same requests always give the same victims.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use squid_lrv::{Access, Contents, Eviction, EvictionEntry, Registry, Slot, Speed};
/// use std::collections::BTreeSet;
///
/// /// Evicts the smallest resident.
/// #[derive(Default, Serialize, Deserialize)]
/// struct Smallest(BTreeSet<(u64, Slot)>);
///
/// impl Eviction for Smallest {
///     fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
///         self.0.insert((contents.size(slot), slot));
///     }
///
///     fn hit(&mut self, _: Slot, _: &Access, _: &Contents) {}
///
///     fn remove(&mut self, slot: Slot, contents: &Contents) {
///         self.0.remove(&(contents.size(slot), slot));
///     }
///
///     fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
///         self.0.pop_first().map(|(_, slot)| slot)
///     }
///
///     fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
///         self.0.iter().all(|&(size, slot)| visit(slot, size as f64));
///     }
/// }
///
/// let idea = "Evicts the smallest object.";
/// let entry = EvictionEntry::new("smallest", idea, Speed::Logarithmic, |_, _| {
///     Ok(Box::new(Smallest::default()))
/// });
/// // Pass this to `squid_lrv::main`.
/// let registry = Registry::standard().with(entry.memory(32, 0));
/// ```
pub trait Eviction: Saved + Send + Sync {
    /// A newcomer now occupies `slot`.
    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents);

    /// The resident in `slot` was asked for.
    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents);

    /// The resident in `slot` is about to leave for a reason other than space.
    fn remove(&mut self, slot: Slot, contents: &Contents);

    /// Picks a victim and drops it from the policy's order. It is called while `need` more bytes
    /// of space are wanted, and never on an empty cache. `newcomer` is `None` when the cache shrank.
    fn evict(&mut self, need: u64, newcomer: Option<&Access>, contents: &Contents) -> Option<Slot>;

    /// Shows `visit` the next victims with their values, lowest first, until it returns false.
    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool);

    /// Sees every cacheable request, before it is known to hit or miss.
    fn observe(&mut self, _access: &Access, _contents: &Contents) {}

    /// Whether to store an object that missed. A live policy is also asked before an object is
    /// fetched, when its size may be unknown (0) and its id above any that the policy has seen.
    fn admits(&self, _access: &Access, _contents: &Contents) -> bool {
        true
    }

    /// Picks and drops a resident that must leave before `newcomer` is stored, though there may be
    /// space. It is called until it returns `None`.
    fn displace(&mut self, _newcomer: &Access, _contents: &Contents) -> Option<Slot> {
        None
    }

    /// If true, a newcomer is inserted before room is made, and so can be the victim.
    fn newcomer_competes(&self) -> bool {
        false
    }

    /// The id of an object that is not resident will next mean another: drop any record of it.
    fn forget(&mut self, _object: ObjectId) {}

    /// The most bytes that the policy lets be written in any 24 hours.
    fn write_budget(&self) -> Option<u64> {
        None
    }

    /// Tells a live policy what the real cache has written in the last 24 hours, whenever that
    /// changes. It includes objects that the policy never sees.
    fn note_writes(&mut self, _last_day_bytes: u64) {}

    /// How the policy sees an object, for `EXPLAIN`. `next` is what a request for it now would be.
    fn explain(&self, _next: &Access, _contents: &Contents) -> Explanation {
        Explanation::default()
    }

    /// A hint that `object` is about to be asked for. `slot` is its slot, or any number if it has none.
    fn prefetch(&self, _object: ObjectId, _slot: Slot) {}

    /// A second hint, a few requests later, by when what `prefetch` asked for can be read cheaply.
    fn prefetch_further(&self, _slot: Slot) {}

    /// The slow self-check: panics unless the policy's own structures are sound, and returns the
    /// slots in them. Without structures to check, a policy is taken at the word of its preview.
    #[cfg(test)]
    fn checked_slots(&self, contents: &Contents) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.preview(contents, &mut |slot, _| {
            slots.push(slot);
            true
        });
        slots
    }
}

/// A policy's view of one object.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The group that the policy puts it in.
    pub class: Option<String>,
    /// On the same scale as the values of [`Eviction::preview`].
    pub value: Option<f64>,
    /// Why the policy would keep it, evict it or refuse it.
    pub reason: Option<String>,
}
