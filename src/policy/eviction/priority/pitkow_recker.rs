//! Pitkow/Recker (Balamash and Krunz): LRU by the day, and within a day the largest goes first.
//!
//! Our choice: a day ends at midnight UTC.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "pitkow-recker",
    "Evicts from the oldest day of last request, largest first.",
    Speed::Logarithmic,
    |_, _| Ok(PriorityHeap::boxed(PitkowRecker)),
)
.paper("Balamash and Krunz")
.departures("A day ends at midnight UTC.")
.memory(28, 0);

const SECONDS_PER_DAY: u32 = 86_400;
/// Sizes are compared up to this, so that a day and a size fit one float exactly.
const DAY_BYTES: u64 = 1 << 36;

#[derive(Serialize, Deserialize)]
struct PitkowRecker;

impl Priority for PitkowRecker {
    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        let day = u64::from(access.epoch / SECONDS_PER_DAY);
        ((day + 1) * DAY_BYTES - contents.size(slot).min(DAY_BYTES - 1)) as f64
    }
}

#[cfg(test)]
#[test]
fn size_decides_only_within_a_day() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("pitkow-recker", 10, "a:2 b:7 c:2 a:2 b:7"), "---H-");
    assert_eq!(outcomes("pitkow-recker", 10, "a:2 b:7@90000 c:2 b:7 a:2"), "---H-");
}
