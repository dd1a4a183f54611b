//! Admission rules: one a file. Chang's URL cache is [`crate::cache::table`].

mod adaptsize;
mod auxiliary;
mod delayed;
mod max_size;
mod two_level;

use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::saved::Saved;
use crate::cache::store::Store;
use crate::registry::AdmissionEntry;

/// Every admission rule, in the order in which they are listed to users.
pub(crate) const CATALOGUE: &[AdmissionEntry] =
    &[delayed::ENTRY, two_level::ENTRY, auxiliary::ENTRY, adaptsize::ENTRY, max_size::ENTRY];

/// Decides whether an object that missed is stored.
pub(crate) trait Admission: Saved + Send + Sync {
    /// A live rule is also asked on Squid's behalf, about objects whose size is unknown (0) and
    /// whose id is [`NO_OBJECT`](crate::cache::access::NO_OBJECT).
    fn admits(&self, access: &Access, store: &Store) -> bool;

    /// Sees every cacheable request, before it is known to hit or miss.
    fn observe(&mut self, _access: &Access) {}

    /// Follows `observe` in a shadow, for a rule that adapts to the cache that it guards.
    fn tune(&mut self, _contents: &Contents) {}

    /// The id of an object will next mean another: drop any record of it.
    fn forget(&mut self, _object: ObjectId) {}

    /// A limit that replaces Squid's `maximum_object_size`.
    fn object_limit_bytes(&self) -> Option<u64> {
        None
    }

    /// The size of a memory cache that takes every newcomer, admitted to the disk or not.
    fn staging_bytes(&self) -> Option<u64> {
        None
    }
}
