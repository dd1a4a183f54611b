//! The recent past, by the log's own clock, as a few periods that expire whole.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::ByCause;
use super::suspects::Suspicion;
use crate::engine::clock::Clock;

/// A window has this many, the last of them unfinished.
const PERIODS: u64 = 7;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Period {
    /// It counts the periods that have had traffic.
    pub number: u32,
    /// As logged, and by the steady clock.
    pub start_ms: u64,
    elapsed_ms: u64,
    pub counts: ByCause,
    pub suspicion: Suspicion,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Window {
    clock: Clock,
    /// `None` for all of the log.
    pub length_ms: Option<u64>,
    earlier: VecDeque<Period>,
    pub current: Period,
    /// When the current period ends by the steady clock; 0 before its first line.
    end_ms: u64,
}

impl Window {
    /// Returns the counts of the period that has ended, if one has.
    #[inline]
    pub fn advance(&mut self, time_ms: u64) -> Option<Box<ByCause>> {
        self.clock.advance(time_ms);
        (self.clock.elapsed_ms() >= self.end_ms).then(|| self.begin_period())
    }

    #[cold]
    fn begin_period(&mut self) -> Box<ByCause> {
        let (elapsed_ms, length_ms) = (self.clock.elapsed_ms(), self.length_ms.unwrap_or(u64::MAX));
        let number = self.current.number.saturating_add(1);
        let next =
            Period { number, start_ms: self.clock.latest_ms(), elapsed_ms, ..Period::default() };
        let last = std::mem::replace(&mut self.current, next);
        let ended = Box::new(last.counts.clone());
        if last.counts != ByCause::default() {
            self.earlier.push_back(last);
        }
        self.end_ms = elapsed_ms.saturating_add((length_ms / PERIODS).max(1));
        // Half a period of slack, since each begins only with a line.
        let oldest_ms = elapsed_ms.saturating_sub(length_ms - length_ms / (2 * PERIODS));
        self.earlier.retain(|period| period.elapsed_ms >= oldest_ms);
        ended
    }

    /// Ends the current period at the next line.
    pub fn cut(&mut self) {
        self.end_ms = 0;
    }

    pub fn clear(&mut self) {
        self.earlier.clear();
        self.current = Period { number: self.current.number, ..Period::default() };
        self.cut();
    }

    pub fn first(&self) -> &Period {
        self.earlier.front().unwrap_or(&self.current)
    }

    pub fn latest_ms(&self) -> u64 {
        self.clock.latest_ms()
    }

    pub fn sum(&self) -> Period {
        let mut sum = self.current.clone();
        for period in &self.earlier {
            sum.counts += &period.counts;
            sum.suspicion.merge(&period.suspicion);
        }
        Period { counts: sum.counts, suspicion: sum.suspicion, ..self.first().clone() }
    }
}
