//! A map that forgets the keys that were least recently written.

use serde::{Deserialize, Serialize};

use crate::collections::keyed_map::KeyedMap;

/// With fewer, even a short log would be misjudged.
const FEWEST_KEYS: u64 = 7 << 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Recent<V> {
    newer: KeyedMap<V>,
    older: KeyedMap<V>,
    /// At least this many keys are remembered, and at most twice as many.
    keys: usize,
}

impl<V: Copy> Recent<V> {
    /// It takes memory only as it fills, and then about this much.
    pub fn within(memory_bytes: u64) -> Self {
        // A table has a power of two of slots, and grows when seven in eight are taken.
        let slots = (memory_bytes / 2 / (size_of::<(u64, V)>() as u64 + 1)).max(1);
        let keys = ((1 << slots.ilog2()) / 8 * 7).max(FEWEST_KEYS) as usize;
        Self { newer: KeyedMap::default(), older: KeyedMap::default(), keys }
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<V> {
        self.newer.get(&key).or_else(|| self.older.get(&key)).copied()
    }

    #[inline]
    pub fn insert(&mut self, key: u64, value: V) {
        if self.newer.len() >= self.keys {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.newer.insert(key, value);
    }

    /// Inserts the value, and returns the one before.
    #[inline]
    pub fn replace(&mut self, key: u64, value: V) -> Option<V> {
        let before = self.get(key);
        self.insert(key, value);
        before
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.newer.values_mut().chain(self.older.values_mut())
    }

    /// How many keys are sure to be remembered.
    pub fn keys(&self) -> usize {
        self.keys
    }
}

#[cfg(test)]
#[test]
fn a_key_in_use_outlasts_a_crowd() {
    use crate::collections::hash::scatter;
    let mut recent = Recent::within(0);
    recent.insert(1, 'a');
    recent.insert(2, 'b');
    for other in 0..100_000 {
        recent.insert(scatter(other), 'c');
        assert_eq!(recent.replace(1, 'a'), Some('a'));
    }
    assert_eq!(recent.get(2), None);
    assert!(recent.newer.len() + recent.older.len() <= 2 * FEWEST_KEYS as usize);
}
