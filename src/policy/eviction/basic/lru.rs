//! Least recently used: Squid's default, and every paper's baseline.

use super::one_queue::OneQueue;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lru",
    "Evicts the object that has gone longest without a request. Squid's default.",
    Speed::Constant,
    |_, _| Ok(OneQueue::<true>::boxed()),
)
.paper("Rizzo and Vicisano")
.memory(8, 0);

#[cfg(test)]
#[test]
fn a_hit_saves_an_object() {
    assert_eq!(crate::engine::testing::outcomes("lru", 2, "a b a c a b"), "--H-H-");
}
