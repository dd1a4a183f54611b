//! What a cache asks of an admission rule.

use super::ObjectId;
use super::access::Access;
use super::contents::Contents;
use super::saved::Saved;
use super::store::Store;

/// Decides whether an object that missed is stored.
///
/// Rules from outside the crate implement [`AdmissionRule`](crate::AdmissionRule), which is the
/// part of this trait that will not change.
pub(crate) trait Admission: Saved + Send + Sync {
    /// A live rule is also asked before an object is fetched, when its size may be unknown (0) and
    /// its id [`NO_OBJECT`](crate::cache::access::NO_OBJECT).
    fn admits(&self, access: &Access, store: &Store) -> bool;

    /// Sees every cacheable request, before it is known to hit or miss.
    fn observe(&mut self, _access: &Access) {}

    /// Follows `observe` in a shadow, for a rule that adapts to the cache that it guards.
    fn tune(&mut self, _contents: &Contents) {}

    /// The id of an object will next mean another: drop any record of it.
    fn forget(&mut self, _object: ObjectId) {}

    /// A limit on the size of an object, which replaces the store's own.
    fn object_limit_bytes(&self) -> Option<u64> {
        None
    }

    /// The size of a memory cache that takes every newcomer, admitted to the disk or not.
    fn staging_bytes(&self) -> Option<u64> {
        None
    }
}
