//! A priority queue whose items can be moved and removed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use super::column::Column;
use super::{Slot, cpu, pages, steps};

/// Four children share a cache line or two, and halve the depth.
const ARITY: usize = 4;

/// Maps a float to an integer of the same order, for use in a key.
#[inline]
pub(crate) fn ordered(value: f64) -> u64 {
    debug_assert!(!value.is_nan(), "NaN has no place in an order");
    let bits = value.to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// The inverse of [`ordered`].
#[inline]
pub(crate) fn unordered(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 1 { key & !(1 << 63) } else { !key })
}

/// A min-heap of slots.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Heap<K> {
    /// No item is lower than its parent, which is at `(place - 1) / ARITY`. No slot is here twice.
    items: Vec<(K, Slot)>,
    /// Where each slot is in `items`; stale for slots that are not in the heap.
    places: Column<u32>,
}

impl<K: Copy + Ord> Heap<K> {
    pub fn push(&mut self, slot: Slot, key: K) {
        debug_assert!(!self.contains(slot), "slot {slot} is in the heap already");
        self.places.entry(slot);
        let len = self.items.len();
        if len == self.items.capacity() {
            pages::reserve(&mut self.items, len + len / 8 + 16);
        }
        self.items.push((key, slot));
        self.sift(self.items.len() - 1, (key, slot));
    }

    pub fn key(&self, slot: Slot) -> K {
        self.items[self.place(slot)].0
    }

    pub fn update(&mut self, slot: Slot, key: K) {
        self.sift(self.place(slot), (key, slot));
    }

    pub fn remove(&mut self, slot: Slot) {
        let place = self.place(slot);
        if let Some(last) = self.items.pop()
            && place < self.items.len()
        {
            self.sift(place, last);
        }
    }

    pub fn pop(&mut self) -> Option<(K, Slot)> {
        let lowest = *self.items.first()?;
        self.remove(lowest.1);
        Some(lowest)
    }

    /// The items in rising order, found lazily.
    pub fn ascending(&self) -> impl Iterator<Item = (K, Slot)> {
        let entry = |place: usize| Some(Reverse((*self.items.get(place)?, place)));
        let mut frontier: BinaryHeap<Reverse<((K, Slot), usize)>> = entry(0).into_iter().collect();
        std::iter::from_fn(move || {
            let Reverse((item, place)) = frontier.pop()?;
            frontier.extend((1..=ARITY).filter_map(|child| entry(place * ARITY + child)));
            Some(item)
        })
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.places.prefetch(slot);
    }

    /// Prefetches a slot's item and its children. Best called a while after [`Heap::prefetch`].
    #[inline]
    pub fn prefetch_item(&self, slot: Slot) {
        let place = self.places.value(slot) as usize;
        for place in [place, place * ARITY + 1, place * ARITY + ARITY] {
            cpu::prefetch(self.items.as_ptr().wrapping_add(place.min(self.items.len())));
        }
    }

    fn contains(&self, slot: Slot) -> bool {
        self.items.get(self.places.value(slot) as usize).is_some_and(|item| item.1 == slot)
    }

    #[inline]
    fn place(&self, slot: Slot) -> usize {
        debug_assert!(self.contains(slot), "slot {slot} is not in the heap");
        self.places[slot] as usize
    }

    /// Fills the hole at `place` with `item`, moving it up or down as needed.
    fn sift(&mut self, mut place: usize, item: (K, Slot)) {
        while place > 0 && item < self.items[(place - 1) / ARITY] {
            let parent = (place - 1) / ARITY;
            self.put(place, self.items[parent]);
            place = parent;
        }
        loop {
            match self.lowest_child(place) {
                Some(child) if self.items[child] < item => {
                    self.put(place, self.items[child]);
                    place = child;
                }
                _ => return self.put(place, item),
            }
        }
    }

    #[inline]
    fn lowest_child(&self, place: usize) -> Option<usize> {
        let first = place * ARITY + 1;
        let children = self.items.get(first..)?;
        let Some(full) = children.first_chunk::<ARITY>() else {
            return (first..self.items.len()).min_by_key(|&child| self.items[child]);
        };
        // Which child is lowest cannot be predicted, so this is written without branches.
        let lower = |a: usize, b: usize| select_unpredictable(full[b] < full[a], b, a);
        Some(first + lower(lower(0, 1), lower(2, 3)))
    }

    #[inline]
    fn put(&mut self, place: usize, item: (K, Slot)) {
        steps::count(1);
        self.items[place] = item;
        self.places[item.1] = place as u32;
    }
}

#[cfg(test)]
impl<K: Copy + Ord> Heap<K> {
    /// Panics unless every invariant holds. Returns the members.
    pub fn self_check(&self) -> Vec<Slot> {
        for (place, item) in self.items.iter().enumerate() {
            assert_eq!(self.places[item.1] as usize, place);
            assert!(place == 0 || self.items[(place - 1) / ARITY] < *item, "disorder at {place}");
        }
        self.items.iter().map(|item| item.1).collect()
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn the_heap_matches_a_sorted_list(ops in proptest::collection::vec((0..40u32, -9..30i32), 0..300)) {
        let mut heap = Heap::default();
        let mut model = std::collections::BTreeMap::new();
        for (slot, key) in ops {
            if key >= 0 {
                match model.insert(slot, key) {
                    Some(_) => heap.update(slot, key),
                    None => heap.push(slot, key),
                }
            } else if model.remove(&slot).is_some() {
                heap.remove(slot);
            }
            heap.self_check();
            let mut sorted: Vec<_> = model.iter().map(|(&slot, &key)| (key, slot)).collect();
            sorted.sort();
            assert_eq!(heap.ascending().collect::<Vec<_>>(), sorted);
        }
    }

    #[test]
    fn keys_keep_the_order_of_floats(a in -1e9..1e9f64, b in -1e9..1e9f64) {
        assert_eq!(ordered(a).cmp(&ordered(b)), a.total_cmp(&b));
        assert_eq!(unordered(ordered(a)), a);
    }
}
