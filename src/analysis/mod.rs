//! Runs configurations over requests: today's, and each edit of it that anyone asks about.
//!
//! An [`Analysis`] reads the requests once. Today's directives are applied to them ([`Today`]), the
//! diagnosis marks what no cache would have hit, and the engine simulates every edit that changes
//! only the stores (`stores`). An edit of the rules, the operator's (`what_ifs`) or our own (`fixes`),
//! has a `trial`.

mod attempt;
mod differences;
mod earlier;
mod effect;
mod findings;
mod fixes;
mod recipe;
mod schedule;
mod state;
mod stores;
#[cfg(test)]
mod tests;
mod today;
mod trial;
mod what_ifs;

use std::sync::Arc;

use self::effect::Comparisons;
pub(crate) use self::effect::{Comparison, FEWEST_REQUESTS, Outcome, Sides};
pub(crate) use self::findings::{Combination, Findings, Fix, Judge, Rating, WhatIf};
use self::fixes::Fixes;
pub(crate) use self::recipe::{PATCH_FILE, Recipe};
pub(crate) use self::stores::Stores;
pub(crate) use self::today::Today;
use self::trial::Baseline;
pub(crate) use self::what_ifs::EditedFile;
use self::what_ifs::WhatIfs;
use crate::cache::request::{Batch, Cut, Line};
use crate::diagnosis::causes::Proposal;
use crate::diagnosis::{Cause, Diagnosis};
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::engine::settings::EngineSettings;
use crate::history::History;
use crate::policy::future::Future;
use crate::policy::registry::{PolicyError, Registry};
use crate::squid::log::InputStats;
use crate::squid::model::Model;
use crate::squid::profile::Rules;

/// What an analysis is asked.
#[derive(Clone, Copy)]
pub(crate) struct Questions<'a> {
    pub rules: &'a Rules,
    /// Those of today's engine.
    pub engine: &'a EngineSettings,
    pub edits: &'a [EditedFile],
    pub judge: Judge,
    /// Whether the operator allows the fixes that need consent.
    pub has_consent: bool,
    /// The sites that have counts of their own.
    pub listed_sites: &'a [String],
    /// That of the URL hash.
    pub seed: u64,
}

/// Today's engine, and the simulations of other configurations. Batches must carry URLs.
pub(crate) struct Analysis {
    engine: Engine,
    today: Today,
    /// `None` for a trace.
    diagnosis: Option<Diagnosis>,
    history: History,
    /// Whoever begins one saves it too.
    pub comparisons: Comparisons,
    stores: Stores,
    what_ifs: WhatIfs,
    /// `None` unless squid.conf is known.
    fixes: Option<Fixes>,
    has_consent: bool,
    /// Whether the figures name the sites that miss most.
    names_sites: bool,
    /// Their content means nothing between calls.
    part: Batch,
    marked: [Batch; 2],
}

/// What the questions come to, before any engine has taken them up.
struct Plan {
    today: Today,
    what_ifs: WhatIfs,
    stores: Stores,
    engine: EngineSettings,
}

impl Plan {
    fn of(questions: &Questions<'_>) -> Self {
        let today = Today::of(questions.rules, questions.engine.memory_bytes, questions.seed);
        let what_ifs = WhatIfs::ask(questions.edits, today.model().map(|it| &**it));
        let mut engine = questions.engine.clone();
        let stores =
            today.model().map(|it| Stores::plan(it, what_ifs.with_rules_of(it), &mut engine));
        Self { today, what_ifs, stores: stores.unwrap_or_default(), engine }
    }
}

impl Analysis {
    /// `future` is for the policies that need it: see [`Engine::foreseeing`].
    pub fn new(
        questions: &Questions<'_>,
        registry: &Registry,
        future: Option<Arc<Future>>,
    ) -> Result<Self, PolicyError> {
        let plan = Plan::of(questions);
        let mut analysis =
            Self::around(Engine::foreseeing(&plan.engine, registry, future)?, questions);
        analysis.take_up(plan, questions, &[]);
        Ok(analysis)
    }

    /// [`Self::take_up`] must follow.
    fn around(engine: Engine, questions: &Questions<'_>) -> Self {
        let is_log = *questions.rules != Rules::Trace;
        Self {
            engine,
            today: Today::default(),
            diagnosis: is_log
                .then(|| Diagnosis::new(questions.engine.memory_bytes, questions.seed)),
            history: History::default(),
            comparisons: Comparisons::default(),
            stores: Stores::default(),
            what_ifs: WhatIfs::default(),
            fixes: None,
            has_consent: false,
            names_sites: false,
            part: Batch::default(),
            marked: Default::default(),
        }
    }

    /// Keeps the simulations that the new questions leave unchanged. On error nothing changes.
    pub fn reconfigure(
        &mut self,
        questions: &Questions<'_>,
        registry: &Registry,
    ) -> Result<(), PolicyError> {
        let plan = Plan::of(questions);
        self.engine.reconfigure(&plan.engine, registry)?;
        self.take_up(plan, questions, &[]);
        Ok(())
    }

    /// The engine has the plan's settings already. `saved` are trials of what-ifs, from a snapshot.
    fn take_up(&mut self, plan: Plan, questions: &Questions<'_>, saved: &[(u64, &[u8])]) {
        let Plan { today, mut what_ifs, stores, engine: settings } = plan;
        let (had_model, is_same) = (self.today.model().is_some(), self.today.replace(today));
        if had_model && !is_same {
            // The requests so far were another Squid's.
            self.engine.restart_window();
        }
        self.names_sites = settings.track_sites;
        if let Some(diagnosis) = &mut self.diagnosis {
            diagnosis.inherit(self.engine.take_saved_sites());
            diagnosis.set_memory(settings.memory_bytes);
            diagnosis.set_window(settings.span_ms.map(|ms| ms / 1000));
            diagnosis.set_steered(settings.is_purged);
            diagnosis.list_sites(questions.listed_sites);
            diagnosis.reconfigure(self.today.model().map(|it| &**it));
        }
        let baseline = self.today.model().map(|it| Baseline::new(it, &settings, questions.seed));
        let earlier = self.fixes.take().filter(|_| is_same);
        if let Some(baseline) = &baseline {
            let running = std::mem::take(&mut self.what_ifs);
            what_ifs.begin(baseline, is_same.then_some(running), saved, &mut self.engine);
            let (sizes, is_at_start) = (stores.larger_sizes(), self.engine.is_at_start());
            let fixes =
                self.fixes.insert(Fixes::new(baseline, questions.judge, sizes, is_at_start));
            earlier.into_iter().for_each(|earlier| fixes.inherit(earlier));
        }
        (self.what_ifs, self.stores, self.has_consent) = (what_ifs, stores, questions.has_consent);
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    /// `None` for a trace.
    pub fn diagnosis(&self) -> Option<&Diagnosis> {
        self.diagnosis.as_ref()
    }

    pub fn feed(&mut self, batch: &Batch) {
        self.take_batch(batch);
        self.engine.settle();
    }

    /// As [`Self::feed`], without waiting for the shadows.
    pub fn take_batch(&mut self, batch: &Batch) {
        let (mut from, mut part) = (Cut::default(), std::mem::take(&mut self.part));
        loop {
            let due = self.fixes.as_mut().and_then(|it| it.schedule.advance(batch, from.requests));
            let to = due.map_or(batch.end(), |requests| batch.cut_after(requests));
            if from == Cut::default() && to == batch.end() {
                self.take(batch);
            } else if from != to {
                part.clear();
                part.append_part(batch, from, to);
                self.take(&part);
            }
            if due.is_none() {
                break;
            }
            self.review();
            self.fixes.iter_mut().for_each(Fixes::end_review);
            from = to;
        }
        self.part = part;
    }

    fn take(&mut self, logged: &Batch) {
        let Some(diagnosis) = &mut self.diagnosis else { return self.engine.take_batch(logged) };
        let today = self.today.model().cloned();
        let seen = self.today.translate(logged);
        diagnosis.observe(today.as_deref(), logged, seen);
        for line in logged.lines() {
            match line {
                Line::Request(at, request) => {
                    self.history.observe(request, diagnosis.causes()[at].map(|it| it as u8))
                }
                Line::Other(other) => {
                    if let Some(cause) = Diagnosis::cause_of(other) {
                        self.history.observe_other(other.time_ms, other.bytes, cause as u8);
                    }
                }
            }
        }
        let ([first, second], is_as_logged) = (&mut self.marked, std::ptr::eq(logged, seen));
        let seen = diagnosis.marked(seen, first);
        let logged = if is_as_logged { seen } else { diagnosis.marked(logged, second) };
        self.engine.take_batch(seen);
        self.what_ifs.feed(logged, seen);
        self.comparisons.feed(logged);
        self.fixes.iter_mut().for_each(|fixes| fixes.feed(logged, seen));
    }

    fn proposals(&self) -> Vec<Proposal> {
        let sources = self.diagnosis.as_ref().zip(self.today.model());
        let mut proposals =
            sources.map_or(Vec::new(), |(diagnosis, today)| diagnosis.proposals(today));
        proposals.iter_mut().for_each(|it| it.needs_consent &= !self.has_consent);
        proposals
    }

    fn review(&mut self) {
        let proposals = self.proposals();
        self.fixes.iter_mut().for_each(|fixes| fixes.review(&proposals, &mut self.engine));
    }

    /// `input` is the account of the lines that the requests came from.
    pub fn results(&mut self, input: &InputStats) -> (Figures, Findings) {
        self.engine.settle();
        if self.fixes.as_ref().is_some_and(|it| it.schedule.is_holding()) {
            self.review();
        }
        let (mut figures, today) = (self.engine.figures(), self.today.model().map(|it| &**it));
        let merged =
            input.merges_objects().then(|| "the log does not tell objects apart".to_owned());
        let doubt = merged.or_else(|| self.today.grave_doubt());
        let mut findings = Findings {
            what_ifs: self.what_ifs.answers(today, &self.stores, &figures, doubt.as_deref()),
            notes: self.today.notes(),
            timeline: self
                .history
                .timeline(&Vec::from_iter(Cause::ALL.iter().map(|it| it.label()))),
            today: self.today.model().cloned(),
            stores: self.stores.clone(),
            ..Findings::default()
        };
        if let Some(diagnosis) = &self.diagnosis {
            (findings.diagnosis, findings.totals) = (diagnosis.report(today), diagnosis.totals());
            if self.names_sites {
                figures.traffic.sites = diagnosis.site_misses();
            }
            findings.listed_sites = diagnosis.listed().to_vec();
            today.iter().for_each(|today| diagnosis.add_notes(today, &mut findings.notes));
        }
        if let (Some(fixes), Some(today)) = (&self.fixes, today) {
            let known = |model: &Model| self.what_ifs.outcome(model, today, &self.stores, &figures);
            (findings.fixes, findings.combinations) = fixes.findings(
                self.proposals(),
                &figures,
                (&known, doubt.as_deref()),
                &mut findings.notes,
            );
        }
        (figures, findings)
    }
}
