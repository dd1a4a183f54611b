//! Puts one forecast together.
//!
//! A forecast is the real cache's hits, plus the difference between two estimates: one of the
//! shadow and one of the mirror. Each is the simulated hits, plus what the cache would owe to the
//! time before the input (`past`, as far as its `reach`), plus what its policy has had no time to show (`policy`).
//! Whatever the mirror's estimate leaves unexplained widens the range.

use super::constants::*;
use super::curve::{Curve, Curves, NINE_IN_TEN};
use super::estimate::Estimate;
use super::past::{Past, PastHits, Start};
use super::policy::{self, Worth};
use super::reach::{Keeping, Reaches};
use super::{Forecast, Forecasted, Forecasts, Range, prefetch};
use crate::cache::amounts::{Amounts, Both, Measure};
use crate::cache::layout::Geometry;
use crate::engine::figures::{Figures, ShadowFigures, StoreShape, Volume};
use crate::engine::plans::probed_as;
use crate::engine::warm_up::WarmUp;

/// A wider range says nothing.
const WIDEST: f64 = 0.6;

/// Holds what is the same for every shadow of one engine.
pub(super) struct Forecaster<'a> {
    figures: &'a Figures,
    past: Past<'a>,
    curves: Both<Curves>,
    real_worth: Both<Worth>,
    /// `None` if the real settings are unknown.
    real: Option<Real<'a>>,
}

struct Real<'a> {
    mirror: &'a ShadowFigures,
    keeping: Keeping<'a>,
    parts: Both<Vec<Parts>>,
}

/// The parts of one cache's estimate, in one measure and by one curve.
struct Parts {
    simulated: f64,
    past: PastHits,
    /// The misses that come while its policy is yet to show its worth, and those that come while it
    /// still has what the real cache's policy chose.
    unsettled: f64,
    inherited: f64,
    /// Its size in doublings, as the objects that the real cache may keep see it.
    size: f64,
    /// By how many doublings it is larger for requests than for bytes.
    tilt: f64,
    curve: Curve,
}

impl Parts {
    /// For a policy of this worth, in a cache that was filled by one of the worth `start`.
    fn total(&self, worth: f64, start: f64) -> f64 {
        // The curve bends without end, and is not to be followed far. A policy gains on some
        // objects and not on all, so it gets half of the bend that more space would.
        let (size, curve) =
            (self.size.min(2.0), Curve { bend: self.curve.bend.sqrt(), ..self.curve });
        let spared = |worth: f64| (1.0 - curve.misses(size, size + worth)).max(-1.0);
        self.simulated + self.past.total() + self.unsettled * spared(worth)
            - self.inherited * spared(start)
    }
}

impl<'a> Forecaster<'a> {
    pub fn new(figures: &'a Figures) -> Self {
        let (past, window) = (Past::of(figures), &figures.window);
        let real_policy = figures.mirror.as_ref().map_or("lru", |mirror| &mirror.policy);
        let real_worth = Both::each(|measure| worth(figures, &past, real_policy, measure));
        let fit = |sizes: Amounts| {
            let Both { requests, bytes } =
                Both::each(|it| past.curves(it, sizes[it] + real_worth[it].likely));
            Both { requests, bytes: bytes.leaning_on(&requests) }
        };
        let mut curves = fit(Amounts::default());
        let Some(mirror) = figures.mirror.as_ref().filter(|_| past.real_bytes.is_finite()) else {
            return Self { figures, past, curves, real_worth, real: None };
        };
        let keeping = |curves: &Both<Curves>| {
            let exponent = if past.is_long() { curves.bytes.likely.depth_exponent() } else { 0.0 };
            Keeping::of(&mirror.in_window.stores, &window.warm_up, window, exponent)
        };
        // The curve says what the real cache's reach is worth, which in turn places the curve.
        for _ in 0..2 {
            let real = keeping(&curves);
            let reaches = real.beside(&real);
            curves = fit(Both::each(|it| reaches.size(curves[it].likely, it)));
        }
        let keeping = keeping(&curves);
        let forecaster = Self { figures, past, curves, real_worth, real: None };
        let parts = forecaster.parts(mirror, &keeping.beside(&keeping));
        Self { real: Some(Real { mirror, keeping, parts }), ..forecaster }
    }

    pub fn all(&self) -> Forecasts<'a> {
        let (figures, window) = (self.figures, &self.figures.window);
        let forecasted = |shadow| Forecasted { shadow, forecast: self.of(shadow, &window.warm_up) };
        let mirror = figures.mirror.as_ref().filter(|_| window.has_real_outcomes);
        let unexplained =
            |_| Both::each(|it| self.unexplained_amount(it) / self.whole(it).max(1.0));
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
            length_exponent: self.curves.bytes.likely.depth_exponent().recip(),
        }
    }

    /// For a shadow of the engine that recorded `warm_up`. `None` where the input cannot tell.
    pub fn of(&self, shadow: &ShadowFigures, warm_up: &WarmUp) -> Option<Forecast> {
        if !self.figures.window.has_real_outcomes
            || shadow.needs_future
            || self.whole(Measure::Requests) < 1.0
        {
            return None;
        }
        let open = self.unproven(shadow, warm_up);
        let Both { requests: hit_ratio, bytes: byte_hit_ratio } = match &self.real {
            Some(real) => {
                let boundless =
                    [StoreShape { geometry: Geometry::exact(u64::MAX), policy: "lru".into() }];
                let stores = &shadow.in_window.stores[..];
                let stores = if stores.is_empty() { &boundless } else { stores };
                let keeping =
                    Keeping::of(stores, warm_up, &self.figures.window, real.keeping.exponent);
                let parts = self.parts(shadow, &keeping.beside(&real.keeping));
                Both::each(|it| self.beside(real, shadow, warm_up, &parts[it], it))
            }
            None => Both::each(|it| self.alone(shadow, it)),
        };
        let origin_bytes =
            origin_bytes(shadow, self.figures.window.real.all(), hit_ratio, byte_hit_ratio);
        let origin_bytes = prefetch::widened(origin_bytes, shadow, warm_up);
        let forecast = Forecast { hit_ratio, byte_hit_ratio, origin_bytes };
        // A gain that hangs on what may be stored is worth telling, however large it is.
        let widths = Both::each(|it| {
            let Range { low, high, .. } = forecast.ratios()[it];
            high - low - open[it] / self.whole(it).max(1.0)
        });
        (!widths.any(|width| width > WIDEST)).then_some(forecast)
    }

    /// The shadow's hits on larger objects than the real cache keeps, if the log does not show that
    /// they may be stored. They may be private, or behind `Authorization`.
    fn unproven(&self, shadow: &ShadowFigures, warm_up: &WarmUp) -> Amounts {
        let up_to = |warm_up: &WarmUp, limit_bytes: u64| -> Amounts {
            let limit = (limit_bytes.max(1) as f64).log2();
            let share = |at: u32| (limit - f64::from(at) + 1.0).clamp(0.0, 1.0);
            warm_up.by_size.iter().zip(0..).map(|(class, at)| class.unproven * share(at)).sum()
        };
        let (window, limit_bytes) = (&self.figures.window, shadow.in_window.object_limit_bytes);
        if limit_bytes <= window.limits.object_limit_bytes {
            return Amounts::default();
        }
        let anyway = up_to(&window.warm_up, window.limits.object_limit_bytes);
        (up_to(warm_up, limit_bytes) - anyway).map(|it| it.max(0.0))
    }

    fn whole(&self, measure: Measure) -> f64 {
        self.figures.window.real.all()[measure]
    }

    fn simulated(&self, shadow: &ShadowFigures, measure: Measure) -> f64 {
        self.whole(measure) - shadow.in_window.missed[measure]
            + shadow.in_window.sample_error[measure]
    }

    fn stranded(&self, shadow: &ShadowFigures, measure: Measure) -> f64 {
        let all = Volume { requests: shadow.tally.requests, bytes: shadow.tally.bytes }.amounts();
        let stranded = shadow.stranded.unwrap_or_default().amounts();
        stranded[measure] * self.whole(measure) / all[measure].max(1.0)
    }

    /// One for each of [`Curves::all`].
    fn parts(&self, shadow: &ShadowFigures, reaches: &Reaches) -> Both<Vec<Parts>> {
        let (in_window, warm_up) = (&shadow.in_window, &self.figures.window.warm_up);
        let head_start = warm_up.periods.first().map_or(0.0, |it| it.known_bytes - it.depth_bytes);
        // What a list gave it was chosen by the real cache's policy, however much of it there was.
        let most = if warm_up.began_after == 0 { 1.0 } else { f64::INFINITY };
        let head_start = (head_start / in_window.usable_bytes).min(most);
        let has_say = self.past.is_long() && in_window.usable_bytes.is_finite();
        let exponent = self.curves.bytes.likely.depth_exponent();
        let sizes = Both::each(|it| reaches.size(self.curves[it].likely, it));
        let tilt = sizes.requests - sizes.bytes;
        Both::each(|measure| {
            let (mut unsettled, mut inherited, mut all) = (0.0, 0.0, 0.0);
            for (turnovers, (_, missed)) in policy::turnovers(shadow).zip(&in_window.periods) {
                let turnovers = head_start + turnovers;
                unsettled += missed[measure] * (1.0 - policy::shown(turnovers));
                inherited += missed[measure] * policy::lingering(&shadow.outline.family, turnovers);
                all += missed[measure];
            }
            let stages = self.past.stages(reaches, self.real_worth[measure].likely, exponent);
            // The hits of a heap, or a list's counts, show which markers would have come to stay.
            let is_unshown =
                has_say && !self.figures.window.limits.loses_markers && !self.past.has_true_list;
            let found = f64::from(is_unshown) * LOCKED_IN * self.stranded(shadow, measure);
            let parts = |curve: Curve| {
                let past = self.past.gain(reaches, &stages, curve, measure);
                let left = f64::from(has_say) * (1.0 - past.total() / all.max(1.0)).max(0.0);
                Parts {
                    simulated: self.simulated(shadow, measure) + found,
                    past,
                    unsettled: unsettled * left,
                    inherited: inherited * left,
                    size: reaches.size(curve, measure),
                    tilt,
                    curve,
                }
            };
            self.curves[measure].all().map(parts).into()
        })
    }

    /// The worth of the policy that chose what the shadows began with.
    fn starting_worth(&self, measure: Measure) -> f64 {
        if self.past.has_true_list { self.real_worth[measure].likely } else { 0.0 }
    }

    fn unexplained_amount(&self, measure: Measure) -> f64 {
        let Some(real) = &self.real else { return 0.0 };
        let start = self.starting_worth(measure);
        // The real hits on first requests hold some or all of what its policy is worth.
        let [a, b] = [start, self.real_worth[measure].likely].map(|worth| {
            self.figures.window.real.hit[measure] - real.parts[measure][0].total(worth, start)
        });
        0f64.clamp(a.min(b), a.max(b))
    }

    /// `warm_up` and `all_parts` are the shadow's.
    fn beside(
        &self,
        real: &Real<'_>,
        shadow: &ShadowFigures,
        warm_up: &WarmUp,
        all_parts: &[Parts],
        measure: Measure,
    ) -> Range {
        let (window, curves, mirror) = (&self.figures.window, &self.curves[measure], real.mirror);
        let (whole, real_hits) = (self.whole(measure), window.real.hit[measure]);
        let unit = self.past.unit(measure);
        let (real_worth, start) = (self.real_worth[measure], self.starting_worth(measure));
        let is_same_policy = shadow.outline.family == mirror.policy;
        let is_same_worth = probed_as(&shadow.outline.family) == probed_as(&mirror.policy);
        let own_worth = if is_same_worth {
            real_worth
        } else {
            worth(self.figures, &self.past, &shadow.outline.family, measure)
        };
        // The shadow's estimate, less what the mirror's exceeds the real hits by.
        let total = |curve: usize, own_shift: f64, real_shift: f64| {
            let ours = all_parts[curve].total(own_worth.likely + own_shift, start);
            let real = real.parts[measure][curve].total(real_worth.likely + real_shift, start);
            ours + if window.is_steered { 0.0 } else { real_hits - real }
        };
        let likely = total(0, 0.0, 0.0);
        let luck = self.luck(mirror, shadow, measure);
        let mut estimate = Estimate::of(likely - luck);
        for ends in [[1, 2], [3, 4]] {
            estimate.doubt(ends.map(|curve| total(curve, 0.0, 0.0) - likely));
        }
        let shifts = |worth: Worth| [-worth.doubt[0], worth.doubt[1]];
        let together = f64::from(u8::from(is_same_worth));
        estimate.doubt(shifts(own_worth).map(|it| total(0, it, it * together) - likely));
        estimate.doubt(shifts(real_worth).map(|it| total(0, 0.0, it * (1.0 - together)) - likely));

        let (parts, real_parts) = (&all_parts[0], &real.parts[measure][0]);
        let (growth, blind) = (parts.size - real_parts.size, parts.past.blind);
        let PastHits { open, likely: hits, .. } = parts.past;
        let variance =
            hits * (1.0 - hits / open.max(1.0)) * (unit * curves.dispersion + open * DRIFT.powi(2));
        estimate.doubt_either_way(NINE_IN_TEN * variance.max(0.0).sqrt());
        estimate.doubt(UNKEPT_SPAN.map(|share| share * blind));
        // Of the misses whose query is hidden, it spares as many repeats as it does of the others.
        let evicted = |it: &ShadowFigures| it.misses.evicted.amounts()[measure];
        let spared = (1.0 - (evicted(shadow) + 1.0) / (evicted(mirror) + 1.0)).max(0.0);
        let WarmUp { unsure_news, unsure_repeats, .. } = window.warm_up;
        estimate.doubt([-unsure_news[measure], unsure_repeats[measure]].map(|it| spared * it));
        let unproven = self.unproven(shadow, warm_up)[measure];
        if unproven > 0.0 {
            // Without them, a cache of at least the real size does no worse than the real one.
            let is_smaller = shadow.in_window.usable_bytes < self.past.real_bytes;
            let most = if is_smaller { likely } else { (likely - real_hits).max(0.0) };
            estimate.doubt([-(unproven + blind).min(most), 0.0]);
        }
        let stranded = |it: &ShadowFigures| self.stranded(it, measure);
        let error = if window.warm_up.guesses_vary { 1.0 } else { STRANDED_ERROR };
        estimate.doubt_either_way(error * (stranded(shadow) - stranded(mirror)));
        if shadow.policy == "rock" && mirror.policy != "rock" {
            estimate.doubt([-NEW_ROCK_LOSS * whole, 0.0]);
        }
        if !self.past.is_long() && growth < 0.0 {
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
        let has_same_objects = blind < 1.0 && warm_up.prefetched == window.warm_up.prefetched;
        let is_today = change < 1.0 && is_same_policy && growth.abs() < 0.02 && has_same_objects;
        // The hits that one doubling of the size is worth. Their objects are on the edge of
        // eviction, and some fall the other way by chance, large ones among them.
        let doubling = (whole - real_hits) * curves.likely.slope;
        let chance = [mirror, shadow].map(|it| chance(&it.policy, is_today));
        estimate.doubt_either_way((unit * doubling * (chance[0] + chance[1]) / 2.0).sqrt());
        if window.is_steered {
            estimate.doubt_either_way(UNMEASURED_ERROR * whole);
        } else if is_today {
            estimate.doubt_either_way(RUN_TO_RUN * whole);
        } else {
            // The mirror's error may be the shadow's too, or belong to the real settings alone.
            let unexplained = self.unexplained_amount(measure);
            estimate.doubt([luck - unexplained, unexplained / 2.0]);
            estimate.doubt_either_way(self.model_error(mirror, shadow) * whole);
            let collisions = collision_error(mirror, measure).max(collision_error(shadow, measure));
            estimate.doubt_either_way(collisions * whole);
            let on_the_edge = change.min(evicted(shadow));
            estimate.doubt_either_way(
                (CHANGE_ERROR * on_the_edge).hypot((0.1 * unit * on_the_edge).sqrt()),
            );
            estimate.doubt_either_way(TILT_ERROR * (parts.tilt - real_parts.tilt) * doubling);
            estimate
                .doubt_either_way(CROWDED_ERROR * (parts.past.crowded - real_parts.past.crowded));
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
        let by_luck = collision_error(mirror, measure).powi(2);
        self.unexplained_amount(measure) * by_luck / (by_luck + ROCK_MIRROR_ERROR.powi(2))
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
        let firsts: Amounts = self.past.periods().map(|(it, ..)| it.first.all()).sum();
        let mean = firsts[measure] / firsts.requests.max(1.0);
        let variance = CLUMPING * (mean * in_window.one_in + unit) * (change + 0.1 * missed);
        let size_error = (in_window.one_in / shadow.objects.max(1) as f64).sqrt().min(1.0);
        NINE_IN_TEN * variance.sqrt().hypot(missed * self.curves[measure].likely.slope * size_error)
    }
}

fn worth(figures: &Figures, past: &Past<'_>, policy: &str, measure: Measure) -> Worth {
    policy::worth(figures, policy, measure, past.unit(measure), past.has_true_list)
}

fn chance(policy: &str, is_today: bool) -> f64 {
    match policy {
        "rock" => ROCK_CHANCE,
        _ if is_today => SAME_SETTINGS_CHANCE,
        "lru" => LRU_CHANCE,
        _ => HEAP_CHANCE,
    }
}

fn collision_error(shadow: &ShadowFigures, measure: Measure) -> f64 {
    let slots = shadow.in_window.slots.max(1) as f64;
    if shadow.policy == "rock" { COLLISION_ERROR[measure] / slots.sqrt() } else { 0.0 }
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
