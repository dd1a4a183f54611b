//! The URL cache: a bounded history of objects, resident or not.
//!
//! It is both the metadata that LRV keeps after eviction and Chang's URL cache.

use std::ops::{Index as IndexBy, IndexMut};

use serde::{Deserialize, Serialize};

use super::ObjectId;
use super::access::{Stamp, pack_size, unpack_size};
use super::sample::Sample;
use crate::collections::column::Column;
use crate::collections::index::{self, Index};
use crate::collections::steps;

/// Which entries a full URL cache forgets first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum UrlCacheOrder {
    #[default]
    Recency,
    /// Access counts that halve as time passes.
    Frequency,
}

/// The most objects in a table, which leaves the index four bits for tags.
pub(crate) const MAX_OBJECTS: u32 = 1 << 28;

/// A record and its share of the index.
pub(crate) const BYTES_PER_OBJECT: u64 = 28;

const CREDIT: u8 = 0b1111;

/// What is remembered of one object.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Object {
    /// In halves, so that the record aligns to four bytes and takes twenty.
    key: [u32; 2],
    pub last: Stamp,
    /// Requests for this version, saturating. It is 0 only in a record that is free or brand new.
    pub count: u16,
    packed_size: u16,
    /// A digest of the exact size and Last-Modified; 0 if unknown.
    pub version: u16,
    /// The last fetch time on a logarithmic scale; 0 if unknown.
    fetch_code: u8,
    /// The clock's credit in the low bits, and the flags above.
    marks: u8,
}

impl Object {
    /// Squid has stored it, so it is cacheable.
    pub const CACHEABLE: u8 = 1 << 4;
    /// It has been fetched whole, so a cache with no limit would hold it.
    pub const FETCHED: u8 = 1 << 5;
    /// Squid released the last reply at once.
    pub const RELEASED: u8 = 1 << 6;

    #[inline]
    pub fn key(&self) -> u64 {
        u64::from(self.key[0]) | u64::from(self.key[1]) << 32
    }

    /// To within one part in two thousand; 0 if unknown.
    #[inline]
    pub fn size(&self) -> u64 {
        unpack_size(self.packed_size)
    }

    #[inline]
    pub fn set_size(&mut self, size: u64) {
        self.packed_size = pack_size(size);
    }

    /// To within 7%.
    #[inline]
    pub fn fetch_ms(&self) -> Option<u32> {
        let code = u32::from(self.fetch_code).checked_sub(1)?;
        Some(match (code / 8).checked_sub(1) {
            None => code,
            Some(shift) => ((8 + code % 8) << shift) + (1 << shift) / 2,
        })
    }

    #[inline]
    pub fn set_fetch_ms(&mut self, fetch_ms: u32) {
        let fetch_ms = fetch_ms.min(1 << 30);
        let shift = (fetch_ms | 8).ilog2() - 3;
        self.fetch_code = (1 + shift * 8 + (fetch_ms >> shift)) as u8;
    }

    #[inline]
    pub fn is(&self, flag: u8) -> bool {
        self.marks & flag != 0
    }

    #[inline]
    pub fn set(&mut self, flag: u8, on: bool) {
        self.marks = if on { self.marks | flag } else { self.marks & !flag };
    }
}

/// Objects by key. When it is full, a clock hand picks the ghosts to forget.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct UrlCache {
    objects: Column<Object>,
    free: Vec<ObjectId>,
    limit: u32,
    order: UrlCacheOrder,
    hand: ObjectId,
    forgotten: u64,
    #[serde(skip)]
    index: Index,
}

impl UrlCache {
    pub fn new(limit: u32, order: UrlCacheOrder) -> Self {
        let mut table = Self {
            objects: Column::default(),
            free: Vec::new(),
            limit,
            order,
            hand: 0,
            forgotten: 0,
            index: Index::default(),
        };
        table.configure(limit, order);
        table
    }

    /// Sets the bound and the order, and builds the index. Call it after deserialising, too.
    pub fn configure(&mut self, limit: u32, order: UrlCacheOrder) {
        (self.limit, self.order) = (limit.clamp(1, MAX_OBJECTS), order);
        self.reindex(self.span().max(self.index.capacity().min(self.limit)));
    }

    pub fn len(&self) -> u32 {
        self.span() - self.free.len() as u32
    }

    /// Every id is below this.
    pub fn span(&self) -> u32 {
        self.objects.len() as u32
    }

    pub fn limit(&self) -> u32 {
        self.limit
    }

    pub fn forgotten(&self) -> u64 {
        self.forgotten
    }

    /// While this holds, [`UrlCache::reclaim`] must come before an insertion.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() >= self.limit
    }

    #[inline]
    pub fn prefetch_bucket(&self, key: u64) {
        self.index.prefetch(key);
    }

    /// Nearly always the key's id, if it has one. Best called a few requests after
    /// [`UrlCache::prefetch_bucket`].
    #[inline]
    pub fn guess(&self, key: u64) -> ObjectId {
        self.index.guess(key)
    }

    #[inline]
    pub fn prefetch_object(&self, id: ObjectId) {
        self.objects.prefetch(id);
    }

    #[inline]
    pub fn find(&self, key: u64) -> Option<ObjectId> {
        self.index.find(key, |id| self.objects[id].key() == key)
    }

    /// Adds a blank record for a key that is not present. The caller makes its count non-zero.
    #[inline]
    pub fn insert(&mut self, key: u64) -> ObjectId {
        let id = self.free.pop().unwrap_or(self.span());
        if id >= self.index.capacity() {
            let wider = index::grown(id, 4).min(self.limit);
            self.reindex(wider.max(id + 1));
        }
        *self.objects.entry(id) =
            Object { key: [key as u32, (key >> 32) as u32], ..Object::default() };
        self.index.insert(key, id);
        id
    }

    /// Gives an object a key that is not present.
    pub fn rekey(&mut self, id: ObjectId, key: u64) {
        self.index.remove(self.objects[id].key(), id);
        self.objects[id].key = [key as u32, (key >> 32) as u32];
        self.index.insert(key, id);
    }

    /// Notes a repeated request, which keeps the object in the URL cache for longer.
    #[inline]
    pub fn touch(&mut self, id: ObjectId) {
        let marks = &mut self.objects[id].marks;
        match self.order {
            UrlCacheOrder::Recency => *marks = *marks & !CREDIT | 1,
            UrlCacheOrder::Frequency => *marks += u8::from(*marks & CREDIT < CREDIT),
        }
    }

    /// Forgets up to `wanted` objects, at least one, and appends their ids to `forgotten`.
    ///
    /// The hand passes over residents and halves the credit of ghosts. Its walk is bounded: if it
    /// frees nothing, the next object goes whatever it is, so callers must drop any copies.
    pub fn reclaim(
        &mut self,
        wanted: usize,
        is_resident: impl Fn(ObjectId) -> bool,
        forgotten: &mut Vec<ObjectId>,
    ) {
        self.walk(wanted, true, is_resident, forgotten);
    }

    /// As [`UrlCache::reclaim`], but it spares every resident, and so may free nothing.
    pub fn reclaim_ghosts(
        &mut self,
        wanted: usize,
        is_resident: impl Fn(ObjectId) -> bool,
        forgotten: &mut Vec<ObjectId>,
    ) {
        self.walk(wanted, false, is_resident, forgotten);
    }

    fn walk(
        &mut self,
        wanted: usize,
        may_force: bool,
        is_resident: impl Fn(ObjectId) -> bool,
        forgotten: &mut Vec<ObjectId>,
    ) {
        let before = forgotten.len();
        let mut steps_left = 1024 + 16 * wanted;
        while forgotten.len() - before < wanted && self.len() > 0 {
            let forced = steps_left == 0;
            if forced && (!may_force || forgotten.len() > before) {
                break;
            }
            steps::count(1);
            steps_left = steps_left.saturating_sub(1);
            let id = if self.hand < self.span() { self.hand } else { 0 };
            self.hand = id + 1;
            let object = &mut self.objects[id];
            if object.count == 0 || (!forced && is_resident(id)) {
                continue;
            }
            let credit = object.marks & CREDIT;
            if credit > 0 && !forced {
                object.marks -= credit - credit / 2;
                continue;
            }
            self.remove(id);
            self.forgotten += 1;
            forgotten.push(id);
        }
    }

    /// Removes the objects outside a sample, and reports each.
    pub fn thin_to(&mut self, sample: Sample, mut on_removed: impl FnMut(ObjectId)) {
        for id in 0..self.span() {
            let object = &self.objects[id];
            if object.count > 0 && !sample.includes(object.key(), object.size()) {
                self.remove(id);
                on_removed(id);
            }
        }
    }

    fn remove(&mut self, id: ObjectId) {
        self.index.remove(self.objects[id].key(), id);
        self.objects[id].count = 0;
        self.free.push(id);
    }

    /// Whether a deserialised table can be used: exactly the free records have no count.
    pub fn is_sound(&self) -> bool {
        let mut free = self.free.clone();
        free.sort_unstable();
        self.objects.len() <= MAX_OBJECTS as usize
            && (0..self.span()).filter(|&id| self.objects[id].count == 0).eq(free)
    }

    #[cold]
    fn reindex(&mut self, capacity: u32) {
        // The old index goes first, so that the two never take memory together.
        self.index = Index::default();
        self.index = Index::with_capacity(capacity);
        for (id, object) in self.objects.iter().enumerate() {
            if let Some(ahead) = self.objects.get(id + 16) {
                self.index.prefetch(ahead.key());
            }
            if object.count > 0 {
                self.index.insert(object.key(), id as ObjectId);
            }
        }
    }
}

impl IndexBy<ObjectId> for UrlCache {
    type Output = Object;

    #[inline]
    fn index(&self, id: ObjectId) -> &Object {
        &self.objects[id]
    }
}

impl IndexMut<ObjectId> for UrlCache {
    #[inline]
    fn index_mut(&mut self, id: ObjectId) -> &mut Object {
        &mut self.objects[id]
    }
}

#[cfg(test)]
mod tests;
