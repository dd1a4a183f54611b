//! The hits that a cache would owe to the time before the input, which a shadow never saw.

use serde::Serialize;

use super::curve::{Curve, Curves, Observation};
use crate::cache::amounts::Measure;
use crate::engine::figures::{Figures, Window};
use crate::engine::warm_up::{Outcomes, Period, Preload};

/// A cache is full from this share of its usable size.
const FULL: f64 = 0.85;
/// So many files or first requests are needed before their lack of something counts as evidence.
const ENOUGH: f64 = 200.0;
/// Fewer will do if so many of them would have hit at the real cache's ratio.
const TELLING_HITS: f64 = 15.0;
/// A cache whose first requests hit less often than this held nothing that matters.
const FEWEST_INHERITED: f64 = 0.003;

/// How the real cache stood when the input began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Start {
    Empty,
    /// It held objects and had evicted none, so a larger cache would have held no more.
    Filling,
    Full,
    /// It held objects, and nothing shows whether it was full. It is taken to have been.
    Warm,
}

impl Start {
    /// Whether a larger cache would have held more.
    pub fn is_long(self) -> bool {
        matches!(self, Self::Full | Self::Warm)
    }
}

pub(super) struct Past<'a> {
    pub window: &'a Window,
    pub start: Start,
    /// Whether the shadows began with a list of the real cache's contents that its hits bear out.
    pub has_true_list: bool,
    /// The real cache's usable size, from which sizes are counted in doublings.
    pub real_bytes: f64,
}

/// What a cache gains from its past, in requests or in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PastHits {
    /// Real hits that it would surely have had too.
    pub sure: f64,
    /// The first requests that it may or may not have hit, and the likely hits among them.
    pub open: f64,
    pub likely: f64,
}

impl PastHits {
    pub fn total(self) -> f64 {
        self.sure + self.likely
    }
}

impl<'a> Past<'a> {
    pub fn of(figures: &'a Figures) -> Self {
        let window = &figures.window;
        let periods = &window.warm_up.periods;
        let real_bytes = window.limits.usable_bytes.unwrap_or(f64::INFINITY);
        let sum = |read: fn(&Period) -> f64| periods.iter().map(read).sum::<f64>();
        let first_hits = sum(|it| it.first.hit.requests);
        let listed = || periods.iter().skip(window.warm_up.listed_from);
        let [listed_hits, unknown_hits]: [f64; 2] = [
            listed().map(|it| it.first.hit.requests).sum(),
            listed().map(|it| it.unknown.hit.requests).sum(),
        ];
        let listed_bytes = match window.warm_up.preload {
            // A few hits are on objects that no list can name, such as the variants of a URL.
            Preload::Loaded { space_bytes, .. } if unknown_hits <= 5.0 + listed_hits / 3.0 => {
                Some(space_bytes)
            }
            _ => None,
        };
        let early = periods.iter().filter(|it| it.depth_bytes <= real_bytes);
        let early_firsts: f64 =
            early.map(|it| it.first.hit.requests + it.first.missed.requests).sum();
        // A warm cache hits its first requests at first as often as any others.
        let is_telling =
            early_firsts >= ENOUGH || early_firsts * window.real.ratios().requests >= TELLING_HITS;
        let holds_nothing = is_telling && first_hits < FEWEST_INHERITED * early_firsts;
        let (stored, released) =
            (f64::from(window.warm_up.disk.stored), f64::from(window.warm_up.disk.released));
        let logs_evictions = figures.mirror.as_ref().is_some_and(|mirror| mirror.policy != "rock");
        let is_evicting = stored >= ENOUGH && released > 0.3 * stored;
        let largest_bytes = (window.limits.object_limit_bytes as f64).min(real_bytes * 0.75);
        let start = match listed_bytes {
            Some(bytes) if bytes >= FULL * real_bytes => Start::Full,
            // One large object may just have made room for itself, and gone again.
            Some(bytes) if bytes > 0.0 && bytes + largest_bytes >= real_bytes => Start::Warm,
            Some(bytes) if bytes > 0.0 => Start::Filling,
            Some(_) => Start::Empty,
            None if window.warm_up.began_empty() || holds_nothing => Start::Empty,
            None if is_evicting => Start::Full,
            None if stored >= ENOUGH && released < 0.1 * stored && logs_evictions => Start::Filling,
            None => Start::Warm,
        };
        Self { window, start, has_true_list: listed_bytes.is_some(), real_bytes }
    }

    pub fn is_long(&self) -> bool {
        self.start.is_long()
    }

    pub fn doublings(&self, bytes: f64) -> f64 {
        (bytes.max(1.0) / self.real_bytes).log2()
    }

    /// The size of one of the first requests, as far as chance goes: large if a few outweigh the rest.
    pub fn unit(&self, measure: Measure) -> f64 {
        let warm_up = &self.window.warm_up;
        let firsts =
            warm_up.periods.iter().map(|it| it.first.hit[measure] + it.first.missed[measure]);
        (warm_up.first_squares[measure] / firsts.sum::<f64>().max(1.0)).max(1.0)
    }

    /// Each period, with its depth and its depth of known objects halfway through.
    pub fn periods(&self) -> impl Iterator<Item = (&'a Period, f64, f64)> {
        let periods = &self.window.warm_up.periods;
        let before = [None].into_iter().chain(periods.iter().map(Some));
        periods.iter().zip(before).map(|(now, before)| {
            let depth = (now.depth_bytes + before.map_or(0.0, |it| it.depth_bytes)) / 2.0;
            (now, depth, (now.known_bytes + before.unwrap_or(now).known_bytes) / 2.0)
        })
    }

    /// The real cache's policy is worth `worth` doublings of an LRU cache.
    pub fn curves(&self, measure: Measure, worth: f64) -> Curves {
        let unit = self.unit(measure);
        let observe = |(period, depth, _): (&Period, f64, f64)| {
            let distance = self.doublings(depth) - worth;
            let (hit, repeats) = (period.first.hit[measure], period.repeats_missed[measure]);
            // An LRU cache that misses a repeat within its size does so for another reason.
            let repeats = if self.window.limits.is_lru && distance < 0.0 { 0.0 } else { repeats };
            let differing = if distance < 0.0 { hit - repeats } else { repeats - hit };
            let agreeing = period.first.missed[measure] + hit.min(repeats);
            Observation {
                distance,
                differing: differing.max(0.0) / unit,
                agreeing: agreeing / unit,
            }
        };
        // Next to the real size the two caches differ by chance alone.
        let observations = self.periods().map(observe).filter(|it| it.distance.abs() > 0.15);
        Curves::fit(&Vec::from_iter(observations))
    }

    /// For an LRU cache of `size_bytes`.
    ///
    /// The real cache's policy is worth `worth` doublings, so the input adds that much less to what it held.
    pub fn gain(&self, size_bytes: f64, curve: Curve, worth: f64, measure: Measure) -> PastHits {
        let size = self.doublings(size_bytes);
        let is_first_window = self.window.warm_up.began_after == 0;
        let mut gain = PastHits::default();
        for (period, depth, known) in self.periods() {
            let unknown @ Outcomes { hit, missed } = &period.unknown;
            let (hit_depth, missed_depth) = match is_first_window {
                true => (depth, if self.has_true_list { known } else { depth }),
                false => (known, known),
            };
            let share = (-worth).exp2().min(1.0);
            let held = if is_first_window && self.has_true_list { known - depth } else { 0.0 };
            let missed_depth = held + (missed_depth - held) * share;
            // A real hit was at most the real size deep, and at least as deep as the input.
            let (hit, depth) = (hit[measure], self.doublings(hit_depth));
            if depth < 0.0 && size >= 0.0 {
                gain.sure += hit;
            } else if depth < size.min(0.0) {
                gain.open += hit;
                gain.likely += hit * (1.0 - curve.misses(depth, size))
                    / (1.0 - curve.misses(depth, 0.0)).max(1e-9);
            }
            // A real miss was deeper than both, or its object had never been asked for.
            let never_asked_for = if self.is_long() { 0.0 } else { unknown.missed[measure] };
            let (missed, depth) =
                (missed[measure] - never_asked_for, self.doublings(missed_depth).max(0.0));
            if depth < size {
                gain.open += missed;
                gain.likely += missed * (1.0 - curve.misses(depth, size));
            }
        }
        gain
    }

    /// The share of its first requests that a cache would hit, if the real one could keep none of them.
    pub fn blind_share(&self, size_bytes: f64, curve: Curve) -> f64 {
        let size = self.doublings(size_bytes);
        let (mut hit, mut all) = (0.0, 0.0);
        for (period, depth, _) in self.periods().filter(|_| self.start != Start::Empty) {
            let firsts = period.first.hit.requests + period.first.missed.requests;
            let size = if self.is_long() { size } else { size.min(0.0) };
            hit += firsts * (1.0 - curve.misses(self.doublings(depth), size)).max(0.0);
            all += firsts;
        }
        hit / all.max(1.0)
    }
}
