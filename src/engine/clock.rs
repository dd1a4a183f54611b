//! A steady clock, driven by a log whose times are not.

use serde::{Deserialize, Serialize};

/// Workers finish requests out of order by less than this.
const JITTER_MS: u64 = 60_000;
/// After this many lines in a row from well in the past, the log's clock was set back.
const PATIENCE: u32 = 16;
/// The longest silence believed. It limits the harm of one absurd time.
const LONGEST_STEP_MS: u64 = 30 * 86_400_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Clock {
    latest_ms: Option<u64>,
    elapsed_ms: u64,
    lines_behind: u32,
}

impl Clock {
    /// Takes the next logged time.
    #[inline]
    pub fn advance(&mut self, time_ms: u64) {
        let latest_ms = *self.latest_ms.get_or_insert(time_ms);
        if time_ms >= latest_ms {
            self.elapsed_ms =
                self.elapsed_ms.saturating_add(LONGEST_STEP_MS.min(time_ms - latest_ms));
        } else {
            self.lines_behind =
                if latest_ms - time_ms > JITTER_MS { self.lines_behind + 1 } else { 0 };
            if self.lines_behind < PATIENCE {
                return;
            }
        }
        (self.latest_ms, self.lines_behind) = (Some(time_ms), 0);
    }

    /// Since the first line. It never goes backwards.
    #[inline]
    pub fn elapsed_ms(&self) -> u64 {
        self.elapsed_ms
    }

    /// The log's own time now.
    pub fn latest_ms(&self) -> u64 {
        self.latest_ms.unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn elapsed(times: impl IntoIterator<Item = u64>) -> u64 {
        let mut clock = Clock::default();
        times.into_iter().for_each(|time_ms| clock.advance(time_ms));
        clock.elapsed_ms()
    }

    #[test]
    fn lines_out_of_order_add_no_time() {
        assert_eq!(elapsed([1000, 3000, 2000, 3000, 4000]), 3000);
    }

    #[test]
    fn time_moves_on_after_the_clock_is_set_back() {
        assert_eq!(elapsed([9_000_000].into_iter().chain((1..=20).map(|s| s * 1000))), 4000);
    }

    #[test]
    fn one_absurd_time_does_not_stop_the_clock() {
        let times = [0, u64::MAX].into_iter().chain((1..=20).map(|s| s * 1000));
        assert_eq!(elapsed(times), LONGEST_STEP_MS + 4000);
    }
}
