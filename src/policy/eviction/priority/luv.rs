//! Least Unified Value (Bahn et al., in Balamash and Krunz): cost / size, times the sum over past
//! requests of (1/2)^(lambda x age).
//!
//! All values decay alike, so their order changes only at a request, and a heap of their logarithms
//! on a clock that only rises never needs an update.
//!
//! Our choices: age counts requests. The paper tunes lambda offline for each size; `auto` halves a
//! request's weight in ten times as many requests as there are residents.

use serde::{Deserialize, Serialize};

use super::{Priority, PriorityHeap};
use crate::cache::Slot;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::collections::column::Column;
use crate::policy::common::{cost, cost_param, cost_per_byte, divisor, number_or_auto};
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "luv",
    "Blends recency and frequency: cost / size times a decaying count of requests.",
    Speed::Logarithmic,
    |params, _| {
        let (cost, lambda) = (cost(params)?, number_or_auto(params, "lambda", 0.0..=1.0)?);
        Ok(PriorityHeap::boxed(Luv { cost, lambda, halvings: 0.0, sums: Column::default() }))
    },
)
.paper("Balamash and Krunz")
.params(&[
    cost_param("requests"),
    Param::new("lambda", "auto", "the decay for each request: 0 is LFU and 1 is LRU"),
])
.departures(
    "Age counts requests. The paper tunes lambda offline; `auto` is 1 / (10 x the number of \
     residents).",
)
.memory(36, 0);

const HALF_LIFE_PER_RESIDENT: f64 = 10.0;

#[derive(Serialize, Deserialize)]
struct Luv {
    cost: Cost,
    lambda: Option<f64>,
    /// The clock: the sum of lambda over all requests.
    halvings: f64,
    /// For each resident, log2 of the sum of 2^halvings over its requests.
    sums: Column<f64>,
}

impl Priority for Luv {
    fn observe(&mut self, _: &Access, contents: &Contents) {
        self.halvings += match self.lambda {
            // One request of a sample stands for several.
            Some(lambda) => {
                lambda * contents.represented().max(1) as f64 / divisor(contents.count().into())
            }
            None => 1.0 / (HALF_LIFE_PER_RESIDENT * divisor(contents.count().into())),
        };
    }

    fn value(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        let sum = self.sums.entry(slot);
        let earlier = if contents.hits(slot) > 0 { (*sum - self.halvings).exp2() } else { 0.0 };
        *sum = self.halvings + (1.0 + earlier).log2();
        *sum + cost_per_byte(self.cost, access).log2()
    }
}

#[cfg(test)]
#[test]
fn lambda_runs_from_lfu_to_lru() {
    use crate::engine::testing::outcomes;
    assert_eq!(outcomes("luv:lambda=0", 2, "a a b c a"), "-H--H");
    assert_eq!(outcomes("luv:lambda=1", 2, "a a b c a"), "-H---");
    // At the time of b, a has (1/2)^0.6 + (1/2)^1.2 = 1.09 against 1; a request later, 0.72.
    assert_eq!(outcomes("luv:lambda=0.6", 2, "a a b c a"), "-H--H");
    assert_eq!(outcomes("luv:lambda=0.6", 2, "a a b c d a"), "-H----");
}
