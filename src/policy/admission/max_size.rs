//! An object size limit: it replaces the store's own, and so can raise it too.

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::cache::access::Access;
use crate::cache::store::Store;
use crate::policy::registry::{AdmissionEntry, Param, Speed};

pub(super) const ENTRY: AdmissionEntry = AdmissionEntry::new(
    "max-size",
    "Stores no object above a limit, which replaces Squid's `maximum_object_size`.",
    Speed::Constant,
    |params, _| Ok(Box::new(MaxSize { limit_bytes: params.size("limit")? })),
)
.paper("Squid's `maximum_object_size`")
.params(&[Param::new("limit", "4MB", "the largest object to store")])
.shadow_only("the helper is not told an object's size, so set maximum_object_size instead");

#[derive(Serialize, Deserialize)]
struct MaxSize {
    limit_bytes: u64,
}

impl Admission for MaxSize {
    fn admits(&self, access: &Access, _: &Store) -> bool {
        access.size <= self.limit_bytes
    }

    fn object_limit_bytes(&self) -> Option<u64> {
        Some(self.limit_bytes)
    }
}

#[cfg(test)]
#[test]
fn the_limit_itself_is_allowed() {
    let outcomes = crate::engine::testing::outcomes("max-size:limit=5+lru", 99, "a:5 b:6 a:5 b:6");
    assert_eq!(outcomes, "--H-");
}
