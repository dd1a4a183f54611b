//! Finds the misses that began while another fetch of their object was under way.
//!
//! Squid offers a reply to other clients once its headers have arrived. A request that starts
//! earlier goes to the origin too, unless `collapsed_forwarding` is on. One that starts later is a
//! hit, and is logged before the miss if its client is the faster.

use serde::{Deserialize, Serialize};

use crate::cache::request::{Effect, Facts, Request, Served, Storable, Timing, UNKNOWN_ELAPSED};

/// A fetch is remembered until this many later ones have fallen into its set.
const WAYS: usize = 4;
const SETS: usize = 512;
/// A hit is remembered until another takes its place among this many.
const HITS: usize = 1024;

/// A start is an end less a duration, and both were rounded to milliseconds.
const ROUNDING_MS: u64 = 2;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Fetch {
    key: u64,
    end_ms: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Overlaps {
    /// The latest fetches. Each set has its newest first.
    fetches: Vec<[Fetch; WAYS]>,
    hits: Vec<Fetch>,
}

impl Overlaps {
    /// Marks a miss that overlaps an earlier miss, or a hit.
    #[inline]
    pub fn note(&mut self, request: &mut Request) {
        if self.hits.len() != HITS {
            self.hits = vec![Fetch::default(); HITS];
        }
        let (key, end_ms) = (request.object_key(), request.time_ms);
        let hit = &mut self.hits[(key >> 40) as usize % HITS];
        if request.served != Served::Miss {
            *hit = Fetch { key, end_ms };
            return;
        }
        if hit.key == key && request.elapsed_ms != UNKNOWN_ELAPSED && request.effect == Effect::None
        {
            let is_during = hit.end_ms.abs_diff(end_ms) < request.elapsed_ms.into();
            request.facts |= Facts::LOGGED_LATE.when(is_during);
        }
        if self.note_fetch(request) {
            request.timing = Timing::Overlapping;
        }
    }

    /// Whether a request that waited for the origin, hit or not, overlaps an earlier one.
    #[inline]
    pub fn note_fetch(&mut self, request: &Request) -> bool {
        let elapsed_ms = u64::from(request.elapsed_ms);
        let is_timed = request.elapsed_ms != UNKNOWN_ELAPSED && elapsed_ms > ROUNDING_MS;
        if !is_timed || request.storable == Storable::No {
            return false;
        }
        if self.fetches.len() != SETS {
            self.fetches = vec![[Fetch::default(); WAYS]; SETS];
        }
        let (key, end_ms) = (request.object_key(), request.time_ms);
        let set = &mut self.fetches[(key >> 40) as usize % SETS];
        let found = set.iter().position(|fetch| fetch.key == key);
        // Either may be logged first, but a fetch that ended long after this one is a set clock.
        let during =
            end_ms.saturating_sub(elapsed_ms - ROUNDING_MS - 1)..=end_ms.saturating_add(1000);
        let overlaps = request.effect == Effect::None
            && found.is_some_and(|way| during.contains(&set[way].end_ms));
        if request.whole && !overlaps {
            set.copy_within(..found.unwrap_or(WAYS - 1), 1);
            set[0] = Fetch { key, end_ms };
        }
        overlaps
    }
}
