//! CLIMB (Balamash and Krunz): a hit swaps an object with the one above it, and a newcomer starts
//! at the bottom.

use super::{Rule, Stack};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "climb",
    "A hit moves an object up one place; newcomers start, and victims leave, at the bottom.",
    Speed::Constant,
    |_, _| Ok(Stack::boxed(Rule::Climb)),
)
.paper("Balamash and Krunz")
.memory(12, 0);

#[cfg(test)]
#[test]
fn a_hit_gains_one_place() {
    use crate::engine::testing::outcomes;
    // From the bottom: c b a, then b c a, so d displaces b and not the older a.
    assert_eq!(outcomes("climb", 3, "a b c c d a c b"), "---H-HH-");
}
