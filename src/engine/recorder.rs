//! Turns requests into visits: one table lookup, shared by every cache.

use serde::{Deserialize, Serialize};

use super::cacheability::{self, Refusals};
use super::clock::Clock;
use crate::cache::ObjectId;
use crate::cache::access::{
    Access, DEFAULT_LATENCY_MS, MAX_SIZE, NO_OBJECT, Stamp, default_fetch_ms,
};
use crate::cache::layout::StoreRules;
use crate::cache::request::{
    Effect, Facts, Request, Served, SizeSource, Storable, Timing, UNKNOWN_ELAPSED,
};
use crate::cache::sample::Sample;
use crate::cache::serve::{Demand, Marker, Visit};
use crate::cache::url_cache::UrlCacheOrder;
use crate::cache::url_cache::{Object, UrlCache};

/// The time that the origin took, if this request shows it.
#[inline]
pub(crate) fn logged_fetch_ms(request: &Request) -> Option<u32> {
    (request.served == Served::Miss && request.elapsed_ms != UNKNOWN_ELAPSED)
        .then_some(request.elapsed_ms)
}

/// What the first two formats kept to infer which objects Squid does not store. The diagnosis does that.
type SavedHitRates = ([[[(f32, u8); 2]; 24]; 5], bool);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Recorder {
    pub url_cache: UrlCache,
    pub clock: Clock,
    pub sample: Sample,
    /// The requests so far, recorded or not.
    requests: u64,
    refusals: Refusals,
    #[serde(skip_serializing, deserialize_with = "crate::cache::saved::until_2")]
    _hit_rates: Option<Box<SavedHitRates>>,
    largest_cached: u64,
}

impl Recorder {
    pub fn new(limit: u32, order: UrlCacheOrder, sample: Sample, rules: &StoreRules) -> Self {
        let mut refusals = Refusals::default();
        if rules.asks_admission {
            refusals.expect();
        }
        let url_cache = UrlCache::new(limit, order);
        Self {
            url_cache,
            clock: Clock::default(),
            sample,
            requests: 0,
            refusals,
            _hit_rates: None,
            largest_cached: 0,
        }
    }

    /// Moves the clock and the tick. Every request comes here first, even one that is not recorded.
    #[inline]
    pub fn advance(&mut self, request: &Request) {
        self.clock.advance(request.time_ms);
        self.requests += 1;
    }

    /// Records a request for the object `id`, which [`UrlCache::insert`] may just have added.
    /// The visit's demand is `Invalidate` if the reply turns out to be uncacheable.
    #[inline(always)]
    pub fn record(&mut self, id: ObjectId, request: &Request) -> Visit {
        let stamp = Stamp::from_ms(self.clock.elapsed_ms());
        let mut demand = Demand::Lookup;
        let mut gap = 0.0;
        let is_known = self.url_cache[id].count > 0;
        if is_known {
            self.url_cache.touch(id);
            gap = stamp.seconds_since(self.url_cache[id].last);
        }
        // Simultaneous requests get the same reply, so they say nothing new of the object.
        let joins = request.facts.has(Facts::JOINED) && request.effect == Effect::None;
        let timing = if joins { Timing::Overlapping } else { request.timing };
        let is_alone = timing == Timing::Alone;
        if is_known && is_alone {
            demand = cacheability::demand(&self.url_cache[id], request, gap);
        }
        let object = &mut self.url_cache[id];
        let cacheable = self.refusals.is_cacheable(object, request);
        if !cacheable {
            demand = Demand::Invalidate;
        } else if demand == Demand::Replace {
            (object.count, object.version, gap) = (0, 0, 0.0);
        }
        let timing = if cacheable { timing } else { Timing::Alone };
        let fetched = object.is(Object::FETCHED) && demand == Demand::Lookup;
        let fetches = cacheable && request.whole && timing != Timing::Collapsed;
        object.set(Object::FETCHED, fetched || fetches);
        // Overlapping requests count as one, so a count of 1 means that they overlap the first.
        let overlaps = timing == Timing::Overlapping && is_known;
        let fetched_before = fetched && !(overlaps && object.count == 1);
        object.count = object.count.saturating_add(u16::from(!overlaps));
        object.last = stamp;

        let size = match request.size_source {
            SizeSource::Unknown => object.size(),
            SizeSource::Estimated if object.version != 0 && demand == Demand::Lookup => {
                object.size()
            }
            _ => {
                object.set_size(request.size);
                request.size.min(MAX_SIZE)
            }
        };
        let version = cacheability::version(request);
        if version != 0 && is_alone {
            object.version = version;
        }
        let fetch_ms = logged_fetch_ms(request);
        if let (Some(fetch_ms), true) = (fetch_ms, request.whole) {
            object.set_fetch_ms(fetch_ms);
        }
        // A hit on part of an object spares only the fetch of that part.
        let remembered = if request.whole { object.fetch_ms() } else { None };
        let fetch_ms = fetch_ms.or(remembered).unwrap_or(default_fetch_ms(request.bytes));
        if request.storable == Storable::Yes {
            self.largest_cached = self.largest_cached.max(size);
        }
        let count = object.count.into();
        Visit {
            access: Access {
                gap,
                fetch_ms,
                epoch: (request.time_ms / 1000) as u32,
                expires: request.expires,
                modified: request.modified,
                ..self.access_now(id, count, size)
            },
            bytes: request.bytes,
            demand,
            whole: request.whole,
            fetched_before,
            real_hit: request.served == Served::Hit,
            size_seen_cached: size <= self.largest_cached,
            timing,
            marker: Marker::None,
            joins,
        }
    }

    /// The visit that drops an object's copies, after an unsafe method.
    pub fn invalidate(&mut self, id: ObjectId) -> Visit {
        self.url_cache[id].set(Object::FETCHED, false);
        Visit {
            access: self.recall(id),
            bytes: 0,
            demand: Demand::Invalidate,
            whole: false,
            fetched_before: false,
            real_hit: false,
            size_seen_cached: false,
            timing: Timing::Alone,
            marker: Marker::None,
            joins: false,
        }
    }

    /// An object's last request, as if it came now; `gap` is the time since then.
    pub fn recall(&self, id: ObjectId) -> Access {
        let object = &self.url_cache[id];
        Access {
            gap: Stamp::from_ms(self.clock.elapsed_ms()).seconds_since(object.last),
            fetch_ms: object.fetch_ms().unwrap_or(default_fetch_ms(object.size())),
            epoch: (self.clock.latest_ms() / 1000) as u32,
            ..self.access_now(id, object.count.into(), object.size())
        }
    }

    /// What a request for an object, or for [`NO_OBJECT`], would be if it came now. It changes nothing.
    pub fn foresee(&self, id: ObjectId) -> Access {
        if id == NO_OBJECT {
            return Access { fetch_ms: DEFAULT_LATENCY_MS, ..self.access_now(NO_OBJECT, 1, 0) };
        }
        let last = self.recall(id);
        Access { count: last.count + 1, ..last }
    }

    #[inline]
    fn access_now(&self, object: ObjectId, count: u32, size: u64) -> Access {
        Access {
            object,
            count,
            size,
            tick: self.requests.saturating_sub(1),
            now: self.clock.elapsed_ms() as i64 as f64 / 1000.0,
            weight: self.sample.weight(size),
            ..Access::default()
        }
    }
}
