//! Delayed admission (Chang): store an object only when the URL cache already knows it.
//!
//! An evicted object keeps its count there, so its next request stores it again.

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::cache::access::Access;
use crate::cache::store::Store;
use crate::policy::registry::{AdmissionEntry, Param, Speed};

pub(super) const ENTRY: AdmissionEntry = AdmissionEntry::new(
    "delayed",
    "Stores an object only when the URL cache already knows it.",
    Speed::Constant,
    |params, _| {
        Ok(Box::new(Delayed { earlier_requests: params.integer("hits", 1..=1000)? as u32 }))
    },
)
.paper("Chang")
.params(&[Param::new("hits", "1", "the earlier requests that an object needs")])
.departures("A clock hand stands in for the URL cache's queues, and counts outlive admission.");

#[derive(Serialize, Deserialize)]
struct Delayed {
    earlier_requests: u32,
}

impl Admission for Delayed {
    fn admits(&self, access: &Access, _: &Store) -> bool {
        access.count > self.earlier_requests
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::outcomes;

    #[test]
    fn the_second_request_stores() {
        assert_eq!(outcomes("delayed+lru", 1, "a a a b c a"), "--H--H");
        assert_eq!(outcomes("delayed:hits=2+lru", 1, "a a a a"), "---H");
    }

    #[test]
    fn an_evicted_object_returns_to_the_url_cache() {
        assert_eq!(outcomes("delayed+lru", 1, "a a b b a a"), "-----H");
    }
}
