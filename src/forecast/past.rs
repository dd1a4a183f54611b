//! The hits that a cache would owe to the time before the input, which a shadow never saw.

use serde::Serialize;

use super::curve::{Curve, Curves, Observation};
use super::reach::{Cell, Reaches};
use crate::cache::amounts::Measure;
use crate::engine::figures::{Figures, Window};
use crate::engine::warm_up::{Period, Preload};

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
    /// The hits on objects that the real cache does not keep.
    pub blind: f64,
    /// Simulated hits that it would not have had, since its past would have taken the room.
    pub crowded: f64,
}

/// A period, with depths in doublings.
pub(super) struct Stage<'a> {
    period: &'a Period,
    /// The least depth of an unknown object that the real cache hit.
    hit_depth: f64,
    /// For each cell, how far back objects are known, and how far back the simulation holds them.
    cells: Vec<[f64; 2]>,
}

impl PastHits {
    pub fn total(self) -> f64 {
        self.sure + self.likely + self.blind - self.crowded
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

    /// What the simulation of a cache had been given in each period in which that was not all it could use.
    ///
    /// The real cache's policy is worth `worth` doublings, so the input adds that much less to what it held.
    pub fn stages(&self, reaches: &Reaches, worth: f64, exponent: f64) -> Vec<Stage<'a>> {
        let is_first_window = self.window.warm_up.began_after == 0;
        let share = (-worth).exp2().min(1.0);
        let stage = |(period, depth, known): (&'a Period, f64, f64)| {
            let [depth, known] = [depth, known].map(|it| it.max(1.0) / self.real_bytes);
            let hit_depth = if is_first_window { depth } else { known };
            let given = |cell: &Cell| match is_first_window && self.has_true_list {
                // The list reaches as far back as the real cache does, and times add up.
                true => {
                    let time = |depth: f64| depth.powf(exponent.recip());
                    let held = known - depth;
                    let since = time(held + depth * share) - time(held);
                    let listed = time(cell.real_reach * held.min(1.0));
                    (listed + since).powf(exponent).max(depth * share)
                }
                false => hit_depth * share,
            };
            let known = Vec::from_iter(reaches.cells.iter().map(given));
            let so_far = reaches.so_far(&known);
            let cells =
                known.iter().zip(so_far).map(|(known, so_far)| [known.log2(), so_far.log2()]);
            let is_open = reaches.cells.iter().any(|it| it.reach > hit_depth * share);
            is_open.then(|| Stage { period, hit_depth: hit_depth.log2(), cells: cells.collect() })
        };
        self.periods().filter_map(stage).collect()
    }

    pub fn gain(
        &self,
        reaches: &Reaches,
        stages: &[Stage<'_>],
        curve: Curve,
        measure: Measure,
    ) -> PastHits {
        // The requests whose object was last asked for further back than this.
        let beyond = |depth: f64| curve.misses(0.0, depth);
        let ends = |cell: &Cell| [cell.real_reach, cell.reach].map(|it| beyond(it.log2()));
        let ends = Vec::from_iter(reaches.cells.iter().map(ends));
        let mut gain = PastHits::default();
        for stage in stages {
            let unseen = beyond(stage.hit_depth);
            let [mut hits, mut kept, mut misses, mut spared, mut blind, mut crowded] = [0.0; 6];
            for ((cell, &[real, own]), depths) in reaches.cells.iter().zip(&ends).zip(&stage.cells)
            {
                let (all, ours) = (cell.real_firsts[measure], cell.firsts[measure]);
                let [unknown, simulated] = depths.map(beyond);
                crowded += ours * (own - simulated).max(0.0);
                if cell.real_reach <= 0.0 {
                    // A real cache that has evicted nothing has seen less than its size.
                    let own = if self.is_long() { own } else { own.max(1.0) };
                    blind += ours * (unknown - own).max(0.0);
                    continue;
                }
                // A real hit was within the real cache's reach, and at least as deep as the input.
                hits += all * (unseen - real).max(0.0);
                kept += ours * (unseen - real.max(own)).max(0.0);
                // A real miss was deeper than both, or its object had never been asked for.
                misses += all * unknown.min(real);
                spared += ours * (unknown.min(real) - own).max(0.0);
            }
            let [hit, missed] =
                [stage.period.unknown.hit, stage.period.unknown.missed].map(|it| it[measure]);
            if kept > 0.999 * hits {
                gain.sure += hit;
            } else if kept > 0.0 {
                gain.open += hit;
                gain.likely += hit * kept / hits;
            }
            let scale = missed / misses.max(f64::MIN_POSITIVE);
            if self.is_long() && misses > 0.0 {
                gain.open += if spared > 0.0 { missed } else { 0.0 };
                gain.likely += scale * spared;
                gain.crowded += scale * crowded;
            }
            if self.start != Start::Empty && misses > 0.0 {
                gain.blind += scale * blind;
            }
        }
        gain
    }
}
