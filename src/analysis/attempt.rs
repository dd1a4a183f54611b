//! The trial of one proposal, or of several together.

use std::sync::Arc;

use super::trial::{Baseline, Outcome, Trial};
use crate::cache::amounts::{Amounts, Both};
use crate::diagnosis::causes::{Proposal, size_guard};
use crate::engine::figures::Figures;
use crate::forecast;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;

/// A trial carries on under a new edit unless the sites that come and go have this share of its misses.
const MOST_DRIFT: f64 = 0.25;

pub(super) struct Attempt {
    /// As they were when the trial last took them up.
    pub proposals: Vec<Proposal>,
    /// As they were when it began.
    pub first: Vec<Proposal>,
    /// The trial's first model has today's size, and the others these.
    pub sizes: Vec<u64>,
    pub trial: Trial,
}

/// The edit that makes all the proposals, in a cache of this size or else of today's.
pub(super) fn together(today: &Model, proposals: &[Proposal], size_bytes: Option<u64>) -> Edit {
    let edit = proposals.iter().fold(Edit::default(), |sum, it| sum.and(it.edit.clone()));
    size_bytes.map_or(edit.clone(), |bytes| guarded(today, edit.resize(bytes)))
}

/// With what keeps personal replies out, if the edit lets Squid store sizes that it does not today.
pub(crate) fn guarded(today: &Model, edit: Edit) -> Edit {
    match today.edited(&edit) {
        Ok(edited) => edit.and(size_guard(today, &edited.conf.profile)),
        Err(_) => edit,
    }
}

/// The models for a trial. `None` if an edit cannot be made.
pub(super) fn models(
    baseline: &Baseline,
    proposals: &[Proposal],
    sizes: &[u64],
) -> Option<Vec<Arc<Model>>> {
    let model = |size_bytes: Option<u64>| {
        let edited =
            baseline.today.edited(&together(&baseline.today, proposals, size_bytes)).ok()?;
        Some(Arc::new(Model::of(&edited.conf.profile)))
    };
    [None].into_iter().chain(sizes.iter().copied().map(Some)).map(model).collect()
}

impl Attempt {
    /// Whether these are the same fixes, whichever sites they now name.
    pub fn is_for(&self, proposals: &[Proposal]) -> bool {
        self.proposals.len() == proposals.len()
            && self.proposals.iter().zip(proposals).all(|(ours, theirs)| ours.is_like(theirs))
    }

    pub fn has_edits_of(&self, proposals: &[Proposal]) -> bool {
        self.proposals.iter().map(|it| &it.edit).eq(proposals.iter().map(|it| &it.edit))
    }

    /// The misses of the sites that only `proposals` name, and of those that only the first did.
    fn drift(&self, proposals: &[Proposal]) -> (Amounts, Amounts) {
        let pairs = || self.first.iter().zip(proposals);
        let added = pairs().map(|(old, new)| new.misses_beyond(old)).sum();
        (added, pairs().map(|(old, new)| old.misses_beyond(new)).sum())
    }

    /// Carries on with these models, if they are near enough. Returns whether it does.
    pub fn amend(&mut self, proposals: &[Proposal], models: &[Arc<Model>]) -> bool {
        let (added, dropped) = self.drift(proposals);
        let misses = proposals.iter().map(Proposal::misses).sum();
        (added + dropped).share_of(misses) <= MOST_DRIFT && self.trial.amend(models)
    }

    /// One for each of the trial's models, under the latest `proposals`.
    pub fn outcomes(&self, proposals: &[Proposal], today: &Figures) -> Vec<Outcome> {
        let ((mut added, dropped), all) = (self.drift(proposals), today.window.real.all());
        let mut outcomes = self.trial.outcomes(today);
        if let (Outcome { forecast: Ok(forecast), began_late, .. }, Some(now)) =
            (&mut outcomes[0], forecast::of_mirror(today, today))
        {
            let misses: Amounts = proposals.iter().map(Proposal::misses).sum();
            if *began_late {
                *forecast = forecast.sparing_at_most(misses, &now, all);
            }
            // The trial has counted the new sites' misses since it took them up.
            let spared = |it| (forecast.ratios()[it].likely - now.ratios()[it].likely) * all[it];
            added = Both::each(|it| added[it].min(misses[it] - spared(it)).max(0.0));
        }
        for forecast in outcomes.iter_mut().flat_map(|it| &mut it.forecast) {
            *forecast = forecast.amended(added, dropped, all);
        }
        outcomes
    }
}
