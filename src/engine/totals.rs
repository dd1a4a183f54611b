//! The counters that are the same for every shadow.

use serde::{Deserialize, Serialize};

use super::recorder::logged_fetch_ms;
use super::warm_up::Outcomes;
use crate::cache::access::default_fetch_ms;
use crate::cache::amounts::Amounts;
use crate::cache::counters::{Load, Miss, MissLoads, Sum};
use crate::cache::request::{DiskChange, Facts, Request, Served};
use crate::cache::serve::Visit;

/// A shadow keeps a copy from when it was added, and reports the difference.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Totals {
    /// These four are exact even under sampling.
    pub requests: Sum,
    pub bytes: Sum,
    pub real_hits: Sum,
    pub real_hit_bytes: Sum,
    pub uncacheable: Load,
    pub cacheable: Load,
    /// What even a cache with no limit misses.
    pub unavoidable: MissLoads,
    /// Real hits on objects that the real cache held before the input began.
    pub inherited: Load,
    pub real_misses: MissLoads,
    pub written_bytes: Sum,
    pub releases: Sum,
    pub store_failures: Sum,
    /// Whether any request came with a fetch time, or with expiry or Last-Modified.
    pub has_fetch_times: bool,
    pub has_headers: bool,
    /// Those of the unavoidable misses that the real cache hit all the same.
    #[serde(deserialize_with = "crate::cache::saved::since_2")]
    pub hit_regardless: Load,
    /// Requests of which the input says whether the real cache hit.
    #[serde(deserialize_with = "crate::cache::saved::since_2")]
    pub judged: Sum,
}

impl Totals {
    #[inline]
    pub fn request(&mut self, request: &Request) {
        let hit = u64::from(request.served == Served::Hit);
        self.requests.add(1);
        self.judged.add((request.served != Served::Unknown).into());
        self.bytes.add(request.bytes);
        self.real_hits.add(hit);
        self.real_hit_bytes.add(hit * request.bytes);
        self.has_fetch_times |= logged_fetch_ms(request).is_some();
        self.has_headers |= request.expires | request.modified != 0;
    }

    pub fn uncacheable(&mut self, request: &Request, weight: u32) {
        let fetch_ms = logged_fetch_ms(request).unwrap_or(default_fetch_ms(request.bytes));
        self.uncacheable.add(&Load::of(weight, request.bytes, fetch_ms));
    }

    /// `limit_bytes` is the largest object that the real cache may keep.
    #[inline]
    pub fn cacheable(&mut self, request: &Request, visit: &Visit, limit_bytes: u64) {
        let (load, unavoidable) = (visit.load(), visit.unavoidable_miss());
        self.cacheable.add(&load);
        if let Some(miss) = unavoidable {
            self.unavoidable[miss as usize].add(&load);
        }
        match request.served {
            Served::Hit if unavoidable.is_some() => self.hit_regardless.add(&load),
            // The object's first line was a hit on this very fetch, and not on a copy from before.
            Served::Miss
                if request.facts.has(Facts::LOGGED_LATE)
                    && visit.access.count == 2
                    && unavoidable.is_none() =>
            {
                self.hit_regardless = self.hit_regardless.since(&load);
                self.real_misses[Miss::FirstRequest as usize].add(&load);
            }
            Served::Miss => {
                let too_large = visit.access.size > limit_bytes && !visit.size_seen_cached;
                let miss = if too_large { Miss::TooLarge } else { Miss::Evicted };
                self.real_misses[unavoidable.unwrap_or(miss) as usize].add(&load);
            }
            _ => {}
        }
    }

    /// Fills in what version 1 of the state did not count.
    pub fn migrate(&mut self) {
        (self.hit_regardless, self.judged) = (self.inherited, self.requests);
    }

    pub fn real_outcomes(&self) -> Outcomes {
        let hit =
            Amounts { requests: self.real_hits.0 as f64, bytes: self.real_hit_bytes.0 as f64 };
        let all = Amounts { requests: self.requests.0 as f64, bytes: self.bytes.0 as f64 };
        Outcomes { hit, missed: all - hit }
    }

    pub fn disk(&mut self, change: &DiskChange) {
        match change {
            DiskChange::Stored { size, .. } => self.written_bytes.add(*size),
            DiskChange::Released { .. } => self.releases.add(1),
            DiskChange::Failed => self.store_failures.add(1),
        }
    }
}
