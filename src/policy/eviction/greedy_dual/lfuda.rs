//! LFU with dynamic ageing: GD-F in Psounis et al., and Squid's `heap LFUDA`.

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lfuda",
    "Keeps often requested objects of any size: age + count. Squid's `heap LFUDA`.",
    Speed::Logarithmic,
    |_, _| Ok(GreedyDual::boxed(Lfuda)),
)
.paper("Psounis et al. (GD-F)")
.departures("Of equal keys, the least recently requested goes first.")
.loses_markers_after(1.4)
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Lfuda;

impl Utility for Lfuda {
    fn utility(&mut self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        contents.requests(slot)
    }
}

#[cfg(test)]
#[test]
fn a_count_protects_until_the_age_catches_up() {
    use crate::engine::testing::outcomes;
    // a has key 3. b, c and d get 1, 2 and 3, and then a is the older of the two at 3.
    assert_eq!(outcomes("lfuda", 2, "a a a b c d a"), "-HH---H");
    assert_eq!(outcomes("lfuda", 2, "a a a b c d e a"), "-HH-----");
}
