//! What an analysis has found. The field names are the JSON interface.
//!
//! Sentences and lines may hold text from a log or from squid.conf: escape them where they are shown.

use std::sync::Arc;

use serde::Serialize;

use super::attempt::{guarded, together};
use super::recipe::{PATCH_FILE, Recipe, RuleFile};
use super::stores::Stores;
pub(super) use crate::diagnosis::Notes;
use crate::diagnosis::causes::Proposal;
use crate::diagnosis::{ByCause, Cause, Report, SITES};
use crate::engine::figures::{ShadowFigures, Volume};
use crate::forecast::Forecast;
use crate::history::Timeline;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Findings {
    pub diagnosis: Report,
    /// One for each edited squid.conf, in the order given.
    pub what_ifs: Vec<WhatIf>,
    /// In no order. Each is forecast alone, and may gain little.
    pub fixes: Vec<Fix>,
    pub notes: Notes,
    #[serde(flatten)]
    pub timeline: Timeline,
    #[serde(skip)]
    pub combinations: Vec<Combination>,
    /// Since the first line: for all sites, and for each that the operator has listed.
    #[serde(skip)]
    pub totals: ByCause,
    #[serde(skip)]
    pub listed_sites: Vec<(String, ByCause)>,
    /// Today's configuration, if it is known, and the edits of it that the shadows stand for.
    #[serde(skip)]
    pub today: Option<Arc<Model>>,
    #[serde(skip)]
    pub stores: Stores,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct WhatIf {
    pub file: String,
    /// `None` where the logs cannot tell.
    pub forecast: Option<Forecast>,
    /// What differs from today's squid.conf, and what could not be modelled.
    pub why: String,
    /// That of its model.
    #[serde(skip)]
    pub signature: Option<u64>,
}

/// Says what a proposal is worth, from the forecasts for today's configuration and for the edited one.
pub(crate) type Judge = fn(&Proposal, &Forecast, &Forecast) -> Rating;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rating {
    Advised,
    /// It may gain, but too little or too doubtfully, or it is for the operator to decide.
    Listed,
    /// Its hits would cost more bytes from the origin.
    Costly,
    Useless,
}

/// A change to squid.conf against one cause of misses.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Fix {
    pub cause: Cause,
    /// The real misses that are put down to the cause. A fix spares only some of them.
    pub misses: Volume,
    /// The change in a few words, as an order.
    pub title: String,
    /// What the logs show, as a sentence.
    pub finding: String,
    #[serde(flatten)]
    pub recipe: Recipe,
    /// The first of the recipe's files.
    pub rule_file: Option<RuleFile>,
    /// How the change can serve stale content, or cost something else.
    pub risk: Option<String>,
    /// What its gain hangs on that the logs cannot show.
    pub condition: Option<String>,
    /// Whether it gives up some protection, and so is advised only to an operator who allows that.
    pub needs_consent: bool,
    pub forecast: Option<Forecast>,
    #[serde(skip)]
    pub is_advised: bool,
    #[serde(skip)]
    pub proposal: Proposal,
}

/// Advised fixes as one change.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Combination {
    /// Places in [`Findings::fixes`].
    pub fixes: Vec<usize>,
    /// The size of the cache, if that changes too.
    pub size_bytes: Option<u64>,
    pub forecast: Forecast,
}

impl Fix {
    /// `None` if its edit cannot be made, or changes nothing.
    pub fn of(
        today: &Model,
        proposal: Proposal,
        forecast: Option<Forecast>,
        rating: Rating,
    ) -> Option<Self> {
        let recipe =
            Recipe::of(today, &proposal.edit, PATCH_FILE).filter(|it| !it.patch.is_empty())?;
        let misses = proposal.misses();
        Some(Self {
            cause: proposal.cause,
            misses: Volume { requests: misses.requests as u64, bytes: misses.bytes as u64 },
            title: proposal.title.to_string(),
            finding: format!("{}{}", proposal.finding, proposal.sites),
            rule_file: recipe.files.first().cloned(),
            recipe,
            risk: proposal.risk.clone(),
            condition: proposal.condition.clone(),
            needs_consent: proposal.needs_consent,
            forecast,
            is_advised: rating == Rating::Advised,
            proposal,
        })
    }
}

impl Findings {
    /// The edit that makes these fixes, in a cache of this size or else of today's.
    pub fn edit_for(&self, fixes: &[&Fix], size_bytes: Option<u64>) -> Option<Edit> {
        let proposals = Vec::from_iter(fixes.iter().map(|fix| fix.proposal.clone()));
        Some(together(self.today.as_ref()?, &proposals, size_bytes))
    }

    /// The edit that gives Squid a shadow's stores, if one does.
    pub fn edit_for_shadow(&self, shadow: &ShadowFigures) -> Option<Edit> {
        Some(guarded(self.today.as_ref()?, self.stores.edit(shadow)?.clone()))
    }

    /// The same without any host, path or pattern that came from a log.
    pub fn without_sites(&self) -> Self {
        let hide = |text: &mut String| {
            if let Some(at) = text.find(SITES) {
                text.replace_range(at.., " The sites are shown only with --show-urls.");
            }
        };
        let mut hidden = Self { diagnosis: self.diagnosis.without_sites(), ..self.clone() };
        hidden.notes.sentences.iter_mut().for_each(hide);
        for fix in &mut hidden.fixes {
            fix.proposal = fix.proposal.without_sites();
            let recipe =
                self.today.as_ref().and_then(|it| Recipe::of(it, &fix.proposal.edit, PATCH_FILE));
            fix.recipe = recipe.unwrap_or_default();
            fix.rule_file = fix.recipe.files.first().cloned();
            hide(&mut fix.finding);
        }
        hidden
    }
}
