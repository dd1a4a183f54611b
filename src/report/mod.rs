//! The figures as people and programs read them: advice, a table, JSON, CSV and a page.

mod csv;
pub(crate) mod json;
mod losses;
mod notes;
mod page;
mod table;

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

pub(crate) use self::page::{HealthLine, Status};
pub(crate) use crate::advice::words;
use crate::advice::{Advice, Evidence};
use crate::analysis::Findings;
use crate::engine::figures::{Figures, MirrorError};
use crate::forecast::{Forecasted, Start};
use crate::squid::log::InputStats;
use crate::squid::log::stats::AllTraffic;

/// How a [`Summary`] is printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Advice and a short table
    #[default]
    Table,
    /// Every figure
    Json,
    /// One row a shadow, with every measure
    Csv,
}

/// What was read and what came of it. It serialises as the JSON interface.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Summary<'a> {
    advice: Advice<'a>,
    #[serde(flatten)]
    findings: &'a Findings,
    input: &'a InputStats,
    /// `None` if the input does not show Squid's hits.
    all_traffic: Option<AllTraffic>,
    /// How Squid stood when the input began; `None` if the input does not show its hits.
    start: Option<Start>,
    /// The mirror's error, once all the hits that Squid owes to its past are allowed for.
    unexplained_error: Option<MirrorError>,
    #[serde(flatten)]
    figures: &'a Figures,
    mirror: Option<Forecasted<'a>>,
    shadows: Vec<Forecasted<'a>>,
    /// A stable name and a sentence for each default that stood in for a fact.
    assumptions: BTreeMap<&'static str, String>,
    #[serde(skip)]
    evidence: Evidence<'a>,
    /// Whether the shadows are ones that nobody asked for, of which a terminal shows only a few.
    #[serde(skip)]
    pub is_brief: bool,
}

impl<'a> Summary<'a> {
    pub fn of(evidence: Evidence<'a>) -> Self {
        let Evidence { input, figures, findings, ref forecasts, .. } = evidence;
        Self {
            advice: Advice::of(&evidence),
            findings,
            input,
            all_traffic: evidence.has_real_hits().then(|| input.all_traffic(&figures.actual.tally)),
            start: evidence.has_real_hits().then_some(forecasts.start),
            unexplained_error: forecasts.unexplained_error(),
            figures,
            mirror: forecasts.mirror,
            shadows: forecasts.shadows.clone(),
            assumptions: notes::assumptions(&evidence),
            evidence,
            is_brief: false,
        }
    }

    pub fn advice(&self) -> &Advice<'a> {
        &self.advice
    }

    pub fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match format {
            Format::Table => out.write_all(self.table().as_bytes()),
            Format::Json => writeln!(out, "{}", json::inert(&serde_json::to_string_pretty(self)?)),
            Format::Csv => out.write_all(&csv::render(self)?),
        }
    }

    /// The text for a terminal.
    pub fn table(&self) -> String {
        printable(&table::render(self))
    }

    /// One self-contained page.
    pub fn html(&self) -> String {
        page::render(self, None)
    }

    /// The same page with the daemon's health. It reloads itself.
    pub fn status_page(&self, status: &Status) -> String {
        page::render(self, Some(status))
    }

    fn has_forecasts(&self) -> bool {
        self.shadows.iter().any(|it| it.forecast.is_some())
    }

    /// The ceiling begins empty, as the shadows do, so a Squid with a long past can pass it.
    fn shows_ceiling(&self) -> bool {
        !(self.has_forecasts() && self.evidence.forecasts.start.is_long())
    }
}

/// Without the characters that drive a terminal or reorder text. Logs, squid.conf and file names can have them.
fn printable(text: &str) -> String {
    let is_unsafe = |it: char| {
        it.is_control() && !matches!(it, '\n' | '\t')
            || matches!(it, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    text.replace(is_unsafe, " ")
}
