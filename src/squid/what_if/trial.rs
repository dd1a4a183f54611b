//! Simulates edited configurations beside today's, and turns the difference into a forecast.
//!
//! A *trial* is the mirror of one edited configuration. Trials that begin together share a *control*:
//! a mirror of today's configuration that begins with them and is sampled as they are, so that most
//! of the error of a cold start and of a sample cancels.

use std::sync::Arc;

use super::today::{GRAVE_SHARE, NEEDS_RANGES};
use super::{Questions, inherited};
use crate::cache::request::{Batch, Effect};
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::forecast::{self, Forecast, Range};
use crate::policy::registry::Registry;
use crate::squid::layout::squid_policy;
use crate::squid::model::{Doubts, Model, Naming, Share, Translator};

/// A wider range says nothing.
const WIDEST: f64 = 0.7;
/// The share of ranges that may find their file unstored, where one file fills a store's headroom.
const MOST_UNSTORED: f64 = 0.012;
/// What a `rock` that no log has shown at work may lose: its writes can fail, and popular objects
/// can collide in its index.
const NEW_ROCK_LOSS: f64 = 0.03;

/// What every trial starts from: today's configuration, and the settings of its engine.
#[derive(Clone)]
pub(super) struct Baseline {
    pub today: Arc<Model>,
    /// Those of today's engine, without its shadows.
    pub settings: EngineSettings,
    pub seed: u64,
}

impl Baseline {
    pub fn new(today: &Arc<Model>, questions: &Questions<'_>) -> Self {
        let contents_list = questions.engine.contents_list.clone();
        let settings = EngineSettings {
            memory_bytes: questions.engine.memory_bytes,
            sample_rate: questions.engine.sample_rate,
            contents_list: contents_list.filter(|_| !today.profile.has_unknown_store_ids()),
            ..EngineSettings::new(Vec::new(), today.stores())
        };
        Self { today: today.clone(), settings, seed: questions.seed }
    }

    fn translator(&self, edited: &Arc<Model>) -> Translator {
        Translator::new(&self.today, edited, self.settings.memory_bytes, self.seed)
    }

    fn engine(&self, model: &Model, shadows: Vec<ShadowSpec>) -> Engine {
        // An engine thins its sample before it holds more than half of these.
        let entries = u32::try_from(2 * self.translator(&self.today).most_objects()).ok();
        let rules = model.stores();
        let settings =
            EngineSettings { shadows, rules, url_cache_entries: entries, ..self.settings.clone() };
        let mut engine =
            Engine::new(&settings, &Registry::standard()).expect("Squid's policies are built in");
        engine.leave_a_core(true);
        engine
    }
}

/// Trials that began at the same request, each with a label.
pub(super) struct Group<L> {
    control: Engine,
    pub trials: Vec<(L, Trial)>,
}

impl<L> Group<L> {
    /// Each of its engines takes the baseline's memory.
    pub fn new(baseline: &Baseline, edited: Vec<(L, Arc<Model>)>) -> Self {
        // What another policy is worth to a full cache is learned from shadows beside the control.
        let (own, capacity_bytes) =
            (squid_policy(&baseline.today.profile), baseline.today.profile.capacity_bytes());
        let mut policies =
            Vec::from_iter(edited.iter().map(|(_, model)| squid_policy(&model.profile)));
        policies.sort_unstable();
        policies.dedup();
        let others = policies.into_iter().filter(|&policy| policy != own && capacity_bytes > 0);
        let shadows = others.map(|policy| ShadowSpec { policy: policy.to_owned(), capacity_bytes });
        Self {
            control: baseline.engine(&baseline.today, shadows.collect()),
            trials: edited
                .into_iter()
                .map(|(label, model)| (label, Trial::new(baseline, &model)))
                .collect(),
        }
    }

    /// `seen` is `logged` under today's configuration.
    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        self.trials.iter_mut().for_each(|(_, trial)| trial.feed(logged, seen, &self.control));
        self.control.feed(seen);
    }

    pub fn control(&self) -> Figures {
        self.control.figures()
    }
}

pub(super) struct Trial {
    translator: Translator,
    engine: Engine,
    refetches: Refetches,
}

/// The requests that Squid fetched again as stale. A hot object among them misses every time, so
/// whether it is in the control's sample matters far more than other objects do.
#[derive(Default)]
struct Refetches {
    /// By how much the control's sample overstates them.
    excess: Share,
    /// Those in the trial's sample, and the ones that its copy answers.
    tried: Share,
    spared: Share,
}

impl Trial {
    fn new(baseline: &Baseline, edited: &Arc<Model>) -> Self {
        Self {
            translator: baseline.translator(edited),
            engine: baseline.engine(edited, Vec::new()),
            refetches: Refetches::default(),
        }
    }

    pub fn model(&self) -> &Model {
        &self.translator.edited
    }

    pub fn doubts(&self) -> &Doubts {
        &self.translator.memory.doubts
    }

    /// Carries on under other rules. The stores must be the same.
    pub fn amend(&mut self, edited: &Arc<Model>) {
        self.translator.amend(edited);
    }

    fn feed(&mut self, logged: &Batch, seen: &Batch, control: &Engine) {
        let Self { translator, engine, refetches } = self;
        let has_other_patterns =
            translator.today.patterns.signature != translator.edited.patterns.signature;
        let edited =
            translator.translate_sample(logged, |request, url| engine.weight(request, url));
        let pairs = seen.requests.iter().zip(&edited.requests).filter(|_| has_other_patterns);
        for (before, after) in pairs.filter(|(before, _)| before.effect == Effect::Changed) {
            refetches
                .excess
                .add(before, f64::from(control.weight(before, seen.url(before.url))) - 1.0);
            let weight = f64::from(engine.weight(after, edited.url(after.url)));
            refetches.tried.add(before, weight);
            refetches.spared.add(before, if after.effect == Effect::None { weight } else { 0.0 });
        }
        engine.feed(edited);
    }

    /// For the requests since the group began. An error says why the logs cannot tell.
    pub fn forecast(&self, control: &Figures) -> Result<Forecast, String> {
        let (model, doubts) = (self.model(), self.doubts());
        if let Some(fault) = model.fault_beyond(&self.translator.today) {
            return Err(fault.to_owned());
        }
        if let Naming::Unknown { why, signature } = &model.naming
            && *signature != self.translator.today.naming.signature()
        {
            return Err(why.clone());
        }
        if doubts.unsized_fetches.of(doubts.all) > GRAVE_SHARE {
            return Err(NEEDS_RANGES.to_owned());
        }
        let figures = self.engine.figures();
        let forecast =
            forecast::of_mirror(&figures, &self.corrected(control)).ok_or(match control {
                _ if control.actual.tally.requests == 0 => "there have been no requests yet",
                _ if !control.window.has_real_outcomes => {
                    "the log does not say which requests Squid hit"
                }
                _ => "the logs are too short for a cache of this size",
            })?;
        let [hit_ratio, byte_hit_ratio] = [(0, forecast.hit_ratio), (1, forecast.byte_hit_ratio)]
            .map(|(measure, range)| self.widened(range, measure, &figures, control));
        if [hit_ratio, byte_hit_ratio].iter().any(|range| range.high - range.low > WIDEST) {
            return Err(doubts
                .reasons()
                .next()
                .unwrap_or("the logs leave too much open")
                .to_owned());
        }
        let sent = doubts.all.bytes;
        let Range { low, likely, high } = forecast.origin_bytes;
        let origin_bytes = Range {
            low: (low as f64 - (byte_hit_ratio.high - forecast.byte_hit_ratio.high) * sent
                + doubts.skipped_bytes / 2.0) as u64,
            likely: (likely as f64
                - (byte_hit_ratio.likely - forecast.byte_hit_ratio.likely) * sent
                + doubts.skipped_bytes) as u64,
            high: (high as f64
                + (forecast.byte_hit_ratio.low - byte_hit_ratio.low) * sent
                + doubts.skipped_bytes * 1.5
                + doubts.abandoned_bytes
                + self.refetched_bytes()) as u64,
        };
        Ok(Forecast { hit_ratio, byte_hit_ratio, origin_bytes })
    }

    /// What a prefetch may cost on top. Squid evicts once a second, and until then stores nothing in
    /// a directory that a large file has filled. Each further range then fetches its file anew.
    pub fn refetched_bytes(&self) -> f64 {
        let (squid, files) = (&self.model().profile, self.doubts().prefetched);
        let spare_percent = 100u8.saturating_sub(squid.swap_low_percent).max(1);
        let headroom_bytes = squid.capacity_bytes() as f64 * f64::from(spare_percent) / 100.0;
        let crowding = files.bytes / files.requests.max(1.0) / headroom_bytes.max(1.0);
        MOST_UNSTORED * files.bytes * crowding.min(2.0).powi(2)
    }

    /// The control, less the error of its sample on the refetches that this trial spares.
    fn corrected(&self, control: &Figures) -> Figures {
        let Refetches { excess, tried, spared } = &self.refetches;
        let mut control = control.clone();
        if let Some(mirror) = &mut control.mirror {
            for (measure, error) in mirror.in_window.sample_error.iter_mut().enumerate() {
                *error += excess.amounts()[measure] * spared.amounts()[measure]
                    / tried.amounts()[measure].max(1.0);
            }
        }
        control
    }

    /// Adds what the translation had to assume, and what other rules would have made of Squid's past.
    fn widened(&self, range: Range, measure: usize, figures: &Figures, control: &Figures) -> Range {
        let Translator { today, edited, .. } = &self.translator;
        let doubts = self.doubts();
        let [loss, gain, all, first, tried, spared] = [
            doubts.loss,
            doubts.gain,
            doubts.all,
            doubts.first_refetches,
            self.refetches.tried,
            self.refetches.spared,
        ]
        .map(|share| share.amounts()[measure]);
        let mut past = Range::default();
        if today.signature_of_rules() != edited.signature_of_rules() {
            let spared = (spared / (tried - first).max(1.0)).min(1.0);
            past = inherited::correction(doubts, spared, figures, control, measure);
        }
        let is_rock = |model: &Model| squid_policy(&model.profile) == "rock";
        let loss =
            loss + if is_rock(edited) && !is_rock(today) { NEW_ROCK_LOSS * all } else { 0.0 };
        let moved = |ratio: f64, by: f64| (ratio + by / all.max(1.0)).clamp(0.0, 1.0);
        Range {
            low: moved(range.low, past.low - loss),
            likely: moved(range.likely, past.likely),
            high: moved(range.high, past.high + gain),
        }
    }
}

/// Carries a forecast for the control's requests over to all of `today`'s. For each measure, the
/// change in the ratio is taken `scale.likely` times, and may be as little or as much as its ends.
pub(super) fn carry_over(
    forecast: Forecast,
    control: &Figures,
    today: &Figures,
    scales: [Range; 2],
) -> Option<Forecast> {
    let is_whole = |scale: &Range| scale.low > 0.999 && scale.high < 1.001;
    if control.actual.tally.requests == today.actual.tally.requests && scales.iter().all(is_whole) {
        return Some(forecast);
    }
    let (from, to) = (forecast::of_mirror(control, control)?, forecast::of_mirror(today, today)?);
    let moved = |range: Range, from: f64, to: f64, scale: Range, most: f64| {
        let ends = |end: f64| [scale.low, scale.high].map(|scale| (end - from) * scale);
        let ([a, b], [c, d]) = (ends(range.low), ends(range.high));
        let changes = [a.min(b), (range.likely - from) * scale.likely, c.max(d)];
        let [low, likely, high] = changes.map(|change| (to + change).clamp(0.0, most));
        Range { low, likely, high }
    };
    let growth = today.actual.tally.bytes as f64 / control.actual.tally.bytes.max(1) as f64;
    let Range { low, likely, high } = forecast.origin_bytes;
    let [low, likely, high, before] =
        [low, likely, high, from.origin_bytes.likely].map(|it| it as f64 * growth);
    let origin = moved(
        Range { low, likely, high },
        before,
        to.origin_bytes.likely as f64,
        scales[1],
        f64::MAX,
    );
    Some(Forecast {
        hit_ratio: moved(
            forecast.hit_ratio,
            from.hit_ratio.likely,
            to.hit_ratio.likely,
            scales[0],
            1.0,
        ),
        byte_hit_ratio: moved(
            forecast.byte_hit_ratio,
            from.byte_hit_ratio.likely,
            to.byte_hit_ratio.likely,
            scales[1],
            1.0,
        ),
        origin_bytes: Range {
            low: origin.low as u64,
            likely: origin.likely as u64,
            high: origin.high as u64,
        },
    })
}
