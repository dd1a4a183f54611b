//! What the real cache has written in the last day. It outlasts any policy and its budget.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Live;

/// A write counts until a day after the end of its period.
const PERIOD_MS: u64 = 15 * 60_000;
const PERIODS: u64 = 96;

/// Each period's number and bytes, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct DayOfWrites {
    periods: VecDeque<(u64, u64)>,
    bytes: u64,
}

impl DayOfWrites {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    fn add(&mut self, bytes: u64, now_ms: u64) {
        self.bytes = self.bytes.saturating_add(bytes);
        match self.periods.back_mut().filter(|(period, _)| *period >= now_ms / PERIOD_MS) {
            Some((_, sum)) => *sum = sum.saturating_add(bytes),
            None => self.periods.push_back((now_ms / PERIOD_MS, bytes)),
        }
    }

    /// Whether any were old enough to go.
    #[inline]
    fn forget_old(&mut self, now_ms: u64) -> bool {
        let is_old = |(period, _): &(u64, u64)| period.saturating_add(PERIODS) < now_ms / PERIOD_MS;
        if !self.periods.front().is_some_and(is_old) {
            return false;
        }
        self.periods.retain(|period| !is_old(period));
        self.bytes = self.periods.iter().fold(0, |sum, &(_, bytes)| bytes.saturating_add(sum));
        true
    }
}

/// How the day's writes stand to the policy's budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WriteRoom {
    Unlimited,
    Limited,
    /// Everything is refused, even what the policy is never asked about.
    Spent,
}

impl Live {
    pub(super) fn count_written(&mut self, size: u64) {
        self.counters.written_bytes = self.counters.written_bytes.saturating_add(size);
        self.writes.add(size, self.recorder.clock.elapsed_ms());
        self.tell_writes();
    }

    #[inline]
    pub(super) fn forget_old_writes(&mut self) {
        if self.writes.forget_old(self.recorder.clock.elapsed_ms()) {
            self.tell_writes();
        }
    }

    pub(super) fn tell_writes(&mut self) {
        self.policy.store.note_writes(self.writes.bytes);
    }

    pub(super) fn write_room(&self) -> WriteRoom {
        match self.policy.store.policy().write_budget() {
            None => WriteRoom::Unlimited,
            Some(budget) if self.writes.bytes < budget => WriteRoom::Limited,
            Some(_) => WriteRoom::Spent,
        }
    }
}
