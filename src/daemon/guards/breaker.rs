//! The circuit breaker, and the count of what steering has gained.
//!
//! Both compare Squid's real hits with the mirror's, which stands for Squid's own policy.

use serde::{Deserialize, Serialize};

use crate::engine::figures::Figures;
use crate::live::{Amount, LiveFigures};

/// The breaker trips after this many bad windows in a row.
const BAD_WINDOWS: u32 = 3;

/// A collapse: a few hundred requests show it.
const SHORT: Window = Window { own_hits: 100.0, ms: 0, highest_bar: 0.4 };
/// A lasting loss. A policy that spares the disk loses hits while it warms up, so this takes an hour.
const LONG: Window = Window { own_hits: 2000.0, ms: 20 * 60_000, highest_bar: 1.0 };

/// A budget below Squid's size costs hits by design. It lowers the bar in proportion, down to this.
const LEAST_SIZE_SHARE: f64 = 0.5;

/// Steering is tried again after this long. The pause doubles at each trip, up to 32 times as long.
const FIRST_PAUSE_SECONDS: u64 = 3600;
const MOST_DOUBLINGS: u32 = 5;

struct Window {
    /// It ends when the mirror has had this many hits on sampled objects, and this much time has passed.
    own_hits: f64,
    ms: u64,
    /// The greatest share of the mirror's hits that it may ask for.
    highest_bar: f64,
}

/// Totals at one moment. Only their differences matter. Each pair is hits, and their bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    time_ms: u64,
    requests: u64,
    bytes: u64,
    real: [f64; 2],
    own: [f64; 2],
    sample_rate: f64,
}

impl Reading {
    /// `None` if there is no mirror.
    pub fn of(figures: &Figures, live: &LiveFigures, is_mirror_cold: bool) -> Option<Self> {
        let (mirror, actual) = (&figures.mirror.as_ref()?.tally, &figures.actual);
        // Squid's own policy would have had these hits too, though the mirror cannot.
        let starved = live.counters.starved;
        let unforeseen =
            if is_mirror_cold { live.counters.unforeseen_hits } else { Amount::default() };
        let own = [
            [mirror.hits, starved.objects, unforeseen.objects],
            [mirror.hit_bytes, starved.bytes, unforeseen.bytes],
        ];
        Some(Self {
            time_ms: figures.traffic.last_time_ms,
            requests: mirror.requests,
            bytes: mirror.bytes,
            real: [actual.tally.hits, actual.tally.hit_bytes].map(|amount| amount as f64),
            own: own.map(|parts| parts.iter().map(|&part| part as f64).sum()),
            sample_rate: figures.sample_rate,
        })
    }
}

/// How far Squid may fall behind the mirror.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    /// A share of the mirror's hits. At 1 the breaker never trips.
    pub loss: f64,
    /// The size that purges hold Squid to, over its own.
    pub size_share: f64,
}

/// Squid's hits less the mirror's, over all the time that steering has been on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gain {
    /// The traffic in that time.
    pub requests: u64,
    pub bytes: u64,
    /// Negative for a loss.
    pub hits: f64,
    pub hit_bytes: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Breaker {
    pub gain: Gain,
    pub trips: u64,
    /// Trips since the last reload.
    recent_trips: u32,
    /// Steering is stopped until this epoch second.
    stopped_until: u64,
    #[serde(skip)]
    last: Option<Reading>,
    /// For [`SHORT`] and [`LONG`]: where the open window began, and the bad ones just before it.
    #[serde(skip)]
    windows: [Option<(Reading, u32)>; 2],
}

impl Breaker {
    pub fn is_tripped(&self, now_seconds: u64) -> bool {
        now_seconds < self.stopped_until
    }

    /// Lets steering go on, as when the operator has changed the settings.
    pub fn reset(&mut self) {
        *self = Self { gain: self.gain, trips: self.trips, ..Self::default() };
    }

    /// Begins the comparison afresh, as when Squid has lost objects that the mirror still has.
    pub fn discard_windows(&mut self) {
        self.windows = [None; 2];
    }

    /// `reading` is `None` while Squid is not steered.
    pub fn take(&mut self, reading: Option<Reading>, tolerance: Tolerance, now_seconds: u64) {
        let last = std::mem::replace(&mut self.last, reading);
        let Some(now) = reading else { return self.discard_windows() };
        // Fewer requests mean a new mirror.
        match last.filter(|last| last.requests <= now.requests && last.bytes <= now.bytes) {
            Some(last) => self.count_gain(&last, &now),
            None => self.discard_windows(),
        }
        if self.is_tripped(now_seconds) {
            return self.discard_windows();
        }
        let size_share = tolerance.size_share.clamp(LEAST_SIZE_SHARE, 1.0);
        for (window, open) in [SHORT, LONG].iter().zip(&mut self.windows) {
            let (start, bad) = open.get_or_insert((now, 0));
            if (now.own[0] - start.own[0]) * now.sample_rate >= window.own_hits
                && now.time_ms.abs_diff(start.time_ms) >= window.ms
            {
                let bar = window.highest_bar.min(1.0 - tolerance.loss) * size_share;
                let is_under =
                    |at: usize| now.real[at] - start.real[at] < bar * (now.own[at] - start.own[at]);
                // A policy may give up hits for bytes, or bytes for hits. To lose both is harm.
                let filled = (now.own[0] - start.own[0]) * now.sample_rate / window.own_hits;
                let weight = if window.ms == 0 { filled as u32 } else { 1 };
                *bad = if is_under(0) && is_under(1) { bad.saturating_add(weight) } else { 0 };
                *start = now;
            }
        }
        if self.windows.iter().flatten().any(|&(_, bad)| bad >= BAD_WINDOWS) {
            let pause = FIRST_PAUSE_SECONDS << self.recent_trips.min(MOST_DOUBLINGS);
            self.stopped_until = now_seconds.saturating_add(pause);
            self.recent_trips = self.recent_trips.saturating_add(1);
            self.trips = self.trips.saturating_add(1);
            self.discard_windows();
        }
    }

    fn count_gain(&mut self, last: &Reading, now: &Reading) {
        let gained = |at: usize| (now.real[at] - now.own[at]) - (last.real[at] - last.own[at]);
        self.gain = Gain {
            requests: self.gain.requests.saturating_add(now.requests - last.requests),
            bytes: self.gain.bytes.saturating_add(now.bytes - last.bytes),
            hits: self.gain.hits + gained(0),
            hit_bytes: self.gain.hit_bytes + gained(1),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USUAL: Tolerance = Tolerance { loss: 0.1, size_share: 1.0 };

    /// The minutes at which it trips, in four hours in which the mirror has 200 hits a minute and
    /// Squid has these shares of its hits and bytes.
    fn trips(shares: [f64; 2], tolerance: Tolerance) -> (Vec<u64>, Gain) {
        let (mut breaker, mut minutes) = (Breaker::default(), Vec::new());
        for minute in 0..=240 {
            let own = [200.0, 2e6].map(|rate| rate * minute as f64);
            let reading = Reading {
                time_ms: minute * 60_000,
                requests: minute * 500,
                bytes: minute * 5_000_000,
                real: [own[0] * shares[0], own[1] * shares[1]],
                own,
                sample_rate: 1.0,
            };
            breaker.take(Some(reading), tolerance, minute * 60);
            minutes.extend((breaker.trips > minutes.len() as u64).then_some(minute));
        }
        (minutes, breaker.gain)
    }

    #[test]
    fn a_collapse_trips_it_at_once_and_a_lasting_loss_in_an_hour() {
        assert_eq!(trips([0.25; 2], USUAL).0, [2, 64, 186]);
        assert_eq!(trips([0.75; 2], USUAL).0, [60, 180]);
    }

    #[test]
    fn what_the_operator_chose_does_not_trip_it() {
        for (shares, tolerance) in [
            ([0.95; 2], USUAL),
            ([0.25, 1.25], USUAL),
            ([0.5; 2], Tolerance { size_share: 0.25, ..USUAL }),
            ([0.0; 2], Tolerance { loss: 1.0, ..USUAL }),
        ] {
            assert_eq!(trips(shares, tolerance).0, [0; 0], "{shares:?}");
        }
        assert_eq!(trips([0.125; 2], Tolerance { size_share: 0.02, ..USUAL }).0[0], 2);
    }

    #[test]
    fn the_gain_is_squids_hits_less_the_mirrors() {
        let gain = Gain { requests: 120_000, bytes: 1_200_000_000, hits: -12e3, hit_bytes: 12e7 };
        assert_eq!(trips([0.75, 1.25], USUAL).1, gain);
    }
}
