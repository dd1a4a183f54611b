//! Finds an object's id from its key, in about six bytes an object.
//!
//! A general hash map would not do: it doubles when it grows, and it cannot prefetch a bucket.

use super::{cpu, pages, steps};

/// The number of a record that the caller keeps.
type ObjectId = u32;

/// The first fifteen words of a bucket are entries: a tag from the key, above an object's id.
const ENTRIES: u32 = 0x7FFF;
/// The last word counts the entries that passed this bucket because it was full.
const PASSED: usize = 15;
const OBJECTS_PER_BUCKET: usize = 12;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Bucket([u32; 16]);

/// Holds ids below a fixed capacity. The keys stay with the caller.
#[derive(Clone, Debug, Default)]
pub(crate) struct Index {
    buckets: Vec<Bucket>,
    capacity: u32,
    id_bits: u32,
}

impl Index {
    pub fn with_capacity(capacity: u32) -> Self {
        let (mut buckets, count) = (Vec::new(), capacity as usize / OBJECTS_PER_BUCKET + 1);
        pages::reserve(&mut buckets, count);
        buckets.resize(count, Bucket::default());
        Self { buckets, capacity, id_bits: capacity.next_power_of_two().ilog2() }
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    #[inline]
    pub fn prefetch(&self, key: u64) {
        cpu::prefetch(self.buckets.as_ptr().wrapping_add(self.home(key)));
    }

    /// The id that a lookup would try first, which is nearly always the right one.
    #[inline]
    pub fn guess(&self, key: u64) -> ObjectId {
        let bucket = &self.buckets[self.home(key)];
        let first = (self.tagged(bucket, key) | 1 << PASSED).trailing_zeros();
        bucket.0[first as usize] & !self.tag_mask()
    }

    #[inline]
    pub fn find(&self, key: u64, is_it: impl Fn(ObjectId) -> bool) -> Option<ObjectId> {
        let mut at = self.home(key);
        for _ in 0..self.buckets.len() {
            steps::count(1);
            let bucket = &self.buckets[at];
            let mut candidates = self.tagged(bucket, key);
            while candidates != 0 {
                let id = bucket.0[candidates.trailing_zeros() as usize] & !self.tag_mask();
                if is_it(id) {
                    return Some(id);
                }
                candidates &= candidates - 1;
            }
            if bucket.0[PASSED] == 0 {
                break;
            }
            at = self.after(at);
        }
        None
    }

    /// Adds a key that is not present.
    #[inline]
    pub fn insert(&mut self, key: u64, id: ObjectId) {
        self.replace(key, 0, self.tag(key) | id, 1);
    }

    /// Removes a key that is present.
    pub fn remove(&mut self, key: u64, id: ObjectId) {
        self.replace(key, self.tag(key) | id, 0, -1);
    }

    /// Overwrites the first `old` on the key's path, adding `passing` to each bucket before it.
    #[inline]
    fn replace(&mut self, key: u64, old: u32, new: u32, passing: i32) {
        let mut at = self.home(key);
        loop {
            steps::count(1);
            let words = &mut self.buckets[at].0;
            let found = cpu::matching(words, u32::MAX, old) & ENTRIES;
            if found != 0 {
                words[found.trailing_zeros() as usize] = new;
                return;
            }
            words[PASSED] = words[PASSED].wrapping_add_signed(passing);
            at = self.after(at);
        }
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        (((key >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.buckets.len() { 0 } else { at + 1 }
    }

    #[inline]
    fn tag_mask(&self) -> u32 {
        u32::MAX << self.id_bits
    }

    /// Never zero, which marks a free entry.
    #[inline]
    fn tag(&self, key: u64) -> u32 {
        ((key as u32) << self.id_bits).max(1 << self.id_bits)
    }

    #[inline]
    fn tagged(&self, bucket: &Bucket, key: u64) -> u32 {
        cpu::matching(&bucket.0, self.tag_mask(), self.tag(key)) & ENTRIES
    }
}
