//! What an edit to squid.conf would have done, and which edits the logs call for.
//!
//! An [`Analysis`] reads the requests once. Today's directives are applied to them before the engine
//! sees them ([`Today`]). Each edited configuration, the operator's (`edits`) or our own (`fixes`,
//! from `causes`), is a `trial`: a mirror of that configuration, beside one of today's.

mod differences;
mod edits;
mod findings;
mod fixes;
#[cfg(test)]
mod tests;
mod today;
mod trial;

use std::io::{self, Write};

pub(crate) use self::edits::Edit;
use self::edits::Edits;
pub(crate) use self::findings::{Findings, Fix, WhatIf};
use self::fixes::Fixes;
pub(crate) use self::today::Today;
use self::trial::Baseline;
use crate::cache::request::Batch;
use crate::cache::saved::{self, StateError};
pub(crate) use crate::diagnosis::{Cause, Notes, RuleFile};
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::engine::settings::EngineSettings;
use crate::squid::profile::Rules;

/// What an analysis is asked.
#[derive(Clone, Copy)]
pub(crate) struct Questions<'a> {
    pub rules: &'a Rules,
    /// Those of today's engine.
    pub engine: &'a EngineSettings,
    pub edits: &'a [Edit],
    /// That of the URL hash.
    pub seed: u64,
}

/// Today's engine, and the simulations of other configurations. Batches must carry URLs.
pub(crate) struct Analysis {
    engine: Engine,
    today: Today,
    edits: Edits,
    /// `None` unless squid.conf is known.
    fixes: Option<Fixes>,
}

impl Analysis {
    pub fn new(engine: Engine, questions: &Questions<'_>) -> Self {
        let (today, edits) = (Today::default(), Edits::default());
        let mut analysis = Self { engine, today, edits, fixes: None };
        analysis.reconfigure(questions);
        analysis
    }

    /// Keeps the simulations that the new questions leave unchanged. The engine is not touched.
    pub fn reconfigure(&mut self, questions: &Questions<'_>) {
        let today = Today::of(questions.rules, questions.engine.memory_bytes, questions.seed);
        let is_same = self.today.replace(today);
        let baseline = self.today.model().map(|model| Baseline::new(model, questions));
        match (&mut self.fixes, &baseline) {
            (Some(fixes), Some(baseline)) if is_same => fixes.reword(baseline),
            _ => self.fixes = baseline.as_ref().map(Fixes::new),
        }
        self.edits.set(questions, baseline.as_ref(), is_same);
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    pub fn feed(&mut self, batch: &Batch) {
        self.feed_from(|take| take(batch));
    }

    /// Feeds each batch that `source` gives, without waiting for the shadows between two.
    pub fn feed_from<T>(&mut self, source: impl FnOnce(&mut dyn FnMut(&Batch)) -> T) -> T {
        let Self { engine, today, edits, fixes } = self;
        let result = source(&mut |logged| {
            let seen = today.translate(logged);
            engine.take_batch(seen);
            edits.feed(logged, seen);
            fixes.iter_mut().for_each(|fixes| fixes.feed(logged, seen));
        });
        engine.settle();
        result
    }

    /// `figures` are those of [`Self::engine`].
    pub fn findings(&mut self, figures: &Figures) -> Findings {
        let mut notes = self.today.notes();
        let doubt = self.today.grave_doubt();
        let what_ifs = self.edits.answers(figures, doubt.as_deref());
        let fixes =
            self.fixes.as_mut().map(|it| it.findings(figures, doubt.as_deref(), &mut notes));
        Findings { what_ifs, fixes: fixes.unwrap_or_default(), notes }
    }

    /// Saves the engine and what it depends on. Other configurations begin again after a load.
    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        self.engine.save(out)?;
        self.today.save(out)
    }

    /// Reads what follows `engine`, which has just been read off the front of `bytes`.
    pub fn load(
        bytes: &mut &[u8],
        engine: Engine,
        questions: &Questions<'_>,
    ) -> Result<Self, StateError> {
        let mut analysis = Self::new(engine, questions);
        if saved::version() >= 2 {
            analysis.today.load(bytes)?;
        }
        Ok(analysis)
    }
}
