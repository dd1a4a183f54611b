//! LRU-threshold (Balamash and Krunz): LRU that never stores an object above a size.
//!
//! Unlike `max-size`, it cannot raise the store's own limit.

use super::{Rule, Stack};
use crate::policy::common::NEEDS_SIZE;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lru-threshold",
    "LRU that never stores an object above a limit.",
    Speed::Constant,
    |params, _| Ok(Stack::boxed(Rule::Threshold(params.size("limit")?))),
)
.paper("Balamash and Krunz")
.params(&[Param::new("limit", "256KB", "the largest object to store")])
.shadow_only(NEEDS_SIZE)
.memory(12, 0);

#[cfg(test)]
#[test]
fn a_large_object_displaces_nothing() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("lru-threshold:limit=5", 10, "a:5 b:6 b:6 a:5"), "---H");
}
