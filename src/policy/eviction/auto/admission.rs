//! Whether to store an object that missed.
//!
//! `auto` refuses only on what Squid's helper can know, which is not the size of a new object. One
//! that turns out not to be worth keeping is stored and evicted at once, and its write is counted.

use serde::{Deserialize, Serialize};

use super::Auto;
use super::budget::Budget;
use super::class::Class;
use super::low_writes::LowWrites;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{Params, PolicyError};
use crate::units::parse_bytes;

/// The least that a crawl's write costs, in hits. Without it a crawl would be stored in the place of
/// its own last objects, and flush a Squid that asks what to admit but evicts by its own policy.
const CRAWL_PRICE: f32 = 0.02;

/// The `writes` parameter, and the state that goes with it.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Writes {
    Normal,
    Low(LowWrites),
    Budget(Budget),
}

impl Writes {
    pub fn parse(params: &Params) -> Result<Self, PolicyError> {
        let text = params.text("writes").to_ascii_lowercase();
        let budget = text.strip_suffix("/day").and_then(|size| parse_bytes(size.trim()).ok());
        match (text.as_str(), budget, params.disk_share()) {
            ("normal", ..) => Ok(Self::Normal),
            ("low", _, share) => Ok(Self::Low(LowWrites::new(share.unwrap_or(1.0)))),
            (_, Some(bytes), Some(share)) => {
                Ok(Self::Budget(Budget::new((bytes as f64 * share) as u64)))
            }
            // A memory cache wears nothing out.
            (_, Some(_), None) => Ok(Self::Normal),
            _ => Err(params.invalid("writes", "normal, low or a budget such as 200GB/day")),
        }
    }

    pub fn have_a_price(&self) -> bool {
        !matches!(self, Self::Normal)
    }

    /// Whether any budget has room for the object.
    #[inline]
    pub fn allow(&self, access: &Access) -> bool {
        let bytes = Some(access.size * u64::from(access.weight)).filter(|&bytes| bytes > 0);
        !matches!(self, Self::Budget(budget) if !budget.allows(bytes))
    }
}

impl Auto {
    /// What a write costs now. Until a cache has filled it can have no lead over LRU to spend.
    #[inline]
    pub(super) fn write_price(&self) -> f32 {
        match &self.writes {
            Writes::Low(low) if self.has_evicted => low.price(),
            Writes::Budget(budget) => budget.price(),
            _ => 0.0,
        }
    }

    /// The value of storing an object, net of the write, and the value to beat. The first is
    /// infinite where the object has to be stored to be judged, and the second `None` where it
    /// would take the place of nothing and writes are free.
    #[inline]
    pub(super) fn values_at_stake(
        &self,
        access: &Access,
        contents: &Contents,
    ) -> (f32, Option<f32>) {
        let class = match self.returns.wait(access.object).class() {
            Some(id) if self.latest == (access.tick, access.object, access.count) => {
                self.returns.classes[id].class
            }
            _ => self.foresee_class(access, contents),
        };
        let is_crawl = self.has_evicted && class.arrival.is_crawl();
        let price = self.write_price().max(if is_crawl { CRAWL_PRICE } else { 0.0 });
        let is_full = contents.used() + contents.space_for(access.size) > contents.capacity();
        // A price keeps some space free, which would otherwise be taken as free to use.
        let lowest = self.queues.lowest().filter(|_| self.has_evicted && (is_full || price > 0.0));
        match lowest.map(|(_, value)| value).or((price > 0.0).then_some(0.0)) {
            Some(lowest) => (self.newcomer_value(access, class, price, contents), Some(lowest)),
            None => (f32::INFINITY, None),
        }
    }

    #[inline]
    fn newcomer_value(
        &self,
        access: &Access,
        class: Class,
        price: f32,
        contents: &Contents,
    ) -> f32 {
        let (valuation, model) = (&self.valuation, &self.valuation.model);
        let price_per_byte = price * model.cost_per_byte;
        if access.count > 1 && access.size > 0 {
            let price = price_per_byte * (access.size as f64 / valuation.goal.of(access)) as f32;
            let worth = match self.returns.id(class) {
                Some(id) => model.net_worth(id, price),
                None => model.horizons_of(class, &model.expectation(class)).net_worth(price),
            };
            return worth * valuation.density(access, contents);
        }
        let is_judged = access.count <= 1 && price > 0.0;
        model.first_requests(class.arrival).filter(|_| is_judged).map_or(f32::INFINITY, |first| {
            first.density * first.horizons.net_worth(price_per_byte * first.bytes_per_cost)
        })
    }
}
