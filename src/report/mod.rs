//! The figures as people and programs read them: advice, a table, JSON, CSV and a page.

mod advice;
mod causes;
mod csv;
mod notes;
mod page;
mod table;
pub(crate) mod words;

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

pub(crate) use self::page::Vital;
use crate::engine::figures::Figures;
use crate::forecast::{Forecasted, Forecaster};
use crate::squid::log::InputStats;
use crate::squid::profile::Rules;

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
    pub input: &'a InputStats,
    #[serde(flatten)]
    pub figures: &'a Figures,
    shadows: Vec<Forecasted<'a>>,
    /// A stable name and a sentence for each default that stood in for a fact.
    assumptions: BTreeMap<&'static str, String>,
    #[serde(skip)]
    rules: &'a Rules,
    /// Whether our helper or purger acts on this Squid.
    #[serde(skip)]
    pub steered: bool,
}

impl<'a> Summary<'a> {
    pub fn new(input: &'a InputStats, figures: &'a Figures, rules: &'a Rules) -> Self {
        let assumptions = notes::assumptions(input, figures, rules);
        let steered = matches!(rules, Rules::Squid(squid) if squid.helper_wired);
        let shadows = Forecaster::new(figures).all();
        Self { input, figures, shadows, assumptions, rules, steered }
    }

    pub fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match format {
            Format::Table => out.write_all(self.table().as_bytes()),
            Format::Json => {
                serde_json::to_writer_pretty(&mut *out, self)?;
                writeln!(out)
            }
            Format::Csv => out.write_all(&csv::render(self)?),
        }
    }

    /// The text for a terminal. Nothing in it comes from a log line.
    pub fn table(&self) -> String {
        table::render(self)
    }

    /// One self-contained page.
    pub fn html(&self) -> String {
        page::render(self, &[])
    }

    /// The same page with the daemon's health, which reloads itself.
    pub fn status_page(&self, vitals: &[Vital]) -> String {
        page::render(self, vitals)
    }

    fn is_trace(&self) -> bool {
        *self.rules == Rules::Trace
    }

    fn has_store_log(&self) -> bool {
        self.input.store_lines > 0
    }
}
