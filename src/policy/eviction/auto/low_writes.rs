//! `writes=low`: a price on writes that is paid out of the lead over LRU.

use serde::{Deserialize, Serialize};

use super::lru_estimate::LruEstimate;
use crate::cache::access::Access;
use crate::cache::contents::Contents;

/// The highest price, as a share of the cache's hits for each miss.
const HITS_FOR_WRITES: f32 = 0.75;
/// Writes are free when the hit ratio is this far under LRU's.
const ALLOWANCE: f32 = 0.0015;
/// The price, in hits, for each whole hit ratio of lead above that.
const PRICE_FOR_LEAD: f32 = 500.0;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct LowWrites {
    /// The share of the cache's disks that this store is, and so of the objects that it is offered.
    disk_share: f64,
    lru: LruEstimate,
    /// The cost of recent requests, of those that hit, and of those that LRU would have hit.
    cost: f64,
    saved: f64,
    saved_by_lru: f64,
}

impl LowWrites {
    pub fn new(disk_share: f64) -> Self {
        Self { disk_share, lru: LruEstimate::default(), cost: 0.0, saved: 0.0, saved_by_lru: 0.0 }
    }

    /// What a write costs, in hits on as many bytes.
    #[inline]
    pub fn price(&self) -> f32 {
        let full = HITS_FOR_WRITES * (self.saved / (self.cost - self.saved).max(1.0)) as f32;
        let lead = ((self.saved - self.saved_by_lru) / self.cost.max(1.0)) as f32;
        (PRICE_FOR_LEAD * (lead + ALLOWANCE)).min(full).max(0.0)
    }

    /// Notes a request, or with a `cost` of 0 a preloaded object. `age` is since the object's last.
    #[inline]
    pub fn observe(
        &mut self,
        access: &Access,
        cost: f64,
        age: Option<u32>,
        clock: u64,
        contents: &Contents,
    ) {
        let capacity = (contents.capacity() as f64 / self.disk_share) as u64;
        self.cost += cost;
        self.saved_by_lru +=
            cost * self.lru.request(age, contents.space_for(access.size), clock, capacity);
        if contents.slot(access.object).is_some() {
            self.saved += cost / self.disk_share;
        }
    }

    pub fn fade(&mut self, keep: f64) {
        [&mut self.cost, &mut self.saved, &mut self.saved_by_lru]
            .into_iter()
            .for_each(|sum| *sum *= keep);
    }
}
