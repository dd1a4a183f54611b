//! Hybrid (Wooster and Abrams, in Balamash and Krunz): (rtt + Wb / bandwidth) x count^Wn / size.
//!
//! The first factor is the time to fetch Wb bytes from the object's server, which we estimate from
//! the object's own fetch time.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::common::divisor;
use crate::policy::fetch_time::transfer_ms;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "hybrid",
    "Keeps small, often requested objects from slow servers.",
    Speed::Logarithmic,
    |params, _| {
        let (wb_bytes, wn) = (params.size("wb")?, params.number("wn", 0.0..=10.0)?);
        Ok(PriorityHeap::boxed(Hybrid { wb_bytes, wn }))
    },
)
.paper("Balamash and Krunz")
.params(&[
    Param::new("wb", "8KB", "the weight of bandwidth against round trip time"),
    Param::new("wn", "0.9", "the exponent of the count"),
])
.departures(
    "A server's round trip time and bandwidth are estimated from the object's own fetch time.",
)
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Hybrid {
    wb_bytes: u64,
    wn: f64,
}

impl Priority for Hybrid {
    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        let count = contents.requests(slot);
        transfer_ms(access, self.wb_bytes) * count.powf(self.wn) / divisor(access.size)
    }
}

#[cfg(test)]
#[test]
fn a_slow_server_outweighs_a_hit_and_nothing_ages() {
    use crate::engine::testing::outcomes;
    // a is worth 108 x 2^0.9 = 202 and b 216, so c displaces a.
    assert_eq!(outcomes("hybrid", 2, "a~100 a~100 b~200 c d e b~200"), "-H----H");
    assert_eq!(outcomes("hybrid:wn=2", 2, "a~100 a~100 b~200 c d e a~100"), "-H----H");
}
