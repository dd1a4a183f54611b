//! How far the advice can be trusted, and why.

use std::fmt;

use serde::{Serialize, Serializer};

use super::evidence::DAY_SECONDS;
use super::words::{count, duration, percent_of, points};
use super::{Evidence, Verdict};
use crate::cache::amounts::Amounts;
use crate::engine::figures::ratio;
use crate::engine::warm_up::Preload;
use crate::forecast::Start;

/// The errors of the mirror within which trust is high, and fair.
const ERRORS: [f64; 2] = [0.01, 0.03];
/// The same for the width of a range.
const WIDTHS: [f64; 2] = [0.04, 0.12];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    #[default]
    Low,
    Fair,
    High,
}

impl Level {
    fn of(amount: f64, [high, fair]: [f64; 2]) -> Self {
        match amount {
            _ if amount <= high => Self::High,
            _ if amount <= fair => Self::Fair,
            _ => Self::Low,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Fair => "fair",
            Self::High => "high",
        }
    }
}

/// It reads, and serialises, as the level and then the reasons.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trust {
    /// That of the weakest reason.
    pub level: Level,
    pub reasons: Vec<String>,
}

impl fmt::Display for Trust {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}. {}", self.level.word(), self.reasons.join(" "))
    }
}

impl Serialize for Trust {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

impl Trust {
    pub(super) fn none(reason: String) -> Self {
        Self { level: Level::Low, reasons: vec![reason] }
    }

    /// `widest` is the widest range that the verdict rests on.
    pub(super) fn of(evidence: &Evidence, verdict: Verdict, widest: f64) -> Self {
        let level = if verdict == Verdict::CannotTell { Level::Low } else { Level::High };
        let mut trust = Self { level, reasons: Vec::new() };
        let width = format!("The widest range spans {:.1} points.", widest * 100.0);
        trust.note(Level::of(widest, WIDTHS), width);
        trust.weigh_mirror(evidence);
        trust.reasons.extend(start_sentence(evidence));
        trust.weigh_input(evidence);
        trust
    }

    fn note(&mut self, level: Level, reason: String) {
        self.level = self.level.min(level);
        self.reasons.push(reason);
    }

    fn weigh_mirror(&mut self, evidence: &Evidence) {
        let Some(Amounts { requests: hits, bytes }) = evidence.forecasts.unexplained else {
            return;
        };
        let error = format!("{} points of hits and {} of byte hits", points(hits), points(bytes));
        if evidence.is_steered() {
            let reason = "Squid is being steered, which hides the simulation's error.".to_owned();
            return self.note(Level::Fair, reason);
        }
        let reason = format!("A simulation of today's settings is off by {error}.");
        self.note(Level::of(hits.abs().max(bytes.abs()), ERRORS), reason);
    }

    fn weigh_input(&mut self, evidence: &Evidence) {
        let (input, window) = (evidence.input, &evidence.figures.window);
        if !evidence.has_store_log() {
            let reason = "Without store.log, some uncacheable replies pass for cacheable.";
            self.note(Level::Fair, reason.to_owned());
        }
        if evidence.span_seconds() < DAY_SECONDS {
            let span = duration(evidence.span_seconds());
            self.note(Level::Fair, format!("The log covers only {span}; a week is better."));
        }
        if ratio(input.unparsed, input.lines) > ERRORS[0] {
            let share = percent_of(input.unparsed, input.lines);
            self.note(Level::Fair, format!("{share} of the lines were not understood."));
        }
        if evidence.findings.notes.is_incomplete {
            self.note(
                Level::Fair,
                "Part of what Squid does is beyond the model: see the notes.".to_owned(),
            );
        }
        if window.warm_up.began_after > 0 {
            self.reasons.push(format!(
                "The forecasts cover the {} requests of the last {}.",
                count(window.real.all().requests as u64),
                duration(window.seconds),
            ));
        }
    }
}

/// What Squid held when the log began, and how the forecasts allow for it.
fn start_sentence(evidence: &Evidence) -> Option<String> {
    let (forecasts, warm_up) = (&evidence.forecasts, &evidence.figures.window.warm_up);
    let is_listed = forecasts.has_true_list
        && warm_up.began_after == 0
        && matches!(warm_up.preload, Preload::Loaded { objects: 1.., .. });
    let held =
        if is_listed { ", and the simulations began with what its swap.state lists" } else { "" };
    let state = match forecasts.start {
        Start::Empty => return None,
        Start::Filling => {
            return Some(format!("Squid was partly filled when the log began{held}."));
        }
        Start::Full => "was full",
        Start::Warm => "already held objects",
    };
    Some(format!("Squid {state} when the log began{held}."))
}
