//! Least Hit Density (Beckmann, Chen and Cidon, NSDI 2018): evict the object with the fewest
//! expected hits for each byte and request that it will stay.
//!
//! It learns, for each class of objects and each age, how many lifetimes end in a hit and how many
//! in an eviction. The class comes from the ages at the last two hits. One percent of the space is
//! left to explorers, which are kept for long so that late hits can be seen.
//!
//! Our choices: ages are on a logarithmic scale, which needs no coarsening, and densities are
//! updated far more often than the paper's million requests, so that short logs gain from them.

use serde::{Deserialize, Serialize};

use super::{CANNOT_LIST_VICTIMS, LowestOfSample, ValueFunction, age, samples_param};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::collections::column::Column;
use crate::collections::random_set::RandomSet;
use crate::collections::steps;
use crate::policy::common::divisor;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lhd",
    "Evicts the object with the fewest expected hits for the space and time that it takes.",
    Speed::Constant,
    |params, setting| LowestOfSample::boxed(Lhd::new(), 0, params, setting),
)
.paper("Beckmann, Chen and Cidon (NSDI 2018)")
.params(&[samples_param("64")])
.departures(
    "Ages are on a logarithmic scale, and densities are updated after as many requests as there \
     are residents, or at least 1,024.",
)
.shadow_only(CANNOT_LIST_VICTIMS)
.memory(20, 0);

/// One for objects with no hit, and one for each two powers of two of the ages at hits.
const CLASSES: usize = 17;
/// Four for each power of two.
const AGES: usize = 128;
const FEWEST_UPDATE_REQUESTS: u32 = 1024;
/// What an update leaves of the weight of earlier lifetimes.
const DECAY: f32 = 0.98;
/// Explorers take one part in this of the space, and stay for this many requests a resident.
const EXPLORER_PARTS: u64 = 100;
const EXPLORER_AGE: u64 = 64;

/// A resident's time from one request to its next hit or its eviction.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Lifetime {
    tick: u32,
    age_at_last_hit: u32,
    class: u8,
    explores: bool,
}

/// Lifetimes of one class that ended at one age.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct AgeStatistics {
    hits: f32,
    ends: f32,
    density: f32,
}

#[derive(Serialize, Deserialize)]
struct Lhd {
    lifetimes: Column<Lifetime>,
    /// By class, then age.
    statistics: Vec<AgeStatistics>,
    requests_since_update: u32,
    /// The space that the residents which explore take.
    explorer_space: u64,
}

/// The exponent of a float and the top two bits of its mantissa.
fn age_bin(age: u32) -> usize {
    ((((age as f32).to_bits() >> 21) - (127 << 2)) as usize).min(AGES - 1)
}

fn bin_floor(bin: usize) -> f32 {
    f32::from_bits((bin as u32 + (127 << 2)) << 21)
}

impl Lhd {
    fn new() -> Self {
        let mut lhd = Self {
            lifetimes: Column::default(),
            statistics: vec![AgeStatistics::default(); CLASSES * AGES],
            requests_since_update: 0,
            explorer_space: 0,
        };
        lhd.learn();
        lhd
    }

    fn index(lifetime: Lifetime, contents: &Contents) -> usize {
        usize::from(lifetime.class) * AGES + age_bin(age(lifetime.tick, contents))
    }

    /// The density at an age is the hits of all lifetimes that reached it, over the time that they
    /// went on for.
    fn learn(&mut self) {
        steps::count(self.statistics.len());
        for class in self.statistics.chunks_mut(AGES) {
            let (mut hits, mut ends, mut time) = (0.0, 0.0, 0.0);
            for (bin, at_age) in class.iter_mut().enumerate().rev() {
                (hits, ends) = (hits + at_age.hits, ends + at_age.ends);
                time += ends * (bin_floor(bin + 1) - bin_floor(bin));
                // A sliver of a lifetime is assumed, so that unseen ages are in LRU order.
                at_age.density = (hits + 1e-4) / (time + 1e-2 * bin_floor(bin));
                (at_age.hits, at_age.ends) = (at_age.hits * DECAY, at_age.ends * DECAY);
            }
        }
    }

    fn stop_exploring(&mut self, slot: Slot, contents: &Contents) {
        if std::mem::take(&mut self.lifetimes[slot].explores) {
            self.explorer_space -= contents.space(slot);
        }
    }
}

impl ValueFunction for Lhd {
    fn observe(&mut self, _: &Access, contents: &Contents, _: &mut RandomSet) {
        self.requests_since_update += 1;
        if self.requests_since_update >= contents.count().max(FEWEST_UPDATE_REQUESTS) {
            self.requests_since_update = 0;
            self.learn();
        }
    }

    fn touch(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let mut lifetime = Lifetime { tick: access.tick as u32, ..Lifetime::default() };
        if contents.hits(slot) > 0 {
            let last = self.lifetimes[slot];
            self.statistics[Self::index(last, contents)].hits += 1.0;
            self.leave(slot, contents);
            lifetime.age_at_last_hit = age(last.tick, contents);
            lifetime.class = 1
                + (lifetime.age_at_last_hit.saturating_add(last.age_at_last_hit).ilog2() / 2) as u8;
        }
        let with_it = self.explorer_space + contents.space(slot);
        if with_it <= contents.capacity() / EXPLORER_PARTS && access.tick.is_multiple_of(31) {
            (lifetime.explores, self.explorer_space) = (true, with_it);
        }
        *self.lifetimes.entry(slot) = lifetime;
    }

    fn value(&self, slot: Slot, contents: &Contents) -> f64 {
        let lifetime = self.lifetimes[slot];
        let density = f64::from(self.statistics[Self::index(lifetime, contents)].density)
            / divisor(contents.size(slot));
        let spared = lifetime.explores
            && u64::from(age(lifetime.tick, contents)) < EXPLORER_AGE * contents.represented();
        if spared { f64::MAX } else { density }
    }

    fn leave(&mut self, slot: Slot, contents: &Contents) {
        self.statistics[Self::index(self.lifetimes[slot], contents)].ends += 1.0;
        self.stop_exploring(slot, contents);
    }

    #[cfg(test)]
    fn self_check(&self, contents: &Contents) {
        let explorers = contents.slots().filter(|&slot| self.lifetimes[slot].explores);
        assert_eq!(explorers.map(|slot| contents.space(slot)).sum::<u64>(), self.explorer_space);
    }
}

#[cfg(test)]
#[test]
fn it_learns_to_keep_part_of_a_loop() {
    use crate::engine::testing::{script, simulate};
    // In a loop the oldest object is the next, so LRU never hits. The best is to keep 200 of 300.
    let text: String = (0..60_000).map(|at| format!("o{} ", at % 300)).collect();
    let hit_ratio = |policy| simulate(policy, 200, &script(&text)).tally.hit_ratio();
    assert_eq!(hit_ratio("lru"), 0.0);
    assert!(hit_ratio("lhd") > 0.55, "{}", hit_ratio("lhd"));
}
