//! Chang's whole design: a first request goes to a memory cache, and an object is written to disk
//! only when it is asked for again, whether from memory or after it has left.
//!
//! The memory cache runs the same eviction policy as the disk, and comes on top of the cache's
//! size. With `pgds` this is the paper's experiment.

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::cache::access::Access;
use crate::cache::store::Store;
use crate::policy::registry::{AdmissionEntry, Param, Speed};

pub(super) const ENTRY: AdmissionEntry = AdmissionEntry::new(
    "two-level",
    "Holds a new object in memory, and writes it to disk only when it is asked for again.",
    Speed::Constant,
    |params, _| Ok(Box::new(TwoLevel { memory_bytes: params.size("memory")? })),
)
.paper("Chang")
.params(&[Param::new(
    "memory",
    "128MB",
    "the memory cache; it is on top of the size, so allow for it in a comparison",
)])
.departures("It replaces Squid's own memory cache, and counts outlive admission.")
.shadow_only("a stock Squid cannot hold an object in memory that it may not write");

#[derive(Serialize, Deserialize)]
struct TwoLevel {
    memory_bytes: u64,
}

impl Admission for TwoLevel {
    fn admits(&self, access: &Access, _: &Store) -> bool {
        access.count > 1
    }

    fn staging_bytes(&self) -> Option<u64> {
        Some(self.memory_bytes)
    }
}

#[cfg(test)]
#[test]
fn the_second_request_hits_in_memory_and_one_timers_are_never_written() {
    use crate::engine::testing::{outcomes, script, simulate};
    let (policy, text) = ("two-level:memory=1+lru", "a a b c d a");
    assert_eq!(outcomes(policy, 1, text), "-H---H");
    assert_eq!(simulate(policy, 1, &script(text)).written_bytes, 1);
}
