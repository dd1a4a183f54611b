//! Popularity-aware GreedyDual-Size (Jin and Bestavros, in Balamash and Krunz; GDSP in Chang).
//!
//! Popularity is a count of requests that outlives eviction and halves every two days. Our choice:
//! it decays smoothly, not in steps.

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::collections::column::Column;
use crate::policy::common::{cost, cost_param, cost_per_byte};
use crate::policy::registry::{EvictionEntry, Param, Params, PolicyError, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "pgds",
    "Keeps small objects that are popular of late: age + popularity x cost / size.",
    Speed::Logarithmic,
    |params, _| Ok(GreedyDual::boxed(Pgds::from_params(params)?)),
)
.paper("Balamash and Krunz")
.params(&[cost_param("requests"), HALF_LIFE])
.departures("Counts decay smoothly, and last as long as the URL cache keeps the object.")
.memory(28, 4);

pub(super) const HALF_LIFE: Param =
    Param::new("half-life", "48", "the hours in which a count halves");

#[derive(Serialize, Deserialize)]
pub(super) struct Pgds {
    cost: Cost,
    half_life_seconds: f32,
    /// For each object, as of its last request.
    popularity: Column<f32>,
}

impl Pgds {
    pub fn new(cost: Cost, half_life_hours: f64) -> Self {
        Self {
            cost,
            half_life_seconds: 3600.0 * half_life_hours as f32,
            popularity: Column::default(),
        }
    }

    pub fn from_params(params: &Params) -> Result<Self, PolicyError> {
        Ok(Self::new(cost(params)?, params.number("half-life", 0.001..=1e6)?))
    }
}

impl Utility for Pgds {
    fn observe(&mut self, access: &Access) {
        let popularity = self.popularity.entry(access.object);
        *popularity = 1.0 + *popularity * (-access.gap / self.half_life_seconds).exp2();
    }

    fn utility(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        f64::from(self.popularity.value(access.object)) * cost_per_byte(self.cost, access)
    }

    fn forget(&mut self, object: ObjectId) {
        *self.popularity.entry(object) = 0.0;
    }
}

#[cfg(test)]
#[test]
fn popularity_outlives_eviction_and_fades() {
    use crate::engine::testing::outcomes;
    // At an age of 2, b comes back with 2 + 2, above the 3.5 of a. With a count of 1 it is below.
    let script = "a:2 a:2 a:2 a:2 a:2 a:2 a:2 b c b d b";
    assert!(outcomes("pgds", 3, script).ends_with("----H"));
    assert!(outcomes("gdsf", 3, script).ends_with("-----"));
    // Ten days on, the three early requests for a count for 0.09 against two for b.
    assert_eq!(outcomes("pgds", 2, "a a a a@864000 b b c b"), "-HHH-H-H");
}
