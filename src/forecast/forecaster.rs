//! Puts one forecast together.
//!
//! A forecast is the real cache's hits, plus the difference between two estimates: one of the
//! shadow and one of the mirror. Each is the simulated hits, plus what the cache would owe to the
//! time before the input (`past`), plus what its policy has had no time to show (`policy`).
//! Whatever the mirror's estimate leaves unexplained widens the range.

use super::constants::*;
use super::curve::{Curve, Curves, NINE_IN_TEN};
use super::estimate::Estimate;
use super::past::{Past, PastHits, Start};
use super::policy::{self, Worth};
use super::{Forecast, Forecasted, Forecasts, Range, prefetch};
use crate::cache::amounts::{Amounts, Both, Measure};
use crate::engine::figures::{Figures, ShadowFigures, Volume, Window};
use crate::engine::warm_up::WarmUp;

/// A wider range says nothing.
const WIDEST: f64 = 0.6;

/// The requests for the objects that a cache may keep.
#[derive(Clone, Copy, Debug, Default)]
struct Firsts {
    /// The first ones that its past could answer, and the space that all their objects take.
    amounts: Amounts,
    space_bytes: f64,
    /// See [`SizeClass::unproven`](crate::engine::warm_up::SizeClass::unproven).
    unproven: Amounts,
}

impl Firsts {
    fn up_to(warm_up: &WarmUp, limit_bytes: u64, loses_markers: bool) -> Self {
        let mut firsts = Self::default();
        for (class, at) in warm_up.by_size.iter().zip(0u32..) {
            let share = ((limit_bytes.max(1) as f64).log2() - f64::from(at) + 1.0).clamp(0.0, 1.0);
            firsts.amounts += (class.first - class.varying * f64::from(loses_markers)) * share;
            firsts.space_bytes += share * class.space_bytes;
            firsts.unproven += class.unproven * share;
        }
        firsts
    }
}

/// Holds what is the same for every shadow of one engine.
pub(super) struct Forecaster<'a> {
    figures: &'a Figures,
    past: Past<'a>,
    curves: Both<Curves>,
    real_worth: Both<Worth>,
    real_firsts: Firsts,
}

/// The parts of one cache's estimate, in one measure.
struct Parts {
    simulated: f64,
    past: PastHits,
    /// What the past would give on objects that the real cache may not keep.
    blind: f64,
    /// The misses that come while its policy is yet to show its worth.
    unsettled: f64,
    /// Its size in doublings, as the objects that the real cache may keep see it.
    size: f64,
    curve: Curve,
}

impl Parts {
    /// For a policy that is worth this much more than the one that filled the cache.
    fn total(&self, worth: f64) -> f64 {
        // The curve bends without end, and is not to be followed far. A policy gains on some
        // objects and not on all, so it gets half of the bend that more space would.
        let (size, curve) =
            (self.size.min(2.0), Curve { bend: self.curve.bend.sqrt(), ..self.curve });
        let spared = (1.0 - curve.misses(size, size + worth)).max(-1.0);
        self.simulated + self.past.total() + self.blind + self.unsettled * spared
    }
}

impl<'a> Forecaster<'a> {
    pub fn new(figures: &'a Figures) -> Self {
        let past = Past::of(figures);
        let real_policy = figures.mirror.as_ref().map_or("lru", |mirror| &mirror.policy);
        let real_worth = Both::each(|measure| worth(figures, &past, real_policy, measure));
        let Both { requests, bytes } = Both::each(|it| past.curves(it, real_worth[it].likely));
        let Window { warm_up, limits, .. } = &figures.window;
        let real_firsts = Firsts::up_to(warm_up, limits.object_limit_bytes, limits.loses_markers);
        Self {
            figures,
            past,
            curves: Both { requests, bytes: bytes.leaning_on(&requests) },
            real_worth,
            real_firsts,
        }
    }

    pub fn all(&self) -> Forecasts<'a> {
        let (figures, window) = (self.figures, &self.figures.window);
        let forecasted = |shadow| Forecasted { shadow, forecast: self.of(shadow, &window.warm_up) };
        let mirror = figures.mirror.as_ref().filter(|_| window.has_real_outcomes);
        let unexplained =
            |mirror| Both::each(|it| self.unexplained_amount(mirror, it) / self.whole(it).max(1.0));
        let Both { requests: hits, bytes } = window.real.ratios().map(Range::exactly);
        Forecasts {
            shadows: figures.shadows.iter().map(forecasted).collect(),
            mirror: figures.mirror.as_ref().map(forecasted),
            start: self.past.start,
            has_true_list: self.past.has_true_list,
            unexplained: mirror.map(unexplained),
            real_origin_bytes: mirror
                .map_or(0, |it| origin_bytes(it, window.real.all(), hits, bytes).likely),
            depth_bytes: window.warm_up.depth_bytes(),
            // The depth grows at the rate of the misses, which fall as a power of it.
            length_exponent: (1.0 + self.curves.bytes.likely.slope / std::f64::consts::LN_2)
                .min(2.5),
        }
    }

    /// For a shadow of the engine that recorded `warm_up`. `None` where the input cannot tell.
    pub fn of(&self, shadow: &ShadowFigures, warm_up: &WarmUp) -> Option<Forecast> {
        let firsts =
            Firsts::up_to(warm_up, shadow.in_window.object_limit_bytes, shadow.stranded.is_some());
        if !self.figures.window.has_real_outcomes
            || shadow.needs_future
            || self.whole(Measure::Requests) < 1.0
        {
            return None;
        }
        let mirror = self.figures.mirror.as_ref().filter(|_| self.past.real_bytes.is_finite());
        let Both { requests: hit_ratio, bytes: byte_hit_ratio } =
            Both::each(|measure| match mirror {
                Some(mirror) => self.beside(mirror, shadow, firsts, measure),
                None => self.alone(shadow, measure),
            });
        let origin_bytes =
            origin_bytes(shadow, self.figures.window.real.all(), hit_ratio, byte_hit_ratio);
        let origin_bytes = prefetch::widened(origin_bytes, shadow, warm_up);
        let forecast = Forecast { hit_ratio, byte_hit_ratio, origin_bytes };
        // A gain that hangs on what may be stored is worth telling, however large it is.
        let open = self.unproven(shadow, firsts);
        let widths = Both::each(|it| {
            let Range { low, high, .. } = forecast.ratios()[it];
            high - low - open[it] / self.whole(it).max(1.0)
        });
        (!widths.any(|width| width > WIDEST)).then_some(forecast)
    }

    /// The shadow's hits on larger objects than the real cache keeps, if the log does not show that
    /// they may be stored. They may be private, or behind `Authorization`.
    fn unproven(&self, shadow: &ShadowFigures, firsts: Firsts) -> Amounts {
        let (limits, warm_up) = (&self.figures.window.limits, &self.figures.window.warm_up);
        if shadow.in_window.object_limit_bytes <= limits.object_limit_bytes {
            return Amounts::default();
        }
        let anyway = Firsts::up_to(warm_up, limits.object_limit_bytes, false).unproven;
        (firsts.unproven - anyway).map(|it| it.max(0.0))
    }

    fn whole(&self, measure: Measure) -> f64 {
        self.figures.window.real.all()[measure]
    }

    fn simulated(&self, shadow: &ShadowFigures, measure: Measure) -> f64 {
        self.whole(measure) - shadow.in_window.missed[measure]
            + shadow.in_window.sample_error[measure]
    }

    fn parts(
        &self,
        shadow: &ShadowFigures,
        firsts: Firsts,
        curve: Curve,
        measure: Measure,
    ) -> Parts {
        let (in_window, real) = (&shadow.in_window, self.real_firsts);
        // A cache that may keep more kinds of object has less room for those that the real one keeps.
        let crowding = (real.space_bytes + 1.0) / (firsts.space_bytes + 1.0);
        let size_bytes = in_window.usable_bytes * crowding;
        let kept = ((firsts.amounts[measure] + 1.0) / (real.amounts[measure] + 1.0)).min(1.0);
        let PastHits { sure, open, likely } =
            self.past.gain(size_bytes, curve, self.real_worth[measure].likely, measure);
        let past = PastHits { sure: sure * kept, open: open * kept, likely: likely * kept };
        let others = (firsts.amounts[measure] - real.amounts[measure]).max(0.0);
        let blind = UNKEPT_POPULARITY * others * self.past.blind_share(size_bytes, curve);

        let first_period = self.figures.window.warm_up.periods.first();
        let head_start = first_period.map_or(0.0, |it| it.known_bytes - it.depth_bytes);
        // What a list gave it was chosen by the real cache's policy, however much of it there was.
        let most = if self.figures.window.warm_up.began_after == 0 { 1.0 } else { f64::INFINITY };
        let head_start = (head_start / in_window.usable_bytes).min(most);
        let (mut unsettled, mut all) = (0.0, 0.0);
        for (turnovers, (_, missed)) in policy::turnovers(shadow).zip(&in_window.periods) {
            unsettled += missed[measure] * (1.0 - policy::shown(head_start + turnovers));
            all += missed[measure];
        }
        let has_say = self.past.is_long() && in_window.usable_bytes.is_finite();
        let left =
            if has_say { (1.0 - (past.total() + blind) / all.max(1.0)).max(0.0) } else { 0.0 };
        let (simulated, size) = (self.simulated(shadow, measure), self.past.doublings(size_bytes));
        Parts { simulated, past, blind, unsettled: unsettled * left * kept, size, curve }
    }

    /// The worth of the policy that chose what the shadows began with.
    fn starting_worth(&self, measure: Measure) -> f64 {
        if self.past.has_true_list { self.real_worth[measure].likely } else { 0.0 }
    }

    fn unexplained_amount(&self, mirror: &ShadowFigures, measure: Measure) -> f64 {
        let parts = self.parts(mirror, self.real_firsts, self.curves[measure].likely, measure);
        let worth = self.real_worth[measure].likely - self.starting_worth(measure);
        // The real hits on first requests hold some or all of what its policy is worth.
        let [a, b] =
            [0.0, worth].map(|worth| self.figures.window.real.hit[measure] - parts.total(worth));
        0f64.clamp(a.min(b), a.max(b))
    }

    fn beside(
        &self,
        mirror: &ShadowFigures,
        shadow: &ShadowFigures,
        firsts: Firsts,
        measure: Measure,
    ) -> Range {
        let (window, curves) = (&self.figures.window, &self.curves[measure]);
        let (whole, real_hits, unit) =
            (self.whole(measure), window.real.hit[measure], self.past.unit(measure));
        let (real_worth, start) = (self.real_worth[measure], self.starting_worth(measure));
        let is_same_policy = shadow.outline.family == mirror.policy;
        let own_worth = if is_same_policy {
            real_worth
        } else {
            worth(self.figures, &self.past, &shadow.outline.family, measure)
        };
        // The shadow's estimate, less what the mirror's exceeds the real hits by.
        let total = |curve: Curve, own_shift: f64, real_shift: f64| {
            let ours = self
                .parts(shadow, firsts, curve, measure)
                .total(own_worth.likely + own_shift - start);
            let real = self
                .parts(mirror, self.real_firsts, curve, measure)
                .total(real_worth.likely + real_shift - start);
            ours + if window.is_steered { 0.0 } else { real_hits - real }
        };
        let likely = total(curves.likely, 0.0, 0.0);
        let luck = self.luck(mirror, shadow, measure);
        let mut estimate = Estimate::of(likely - luck);
        for ends in curves.doubts {
            estimate.doubt(ends.map(|curve| total(curve, 0.0, 0.0) - likely));
        }
        let shifts = |worth: Worth| [-worth.doubt[0], worth.doubt[1]];
        let together = f64::from(u8::from(is_same_policy));
        estimate
            .doubt(shifts(own_worth).map(|it| total(curves.likely, it, it * together) - likely));
        estimate.doubt(
            shifts(real_worth).map(|it| total(curves.likely, 0.0, it * (1.0 - together)) - likely),
        );

        let parts = self.parts(shadow, firsts, curves.likely, measure);
        let PastHits { open, likely: hits, .. } = parts.past;
        let variance =
            hits * (1.0 - hits / open.max(1.0)) * (unit * curves.dispersion + open * DRIFT.powi(2));
        estimate.doubt_either_way(NINE_IN_TEN * variance.max(0.0).sqrt());
        estimate.doubt(UNKEPT_SPAN.map(|share| share * parts.blind));
        // Of the misses whose query is hidden, it spares as many repeats as it does of the others.
        let evicted = |it: &ShadowFigures| it.misses.evicted.amounts()[measure];
        let spared = (1.0 - (evicted(shadow) + 1.0) / (evicted(mirror) + 1.0)).max(0.0);
        let WarmUp { unsure_news, unsure_repeats, .. } = window.warm_up;
        estimate.doubt([-unsure_news[measure], unsure_repeats[measure]].map(|it| spared * it));
        let unproven = self.unproven(shadow, firsts)[measure];
        if unproven > 0.0 {
            // Without them, a cache of at least the real size does no worse than the real one.
            let is_smaller = shadow.in_window.usable_bytes < self.past.real_bytes;
            let most = if is_smaller { likely } else { (likely - real_hits).max(0.0) };
            estimate.doubt([-(unproven + parts.blind).min(most), 0.0]);
        }
        let stranded = |it: &ShadowFigures| {
            let all = Volume { requests: it.tally.requests, bytes: it.tally.bytes }.amounts();
            it.stranded.unwrap_or_default().amounts()[measure] * whole / all[measure].max(1.0)
        };
        let error = if window.warm_up.guesses_vary { 1.0 } else { STRANDED_ERROR };
        estimate.doubt_either_way(error * (stranded(shadow) - stranded(mirror)));
        if shadow.policy == "rock" && mirror.policy != "rock" {
            estimate.doubt([-NEW_ROCK_LOSS * whole, 0.0]);
        }
        if !self.past.is_long() && parts.size < 0.0 {
            estimate.doubt([0.0, open - hits]);
        }

        if self.past.is_long() && shadow.outline.has_write_budget() {
            // It has had no time to fill at its pace, and might have passed over what Squid held.
            let refused = shadow.misses.refused.amounts()[measure];
            let share = (refused / shadow.in_window.missed[measure].max(1.0)).min(1.0);
            let unfilled = if self.past.has_true_list { 0.0 } else { refused };
            estimate.doubt([-share.sqrt() * parts.past.total() / 2.0, unfilled]);
        }

        let change = (parts.simulated - self.simulated(mirror, measure)).abs();
        let is_today =
            change < 1.0 && is_same_policy && parts.size.abs() < 0.02 && parts.blind < 1.0;
        if window.is_steered {
            estimate.doubt_either_way(UNMEASURED_ERROR * whole);
        } else if is_today {
            estimate.doubt_either_way(RUN_TO_RUN * whole);
        } else {
            // The mirror's error may be the shadow's too, or belong to the real settings alone.
            let unexplained = self.unexplained_amount(mirror, measure);
            estimate.doubt([luck - unexplained, unexplained / 2.0]);
            estimate.doubt_either_way(self.model_error(mirror, shadow) * whole);
            estimate.doubt_either_way(collision_error(mirror).max(collision_error(shadow)) * whole);
            // Some of the objects on the edge of eviction fall the other way, large ones among them.
            let evicted = shadow.misses.evicted;
            let on_the_edge = change.min(evicted.amounts()[measure]);
            estimate.doubt_either_way(
                (CHANGE_ERROR * on_the_edge).hypot((0.1 * unit * on_the_edge).sqrt()),
            );
            // A Squid with no hit at all has no past to misjudge.
            if self.past.is_long() && real_hits > 0.0 {
                let shortness = SHORT_DEPTH * self.past.real_bytes / window.warm_up.depth_bytes();
                let error = GAIN_ERROR * shortness.min(1.0).powi(2);
                estimate.doubt_either_way(error * (likely - real_hits));
            }
            estimate.doubt_either_way(self.sampling_doubt(shadow, change, measure));
        }
        estimate.range(whole, [0.0, whole])
    }

    /// The real hits that come of which objects collide in a `rock`. Another index draws them again.
    fn luck(&self, mirror: &ShadowFigures, shadow: &ShadowFigures, measure: Measure) -> f64 {
        if shadow.in_window.slots == mirror.in_window.slots || self.figures.window.is_steered {
            return 0.0;
        }
        let by_luck = collision_error(mirror).powi(2);
        self.unexplained_amount(mirror, measure) * by_luck / (by_luck + ROUGH_MODEL_ERROR.powi(2))
    }

    /// With the real settings unknown, only bounds can be given.
    fn alone(&self, shadow: &ShadowFigures, measure: Measure) -> Range {
        let (whole, simulated) = (self.whole(measure), self.simulated(shadow, measure));
        let filling =
            self.past.periods().filter(|(_, depth, _)| *depth < shadow.in_window.usable_bytes);
        let (hit, missed) = filling.fold((0.0, 0.0), |(hit, missed), (period, ..)| {
            (hit + period.unknown.hit[measure], missed + period.unknown.missed[measure])
        });
        let mut estimate = Estimate::of(simulated + hit);
        estimate.doubt([-hit, if self.past.start == Start::Empty { 0.0 } else { missed }]);
        // A rule that we have not seen may be what keeps the real cache from these hits.
        estimate.doubt([(self.figures.window.real.hit[measure] - estimate.likely).min(0.0), 0.0]);
        estimate.doubt_either_way(UNMEASURED_ERROR * whole);
        estimate.doubt_either_way(self.sampling_doubt(shadow, 0.0, measure));
        estimate.range(whole, [0.0, whole])
    }

    fn model_error(&self, mirror: &ShadowFigures, shadow: &ShadowFigures) -> f64 {
        let is_rough =
            |it: &ShadowFigures| it.policy == "rock" || (it.written_bytes == 0 && it.objects > 0);
        let error =
            if is_rough(mirror) || is_rough(shadow) { ROUGH_MODEL_ERROR } else { MODEL_ERROR };
        if self.figures.actual.written_bytes == 0 { error.hypot(NO_DISK_LOG_ERROR) } else { error }
    }

    /// The requests on which a sampled shadow differs from the mirror are a sample themselves, and
    /// so is the space that its residents take.
    fn sampling_doubt(&self, shadow: &ShadowFigures, change: f64, measure: Measure) -> f64 {
        let (in_window, unit) = (&shadow.in_window, self.past.unit(measure));
        if in_window.one_in <= 1.0 {
            return 0.0;
        }
        let missed = in_window.missed[measure];
        let mean = self.real_firsts.amounts[measure] / self.real_firsts.amounts.requests.max(1.0);
        let variance = CLUMPING * (mean * in_window.one_in + unit) * (change + 0.1 * missed);
        let size_error = (in_window.one_in / shadow.objects.max(1) as f64).sqrt().min(1.0);
        NINE_IN_TEN * variance.sqrt().hypot(missed * self.curves[measure].likely.slope * size_error)
    }
}

fn worth(figures: &Figures, past: &Past<'_>, policy: &str, measure: Measure) -> Worth {
    policy::worth(figures, policy, measure, past.unit(measure), past.has_true_list)
}

fn collision_error(shadow: &ShadowFigures) -> f64 {
    let slots = shadow.in_window.slots.max(1) as f64;
    if shadow.policy == "rock" { COLLISION_ERROR / slots.sqrt() } else { 0.0 }
}

/// For `all` the requests of the window. Each missed byte is taken to cost the origin what it did in the simulation.
fn origin_bytes(shadow: &ShadowFigures, all: Amounts, hits: Range, byte_hits: Range) -> Range<u64> {
    let Amounts { requests, bytes } = all;
    let missed = shadow.tally.bytes.saturating_sub(shadow.tally.hit_bytes) as f64;
    let cost = (shadow.origin_bytes as f64 + 1.0) / (missed + 1.0);
    let headers = HEADER_DOUBT_BYTES * requests * (1.0 - hits.likely);
    let fetched = |share: f64, more: f64| (bytes * (1.0 - share) * cost + more) as u64;
    Range {
        low: fetched(byte_hits.high, -headers),
        likely: fetched(byte_hits.likely, 0.0),
        high: fetched(byte_hits.low, headers),
    }
}
