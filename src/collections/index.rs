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

/// Up to this many objects, a table that is filled afresh whenever it grows doubles.
const SMALL_TABLE: u32 = 1 << 21;

/// The next capacity of such a table. A large one grows by `1 / parts`, to spare memory.
pub(crate) fn grown(capacity: u32, parts: u32) -> u32 {
    (capacity + capacity / parts).max(capacity.saturating_mul(2).clamp(1024, SMALL_TABLE))
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Bucket([u32; 16]);

/// Holds ids below a fixed capacity. The keys stay with the caller.
#[derive(Clone, Debug, Default)]
pub(crate) struct Index {
    /// An entry is in its key's home bucket or a later one, and is counted in the last word of each
    /// bucket on the way. There are more entries than ids, so an insertion always finds room.
    buckets: Vec<Bucket>,
    capacity: u32,
    /// Enough for every id, and under 32, so that an entry has room for a tag.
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
        debug_assert!(id < self.capacity, "id {id} is beyond the index");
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
            debug_assert!(passing > 0 || words[PASSED] > 0, "the key is not in the index");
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

#[cfg(test)]
impl Index {
    /// Panics unless every invariant holds. Returns the ids.
    pub fn self_check(&self, key_of: impl Fn(ObjectId) -> u64) -> Vec<ObjectId> {
        let (mut ids, mut passed) = (Vec::new(), vec![0; self.buckets.len()]);
        for (at, bucket) in self.buckets.iter().enumerate() {
            for &entry in bucket.0[..PASSED].iter().filter(|&&entry| entry != 0) {
                let id = entry & !self.tag_mask();
                assert!(id < self.capacity && entry == self.tag(key_of(id)) | id);
                let path =
                    std::iter::successors(Some(self.home(key_of(id))), |&on| Some(self.after(on)));
                path.take_while(|&on| on != at).for_each(|on| passed[on] += 1);
                ids.push(id);
            }
        }
        assert!(self.buckets.iter().map(|bucket| bucket.0[PASSED]).eq(passed));
        ids
    }
}

#[cfg(test)]
proptest::proptest! {
    /// The keys have few homes, the last bucket among them, and few tags, so that buckets overflow.
    #[test]
    fn the_index_matches_a_map(
        ops in proptest::collection::vec((0..60u32, 0..4u64, 0..3u64, 0..5u8), 0..300),
    ) {
        let mut index = Index::with_capacity(60);
        let mut model = std::collections::BTreeMap::new();
        for (id, home, tag, keep) in ops {
            if let Some(key) = model.remove(&id) {
                index.remove(key, id);
                assert_eq!(index.find(key, |found| found == id), None);
            }
            if keep > 0 {
                let key = if home > 0 { u64::MAX << 32 | tag } else { tag };
                index.insert(key, id);
                model.insert(id, key);
            }
            let mut ids = index.self_check(|id| model[&id]);
            ids.sort_unstable();
            assert!(ids.iter().eq(model.keys()));
            for (&id, &key) in &model {
                assert_eq!(index.find(key, |found| found == id), Some(id));
            }
        }
    }
}
