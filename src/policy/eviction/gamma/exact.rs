//! Gamma-LRU with exact positions (Psounis et al., section 3.2).

use super::{GAMMA, GammaLru, gamma};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gamma-lru",
    "LRU in which a request moves an object only a share gamma of the way to the top.",
    Speed::Logarithmic,
    |params, _| Ok(GammaLru::boxed(Some(gamma(params)?))),
)
.paper("Psounis et al.")
.params(&[GAMMA])
.departures("K is the number of residents at the time.")
.memory(24, 0);

#[cfg(test)]
#[test]
fn newcomers_enter_halfway() {
    use crate::engine::testing::outcomes;
    // From the bottom: b d c a. Then e and f enter second, and push out b and d.
    assert_eq!(outcomes("gamma-lru:gamma=0.5", 4, "a b c d e f a c b"), "------HH-");
    // A hit takes b from 1 to 3, above the newcomers and in place of c.
    assert_eq!(outcomes("gamma-lru:gamma=0.5", 4, "a b c d b e f b c"), "----H--H-");
}
