//! Mix (Niclausse et al., in Balamash and Krunz): latency^r1 x count^r2 / (age^r3 x size^r4).
//!
//! Our choices: age counts requests, and only the heads of the queues are compared.

use serde::{Deserialize, Serialize};

use super::{AgeWeighted, Weight};
use crate::cache::Slot;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::policy::common::divisor;
use crate::policy::registry::{EvictionEntry, Param, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "mix",
    "Weighs fetch time and count against age and size, each with its own exponent.",
    Speed::Constant,
    |params, _| {
        let [r1, r2, r3, r4] = ["r1", "r2", "r3", "r4"].map(|r| params.number(r, 0.0..=2.0));
        Ok(AgeWeighted::boxed(Mix { r1: r1?, r2: r2?, r3: r3? as f32, r4: r4? }))
    },
)
.paper("Balamash and Krunz")
.params(&[
    Param::new("r1", "0.1", "the exponent of the fetch time"),
    Param::new("r2", "1", "the exponent of the count"),
    Param::new("r3", "1", "the exponent of the age"),
    Param::new("r4", "1", "the exponent of the size"),
])
.departures(
    "Age counts requests. It compares the heads of one queue for each power of two, so the \
     victim's value is at most twice the lowest.",
)
.memory(16, 0);

#[derive(Serialize, Deserialize)]
struct Mix {
    r1: f64,
    r2: f64,
    r3: f32,
    r4: f64,
}

impl Weight for Mix {
    fn weight(&self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        let count = contents.requests(slot);
        // Sizes in KB keep weights within the queues' range at any exponent.
        Cost::Time.of(access).powf(self.r1) * count.powf(self.r2)
            / (divisor(access.size) / KB as f64).powf(self.r4)
    }

    fn value(&self, weight: f32, age: f32) -> f32 {
        weight / if self.r3 == 1.0 { age } else { age.powf(self.r3) }
    }
}

#[cfg(test)]
#[test]
fn a_count_protects_until_the_age_outweighs_it() {
    use crate::engine::testing::outcomes;
    // a has 3 / 2 and then 3 / 4, against 1 / 1 for the latest newcomer.
    assert_eq!(outcomes("mix", 2, "a a a b c a"), "-HH--H");
    assert_eq!(outcomes("mix", 2, "a a a b c d e a"), "-HH-----");
    assert_eq!(outcomes("mix:r1=1", 2, "a~900 b~100 c~100 d~100 a~900"), "----H");
}
