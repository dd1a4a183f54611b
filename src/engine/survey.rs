//! A first pass over finished input, for what cannot be known as it streams by.

use std::sync::Arc;

use crate::cache::access::MAX_SIZE;
use crate::cache::request::{Batch, Request, SizeSource, Storable};
use crate::cache::sample::Sample;
use crate::cache::url_cache::UrlCacheOrder;
use crate::cache::url_cache::{BYTES_PER_OBJECT, MAX_OBJECTS, UrlCache};
use crate::policy::future::{Future, NEVER};

/// Adds up the unique bytes, and keeps the future if asked.
///
/// The future takes memory in proportion to the input. The unique bytes alone do not: past the
/// budget they are estimated from a sample.
pub(crate) struct Survey {
    url_cache: UrlCache,
    sample: Sample,
    unique_bytes: u64,
    objects: Option<Vec<u32>>,
}

impl Survey {
    pub fn new(keep_future: bool, memory_bytes: u64) -> Self {
        let limit = (memory_bytes / BYTES_PER_OBJECT).clamp(1024, MAX_OBJECTS.into()) as u32;
        let limit = if keep_future { MAX_OBJECTS } else { limit };
        Self {
            url_cache: UrlCache::new(limit, UrlCacheOrder::Recency),
            sample: Sample::ALL,
            unique_bytes: 0,
            objects: keep_future.then(Vec::new),
        }
    }

    pub fn feed(&mut self, batch: &Batch) {
        for (at, request) in batch.requests.iter().enumerate() {
            if let Some(ahead) = batch.requests.get(at + 8) {
                self.url_cache.prefetch_bucket(ahead.object_key());
            }
            let object = self.see(request);
            if let Some(objects) = &mut self.objects {
                objects.push(object);
            }
        }
    }

    /// The sum over cacheable objects of the first size that each showed.
    pub fn unique_bytes(&self) -> u64 {
        self.unique_bytes
    }

    pub fn into_future(self) -> Option<Arc<Future>> {
        let objects = self.objects?;
        let mut upcoming = vec![NEVER; self.url_cache.span() as usize];
        let mut next = vec![NEVER; objects.len()];
        for (tick, &object) in objects.iter().enumerate().rev() {
            if let Some(upcoming) = upcoming.get_mut(object as usize) {
                next[tick] = std::mem::replace(upcoming, tick.try_into().unwrap_or(NEVER));
            }
        }
        Some(Arc::new(Future { objects, next }))
    }

    fn see(&mut self, request: &Request) -> u32 {
        let (key, size) = (request.object_key(), request.size.min(MAX_SIZE));
        if request.storable == Storable::No || !self.sample.includes(key, size) {
            return NEVER;
        }
        let id = self.url_cache.find(key).unwrap_or_else(|| self.url_cache.insert(key));
        let object = &mut self.url_cache[id];
        // The count is 2 once the object's size has been added.
        if object.count < 2 && request.size_source != SizeSource::Unknown {
            object.count = 2;
            object.set_size(size);
            let bytes = size * u64::from(self.sample.weight(size));
            self.unique_bytes = self.unique_bytes.saturating_add(bytes);
        }
        object.count = object.count.max(1);
        if self.url_cache.is_full()
            && let Some(thinner) = self.sample.thinner()
        {
            self.sample = thinner;
            self.url_cache.thin_to(thinner, |_| ());
        }
        id
    }
}
