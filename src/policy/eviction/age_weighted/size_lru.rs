//! Size-adjusted LRU (Aggarwal et al.; SLRU in Balamash and Krunz).
//!
//! The value is cost x (1 - gamma) / (size x age), where age counts requests. Gamma, the refresh
//! overhead, is the object's last gap over the time until it expires, and 0 if either is unknown.

use serde::{Deserialize, Serialize};

use super::{AgeWeighted, Weight};
use crate::cache::Slot;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::policy::common::{cost, cost_param, cost_per_byte};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "size-lru",
    "Evicts the object with the greatest size x age, allowing for cost and expiry.",
    Speed::Constant,
    |params, _| Ok(AgeWeighted::boxed(SizeLru(cost(params)?))),
)
.paper("Balamash and Krunz (SLRU)")
.params(&[cost_param("requests")])
.departures(
    "It is the survey's O(1) form, which compares the heads of one queue for each power of two.",
)
.reads_headers()
.memory(16, 0);

#[derive(Serialize, Deserialize)]
struct SizeLru(Cost);

impl Weight for SizeLru {
    fn weight(&self, _: Slot, access: &Access, _: &Contents) -> f64 {
        let gamma = match access.expires.saturating_sub(access.epoch) {
            _ if access.expires == 0 => 0.0,
            0 => 1.0,
            fresh_seconds => (f64::from(access.gap) / f64::from(fresh_seconds)).min(1.0),
        };
        cost_per_byte(self.0, access) * (1.0 - gamma)
    }

    fn value(&self, weight: f32, age: f32) -> f32 {
        weight / age
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::{outcomes, outcomes_of, script, settings};

    #[test]
    fn size_and_age_multiply() {
        // a has 2 x 2 against 5 x 1 for b, and one request later 2 x 3.
        assert_eq!(outcomes("size-lru", 7, "a:2 b:5 c a:2"), "---H");
        assert_eq!(outcomes("size-lru", 7, "a:2 b:5 b:5 c b:5"), "--H-H");
    }

    #[test]
    fn an_object_that_expires_before_its_next_request_goes_first() {
        let mut requests = script("b a b@100 c a");
        assert_eq!(outcomes_of(&settings("size-lru", 2), &requests), "--H--");
        (requests[2].expires, requests[2].served) = (150, crate::cache::request::Served::Hit);
        assert_eq!(outcomes_of(&settings("size-lru", 2), &requests), "--H-H");
    }
}
