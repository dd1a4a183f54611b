//! The operator's own edited copies of squid.conf.
//!
//! One that changes only the stores is a cache in today's engine. Any other has a trial.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::WhatIf;
use super::differences::Differences;
use super::stores::Stores;
use super::trial::{Baseline, Outcome, Trial};
use crate::cache::request::Batch;
use crate::cache::saved::{self, StateError};
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::forecast::{self, Forecast};
use crate::squid::conf::{Instance, Lint, SquidConf, SquidConfError};
use crate::squid::model::Model;
use crate::squid::profile::SquidProfile;

/// The trials, with their controls and translators, share half as much memory as today's engine has.
const MEMORY_DIVISOR: u64 = 2;

/// An edited copy of squid.conf.
#[derive(Clone, Debug)]
pub(crate) struct EditedFile {
    file: PathBuf,
    profile: SquidProfile,
    warnings: Vec<String>,
}

impl EditedFile {
    /// `instance` is the one that today's squid.conf was read for.
    pub fn read(path: &Path, instance: Instance<'_>) -> Result<Self, SquidConfError> {
        Ok(Self::of(path, SquidConf::read_for(path, instance)?))
    }

    pub(super) fn of(path: &Path, conf: SquidConf) -> Self {
        Self { file: path.to_owned(), profile: conf.profile, warnings: conf.warnings }
    }
}

struct Question {
    file: EditedFile,
    /// These two are known only if today's squid.conf is.
    differences: Differences,
    model: Option<Arc<Model>>,
}

#[derive(Default)]
pub(super) struct WhatIfs {
    questions: Vec<Question>,
    trials: Vec<Trial>,
}

impl WhatIfs {
    /// [`Self::begin`] must follow, if today's squid.conf is known.
    pub fn ask(files: &[EditedFile], today: Option<&Model>) -> Self {
        let ask = |file: &EditedFile| Question {
            differences: today
                .map(|it| Differences::between(&it.profile, &file.profile))
                .unwrap_or_default(),
            model: today.map(|today| {
                // The copy's directories need not exist, and would be on the same file system.
                let block_bytes = today.profile.block_bytes;
                Arc::new(Model::of(&SquidProfile { block_bytes, ..file.profile.clone() }))
            }),
            file: file.clone(),
        };
        Self { questions: files.iter().map(ask).collect(), trials: Vec::new() }
    }

    /// Those that can be forecast.
    fn models(&self) -> impl Iterator<Item = &Arc<Model>> {
        self.questions
            .iter()
            .filter(|it| it.differences.decisive.is_empty())
            .flat_map(|it| &it.model)
    }

    /// Those that today's engine is to simulate.
    pub fn with_rules_of<'a>(&'a self, today: &'a Model) -> impl Iterator<Item = &'a Model> {
        self.models().map(|it| &**it).filter(|it| it.translates_like(today))
    }

    /// Gives the others their trials: one that `earlier` or `saved` has, or a new one.
    pub fn begin(
        &mut self,
        baseline: &Baseline,
        earlier: Option<Self>,
        saved: &[(u64, &[u8])],
        engine: &mut Engine,
    ) {
        let (mut baseline, mut running) = (baseline.clone(), earlier.unwrap_or_default().trials);
        let mut models = Vec::from_iter(
            self.models().filter(|it| !it.translates_like(&baseline.today)).cloned(),
        );
        models.sort_by_key(|it| it.signature());
        models.dedup_by_key(|it| it.signature());
        baseline.settings.memory_bytes /= MEMORY_DIVISOR * 3 * models.len().max(1) as u64;
        for model in models {
            let signature = model.signature();
            let kept = running.iter().position(|it| it.models()[0].signature() == signature);
            let saved = || {
                let (_, bytes) = saved.iter().find(|(known, _)| *known == signature)?;
                Trial::load(bytes, &baseline, vec![model.clone()]).ok()
            };
            let trial = kept.map(|at| running.swap_remove(at)).or_else(saved);
            self.trials
                .push(trial.unwrap_or_else(|| Trial::begin(&baseline, vec![model], Some(engine))));
        }
    }

    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        self.trials.iter_mut().for_each(|trial| trial.feed(logged, seen));
    }

    /// What is known of a configuration, if today's engine or a trial here simulates it.
    pub fn outcome(
        &self,
        model: &Model,
        today: &Model,
        stores: &Stores,
        figures: &Figures,
    ) -> Option<Outcome> {
        if let Some(fault) = model.fault_beyond(today) {
            return Some(Outcome::of(Err(fault.to_owned())));
        }
        if model.translates_like(today) {
            return Some(Outcome::of(forecast::of_shadow(stores.shadow(model, figures)?, figures)));
        }
        let trial =
            self.trials.iter().find(|it| it.models()[0].signature() == model.signature())?;
        trial.outcomes(figures).pop()
    }

    /// `doubt` is why today's mirror is no ground for any forecast.
    pub fn answers(
        &self,
        today: Option<&Model>,
        stores: &Stores,
        figures: &Figures,
        doubt: Option<&str>,
    ) -> Vec<WhatIf> {
        let answer = |question: &Question| {
            let decisive = question.differences.decisive.join(", ");
            let models = question.model.as_deref().zip(today);
            let mut why =
                models.map_or(Vec::new(), |(model, today)| question.describe(model, today));
            let forecast = match (doubt, models) {
                (Some(doubt), _) => Err(doubt.to_owned()),
                _ if !decisive.is_empty() => Err(format!(
                    "it changes {decisive}, which can decide many hits and is not modelled"
                )),
                _ => match models
                    .and_then(|(model, today)| self.outcome(model, today, stores, figures))
                {
                    Some(outcome) => explained(outcome, &mut why),
                    None => {
                        Err("the input is not the log of a Squid whose squid.conf is known"
                            .to_owned())
                    }
                },
            };
            why.extend(forecast.as_ref().err().map(|cause| format!("Cannot tell: {cause}.")));
            WhatIf {
                file: question.file.file.display().to_string(),
                forecast: forecast.ok(),
                why: why.join(" "),
                signature: question.model.as_ref().map(|it| it.signature()),
            }
        };
        self.questions.iter().map(answer).collect()
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        let trials = self.trials.iter().map(|it| Ok((it.models()[0].signature(), it.save()?)));
        saved::put(out, &trials.collect::<io::Result<Vec<(u64, Vec<u8>)>>>()?)
    }

    /// The trials that [`Self::save`] wrote, each under the signature of its model.
    pub fn saved<'a>(bytes: &mut &'a [u8]) -> Result<Vec<(u64, &'a [u8])>, StateError> {
        saved::take(bytes)
    }
}

impl Question {
    fn describe(&self, model: &Model, today: &Model) -> Vec<String> {
        let Differences { modelled, decisive, others } = &self.differences;
        let mut why = Vec::new();
        match (&modelled[..], model.signature() == today.signature()) {
            ([], _) if !decisive.is_empty() => {}
            ([], true) => why.push("Nothing that is modelled differs from today.".to_owned()),
            ([], false) => why.push("The order of its lines differs from today's.".to_owned()),
            (names, false) => why.push(format!("It changes {}.", names.join(", "))),
            (names, true) => {
                why.push(format!("It changes {}, to no effect in the model.", names.join(", ")));
            }
        }
        if !others.is_empty() {
            why.push(format!("Not modelled, and left out of any forecast: {}.", others.join(", ")));
        }
        // Such a warning is often why an edit does less than was meant.
        let file = self.file.file.display().to_string();
        let own = self.file.warnings.iter().filter(|warning| warning.starts_with(&file));
        why.extend(own.map(|warning| format!("{warning}.")));
        let is_new = |it: &&Lint| today.profile.lint().iter().all(|old| old.finding != it.finding);
        why.extend(self.file.profile.lint().iter().filter(is_new).map(Lint::to_string));
        why
    }
}

/// Adds to `why` what the operator should know of the forecast.
fn explained(outcome: Outcome, why: &mut Vec<String>) -> Result<Forecast, String> {
    if outcome.began_late {
        why.push("It was added late, and is compared over the requests since then.".to_owned());
    }
    why.extend(outcome.reasons.iter().map(|reason| format!("The range is wide because {reason}.")));
    why.extend(outcome.remarks);
    outcome.forecast
}
