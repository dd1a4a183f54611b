//! Saves and loads an analysis.

use std::io::{self, Write};

use super::{Analysis, Plan, Questions, WhatIfs};
use crate::cache::saved::{self, StateError};
use crate::engine::Engine;
use crate::history::History;
use crate::policy::registry::Registry;

impl Analysis {
    pub fn save(&mut self, out: &mut dyn Write) -> io::Result<()> {
        // The held requests are not saved, so what they call for must be running.
        if self.fixes.as_ref().is_some_and(|it| it.schedule.is_holding()) {
            self.review();
        }
        self.engine.save(out)?;
        self.today.save(out)?;
        let mut fixes = Vec::new();
        self.fixes.iter().try_for_each(|it| it.save(&mut fixes))?;
        let signature = self.today.model().map(|it| it.signature());
        saved::put(out, &(signature, &self.history, fixes, self.diagnosis.is_some()))?;
        self.what_ifs.save(out)?;
        self.diagnosis.iter().try_for_each(|it| it.save(out))
    }

    /// Reads an analysis off the front of `bytes`. What was saved under a squid.conf that meant
    /// something else begins again.
    pub fn load(
        bytes: &mut &[u8],
        questions: &Questions<'_>,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        let mut plan = Plan::of(questions);
        let mut analysis = Self::around(Engine::load(bytes, &plan.engine, registry)?, questions);
        if saved::version() >= 2 {
            plan.today.load(bytes)?;
        }
        if saved::version() < 3 {
            analysis.take_up(plan, questions, &[]);
            return Ok(analysis);
        }
        let (signature, history, fixes, has_diagnosis): (Option<u64>, History, &[u8], bool) =
            saved::take(bytes)?;
        if !history.is_sound() {
            return Err(StateError::because("the history contradicts itself"));
        }
        analysis.history = history;
        let what_ifs = WhatIfs::saved(bytes)?;
        if let Some(diagnosis) = analysis.diagnosis.as_mut().filter(|_| has_diagnosis) {
            diagnosis.load(bytes)?;
        }
        let is_same = signature == plan.today.model().map(|it| it.signature());
        if !is_same {
            analysis.engine.restart_window();
        }
        analysis.take_up(plan, questions, if is_same { &what_ifs } else { &[] });
        if let Some(running) = analysis.fixes.as_mut().filter(|_| is_same) {
            running.load(fixes)?;
        }
        Ok(analysis)
    }
}
