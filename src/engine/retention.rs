//! Infers from access.log alone which objects Squid will not store.
//!
//! If Squid nearly always still has an object of some size after some time, yet misses one that it
//! has never served, it did not store that one. Where Squid's own hits give no such evidence, as
//! when it caches nothing or is short of room, nothing is inferred.

use serde::{Deserialize, Serialize};

use crate::cache::request::{Facts, Request, Served, SizeSource, Storable};
use crate::cache::serve::Demand;
use crate::cache::url_cache::Object;

/// Below 2 KB, and then by factors of eight.
const SIZE_CLASSES: usize = 5;
/// Below a second, and then by factors of two.
const GAP_CLASSES: usize = 24;

/// A recent share of hits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct HitRate {
    share: f32,
    samples: u8,
}

impl HitRate {
    fn observe(&mut self, hit: bool) {
        self.samples = self.samples.min(63) + 1;
        self.share += (f32::from(hit) - self.share) / f32::from(self.samples);
    }

    fn exceeds(self, share: f32) -> bool {
        self.samples >= 12 && self.share > share
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Evidence {
    /// For objects that Squid has served before: whether it keeps things this long.
    proven: HitRate,
    /// For second requests: whether it takes newcomers in at all.
    newcomers: HitRate,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Retention {
    evidence: [[Evidence; GAP_CLASSES]; SIZE_CLASSES],
    /// store.log shows what Squid lets go, so a miss without a line there went to memory.
    has_store_log: bool,
}

impl Retention {
    /// Revises the demand of a repeated request. One such miss may be an early eviction, so only
    /// the second and later in a row are uncacheable.
    #[inline]
    pub fn judge(
        &mut self,
        object: &mut Object,
        request: &Request,
        gap_seconds: f32,
        largest_cached: u64,
    ) -> Demand {
        self.has_store_log |= request.storable == Storable::Released;
        let guessed = request.size_source == SizeSource::Estimated && !self.has_store_log;
        if !guessed || request.facts.has(Facts::MODELLED) || request.served == Served::Unknown {
            return Demand::Lookup;
        }
        let hit = request.served == Served::Hit;
        let size_class = ((request.size >> 8).max(1).ilog2() / 3) as usize;
        let gap_class = (gap_seconds as u32).checked_ilog2().map_or(0, |log| log as usize + 1);
        let evidence =
            &mut self.evidence[size_class.min(SIZE_CLASSES - 1)][gap_class.min(GAP_CLASSES - 1)];
        if object.is(Object::CACHEABLE) {
            evidence.proven.observe(hit);
            return Demand::Lookup;
        }
        let suspected = object.is(Object::UNSTORED);
        if !object.is(Object::FETCHED) && !suspected {
            return Demand::Lookup;
        }
        if object.count == 1 {
            evidence.newcomers.observe(hit);
        }
        let unstored = request.storable == Storable::Assumed
            && request.size <= largest_cached
            && evidence.proven.exceeds(0.95)
            && evidence.newcomers.exceeds(0.5);
        object.set(Object::UNSTORED, unstored);
        if unstored && suspected { Demand::Invalidate } else { Demand::Lookup }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::hash::scatter;
    use crate::engine::testing::{outcomes_of, settings};

    /// What an ample cache makes of four misses on one object, after Squid treated fifty others so.
    fn after(others: [Served; 3]) -> String {
        let logged = |object, served| Request {
            size_source: SizeSource::Estimated,
            storable: if served == Served::Hit { Storable::Yes } else { Storable::Assumed },
            served,
            ..Request::traced(scatter(object), 0, 1000)
        };
        let mut requests: Vec<_> =
            (1..=50).flat_map(|n| others.map(|served| logged(n, served))).collect();
        requests.extend([logged(0, Served::Miss); 4]);
        outcomes_of(&settings("lru", 1 << 30), &requests).split_off(150)
    }

    #[test]
    fn repeated_misses_mean_uncacheable_only_where_squid_keeps_the_like() {
        use Served::{Hit, Miss};
        assert_eq!(after([Miss, Hit, Hit]), "-H--");
        assert_eq!(after([Miss, Miss, Miss]), "-HHH");
        assert_eq!(after([Miss, Miss, Hit]), "-HHH");
        assert_eq!(after([Miss, Hit, Miss]), "-HHH");
    }
}
