//! How far the advice can be trusted, and why.

use super::today::Today;
use crate::engine::figures::ratio;
use crate::report::Summary;
use crate::report::words::{counted, duration, percent, percent_of};
use crate::units::format_bytes;

const DAY_SECONDS: f64 = 86_400.0;
/// The errors within which trust is high, and fair.
const GOOD_ERROR: f64 = 0.01;
const FAIR_ERROR: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::report) enum Level {
    Low,
    Fair,
    High,
}

impl Level {
    pub fn word(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Fair => "fair",
            Self::High => "high",
        }
    }
}

#[derive(Clone, Debug)]
pub(in crate::report) struct Trust {
    /// That of the weakest reason.
    pub level: Level,
    pub reasons: Vec<String>,
}

impl Trust {
    pub(super) fn of(summary: &Summary, today: &Today) -> Self {
        let mut trust = Self { level: Level::High, reasons: Vec::new() };
        trust.weigh_error(summary, today);
        trust.weigh_input(summary, today);
        let (hits, bytes) = (today.margin.hits * 100.0, today.margin.bytes * 100.0);
        let margin = format!("{hits:.1} points of hits or {bytes:.1} of byte hits");
        trust.reasons.push(format!("A gain under {margin} is not counted."));
        trust
    }

    fn note(&mut self, level: Level, reason: String) {
        self.level = self.level.min(level);
        self.reasons.push(reason);
    }

    fn weigh_error(&mut self, summary: &Summary, today: &Today) {
        let level = match today.error.worst() {
            ..=GOOD_ERROR => Level::High,
            ..=FAIR_ERROR => Level::Fair,
            _ => Level::Low,
        };
        let (error, size) = (today.error.phrase(), format_bytes(today.shadow.capacity_bytes));
        if today.squid.is_some() {
            self.note(
                level,
                format!(
                    "The mirror, a simulation of today's settings, differs from Squid by {error}."
                ),
            );
        } else {
            let reason = format!(
                "Today's settings are unknown: give --squid-conf. Gains are measured from lru at \
                 {size}, the nearest to Squid's real hits, which differs from them by {error}."
            );
            self.note(
                level.min(if summary.has_store_log() { Level::Fair } else { Level::Low }),
                reason,
            );
        }
        if summary.steered {
            let reason = "Squid is being steered and the mirror is not, so that difference \
                          includes what steering has gained, and the gains here are over an \
                          unsteered Squid.";
            self.reasons.push(reason.to_owned());
        }
    }

    fn weigh_input(&mut self, summary: &Summary, today: &Today) {
        let (figures, shadow) = (summary.figures, today.shadow);
        if !summary.has_store_log() {
            let reason = "Without store.log, some uncacheable replies pass for cacheable.";
            self.note(Level::Fair, reason.to_owned());
        }
        if summary.span_seconds() < DAY_SECONDS {
            let span = duration(summary.span_seconds());
            self.note(
                Level::Fair,
                format!("The log covers only {span}; a week gives a fairer picture."),
            );
        }
        if shadow.warming {
            let (used, size) =
                (format_bytes(shadow.used_bytes), format_bytes(shadow.capacity_bytes));
            let reason = format!(
                "The log is too short to fill today's cache: it would use {used} of {size}."
            );
            self.note(Level::Fair, reason);
        }
        let inherited = ratio(figures.actual.inherited.requests, figures.actual.tally.requests);
        if inherited > GOOD_ERROR {
            self.reasons.push(format!(
                "Squid was warm and the simulations began cold: {} of requests hit objects cached \
                 before the log began, and are left out of the comparison.",
                percent(inherited)
            ));
        }
        if ratio(summary.input.unparsed, summary.input.lines) > GOOD_ERROR {
            let share = percent_of(summary.input.unparsed, summary.input.lines);
            self.note(Level::Fair, format!("{share} of the lines were not understood."));
        }
        let left_out = figures.shadows.len() - today.comparable(figures).count();
        if left_out > 0 {
            let shadows = counted(left_out as u64, "what-if");
            self.reasons.push(format!("Left out for having begun at another time: {shadows}."));
        }
    }
}
