//! What a change has been worth: the real hits since, less those that the old settings would have had.
//!
//! The old settings and the new ran side by side on the same requests, from the same contents. Their
//! difference is the effect if the model errs alike on both. Whatever its error has moved by since the
//! change may be the change's doing or the traffic's, and so is in the range.

use serde::{Deserialize, Serialize};

use super::constants::*;
use super::estimate::Estimate;
use super::{Forecasts, Range};
use crate::cache::amounts::{Amounts, Both, Measure};
use crate::engine::figures::{Figures, ShadowFigures, Tally};

/// Under this size a sampled object stands for as many others as any, and above it for fewer.
const SAMPLED_BYTES: f64 = 16_384.0;

/// Shares of the requests and of their bytes. A loss is negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Effect {
    pub hit_ratio: Range,
    pub byte_hit_ratio: Range,
}

impl Effect {
    pub fn of(ranges: Both<Range>) -> Self {
        Self { hit_ratio: ranges.requests, byte_hit_ratio: ranges.bytes }
    }

    pub fn ranges(self) -> Both<Range> {
        Both { requests: self.hit_ratio, bytes: self.byte_hit_ratio }
    }
}

/// How the real cache and its mirror stood at the change.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Outset {
    /// The real ratios less the mirror's.
    error: Amounts,
    totals: Totals,
    /// Whether the mirror had yet to fill, so that it lacked some of what the real cache held.
    was_filling: bool,
}

/// All that the real cache has served, its hits, and those on what it held before the input began.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Totals {
    all: Amounts,
    hits: Amounts,
    inherited: Amounts,
}

impl Totals {
    fn of(figures: &Figures) -> Self {
        let tally = figures.actual.tally;
        Self {
            all: Amounts { requests: tally.requests as f64, bytes: tally.bytes as f64 },
            hits: hits(&tally),
            inherited: figures.actual.inherited.amounts(),
        }
    }
}

impl Outset {
    pub fn of(figures: &Figures) -> Self {
        Self {
            error: Forecasts::of(figures).unexplained.unwrap_or_default(),
            totals: Totals::of(figures),
            was_filling: figures.mirror.as_ref().is_some_and(|mirror| {
                (mirror.used_bytes as f64) < 0.9 * mirror.in_window.usable_bytes
            }),
        }
    }
}

/// What the two simulations have shown since the change.
pub(crate) struct Aftermath<'a> {
    pub outset: &'a Outset,
    /// Of the engine that has the new settings.
    pub figures: &'a Figures,
    pub new: &'a ShadowFigures,
    pub old: &'a ShadowFigures,
    /// Hits of the old settings that may be misses, and the reverse.
    pub old_loss: Amounts,
    pub old_gain: Amounts,
    /// The requests for objects that only the old settings let in, and that may be uncacheable.
    pub unproven: Amounts,
    /// Copies from before the change that were fetched again as stale, and the share of the other such
    /// requests that the old settings spare.
    pub first_refetches: Amounts,
    pub spared: f64,
    /// The sum of the squares of the bytes of each request.
    pub squared_bytes: f64,
    pub has_other_stores: bool,
    pub has_other_rules: bool,
}

fn hits(tally: &Tally) -> Amounts {
    Amounts { requests: tally.hits as f64, bytes: tally.hit_bytes as f64 }
}

impl Aftermath<'_> {
    /// What the real cache has served since the change.
    pub fn all(&self) -> Amounts {
        Totals::of(self.figures).all - self.outset.totals.all
    }

    pub fn real_hits(&self) -> Amounts {
        Totals::of(self.figures).hits - self.outset.totals.hits
    }

    fn inherited(&self) -> Amounts {
        Totals::of(self.figures).inherited - self.outset.totals.inherited
    }

    /// The real hits that the new settings' simulation lacks, beyond the error that it had before.
    fn moved_error(&self, measure: Measure) -> f64 {
        (self.real_hits() - self.inherited() - hits(&self.new.tally))[measure]
            - self.outset.error[measure] * self.all()[measure]
    }

    pub fn effect(&self) -> Effect {
        Effect::of(Both::each(|measure| {
            let (all, real) = (self.all()[measure], self.real_hits()[measure]);
            let without = self.without_the_change(measure).range(all, [0.0, all]);
            let Range { low, likely, high } = without.map(|ratio| real / all.max(1.0) - ratio);
            Range { low: high, likely, high: low }
        }))
    }

    fn without_the_change(&self, measure: Measure) -> Estimate {
        let (all, real) = (self.all()[measure], self.real_hits()[measure]);
        let moved = self.moved_error(measure);
        if !self.has_other_stores && !self.has_other_rules {
            let mut estimate = Estimate::of(real);
            estimate.doubt([-moved, 0.0]);
            estimate.doubt_either_way(RUN_TO_RUN * all);
            return estimate;
        }
        let (new, old) = (hits(&self.new.tally)[measure], hits(&self.old.tally)[measure]);
        let still_fresh = self.first_refetches[measure] * self.spared;
        let mut estimate = Estimate::of(real - (new - old) - moved / 2.0 + OLD_COPY * still_fresh);
        estimate.doubt([-OLD_COPY * still_fresh / 2.0, (1.0 - OLD_COPY) * still_fresh]);
        estimate.doubt_either_way(moved / 2.0);
        let is_rough = |it: &ShadowFigures| it.policy == "rock";
        let error =
            if is_rough(self.old) || is_rough(self.new) { ROUGH_MODEL_ERROR } else { MODEL_ERROR };
        estimate.doubt_either_way(error * all);
        let stranded = |it: &ShadowFigures| it.stranded.unwrap_or_default().amounts()[measure];
        let error = if self.figures.window.warm_up.guesses_vary { 1.0 } else { STRANDED_ERROR };
        estimate.doubt_either_way(error * (stranded(self.old) - stranded(self.new)));
        estimate.doubt([-self.unproven[measure].min((old - new).max(0.0)), 0.0]);
        estimate.doubt([-self.old_loss[measure], self.old_gain[measure]]);
        estimate.doubt(self.unseen_contents(measure, (old - new) / new.max(old).max(1.0)));

        let evicted = |it: &ShadowFigures| it.misses.evicted.amounts()[measure];
        let on_the_edge = (new - old).abs().min(evicted(self.new).max(evicted(self.old)));
        let (unit, sampled_unit) = match measure {
            Measure::Requests => (1.0, 1.0),
            Measure::Bytes => (self.squared_bytes / all.max(1.0), SAMPLED_BYTES),
        };
        estimate.doubt_either_way(CHANGE_ERROR * on_the_edge);
        estimate.doubt_either_way((0.1 * unit * on_the_edge).sqrt());
        // Where the two have different samples, none of a sample's error cancels.
        let [a, b] = [self.new, self.old].map(|it| it.in_window.one_in.max(1.0));
        let exposed = (new - old).abs() + (all - old) * if a == b { 0.1 } else { 1.0 };
        estimate.doubt_either_way(
            1.645 * (CLUMPING * (a.max(b) - 1.0) * sampled_unit * exposed).sqrt(),
        );
        estimate
    }

    /// How the old settings may have done otherwise on what neither simulation knew the real cache to
    /// hold. `more` is the share by which they did better on the rest.
    fn unseen_contents(&self, measure: Measure, more: f64) -> [f64; 2] {
        let (inherited, outset) = (self.inherited()[measure], self.outset);
        // They might have gone on hitting such objects as often as they did before the change.
        let as_before = outset.totals.inherited[measure] / outset.totals.all[measure].max(1.0)
            * self.all()[measure];
        let most = if outset.was_filling { inherited.max(as_before) } else { inherited };
        if self.has_other_stores && outset.was_filling {
            // Neither simulation need evict, so they can agree where two full caches would not.
            let room = |it: &ShadowFigures| it.in_window.usable_bytes;
            let (ratio, lost) = (room(self.old) / room(self.new).max(1.0), most - inherited);
            let shifted = if ratio < 1.0 { -inherited * (1.0 - ratio) } else { lost };
            let by_policy = if self.old.policy == self.new.policy { 0.0 } else { inherited / 4.0 };
            return [shifted.min(more * most) - by_policy, shifted.max(more * most) + by_policy];
        }
        [0.0, (2.0 * more).clamp(-1.0, 1.0) * if more < 0.0 { inherited } else { most }]
    }

    /// Whether the real hits are plainly those of the new settings, or else show no sign of them.
    /// `None` while it is too early to tell.
    pub fn runs_new_settings(&self) -> Option<bool> {
        /// The least difference that tells: as a share of the traffic, and in requests.
        const TELLING: (f64, f64) = (0.04, 50.0);
        let judged = Both::each(|measure| {
            let (all, change) =
                (self.all()[measure], (hits(&self.new.tally) - hits(&self.old.tally))[measure]);
            let unit = all / self.all().requests.max(1.0);
            // From 0 for the old settings' hits to 1 for the new ones'.
            let place = 1.0 + self.moved_error(measure) / change;
            (change.abs() >= (TELLING.0 * all).max(TELLING.1 * unit)).then_some(place)
        });
        let places = || [judged.requests, judged.bytes].into_iter().flatten();
        if places().next().is_none() {
            // Other rules would show at once, while other stores may take days.
            let change = (hits(&self.new.tally) - hits(&self.old.tally)).map(f64::abs);
            let is_late = self.all().requests >= 2.0 * TELLING.1 / TELLING.0;
            let shows_nothing = is_late || change.share_of(self.all()) < TELLING.0 / 2.0;
            return (shows_nothing && !self.has_other_stores).then_some(false);
        }
        [(1.0, true), (0.0, false)]
            .into_iter()
            .find_map(|(at, runs)| places().all(|place| (place - at).abs() < 0.3).then_some(runs))
    }
}
