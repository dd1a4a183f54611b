//! Tells which requests an LRU cache of the same size would hit, without a list of its residents.
//!
//! LRU holds the objects that were asked for last. So it is enough to know how much space belongs to
//! the objects whose last request fell in each span of time.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// A span takes requests until it holds this part of the capacity.
const PARTS: u64 = 64;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Span {
    /// The clock at its first request. It ends where the next starts.
    start: u64,
    space: u64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct LruEstimate {
    /// Oldest first, and at most `4 * PARTS`. Only the oldest may reach beyond the capacity.
    spans: VecDeque<Span>,
    /// The sum of the spans' spaces.
    space: u64,
    /// The clock at the last request.
    latest: u64,
}

impl LruEstimate {
    /// Notes a request for an object that was last asked for `age` ago, and gives the chance of a hit.
    pub fn request(&mut self, age: Option<u32>, space: u64, clock: u64, capacity: u64) -> f64 {
        let last = age.and_then(|age| clock.checked_sub(age.into()));
        let chance = last.map_or(0.0, |last| self.take(last, space, capacity));
        let is_full = |span: &Span| span.space > capacity / PARTS && clock > self.latest;
        match self.spans.back_mut() {
            Some(span) if !is_full(span) => span.space += space,
            _ => self.spans.push_back(Span { start: clock, space }),
        }
        (self.space, self.latest) = (self.space + space, clock);
        while let Some(oldest) =
            self.spans.front().filter(|span| self.space - span.space >= capacity)
        {
            self.space -= oldest.space;
            self.spans.pop_front();
        }
        if self.spans.len() as u64 >= 4 * PARTS {
            self.merge(capacity);
        }
        chance
    }

    fn take(&mut self, last: u64, space: u64, capacity: u64) -> f64 {
        let Some(at) = self.spans.partition_point(|span| span.start <= last).checked_sub(1) else {
            return 0.0;
        };
        let span = &mut self.spans[at];
        let evicted = if at == 0 { self.space.saturating_sub(capacity) } else { 0 };
        let chance = 1.0 - (evicted as f64 / span.space.max(1) as f64).min(1.0);
        let space = space.min(span.space);
        span.space -= space;
        self.space -= space;
        chance
    }

    /// Joins neighbours that hits have drained. Any two that stay apart hold over a part between them.
    #[cold]
    fn merge(&mut self, capacity: u64) {
        for span in std::mem::take(&mut self.spans) {
            match self.spans.back_mut() {
                Some(last) if last.space + span.space <= capacity / PARTS => {
                    last.space += span.space
                }
                _ => self.spans.push_back(span),
            }
        }
    }
}
