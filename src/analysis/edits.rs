//! The operator's own edited copies of squid.conf.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::differences::Differences;
use super::trial::{Baseline, Group, Trial};
use super::{Questions, WhatIf};
use crate::cache::request::Batch;
use crate::engine::figures::Figures;
use crate::forecast::Forecast;
use crate::forecast::late::carry_over;
use crate::squid::conf::{Instance, SquidConf, SquidConfError};
use crate::squid::model::Model;
use crate::squid::profile::SquidProfile;

/// The trials of the edits, with their controls and translators, share half as much memory as
/// today's engine has.
const MEMORY_DIVISOR: u64 = 2;

/// An edited copy of squid.conf.
#[derive(Clone, Debug)]
pub(crate) struct Edit {
    file: PathBuf,
    profile: SquidProfile,
    warnings: Vec<String>,
}

impl Edit {
    /// `instance` is the one that today's squid.conf was read for.
    pub fn read(path: &Path, instance: Instance<'_>) -> Result<Self, SquidConfError> {
        Ok(Self::of(path, SquidConf::read_for(path, instance)?))
    }

    pub(super) fn of(path: &Path, conf: SquidConf) -> Self {
        Self { file: path.to_owned(), profile: conf.profile, warnings: conf.warnings }
    }
}

struct Question {
    edit: Edit,
    differences: Differences,
    /// That of its model, which labels its trial; `None` if it has no trial.
    signature: Option<u64>,
    is_like_today: bool,
}

#[derive(Default)]
pub(super) struct Edits {
    questions: Vec<Question>,
    groups: Vec<Group<u64>>,
}

impl Edits {
    /// `keeps` says that today's configuration is the same, so that the running trials still hold.
    pub fn set(&mut self, questions: &Questions<'_>, baseline: Option<&Baseline>, keeps: bool) {
        let mut models: Vec<(u64, Arc<Model>)> = Vec::new();
        let mut ask = |edit: &Edit| {
            let (mut differences, mut signature) = (Differences::default(), None);
            if let Some(Baseline { today, .. }) = baseline {
                differences = Differences::between(&today.profile, &edit.profile);
                // The copy's directories need not exist, and would be on the same file system.
                let block_bytes = today.profile.block_bytes;
                let model = Model::new(&SquidProfile { block_bytes, ..edit.profile.clone() }, None);
                signature = differences.decisive.is_empty().then(|| model.signature());
                let is_new = |signature: &u64| models.iter().all(|(known, _)| known != signature);
                let is_same =
                    model.signature() == today.signature() && model.fault_beyond(today).is_none();
                let model = if is_same { today.clone() } else { Arc::new(model) };
                models.extend(signature.filter(is_new).map(|it| (it, model)));
            }
            let is_like_today = baseline.is_some_and(|it| signature == Some(it.today.signature()));
            Question { edit: edit.clone(), differences, signature, is_like_today }
        };
        self.questions = questions.edits.iter().map(&mut ask).collect();
        let parts = 2 * models.len() as u64 + 2;
        for group in &mut self.groups {
            group.trials.retain(|(running, _)| keeps && models.iter().any(|(it, _)| it == running));
            models.retain(|(it, _)| group.trials.iter().all(|(running, _)| it != running));
        }
        self.groups.retain(|group| !group.trials.is_empty());
        let Some(mut baseline) = baseline.cloned() else { return };
        baseline.settings.memory_bytes /= MEMORY_DIVISOR * parts;
        // A list of the real contents is of no use to a Squid that would have filed them otherwise.
        let filing = |model: &Model| (model.naming.signature(), model.profile.workers);
        let (alike, others): (Vec<_>, _) =
            models.into_iter().partition(|(_, model)| filing(model) == filing(&baseline.today));
        for models in [alike, others] {
            if !models.is_empty() {
                self.groups.push(Group::new(&baseline, models));
            }
            baseline.settings.contents_list = None;
        }
    }

    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        self.groups.iter_mut().for_each(|group| group.feed(logged, seen));
    }

    /// `doubt` is why today's mirror is no ground for any forecast.
    pub fn answers(&self, today: &Figures, doubt: Option<&str>) -> Vec<WhatIf> {
        let controls = Vec::from_iter(self.groups.iter().map(Group::control));
        let answer = |question: &Question| {
            let running = self.groups.iter().zip(&controls).find_map(|(group, control)| {
                let found = group.trials.iter().find(|(it, _)| Some(*it) == question.signature);
                Some((&found?.1, control))
            });
            let mut why = question.describe();
            let forecast = match (running, doubt) {
                (_, Some(doubt)) => Err(doubt.to_owned()),
                (Some((trial, control)), None) => forecast(trial, control, today, &mut why),
                _ if question.differences.decisive.is_empty() => {
                    why.clear();
                    Err("the input is not the log of a Squid whose squid.conf is known".to_owned())
                }
                _ => Err(format!(
                    "it changes {}, which can decide many hits and is not modelled",
                    question.differences.decisive.join(", ")
                )),
            };
            why.extend(forecast.as_ref().err().map(|cause| format!("Cannot tell: {cause}.")));
            let file = question.edit.file.display().to_string();
            WhatIf { file, forecast: forecast.ok(), why: why.join(" ") }
        };
        self.questions.iter().map(answer).collect()
    }
}

impl Question {
    fn describe(&self) -> Vec<String> {
        let Differences { modelled, decisive, others } = &self.differences;
        let mut why = Vec::new();
        match (&modelled[..], self.is_like_today) {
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
        let file = self.edit.file.display().to_string();
        let own = self.edit.warnings.iter().filter(|warning| warning.starts_with(&file));
        why.extend(own.map(|warning| format!("{warning}.")));
        why
    }
}

/// Adds to `why` what the operator should know of the forecast.
fn forecast(
    trial: &Trial,
    control: &Figures,
    today: &Figures,
    why: &mut Vec<String>,
) -> Result<Forecast, String> {
    let (tried, all) = (control.actual.tally.requests, today.actual.tally.requests);
    if tried < all {
        why.push(format!(
            "Its simulation began again at a restart or reload, and has seen {tried} of the {all} requests."
        ));
    }
    let forecast = trial.forecast(control)?;
    let doubts = trial.doubts();
    why.extend(doubts.reasons().map(|reason| format!("The range is wide because {reason}.")));
    if trial.refetched_bytes() > 0.05 * forecast.origin_bytes.likely as f64 {
        let text = "Prefetched files are so large for this cache that Squid may fail to store \
                    some, and fetch them again.";
        why.push(text.to_owned());
    }
    if doubts.outdated_hits >= 1.0 {
        let count = doubts.outdated_hits;
        why.push(format!(
            "It would have served a copy that the origin had replaced {count:.0} times."
        ));
    }
    carry_over(forecast, control, today).ok_or_else(|| "the logs are too short".to_owned())
}
