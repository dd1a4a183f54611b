//! W-TinyLFU (Einziger, Friedman and Manes, 2017): a small LRU window before a segmented LRU.
//!
//! An object that leaves the window is a candidate. It stays only if it has been asked for more
//! often than each victim that it would displace. Counts stop at 15 and halve at intervals.
//!
//! Our choices: shares are of bytes. Objects already have numbers, so counts are exact and not a
//! sketch. They halve after ten times as many requests as there are residents.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::column::Column;
use crate::collections::segments::Segments;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "w-tinylfu",
    "After a short window, an object stays only if it is more popular than the victim.",
    Speed::Constant,
    |params, _| Ok(Box::new(WTinyLfu::new(params.number("window", 0.0..=99.0)? / 100.0))),
)
.paper("Einziger, Friedman and Manes (2017)")
.params(&[Param::new("window", "1", "the window's percentage of the cache")])
.departures("Shares are of bytes, the window has a fixed size, and counts are exact, not a sketch.")
.memory(16, 4);

const WINDOW: usize = 0;
/// Those that left the window for the latest newcomer.
const CANDIDATES: usize = 1;
const PROBATION: usize = 2;
const PROTECTED: usize = 3;

const PROTECTED_SHARE: f64 = 0.8;
const MOST_COUNTED: u16 = 15;
const REQUESTS_PER_RESIDENT: u64 = 10;

#[derive(Serialize, Deserialize)]
struct WTinyLfu {
    window_share: f64,
    residents: Segments,
    /// For each object, a count and the number of halvings that it has had.
    counts: Column<(u16, u16)>,
    halvings: u16,
    requests_since_halving: u64,
}

impl WTinyLfu {
    fn new(window_share: f64) -> Self {
        let (residents, counts) = (Segments::new(4), Column::default());
        Self { window_share, residents, counts, halvings: 0, requests_since_halving: 0 }
    }

    fn count(&self, object: ObjectId) -> u16 {
        let (count, halvings) = self.counts.value(object);
        count.checked_shr(self.halvings.wrapping_sub(halvings).into()).unwrap_or(0)
    }

    /// The segment whose head goes next.
    fn loser(&self, heads: [Option<Slot>; 4], contents: &Contents) -> Option<usize> {
        let main = [PROBATION, PROTECTED].into_iter().find_map(|at| Some((at, heads[at]?)));
        let count = |slot: Slot| self.count(contents.object(slot));
        match (heads[CANDIDATES], main) {
            (Some(candidate), Some((at, victim))) if count(candidate) > count(victim) => Some(at),
            (Some(_), _) => Some(CANDIDATES),
            (None, Some((at, _))) => Some(at),
            (None, None) => heads[WINDOW].map(|_| WINDOW),
        }
    }
}

impl Eviction for WTinyLfu {
    fn newcomer_competes(&self) -> bool {
        true
    }

    fn observe(&mut self, access: &Access, contents: &Contents) {
        let count = (self.count(access.object) + 1).min(MOST_COUNTED);
        *self.counts.entry(access.object) = (count, self.halvings);
        self.requests_since_halving += 1;
        if self.requests_since_halving >= REQUESTS_PER_RESIDENT * u64::from(contents.count().max(1))
        {
            (self.halvings, self.requests_since_halving) = (self.halvings.wrapping_add(1), 0);
        }
    }

    fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        self.residents.spill(CANDIDATES, 0, PROBATION);
        self.residents.push(WINDOW, slot, contents.space(slot));
        let window = contents.capacity() as f64 * self.window_share;
        self.residents.spill(WINDOW, window as u64, CANDIDATES);
    }

    fn hit(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        let in_window = self.residents.segment_of(slot) == Some(WINDOW);
        self.residents.move_to(if in_window { WINDOW } else { PROTECTED }, slot);
        let protected = contents.capacity() as f64 * (1.0 - self.window_share) * PROTECTED_SHARE;
        self.residents.spill(PROTECTED, protected as u64, PROBATION);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.residents.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        let heads = std::array::from_fn(|segment| self.residents.head(segment));
        let slot = heads[self.loser(heads, contents)?]?;
        self.residents.remove(slot);
        Some(slot)
    }

    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let mut segments: [_; 4] = std::array::from_fn(|segment| self.residents.iter(segment));
        let mut heads = segments.each_mut().map(Iterator::next);
        let victims = std::iter::from_fn(|| {
            let segment = self.loser(heads, contents)?;
            std::mem::replace(&mut heads[segment], segments[segment].next())
        });
        preview_in_order(victims, visit);
    }

    fn forget(&mut self, object: ObjectId) {
        *self.counts.entry(object) = (0, 0);
    }

    fn prefetch(&self, object: ObjectId, slot: Slot) {
        self.residents.prefetch(slot);
        self.counts.prefetch(object);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.residents.self_check()
    }
}

#[cfg(test)]
#[test]
fn a_candidate_must_beat_the_victim() {
    use crate::engine::testing::outcomes;
    // The window holds one object. b, c and d each tie with a, and lose.
    assert_eq!(outcomes("w-tinylfu:window=50", 2, "a b c d e a"), "-----H");
    // A hit in the window lets b win.
    assert_eq!(outcomes("w-tinylfu:window=50", 2, "a b b c d b a"), "--H--H-");
}
