//! `writes=SIZE/day`: a limit on the bytes written in any day, and the price that spreads them well.
//!
//! The limit alone would spend the day's bytes on whatever came first. So the price of a write
//! rises as the last 24 hours use up the budget, and its level drifts until they use nearly all.

use serde::{Deserialize, Serialize};

use crate::cache::ObjectId;
use crate::collections::column::Column;

/// A day is counted in this many periods.
const PERIODS: u64 = 96;
const PERIOD_SECONDS: f64 = 86_400.0 / PERIODS as f64;

/// The share of the budget that the price aims at; the rest is kept for the best objects.
const AIM: f32 = 0.98;
/// The share that may be spent at once on the first day. The rest comes evenly over that day.
const OPENING_SHARE: f32 = 0.35;
/// The times that the price doubles over a whole budget of use.
const DOUBLINGS: f32 = 8.0;
/// The level follows the price, with a lag of this many days.
const LAG_DAYS: f32 = 2.0;
/// The bounds of the level, in doublings. A write at a price under the lower is free.
const LEVELS: (f32, f32) = (-7.0, 16.0);
/// An object of unknown size may overrun the budget by one part in this many.
const OVERRUN: u64 = 20;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Budget {
    pub bytes_a_day: u64,
    /// The current period and the day before it, by period number.
    periods: Vec<Period>,
    /// The sum of the periods' writes, and the greatest of their largest objects.
    day: Period,
    /// The number of the current period, and of the first, which is `None` before any request.
    period: u64,
    first_period: Option<u64>,
    /// The logarithm of the price at which the aim is met.
    level: f32,
    price: f32,
    /// A bit for each object that missed and has not been stored since. Only storing such an object
    /// is a write: any other was on the disk already.
    missed: Column<u64>,
    /// What a real cache has written in the last day. Once that is told, `spend` counts nothing.
    #[serde(skip)]
    real: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Period {
    written: u64,
    /// The size of the largest object that missed, up to the whole budget.
    largest: u64,
}

impl Budget {
    pub fn new(bytes_a_day: u64) -> Self {
        Self {
            bytes_a_day,
            periods: vec![Period::default(); PERIODS as usize + 1],
            day: Period::default(),
            period: 0,
            first_period: None,
            level: 0.0,
            price: 0.0,
            missed: Column::default(),
            real: None,
        }
    }

    /// What a write costs, in hits on as many bytes.
    #[inline]
    pub fn price(&self) -> f32 {
        self.price
    }

    /// Whether there is room for a write. One of unknown size is taken to be as large as any of late.
    #[inline]
    pub fn allows(&self, bytes: Option<u64>) -> bool {
        let bytes =
            bytes.unwrap_or(self.day.largest.saturating_sub(self.bytes_a_day / OVERRUN).max(1));
        self.written().saturating_add(bytes) <= self.bytes_a_day
    }

    /// Notes a request at `now`, with the object's size if it missed.
    #[inline]
    pub fn observe(&mut self, object: ObjectId, missed: Option<u64>, now: f64) {
        let period = (now / PERIOD_SECONDS) as u64;
        if period > self.period || self.first_period.is_none() {
            self.advance(period);
        }
        self.set_missed(object, missed.is_some());
        let size = missed.unwrap_or(0).min(self.bytes_a_day);
        self.update(|period| period.largest = period.largest.max(size));
    }

    /// Notes that an object was stored.
    #[inline]
    pub fn spend(&mut self, object: ObjectId, bytes: u64) {
        if self.set_missed(object, false) && self.real.is_none() {
            self.update(|period| period.written = period.written.saturating_add(bytes));
            self.reprice();
        }
    }

    pub fn note_real_writes(&mut self, last_day_bytes: u64) {
        self.real = Some(last_day_bytes);
        self.reprice();
    }

    /// A live policy has writes of its own only from a state of format 2, until they are a day old.
    #[inline]
    fn written(&self) -> u64 {
        self.day.written.saturating_add(self.real.unwrap_or(0))
    }

    pub fn forget(&mut self, object: ObjectId) {
        self.set_missed(object, false);
    }

    /// Gives the bit's old value.
    #[inline]
    fn set_missed(&mut self, object: ObjectId, missed: bool) -> bool {
        let (word, bit) = (self.missed.entry(object / 64), object % 64);
        let before = *word >> bit & 1 == 1;
        *word = *word & !(1 << bit) | u64::from(missed) << bit;
        before
    }

    #[inline]
    fn update(&mut self, change: impl Fn(&mut Period)) {
        change(&mut self.periods[(self.period % (PERIODS + 1)) as usize]);
        change(&mut self.day);
    }

    #[cold]
    fn advance(&mut self, period: u64) {
        // A gap in the log says nothing about the price, so the level drifts by one period at most.
        if self.first_period.is_some() {
            let drift = self.surcharge() / (LAG_DAYS * PERIODS as f32);
            self.level = (self.level + drift).clamp(LEVELS.0, LEVELS.1);
        }
        for passed in (self.period..period).take(self.periods.len()) {
            self.periods[((passed + 1) % (PERIODS + 1)) as usize] = Period::default();
        }
        self.period = period;
        self.first_period.get_or_insert(period);
        self.day = self.periods.iter().fold(Period::default(), |day, period| Period {
            written: day.written.saturating_add(period.written),
            largest: day.largest.max(period.largest),
        });
        self.reprice();
    }

    /// The doublings of the price above its level, for the use of the budget above the aim.
    fn surcharge(&self) -> f32 {
        let elapsed =
            (self.period - self.first_period.unwrap_or(self.period)) as f32 / PERIODS as f32;
        let aim = AIM * (OPENING_SHARE + (1.0 - OPENING_SHARE) * elapsed).min(1.0);
        let used = self.written() as f32 / self.bytes_a_day.max(1) as f32;
        // The last of the budget is dear in inverse proportion to what is left.
        let scarcity = ((1.0 - AIM) / (1.0 - used).max(1e-3)).max(1.0);
        DOUBLINGS * (used.min(1.0) - aim) + scarcity.log2()
    }

    fn reprice(&mut self) {
        let doublings = self.level + self.surcharge();
        self.price = if doublings < LEVELS.0 { 0.0 } else { doublings.exp2() };
    }
}
