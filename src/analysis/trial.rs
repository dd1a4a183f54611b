//! Simulates edited configurations beside today's.
//!
//! A *trial* runs configurations that hand their stores the same requests. Beside them runs a
//! *control*: a mirror of today's configuration that begins with them and is sampled as they are.

use std::io::{self, Write};
use std::sync::Arc;

use crate::cache::amounts::Amounts;
use crate::cache::request::{Batch, Effect};
use crate::cache::saved::{self, StateError};
use crate::engine::figures::Figures;
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::engine::{Engine, Seed};
use crate::forecast::edited::{Edited, Refetches};
use crate::forecast::late::carry_over;
use crate::forecast::{self, Forecast};
use crate::policy::registry::Registry;
use crate::squid::layout::squid_policy;
use crate::squid::model::{Model, Naming, Translator};

const BUILT_IN: &str = "Squid's policies are built in";

/// What every trial starts from: today's configuration, and the settings of its engines.
#[derive(Clone)]
pub(super) struct Baseline {
    pub today: Arc<Model>,
    /// Those of today's engine, without its shadows.
    pub settings: EngineSettings,
    pub seed: u64,
}

impl Baseline {
    pub fn new(today: &Arc<Model>, engine: &EngineSettings, seed: u64) -> Self {
        let settings = EngineSettings {
            memory_bytes: engine.memory_bytes,
            sample_rate: engine.sample_rate,
            contents_list: engine.contents_list.clone(),
            is_purged: engine.is_purged,
            span_ms: engine.span_ms,
            ..EngineSettings::new(Vec::new(), today.stores())
        };
        Self { today: today.clone(), settings, seed }
    }

    fn translator(&self, edited: &Arc<Model>) -> Translator {
        Translator::new(&self.today, edited, self.settings.memory_bytes, self.seed)
    }

    /// Whether a Squid with this model would file objects as today's does, and so could hold the same.
    fn files_alike(&self, model: &Model) -> bool {
        let filing = |model: &Model| (model.naming.signature(), model.profile.workers);
        filing(model) == filing(&self.today)
    }

    /// The settings of the control, and of the edited engine if the rules differ from today's.
    fn engines(&self, models: &[Arc<Model>]) -> (EngineSettings, Option<EngineSettings>) {
        let stores =
            |models: &[Arc<Model>]| models.iter().filter_map(|it| it.stores().real).collect();
        let mut control = EngineSettings {
            // An engine thins its sample before it holds more than half of these.
            url_cache_entries: u32::try_from(2 * self.translator(&self.today).most_objects()).ok(),
            contents_list: self
                .settings
                .contents_list
                .clone()
                .filter(|_| self.files_alike(&models[0])),
            ..self.settings.clone()
        };
        if models[0].translates_like(&self.today) {
            return (EngineSettings { configurations: stores(models), ..control }, None);
        }
        let edited = EngineSettings {
            rules: models[0].stores(),
            configurations: stores(&models[1..]),
            ..control.clone()
        };
        // What another policy is worth to a full cache is learned from shadows beside the control.
        let (policy, today) = (squid_policy(&models[0].profile), &self.today.profile);
        if policy != squid_policy(today) && today.capacity_bytes() > 0 {
            let capacity_bytes = today.capacity_bytes();
            control.shadows.push(ShadowSpec { policy: policy.to_owned(), capacity_bytes });
        }
        (control, Some(edited))
    }
}

pub(super) struct Trial {
    /// Never empty. The rules are those of the first.
    models: Vec<Arc<Model>>,
    /// It also runs the models if their rules are today's.
    control: Engine,
    edited: Option<OtherRules>,
}

struct OtherRules {
    translator: Translator,
    engine: Engine,
    refetches: Refetches,
}

/// What a trial says of one configuration.
pub(super) struct Outcome {
    /// An error says why the logs cannot tell.
    pub forecast: Result<Forecast, String>,
    /// Why its range is wide.
    pub reasons: Vec<&'static str>,
    /// What else the operator should know of it, as sentences.
    pub remarks: Vec<String>,
    /// Whether it has seen fewer requests than today's figures cover.
    pub began_late: bool,
}

impl Trial {
    /// With `from`, which is today's engine, it starts with what that knows.
    pub fn begin(baseline: &Baseline, models: Vec<Arc<Model>>, from: Option<&mut Engine>) -> Self {
        let (control, edited) = baseline.engines(&models);
        let mut from = from.filter(|_| baseline.files_alike(&models[0]));
        let mut start = |settings: &EngineSettings| {
            let registry = Registry::standard();
            match &mut from {
                Some(today) => today.fork(settings, &registry, Seed::AllAlong),
                None => Engine::new(settings, &registry),
            }
            .expect(BUILT_IN)
        };
        let control = start(&control);
        Self::of(baseline, models, control, edited.as_ref().map(start))
    }

    fn of(
        baseline: &Baseline,
        models: Vec<Arc<Model>>,
        mut control: Engine,
        edited: Option<Engine>,
    ) -> Self {
        control.leave_a_core(true);
        let edited = edited.map(|mut engine| {
            engine.leave_a_core(true);
            let (translator, refetches) = (baseline.translator(&models[0]), Refetches::default());
            OtherRules { translator, engine, refetches }
        });
        Self { models, control, edited }
    }

    pub fn models(&self) -> &[Arc<Model>] {
        &self.models
    }

    /// Carries on under other rules, if nothing else differs. Returns whether it does.
    pub fn amend(&mut self, models: &[Arc<Model>]) -> bool {
        let stores = |models: &[Arc<Model>]| Vec::from_iter(models.iter().map(|it| it.stores()));
        let is_possible = stores(models) == stores(&self.models)
            && (self.edited.is_some() || models[0].translates_like(&self.models[0]));
        if is_possible {
            self.edited.iter_mut().for_each(|it| it.translator.amend(&models[0]));
            self.models = models.to_vec();
        }
        is_possible
    }

    /// `seen` is `logged` under today's configuration.
    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        self.edited.iter_mut().for_each(|it| it.feed(logged, seen, &self.control));
        self.control.feed(seen);
    }

    /// One for each model, for the requests that `today` covers.
    pub fn outcomes(&self, today: &Figures) -> Vec<Outcome> {
        let control = self.control.figures();
        let edited = self.edited.as_ref().map(|it| (it, it.engine.figures()));
        let outcome = |at: usize| {
            let mut outcome = match &edited {
                Some((rules, figures)) => rules.outcome(&self.models[at], at, figures, &control),
                None => Outcome::of(forecast::of_shadow(&control.configurations[at], &control)),
            };
            outcome.began_late =
                control.window.real.all().requests < today.window.real.all().requests;
            outcome.forecast = outcome.forecast.and_then(|it| {
                carry_over(it, &control, today).ok_or_else(|| "the logs are too short".to_owned())
            });
            outcome
        };
        (0..self.models.len()).map(outcome).collect()
    }

    /// The bytes for [`Self::load`].
    pub fn save(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let out: &mut dyn Write = &mut bytes;
        self.control.save(out)?;
        saved::put(out, &self.edited.as_ref().map(|it| (&it.translator.memory, &it.refetches)))?;
        self.edited.iter().try_for_each(|it| it.engine.save(out))?;
        Ok(bytes)
    }

    /// Today's configuration and the models must mean what they did when it was saved.
    pub fn load(
        mut bytes: &[u8],
        baseline: &Baseline,
        models: Vec<Arc<Model>>,
    ) -> Result<Self, StateError> {
        let ((control, edited), registry) = (baseline.engines(&models), Registry::standard());
        let control = Engine::load(&mut bytes, &control, &registry)?;
        let remembered = saved::take::<Option<_>>(&mut bytes)?;
        let edited = edited.map(|it| Engine::load(&mut bytes, &it, &registry)).transpose()?;
        let mut trial = Self::of(baseline, models, control, edited);
        if let (Some(rules), Some(remembered)) = (&mut trial.edited, remembered) {
            (rules.translator.memory, rules.refetches) = remembered;
        }
        Ok(trial)
    }
}

impl Outcome {
    pub fn of(forecast: Result<Forecast, String>) -> Self {
        Self { forecast, reasons: Vec::new(), remarks: Vec::new(), began_late: false }
    }
}

impl OtherRules {
    fn feed(&mut self, logged: &Batch, seen: &Batch, control: &Engine) {
        let Self { translator, engine, refetches } = self;
        let has_other_patterns =
            translator.today.patterns.signature != translator.edited.patterns.signature;
        let edited =
            translator.translate_sample(logged, |request, url| engine.weight(request, url));
        let pairs = seen.requests.iter().zip(&edited.requests).filter(|_| has_other_patterns);
        for (before, after) in pairs.filter(|(before, _)| before.effect == Effect::Changed) {
            refetches.excess += Amounts::of(
                f64::from(control.weight(before, seen.url(before.url))) - 1.0,
                before.bytes,
            );
            let weight = f64::from(engine.weight(after, edited.url(after.url)));
            refetches.tried += Amounts::of(weight, before.bytes);
            refetches.spared +=
                Amounts::of(if after.effect == Effect::None { weight } else { 0.0 }, before.bytes);
        }
        engine.feed(edited);
    }

    /// `at` is the place of `model` among those of the trial.
    fn outcome(&self, model: &Model, at: usize, figures: &Figures, control: &Figures) -> Outcome {
        let (today, doubts) = (&self.translator.today, &self.translator.memory.doubts);
        if let Some(fault) = model.fault_beyond(today) {
            return Outcome::of(Err(fault.to_owned()));
        }
        if let Naming::Unknown { why, signature } = &model.naming
            && *signature != today.naming.signature()
        {
            return Outcome::of(Err(why.clone()));
        }
        let edited = Edited {
            figures,
            shadow: at.checked_sub(1).map(|at| &figures.configurations[at]),
            doubts,
            refetches: &self.refetches,
            has_other_rules: today.signature_of_rules() != model.signature_of_rules(),
        };
        let mut outcome = Outcome::of(edited.forecast(control));
        let Ok(forecast) = &outcome.forecast else { return outcome };
        outcome.reasons.extend(doubts.reasons());
        if edited.refetched_bytes() > 0.05 * forecast.origin_bytes.likely as f64 {
            let text = "Prefetched files are so large for this cache that Squid may fail to store \
                        some, and fetch them again.";
            outcome.remarks.push(text.to_owned());
        }
        if doubts.outdated_hits >= 1.0 {
            let count = doubts.outdated_hits;
            outcome.remarks.push(format!(
                "It would have served a copy that the origin had replaced {count:.0} times."
            ));
        }
        outcome
    }
}
