//! GD-SFC (Psounis et al.): GDSF, weighted by the time to connect to the object's server.
//!
//! Our choice: that time is estimated from the object's own fetch time.

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::common::divisor;
use crate::policy::fetch_time::transfer_ms;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gdsfc",
    "Keeps small, often requested, distant objects: age + latency x count / size.",
    Speed::Logarithmic,
    |_, _| Ok(GreedyDual::boxed(Gdsfc)),
)
.paper("Psounis et al. (GD-SFC)")
.departures("The time to connect is estimated from the object's own fetch time.")
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Gdsfc;

impl Utility for Gdsfc {
    fn utility(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        transfer_ms(access, 0) * contents.requests(slot) / divisor(access.size)
    }
}

#[cfg(test)]
#[test]
fn latency_and_count_multiply() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("gdsfc", 2, "b~250 a~100 a~100 c b~250"), "--H-H");
    assert_eq!(outcomes("gdsfc", 2, "b~250 a~100 a~100 a~100 c b~250"), "--HH--");
}
