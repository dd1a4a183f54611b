//! Notices an access log that stops parsing, and a store.log that stops growing.

use std::time::{Duration, Instant};

/// The share of lines that fail is averaged over about this many.
const RECENT_LINES: f64 = 16.0;
/// The shares at which the alert is raised and ends. One bad line alone reaches neither.
const UNPARSED_SHARES: (f64, f64) = (0.25, 0.125);

/// Nearly every miss has a line in store.log, but Squid flushes the two logs apart.
const SILENT_MISSES: u64 = 16;
const SILENT_TIME: Duration = Duration::from_secs(3);

/// Totals. Only their differences matter.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::daemon) struct LogCounts {
    pub lines: u64,
    pub unparsed: u64,
    pub misses: u64,
    /// Those that parse.
    pub store_lines: u64,
}

#[derive(Debug, Default)]
pub(in crate::daemon) struct LogWatch {
    last: LogCounts,
    /// From 0 to 1.
    unparsed_share: f64,
    pub is_unparsed: bool,
    /// The misses since store.log's last line, and the time of the first; `None` if there are none.
    unmatched: Option<(u64, Instant)>,
}

impl LogWatch {
    pub fn new(last: LogCounts) -> Self {
        Self { last, ..Self::default() }
    }

    pub fn take(&mut self, counts: LogCounts, now: Instant) {
        let last = std::mem::replace(&mut self.last, counts);
        let lines = counts.lines.saturating_sub(last.lines) as f64;
        if lines > 0.0 {
            let share = counts.unparsed.saturating_sub(last.unparsed) as f64 / lines;
            let kept = (1.0 - 1.0 / RECENT_LINES).powf(lines);
            self.unparsed_share = self.unparsed_share * kept + share * (1.0 - kept);
            let limit = if self.is_unparsed { UNPARSED_SHARES.1 } else { UNPARSED_SHARES.0 };
            self.is_unparsed = self.unparsed_share > limit;
        }
        if counts.store_lines != last.store_lines {
            self.unmatched = None;
        } else if counts.misses > last.misses {
            self.unmatched.get_or_insert((0, now)).0 += counts.misses - last.misses;
        }
    }

    pub fn is_store_log_silent(&self, now: Instant) -> bool {
        self.unmatched
            .is_some_and(|(misses, since)| misses >= SILENT_MISSES && now - since >= SILENT_TIME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_bad_lines_raises_the_alert_and_good_ones_end_it() {
        let (mut watch, mut counts) = (LogWatch::default(), LogCounts::default());
        let states =
            [(1, 1), (100, 0), (5, 5), (1000, 1000), (20, 0), (20, 0)].map(|(all, bad)| {
                (counts.lines, counts.unparsed) = (counts.lines + all, counts.unparsed + bad);
                watch.take(counts, Instant::now());
                watch.is_unparsed
            });
        assert_eq!(states, [false, false, true, true, true, false]);
    }

    #[test]
    fn silence_takes_both_misses_and_time() {
        let (mut watch, start) = (LogWatch::default(), Instant::now());
        let steps = [(0, 99, 0), (3, 99, 0), (4, 99, 1), (5, 105, 1), (60, 105, 1), (61, 115, 1)];
        let states = steps.map(|(second, misses, store_lines)| {
            let now = start + Duration::from_secs(second);
            watch.take(LogCounts { misses, store_lines, ..LogCounts::default() }, now);
            watch.is_store_log_silent(now)
        });
        assert_eq!(states, [false, true, false, false, false, true]);
    }
}
