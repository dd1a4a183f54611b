//! The most that any cache could hit: HRmax and BHRmax (Rizzo and Vicisano).
//!
//! It needs no store, since it hits whatever the URL cache has seen whole and unchanged.

use crate::policy::registry::EvictionEntry;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::storeless(
    "unbounded",
    "Never evicts, whatever the size: the most that any cache could hit.",
)
.paper("Rizzo and Vicisano")
.departures("It forgets what the URL cache forgets, so it is a lower bound once that is full.");

#[cfg(test)]
#[test]
fn only_first_requests_and_changed_objects_miss() {
    let outcomes = crate::engine::testing::outcomes("unbounded", 1, "a:9 b:9 a:9 b:9 a:8 a:8");
    assert_eq!(outcomes, "--HH-H");
}
