//! Simulates edited configurations beside today's, and turns the difference into a forecast.
//!
//! A *trial* is the mirror of one edited configuration. Trials that begin together share a *control*:
//! a mirror of today's configuration that begins with them and is sampled as they are, so that most
//! of the error of a cold start and of a sample cancels.

use std::sync::Arc;

use super::Questions;
use crate::cache::request::{Batch, Effect};
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::forecast::Forecast;
use crate::forecast::doubts::Doubts;
use crate::forecast::edited::{Edited, Refetches};
use crate::policy::registry::Registry;
use crate::squid::layout::squid_policy;
use crate::squid::model::{Model, Naming, Translator};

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
        let model = self.model();
        if let Some(fault) = model.fault_beyond(&self.translator.today) {
            return Err(fault.to_owned());
        }
        if let Naming::Unknown { why, signature } = &model.naming
            && *signature != self.translator.today.naming.signature()
        {
            return Err(why.clone());
        }
        self.edited(&self.engine.figures()).forecast(control)
    }

    /// See [`Edited::refetched_bytes`].
    pub fn refetched_bytes(&self) -> f64 {
        self.edited(&Figures::default()).refetched_bytes()
    }

    fn edited<'a>(&'a self, figures: &'a Figures) -> Edited<'a> {
        let Translator { today, edited, .. } = &self.translator;
        let spare_percent = 100u8.saturating_sub(edited.profile.swap_low_percent).max(1);
        let is_rock = |model: &Model| squid_policy(&model.profile) == "rock";
        Edited {
            figures,
            shadow: None,
            doubts: self.doubts(),
            refetches: &self.refetches,
            has_other_rules: today.signature_of_rules() != edited.signature_of_rules(),
            has_new_rock: is_rock(edited) && !is_rock(today),
            headroom_bytes: edited.profile.capacity_bytes() as f64 * f64::from(spare_percent)
                / 100.0,
        }
    }
}
