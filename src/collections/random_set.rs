//! A set in an array, from which a member can be drawn at random in O(1).

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use serde::{Deserialize, Serialize};

use super::Slot;
use super::column::Column;
use super::steps;

#[derive(Serialize, Deserialize)]
pub(crate) struct RandomSet {
    /// Each member, once.
    slots: Vec<Slot>,
    /// Where each member is in `slots`; stale for other slots.
    places: Column<u32>,
    rng: Pcg32,
}

impl RandomSet {
    pub fn new(seed: u64) -> Self {
        Self { slots: Vec::new(), places: Column::default(), rng: Pcg32::seed_from_u64(seed) }
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Adds a slot at the end.
    pub fn push(&mut self, slot: Slot) {
        debug_assert!(!self.contains(slot), "slot {slot} is in the set already");
        *self.places.entry(slot) = self.slots.len() as u32;
        self.slots.push(slot);
    }

    /// The last slot takes its place.
    pub fn remove(&mut self, slot: Slot) {
        self.move_to(slot, self.slots.len() - 1);
        self.slots.pop();
    }

    /// Swaps `slot` with whatever is at `place`.
    #[inline]
    pub fn move_to(&mut self, slot: Slot, place: usize) {
        steps::count(1);
        debug_assert!(self.contains(slot), "slot {slot} is not in the set");
        let from = self.places[slot];
        self.slots.swap(from as usize, place);
        self.places[self.slots[from as usize]] = from;
        self.places[slot] = place as u32;
    }

    fn contains(&self, slot: Slot) -> bool {
        self.slots.get(self.places.value(slot) as usize) == Some(&slot)
    }

    /// A random slot from `first_place` on, where there must be one.
    #[inline]
    pub fn draw(&mut self, first_place: usize) -> Slot {
        self.slots[self.rng.random_range(first_place as u32..self.slots.len() as u32) as usize]
    }
}

#[cfg(test)]
impl RandomSet {
    /// Panics unless every invariant holds. Returns the members.
    pub fn self_check(&self) -> Vec<Slot> {
        assert!(self.slots.iter().map(|&slot| self.places[slot] as usize).eq(0..self.slots.len()));
        self.slots.clone()
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn it_matches_a_sorted_set(toggles in proptest::collection::vec(0..20u32, 0..200)) {
        let mut set = RandomSet::new(1);
        let mut model = std::collections::BTreeSet::new();
        for slot in toggles {
            if model.insert(slot) {
                set.push(slot);
                let drawn = set.draw(0);
                set.move_to(drawn, 0);
                assert_eq!(set.slots()[0], drawn);
            } else {
                model.remove(&slot);
                set.remove(slot);
            }
            let mut slots = set.self_check();
            slots.sort_unstable();
            assert!(slots.iter().eq(&model));
        }
    }
}
