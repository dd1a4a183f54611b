//! S3-FIFO (Yang et al., SOSP 2023): a small FIFO queue sifts out one-timers before a main one.
//!
//! A newcomer enters the small queue. At its head, an object with two hits moves to the main queue,
//! and any other is evicted and leaves a ghost. An object with a ghost goes straight to the main
//! queue, whose head is sent round again once for each hit, up to three.
//!
//! As in libCacheSim, shares are of bytes, an object as large as the small queue is not stored, and
//! while the cache first fills the small queue's overflow goes to the main one.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::segments::Segments;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "s3-fifo",
    "A small FIFO queue sifts out one-timers before they reach the main one.",
    Speed::Constant,
    |params, _| Ok(Box::new(S3Fifo::new(params.number("small", 1.0..=99.0)? / 100.0))),
)
.paper("Yang et al. (SOSP 2023)")
.params(&[Param::new("small", "10", "the small queue's percentage of the cache")])
.departures(
    "As in libCacheSim, shares are of bytes, and an object as large as the small queue is not \
     stored. When live, it can refuse only an object whose size it has seen.",
)
.memory(16, 16);

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOST: usize = 0;
/// Ghosts that were asked for and have yet to be stored.
const RETURNING: usize = 1;

const HITS_TO_PROMOTE: u8 = 2;
const MOST_HITS: u8 = 3;

#[derive(Serialize, Deserialize)]
struct S3Fifo {
    small_share: f64,
    /// Marked with their hits.
    residents: Segments,
    /// By object. No ghost is resident.
    ghosts: Segments,
    has_evicted: bool,
}

impl S3Fifo {
    fn new(small_share: f64) -> Self {
        Self {
            small_share,
            residents: Segments::new(2),
            ghosts: Segments::new(2),
            has_evicted: false,
        }
    }

    fn small_space(&self, contents: &Contents) -> u64 {
        (contents.capacity() as f64 * self.small_share) as u64
    }

    fn main_space(&self, contents: &Contents) -> u64 {
        contents.capacity() - self.small_space(contents)
    }
}

impl Eviction for S3Fifo {
    fn observe(&mut self, access: &Access, _: &Contents) {
        if self.ghosts.segment_of(access.object) == Some(GHOST) {
            self.ghosts.move_to(RETURNING, access.object);
        }
    }

    fn admits(&self, access: &Access, contents: &Contents) -> bool {
        // A cache of under ten objects would otherwise store nothing.
        contents.space_for(access.size) < self.small_space(contents).max(2)
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let overflows =
            !self.has_evicted && self.residents.space(SMALL) >= self.small_space(contents);
        let queue =
            if self.ghosts.remove(access.object).is_some() || overflows { MAIN } else { SMALL };
        self.residents.push(queue, slot, contents.space(slot));
    }

    fn hit(&mut self, slot: Slot, _: &Access, _: &Contents) {
        self.residents.set_mark(slot, (self.residents.mark(slot) + 1).min(MOST_HITS));
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.residents.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        self.has_evicted = true;
        let main_space = self.main_space(contents);
        if self.residents.space(MAIN) <= main_space {
            while let Some(slot) = self.residents.head(SMALL) {
                if self.residents.mark(slot) >= HITS_TO_PROMOTE {
                    self.residents.move_to(MAIN, slot);
                    continue;
                }
                self.residents.remove(slot);
                self.ghosts.push(GHOST, contents.object(slot), contents.space(slot));
                self.ghosts.trim(GHOST, main_space);
                return Some(slot);
            }
        }
        loop {
            let slot = self.residents.head(MAIN)?;
            let Some(hits) = self.residents.mark(slot).checked_sub(1) else {
                self.residents.remove(slot);
                return Some(slot);
            };
            self.residents.move_to(MAIN, slot);
            self.residents.set_mark(slot, hits);
        }
    }

    /// Plays `evict` over iterators, with a queue for what would move to the main queue's tail.
    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let residents = &self.residents;
        let mut small = residents.iter(SMALL);
        let mut main = residents.iter(MAIN).map(|slot| (slot, residents.mark(slot)));
        let mut moved = VecDeque::new();
        let mut in_main = residents.space(MAIN);
        let victims = std::iter::from_fn(|| {
            if in_main <= self.main_space(contents) {
                for slot in small.by_ref() {
                    if residents.mark(slot) < HITS_TO_PROMOTE {
                        return Some(slot);
                    }
                    moved.push_back((slot, 0));
                    in_main += residents.space_of(slot);
                }
            }
            loop {
                let (slot, hits) = main.next().or_else(|| moved.pop_front())?;
                if hits == 0 {
                    in_main -= residents.space_of(slot);
                    return Some(slot);
                }
                moved.push_back((slot, hits - 1));
            }
        });
        preview_in_order(victims, visit);
    }

    fn forget(&mut self, object: ObjectId) {
        self.ghosts.remove(object);
    }

    fn prefetch(&self, object: ObjectId, slot: Slot) {
        self.residents.prefetch(slot);
        self.ghosts.prefetch(object);
    }

    #[cfg(test)]
    fn checked_slots(&self, contents: &Contents) -> Vec<Slot> {
        assert!(self.ghosts.self_check().iter().all(|&ghost| contents.slot(ghost).is_none()));
        self.residents.self_check()
    }
}

#[cfg(test)]
#[test]
fn two_hits_or_a_ghost_lead_to_the_main_queue() {
    use crate::engine::testing::outcomes;
    // a and b fill the small queue, and c and d the main one.
    assert_eq!(outcomes("s3-fifo:small=50", 4, "a b c d a e f g a"), "----H----");
    assert_eq!(outcomes("s3-fifo:small=50", 4, "a b c d a a e f g a"), "----HH---H");
    assert_eq!(outcomes("s3-fifo:small=50", 4, "a b c d e a f g h a"), "---------H");
}
