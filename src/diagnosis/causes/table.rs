//! Counts by a hash of a name from the log, in bounded memory.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::collections::keyed_map::KeyedMap;

/// When this many names are known, the lighter half is dropped. A count is thus a lower bound.
const MOST_NAMES: usize = 1792;

pub(super) trait Counted {
    fn misses(&self) -> Amounts;
}

#[derive(Serialize, Deserialize)]
pub(super) struct Table<V>(KeyedMap<V>);

impl<V> Default for Table<V> {
    fn default() -> Self {
        Self(KeyedMap::default())
    }
}

impl<V: Counted> Table<V> {
    pub fn entry(&mut self, key: u64, new: impl FnOnce() -> V) -> &mut V {
        if self.0.len() >= MOST_NAMES && !self.0.contains_key(&key) {
            let all = self.in_order().iter().map(|(_, it)| it.misses()).sum();
            let heavy = self.heaviest(all, 0.0, V::misses).into_iter().take(MOST_NAMES / 2);
            let kept = KeyedMap::from_iter(heavy.map(|(key, _)| (key, ())));
            self.0.retain(|key, _| kept.contains_key(key));
        }
        self.0.entry(key).or_insert_with(new)
    }

    /// In an order that a restart does not change.
    pub fn in_order(&self) -> Vec<(u64, &V)> {
        let mut entries = Vec::from_iter(self.0.iter().map(|(key, value)| (*key, value)));
        entries.sort_unstable_by_key(|(key, _)| *key);
        entries
    }

    /// Those whose `misses` are at least `least` of `all`, the heaviest first.
    pub fn heaviest(
        &self,
        all: Amounts,
        least: f64,
        misses: impl Fn(&V) -> Amounts,
    ) -> Vec<(u64, &V)> {
        let (mut entries, share) = (self.in_order(), |it: &V| misses(it).share_of(all));
        entries.retain(|(_, it)| share(it) >= least);
        entries.sort_by(|(_, a), (_, b)| share(b).total_cmp(&share(a)));
        entries
    }
}

#[cfg(test)]
impl Counted for Amounts {
    fn misses(&self) -> Amounts {
        *self
    }
}

#[cfg(test)]
#[test]
fn a_heavy_name_outlasts_a_crowd() {
    let mut table = Table::<Amounts>::default();
    for n in 1..=20_000 {
        table.entry(crate::collections::hash::scatter(n), Amounts::default).requests += 2.0;
        table.entry(0, Amounts::default).requests += 1.0;
    }
    assert!(table.0.len() <= MOST_NAMES);
    let heavy = Amounts::of(20_000.0, 0);
    assert_eq!(table.heaviest(heavy, 0.01, |it| *it), [(0, &heavy)]);
}
