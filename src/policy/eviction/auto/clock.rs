//! The clock by which `auto` measures age. It counts requests, and runs slow in a surge so that a
//! crawl does not make everything else look old.

use serde::{Deserialize, Serialize};

use super::class::Arrival;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Clock {
    /// The latest [`Access::tick`](crate::Access::tick); `None` before any.
    tick: Option<u64>,
    /// How far the clock is behind it, which is never more than the tick.
    behind: f64,
}

impl Clock {
    /// A clock that reads `tick` and has never run slow.
    pub fn reading(tick: u64) -> Self {
        Self { tick: Some(tick), behind: 0.0 }
    }

    #[inline]
    pub fn now(&self) -> u64 {
        self.at(0)
    }

    /// What it would read after an ordinary request at `tick`. It never goes backwards.
    #[inline]
    pub fn at(&self, tick: u64) -> u64 {
        tick.max(self.tick.unwrap_or(0)).saturating_sub(self.behind as i64 as u64)
    }

    /// Moves to a request at `tick`. In a sample, it stands for those left out since the last.
    #[inline]
    pub fn advance(&mut self, tick: u64, arrival: Arrival) {
        let last = self.tick.unwrap_or(tick);
        if arrival.is_surge() {
            self.behind += f64::from(1.0 - arrival.pace()) * tick.saturating_sub(last) as f64;
        }
        self.tick = Some(tick.max(last));
    }
}
