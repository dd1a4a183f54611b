//! Counts by a name from the log, in bounded memory.

use std::collections::BTreeMap;

use crate::squid::model::Share;

/// When this many names are known, the lighter half is dropped. A count is thus a lower bound.
const MOST_NAMES: usize = 2048;

pub(super) trait Counted: Default {
    fn misses(&self) -> Share;
}

#[derive(Default)]
pub(super) struct Table<V>(BTreeMap<Vec<u8>, V>);

impl<V: Counted> Table<V> {
    pub fn entry(&mut self, name: &[u8]) -> &mut V {
        if !self.0.contains_key(name) {
            if self.0.len() >= MOST_NAMES {
                self.prune();
            }
            self.0.insert(name.to_vec(), V::default());
        }
        self.0.get_mut(name).expect("it has just been inserted")
    }

    fn prune(&mut self) {
        let all: Share = self.0.values().map(V::misses).sum();
        let mut entries = Vec::from_iter(std::mem::take(&mut self.0));
        entries.sort_by(|(_, a), (_, b)| b.misses().of(all).total_cmp(&a.misses().of(all)));
        self.0.extend(entries.into_iter().take(MOST_NAMES / 2));
    }

    /// Those with at least `least` of `all`, the heaviest first. Names that are not text are left out.
    pub fn heaviest(&self, all: Share, least: f64) -> Vec<(&str, &V)> {
        let heavy = self.0.iter().filter(|(_, value)| value.misses().of(all) >= least);
        let mut entries =
            Vec::from_iter(heavy.filter_map(|(name, it)| Some((str::from_utf8(name).ok()?, it))));
        entries.sort_by(|(_, a), (_, b)| b.misses().of(all).total_cmp(&a.misses().of(all)));
        entries
    }
}

#[cfg(test)]
impl Counted for Share {
    fn misses(&self) -> Share {
        *self
    }
}

#[cfg(test)]
#[test]
fn a_heavy_name_outlasts_a_crowd() {
    let mut table = Table::<Share>::default();
    for n in 0..20_000 {
        table.entry(format!("h{n}").as_bytes()).requests += 2.0;
        table.entry(b"heavy").requests += 1.0;
    }
    assert!(table.0.len() <= MOST_NAMES);
    let heavy = Share { requests: 20_000.0, bytes: 0.0 };
    assert_eq!(table.heaviest(heavy, 0.01), [("heavy", &heavy)]);
}
