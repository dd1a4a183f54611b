//! First in, first out.

use super::one_queue::OneQueue;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "fifo",
    "Evicts the object that was stored first.",
    Speed::Constant,
    |_, _| Ok(OneQueue::<false>::boxed()),
)
.paper("Rizzo and Vicisano")
.memory(8, 0);

#[cfg(test)]
#[test]
fn a_hit_saves_nothing() {
    assert_eq!(crate::engine::testing::outcomes("fifo", 2, "a b a c a c"), "--H--H");
}
