//! The counters of one stretch of time, and a row of such stretches.

use serde::{Deserialize, Serialize};

use super::CAUSES;
use crate::cache::counters::Sum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Traffic {
    pub requests: Sum,
    pub bytes: Sum,
}

impl Traffic {
    #[inline]
    fn add(&mut self, requests: u64, bytes: u64) {
        self.requests.add(requests);
        self.bytes.add(bytes);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Period {
    /// In epoch seconds.
    pub start: u64,
    pub last_tick: u64,
    pub missed: Traffic,
    pub hit: Traffic,
    pub causes: [Traffic; CAUSES],
}

impl Period {
    #[inline]
    pub fn count(&mut self, bytes: u64, is_hit: bool) {
        (if is_hit { &mut self.hit } else { &mut self.missed }).add(1, bytes);
    }

    #[inline]
    pub fn blame(&mut self, cause: u8, bytes: u64) {
        if let Some(traffic) = self.causes.get_mut(usize::from(cause)) {
            traffic.add(1, bytes);
        }
    }

    pub fn requests(&self) -> u64 {
        self.missed.requests.0.saturating_add(self.hit.requests.0)
    }

    fn add(&mut self, other: &Self) {
        self.last_tick = self.last_tick.max(other.last_tick);
        let ours = [&mut self.missed, &mut self.hit].into_iter().chain(&mut self.causes);
        for (sum, more) in ours.zip([&other.missed, &other.hit].into_iter().chain(&other.causes)) {
            sum.add(more.requests.0, more.bytes.0);
        }
    }
}

/// Periods of one length, oldest first. Each starts at a multiple of that length.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Periods(pub Vec<Period>);

impl Periods {
    /// The index of the period that holds this second, or else where it would go.
    pub fn find(&self, seconds: u64, length: u64) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(seconds - seconds % length), |period| period.start)
    }

    /// The same, adding the period if need be.
    pub fn open(&mut self, seconds: u64, length: u64) -> usize {
        self.find(seconds, length).unwrap_or_else(|index| {
            let start = seconds - seconds % length;
            self.0.insert(index, Period { start, ..Period::default() });
            index
        })
    }

    pub fn merge(&mut self, shorter: &Period, length: u64) {
        let index = self.open(shorter.start, length);
        self.0[index].add(shorter);
    }

    /// `length` must be a multiple of the present one.
    pub fn lengthened(&self, length: u64) -> Self {
        let mut longer = Self::default();
        self.0.iter().for_each(|period| longer.merge(period, length));
        longer
    }

    pub fn least_used(&self) -> Option<usize> {
        (0..self.0.len()).min_by_key(|&index| self.0[index].last_tick)
    }

    pub fn is_sound(&self, length: u64, most: usize) -> bool {
        self.0.len() <= most
            && self.0.iter().all(|period| period.start % length == 0)
            && self.0.is_sorted_by(|a, b| a.start < b.start)
    }
}
