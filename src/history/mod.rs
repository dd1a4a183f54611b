//! The real cache's figures over time, in bounded space.
//!
//! Periods are kept by number and by when they were last added to, never by their age, so a clock
//! that jumps cannot make the history forget the present.

mod period;
pub(crate) mod shift;
#[cfg(test)]
mod tests;
mod timeline;

use serde::{Deserialize, Serialize};

use self::period::{Period, Periods};
pub(crate) use self::timeline::{Point, Timeline};
use crate::cache::request::{Request, Served};
use crate::units::{DAY, HOUR};

/// A cause of misses is a number below this. The numbers are saved, so each must keep its meaning.
pub(crate) const CAUSES: usize = 32;

/// The lengths that recent periods may have, in seconds. Each divides the next, and a day.
const LENGTHS: [u64; 7] = [1, 5, 15, 60, 300, 900, HOUR];
/// Two weeks of hours remain after a whole day of them has become one period.
const MOST_RECENT: usize = 15 * 24 + 1;
const MOST_DAYS: usize = 366;
const MOST_CHANGES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct History {
    /// Each is `LENGTHS[self.step]` long. None lies within one of `days`.
    recent: Periods,
    step: usize,
    /// Days of UTC.
    days: Periods,
    /// The requests so far, which order the periods by their last use.
    ticks: u64,
    /// When the cache took up another configuration, in epoch seconds, as they were told.
    changes: Vec<u64>,
    /// Where the last request went.
    #[serde(skip)]
    cursor: Cursor,
}

#[derive(Clone, Copy, Debug, Default)]
struct Cursor {
    start_ms: u64,
    length_ms: u64,
    is_day: bool,
    index: usize,
}

/// It is only a short cut.
impl PartialEq for Cursor {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl History {
    /// Counts a request to the cache. `cause` is why it missed, if it did and that is known.
    #[inline]
    pub fn observe(&mut self, request: &Request, cause: Option<u8>) {
        if request.served == Served::Unknown {
            return;
        }
        let period = self.period_at(request.time_ms);
        period.count(request.bytes, request.served == Served::Hit);
        if let Some(cause) = cause {
            period.blame(cause, request.bytes);
        }
    }

    /// Counts traffic that passed the cache by, such as a tunnel. It is in no ratio.
    #[inline]
    pub fn observe_other(&mut self, time_ms: u64, bytes: u64, cause: u8) {
        self.period_at(time_ms).blame(cause, bytes);
    }

    /// Notes that the cache took up another configuration.
    pub fn mark_change(&mut self, epoch_seconds: u64) {
        if self.changes.len() >= MOST_CHANGES {
            self.changes.remove(0);
        }
        self.changes.push(epoch_seconds);
    }

    /// Whether saved bytes gave a history that can be used.
    pub fn is_sound(&self) -> bool {
        LENGTHS.get(self.step).is_some_and(|&length| self.recent.is_sound(length, MOST_RECENT))
            && self.days.is_sound(DAY, MOST_DAYS)
    }

    #[inline]
    fn period_at(&mut self, time_ms: u64) -> &mut Period {
        if time_ms.wrapping_sub(self.cursor.start_ms) >= self.cursor.length_ms {
            self.seek(time_ms / 1000);
        }
        let periods = if self.cursor.is_day { &mut self.days } else { &mut self.recent };
        let period = &mut periods.0[self.cursor.index];
        self.ticks = self.ticks.saturating_add(1);
        period.last_tick = self.ticks;
        period
    }

    #[cold]
    fn seek(&mut self, seconds: u64) {
        self.cursor = loop {
            let length = LENGTHS[self.step];
            let cursor = |length: u64, is_day, index| Cursor {
                start_ms: (seconds - seconds % length) * 1000,
                length_ms: length * 1000,
                is_day,
                index,
            };
            if let Ok(index) = self.days.find(seconds, DAY) {
                break cursor(DAY, true, index);
            }
            if self.recent.0.len() < MOST_RECENT || self.recent.find(seconds, length).is_ok() {
                break cursor(length, false, self.recent.open(seconds, length));
            }
            self.make_room();
        };
    }

    fn make_room(&mut self) {
        if let Some(&longer) = LENGTHS.get(self.step + 1) {
            self.step += 1;
            self.recent = self.recent.lengthened(longer);
            return;
        }
        let Some(index) = self.recent.least_used() else { return };
        let day = self.recent.0[index].start / DAY;
        for hour in self.recent.0.extract_if(.., |it| it.start / DAY == day) {
            self.days.merge(&hour, DAY);
        }
        if let Some(index) = self.days.least_used().filter(|_| self.days.0.len() > MOST_DAYS) {
            self.days.0.remove(index);
        }
    }
}
