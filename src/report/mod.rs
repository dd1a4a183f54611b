//! The figures as people and programs read them: advice, a table, JSON, CSV and a page.

mod csv;
mod notes;
mod table;
mod what_ifs;
mod words;

use std::io::{self, Write};

use serde::Serialize;

pub(crate) use self::what_ifs::{default_shadows, default_sizes};
use crate::cache::profile::Rules;
use crate::engine::figures::Figures;
use crate::ingest::InputStats;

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
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Summary<'a> {
    pub input: &'a InputStats,
    #[serde(flatten)]
    pub figures: &'a Figures,
    #[serde(skip)]
    pub rules: &'a Rules,
}

impl<'a> Summary<'a> {
    pub fn new(input: &'a InputStats, figures: &'a Figures, rules: &'a Rules) -> Self {
        Self { input, figures, rules }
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
        maud::html! { (maud::DOCTYPE) title { "squid-lrv" } pre { (self.table()) } }.into_string()
    }

    fn is_trace(&self) -> bool {
        *self.rules == Rules::Trace
    }

    fn has_store_log(&self) -> bool {
        self.input.store_lines > 0
    }
}
