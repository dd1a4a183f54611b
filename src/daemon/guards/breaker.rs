//! The circuit breaker, and the count of what steering has gained.
//!
//! Both compare Squid's real hits with the mirror's, which stands for Squid's own policy.
//! Squid counts as steered from a refusal or a purge until its cache has turned over without one.

use serde::{Deserialize, Serialize};

use super::baseline::Baseline;
use crate::cache::amounts::Amounts;
use crate::cache::saved::since_3;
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

/// What this process has done to Squid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Acts {
    pub refusals: u64,
    pub purges: u64,
}

/// Totals at one moment. Only their differences matter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    time_ms: u64,
    all: Amounts,
    /// Squid's hits, and those that its own policy would have had.
    real: Amounts,
    own: Amounts,
    written_bytes: u64,
    acts: Acts,
    sample_rate: f64,
}

impl Reading {
    /// `None` if there is no mirror.
    pub fn of(
        figures: &Figures,
        live: &LiveFigures,
        acts: Acts,
        is_mirror_cold: bool,
    ) -> Option<Self> {
        let (mirror, actual) = (&figures.mirror.as_ref()?.tally, &figures.actual.tally);
        let amounts = |requests, bytes| Amounts { requests: requests as f64, bytes: bytes as f64 };
        // Squid's own policy would have had these hits too, though the mirror cannot.
        let unforeseen = is_mirror_cold.then_some(live.counters.unforeseen_hits);
        let unseen = [live.counters.starved].into_iter().chain(unforeseen);
        let unseen = unseen.map(|it: Amount| amounts(it.objects, it.bytes)).sum();
        Some(Self {
            time_ms: figures.traffic.last_time_ms,
            all: amounts(mirror.requests, mirror.bytes),
            real: amounts(actual.hits, actual.hit_bytes),
            own: amounts(mirror.hits, mirror.hit_bytes) + unseen,
            written_bytes: live.counters.written_bytes,
            acts,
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
    /// Once Squid has written so much unsteered, steering has left no trace.
    pub turnover_bytes: u64,
}

/// Squid's hits less those of its own policy, over all the time that steering has been on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Gain {
    /// The traffic in that time.
    pub requests: u64,
    pub bytes: u64,
    /// Negative for a loss.
    pub hits: f64,
    pub hit_bytes: f64,
    /// What Squid wrote, and an estimate of what it would have written. Both leave out any time
    /// before it had been seen to store unrefused.
    #[serde(deserialize_with = "since_3")]
    pub written_bytes: f64,
    #[serde(deserialize_with = "since_3")]
    pub unsteered_written_bytes: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Breaker {
    pub gain: Gain,
    pub trips: u64,
    /// Trips since the last reload.
    recent_trips: u32,
    /// Steering is stopped until this epoch second.
    stopped_until: u64,
    #[serde(deserialize_with = "since_3")]
    baseline: Baseline,
    /// Since the last refusal or purge.
    #[serde(deserialize_with = "since_3")]
    written_since_bytes: u64,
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

    pub fn hits_per_mirror_hit(&self) -> Amounts {
        self.baseline.hits_per_mirror_hit()
    }

    /// Lets steering go on, as when the operator has changed the settings.
    pub fn reset(&mut self) {
        (self.recent_trips, self.stopped_until, self.last) = (0, 0, None);
    }

    /// Begins the comparison afresh, as when Squid has lost objects that the mirror still has.
    pub fn discard_windows(&mut self) {
        self.windows = [None; 2];
    }

    pub fn take(&mut self, reading: Option<Reading>, tolerance: Tolerance, now_seconds: u64) {
        let last = std::mem::replace(&mut self.last, reading);
        // Fewer requests mean a new mirror.
        let is_same_mirror =
            |(last, now): &(Reading, Reading)| !(now.all - last.all).any(|it| it < 0.0);
        let Some((last, now)) = last.zip(reading).filter(is_same_mirror) else {
            return self.discard_windows();
        };
        if !self.count(&last, &now, tolerance.turnover_bytes) || self.is_tripped(now_seconds) {
            return self.discard_windows();
        }
        let size_share = tolerance.size_share.clamp(LEAST_SIZE_SHARE, 1.0);
        // A mirror that fell short may only have been warming up, so it never raises the bar.
        let bias = self.hits_per_mirror_hit().map(|share| share.min(1.0));
        for (window, open) in [SHORT, LONG].iter().zip(&mut self.windows) {
            let (start, bad) = open.get_or_insert((last, 0));
            let (real, own) = (now.real - start.real, now.own - start.own);
            let filled = own.requests * now.sample_rate / window.own_hits;
            if filled >= 1.0 && now.time_ms.abs_diff(start.time_ms) >= window.ms {
                let bar = window.highest_bar.min(1.0 - tolerance.loss) * size_share;
                // A policy may give up hits for bytes, or bytes for hits. To lose both is harm.
                let margins = Amounts::each(|it| real[it] - bar * bias[it] * own[it]);
                let weight = if window.ms == 0 { filled as u32 } else { 1 };
                *bad = if margins.any(|it| it >= 0.0) { 0 } else { bad.saturating_add(weight) };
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

    /// Adds the time between two readings to the gain or to the baseline. Says if it was steered.
    fn count(&mut self, last: &Reading, now: &Reading, turnover_bytes: u64) -> bool {
        let (all, real, own) = (now.all - last.all, now.real - last.real, now.own - last.own);
        let written = now.written_bytes.saturating_sub(last.written_bytes);
        let has_acted = self.gain.requests > 0 || now.acts != Acts::default();
        self.written_since_bytes = match now.acts == last.acts {
            true => self.written_since_bytes.saturating_add(written),
            false => 0,
        };
        let is_steered = has_acted && self.written_since_bytes <= turnover_bytes;
        if !is_steered || now.acts.refusals == 0 {
            self.baseline.take_writes(all - real, written as f64);
        }
        if !is_steered {
            self.baseline.take_hits(all.requests, real, own);
            return false;
        }
        let bias = self.hits_per_mirror_hit();
        let (own, gain) = (Amounts::each(|it| own[it] * bias[it]), &mut self.gain);
        gain.requests = gain.requests.saturating_add(all.requests as u64);
        gain.bytes = gain.bytes.saturating_add(all.bytes as u64);
        gain.hits += real.requests - own.requests;
        gain.hit_bytes += real.bytes - own.bytes;
        if let Some(share) = self.baseline.write_share() {
            gain.written_bytes += written as f64;
            gain.unsteered_written_bytes += share * (all - own).bytes;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USUAL: Tolerance = Tolerance { loss: 0.1, size_share: 1.0, turnover_bytes: 30_000_000 };

    /// Four hours in which the mirror hits 200 of 500 requests a minute. `squid` gives for each
    /// minute Squid's shares of the mirror's hits and bytes, and whether we purge. Squid stores half
    /// of its misses. The result has the minutes at which the breaker trips.
    fn run(squid: impl Fn(u64) -> ([f64; 2], bool), tolerance: Tolerance) -> (Vec<u64>, Gain) {
        let (mut breaker, mut minutes) = (Breaker::default(), Vec::new());
        let (mut real, mut acts) = (Amounts::default(), Acts::default());
        for minute in 0..=240 {
            let [all, own] = [500.0, 200.0].map(|rate| Amounts::of(rate * minute as f64, 10_000));
            let (time_ms, written_bytes) = (minute * 60_000, (all - real).bytes as u64 / 2);
            let now = Reading { time_ms, all, real, own, written_bytes, acts, sample_rate: 1.0 };
            breaker.take(Some(now), tolerance, minute * 60);
            minutes.extend((breaker.trips > minutes.len() as u64).then_some(minute));
            let (shares, purges) = squid(minute);
            real += Amounts { requests: 200.0 * shares[0], bytes: 2e6 * shares[1] };
            acts.purges += u64::from(purges);
        }
        (minutes, breaker.gain)
    }

    fn trips(shares: [f64; 2], tolerance: Tolerance) -> Vec<u64> {
        run(|_| (shares, true), tolerance).0
    }

    #[test]
    fn a_collapse_trips_it_at_once_and_a_lasting_loss_in_an_hour() {
        assert_eq!(trips([0.25; 2], USUAL), [2, 63, 184]);
        assert_eq!(trips([0.75; 2], USUAL), [60, 179]);
    }

    #[test]
    fn what_the_operator_chose_does_not_trip_it() {
        for (shares, tolerance) in [
            ([0.95; 2], USUAL),
            ([0.25, 1.25], USUAL),
            ([0.5; 2], Tolerance { size_share: 0.25, ..USUAL }),
            ([0.0; 2], Tolerance { loss: 1.0, ..USUAL }),
        ] {
            assert_eq!(trips(shares, tolerance), [0; 0], "{shares:?}");
        }
        assert_eq!(trips([0.125; 2], Tolerance { size_share: 0.02, ..USUAL })[0], 2);
    }

    #[test]
    fn the_gain_is_squids_hits_less_the_mirrors() {
        let gain = run(|_| ([0.75, 1.25], true), USUAL).1;
        assert_eq!((gain.requests, gain.bytes), (120_000, 1_200_000_000));
        assert_eq!((gain.hits, gain.hit_bytes), (-12e3, 12e7));
        assert_eq!((gain.written_bytes, gain.unsteered_written_bytes.round()), (30e7, 36e7));
    }

    #[test]
    fn the_mirrors_own_error_is_not_blamed_on_steering() {
        assert_eq!(run(|_| ([0.3; 2], false), USUAL), (vec![], Gain::default()));
        let (minutes, gain) = run(|minute| ([0.75; 2], minute >= 60), USUAL);
        assert!(minutes.is_empty() && gain.hits.abs() < 0.001 * gain.requests as f64, "{gain:?}");
        let harmed = |minute| if minute < 60 { ([0.75; 2], false) } else { ([0.6; 2], true) };
        assert_eq!(run(harmed, USUAL).0[0], 120);
    }

    #[test]
    fn squid_counts_as_steered_until_its_cache_has_turned_over() {
        let gain = run(|minute| ([1.0; 2], minute == 0), USUAL).1;
        assert_eq!(gain.requests, 21 * 500);
    }
}
