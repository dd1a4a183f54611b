//! The limit on the bytes written in any day.

use serde::{Deserialize, Serialize};

/// A day is counted in this many periods.
const PERIODS: u64 = 96;
const PERIOD_SECONDS: f64 = 86_400.0 / PERIODS as f64;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Budget {
    bytes_a_day: u64,
    /// The bytes written in the current period and the day before it, by period number.
    written: Vec<u64>,
    period: u64,
}

impl Budget {
    pub fn new(bytes_a_day: u64) -> Self {
        Self { bytes_a_day, written: vec![0; PERIODS as usize + 1], period: 0 }
    }

    pub fn allows(&self, bytes: u64) -> bool {
        self.written.iter().sum::<u64>().saturating_add(bytes) <= self.bytes_a_day
    }

    pub fn advance(&mut self, now: f64) {
        let period = (now / PERIOD_SECONDS) as u64;
        for passed in (self.period + 1..=period).take(self.written.len()) {
            self.written[(passed % (PERIODS + 1)) as usize] = 0;
        }
        self.period = period;
    }

    pub fn spend(&mut self, bytes: u64) {
        let written = &mut self.written[(self.period % (PERIODS + 1)) as usize];
        *written = written.saturating_add(bytes).min(1 << 56);
    }
}
