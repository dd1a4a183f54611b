//! Notices a crawl: far more cold requests than usual.
//!
//! A request is cold if it misses, and its object is new or was last asked for so long ago that
//! cold requests have since brought about a tenth of the cache's size. Any other is warm. Each cold
//! request adds one to a backlog, and each warm one drains it by a few times what ordinary traffic
//! would add, so the backlog builds up only in a surge (Page's CUSUM test). The test does not
//! depend on the rate of requests.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::class::{Arrival, COUNTS, count_class};
use crate::cache::contents::Contents;

/// A backlog drains at this many times its usual rate, and at this share of that of all cold requests.
const DRAIN_OWN: f32 = 3.0;
const DRAIN_ALL: f32 = 0.25;
/// A backlog is a surge once it holds as many requests as usually bring this many warm ones, which
/// chance hardly ever does, and also this share of the residents.
const CHANCE_REQUESTS: f32 = 16.0;
const RESIDENT_SHARE: f32 = 1.0 / 256.0;
/// In a surge, this share of what drains counts as usual. So a lasting change becomes the norm, slowly.
const ADAPTING: f32 = 0.5;
/// Before the cache has filled, what is usual is known after this many limits of warm requests.
const SETTLED: f32 = 16.0;
/// A surge is a crawl once it has brought this share of the cache's size.
const CRAWL_SHARE: f32 = 1.0 / 32.0;
/// The cache's size is measured off in this many parts.
const MARKS: usize = 16;
/// A miss is cold if this many marks have been made since the last request for its object.
const COLD_MARKS: usize = 2;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Backlog {
    /// At most twice the limit, so that a surge ends soon after its last request.
    requests: f32,
    /// [`SurgeDetector::warm`] when it was last drained.
    drained_at: u64,
    /// The cold requests drained of late. A surge adds no more to it than the drain lets through.
    usual: f32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SurgeDetector {
    /// One for each class of count, as a crawl's every pass floods one of them, and last one for all.
    backlogs: [Backlog; COUNTS + 1],
    warm: u64,
    /// The warm requests of late, up to the last fade, and `warm` at that time.
    usual_warm: (f32, u64),
    /// The clock each time that cold requests had brought another part of the cache's size, oldest
    /// first. There are from 1 to [`MARKS`].
    marks: VecDeque<u64>,
    unmarked_space: u64,
    /// The space of the cold requests in surges, less that of those outside since.
    surge_space: u64,
    /// The same, but halved by each cold request outside, so that it measures one unbroken surge.
    unbroken_space: u64,
    /// The space of the cold requests outside surges, of late.
    usual_space: f64,
}

impl SurgeDetector {
    pub fn new() -> Self {
        Self {
            backlogs: [Backlog { requests: 0.0, drained_at: 0, usual: 1.0 }; COUNTS + 1],
            warm: 0,
            usual_warm: (1.0, 0),
            marks: VecDeque::from([0]),
            unmarked_space: 0,
            surge_space: 0,
            unbroken_space: 0,
            usual_space: 0.0,
        }
    }

    /// Whether a miss is cold, if its object was last asked for `age` before `clock`.
    #[inline]
    pub fn is_cold(&self, age: Option<u32>, clock: u64) -> bool {
        self.is_before_mark(self.marks.len().saturating_sub(COLD_MARKS), age, clock)
    }

    /// Whether cold requests have brought the cache's whole size since then.
    #[inline]
    pub fn has_turned_over(&self, age: Option<u32>, clock: u64) -> bool {
        self.is_before_mark(0, age, clock)
    }

    #[inline]
    fn is_before_mark(&self, mark: usize, age: Option<u32>, clock: u64) -> bool {
        let time = self.marks.get(mark).copied().unwrap_or(0);
        age.is_none_or(|age| u64::from(age) > clock.saturating_sub(time))
    }

    #[inline]
    pub fn note_warm(&mut self) {
        self.warm += 1;
    }

    /// Notes a cold request, for an object that has now had `count`.
    #[inline]
    pub fn note_cold(&mut self, count: u32, size: u64, clock: u64, contents: &Contents) -> Arrival {
        let (backlogs, is_surge) = self.with_one_more(count, contents);
        (self.backlogs[usize::from(count_class(count))], self.backlogs[COUNTS]) = backlogs.into();

        let (space, capacity) = (contents.space_for(size), contents.capacity());
        self.unmarked_space += space;
        let part = capacity.div_ceil(MARKS as u64).max(1);
        if self.unmarked_space >= part {
            for _ in 0..(self.unmarked_space / part).min(MARKS as u64) {
                self.marks.push_back(clock);
            }
            self.marks.drain(..self.marks.len().saturating_sub(MARKS));
            self.unmarked_space %= part;
        }
        if is_surge {
            self.surge_space = (self.surge_space + space).min(2 * crawl_space(contents) + 1);
            self.unbroken_space = self.unbroken_space.saturating_add(space);
        } else {
            self.unbroken_space /= 2;
            self.surge_space = self.surge_space.saturating_sub(space);
            self.usual_space += space as f64;
        }
        self.arrival(is_surge, contents)
    }

    /// What [`SurgeDetector::note_cold`] would say, but for the object's own size.
    pub fn foresee_cold(&self, count: u32, contents: &Contents) -> Arrival {
        self.arrival(self.with_one_more(count, contents).1, contents)
    }

    /// The space that ordinary cold requests have asked for of late.
    pub fn usual_space(&self) -> f64 {
        self.usual_space
    }

    pub fn fade(&mut self, keep: f32) {
        self.usual_warm = ((self.recent_warm() * keep).max(1.0), self.warm);
        self.usual_space *= f64::from(keep);
        self.backlogs
            .iter_mut()
            .for_each(|backlog| backlog.usual = (backlog.usual * keep).max(1.0));
    }

    #[inline]
    fn recent_warm(&self) -> f32 {
        self.usual_warm.0 + (self.warm - self.usual_warm.1) as i64 as f32
    }

    /// The backlogs of this count and of all after one more cold request, and whether it is in a surge.
    #[inline]
    fn with_one_more(&self, count: u32, contents: &Contents) -> ([Backlog; 2], bool) {
        let per_warm = 1.0 / self.recent_warm();
        let all = self.backlogs[COUNTS];
        let limit = (CHANCE_REQUESTS * (1.0 + all.usual * per_warm))
            .max(RESIDENT_SHARE * contents.count() as f32);
        let backlogs = [self.backlogs[usize::from(count_class(count))], all].map(|backlog| {
            let rate = (DRAIN_OWN * backlog.usual + DRAIN_ALL * all.usual) * per_warm;
            let drained =
                (rate * (self.warm - backlog.drained_at) as i64 as f32).min(backlog.requests);
            Backlog {
                requests: (backlog.requests - drained + 1.0).min(2.0 * limit),
                drained_at: self.warm,
                usual: backlog.usual
                    + drained * if backlog.requests > limit { ADAPTING } else { 1.0 },
            }
        });
        let is_settled = self.marks.len() == MARKS || self.warm as f32 > SETTLED * limit;
        (backlogs, is_settled && backlogs.iter().any(|backlog| backlog.requests > limit))
    }

    #[inline]
    fn arrival(&self, is_surge: bool, contents: &Contents) -> Arrival {
        match is_surge {
            false => Arrival::Ordinary,
            true if self.unbroken_space > contents.capacity() => Arrival::LongCrawl,
            true if self.surge_space > crawl_space(contents) => Arrival::Crawl,
            true => Arrival::Burst,
        }
    }
}

#[inline]
fn crawl_space(contents: &Contents) -> u64 {
    (CRAWL_SHARE * contents.capacity() as f32) as u64
}
