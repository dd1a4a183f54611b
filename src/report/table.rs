//! The terminal's view: the advice, above a short table.

use std::collections::BTreeSet;

use super::Summary;
use super::advice::Advice;
use super::words::{percent, wrap};
use crate::engine::figures::{ShadowFigures, Tally};
use crate::units::format_bytes;

/// More shadows than this are laid out as policies by sizes, if there are few enough sizes.
const MOST_LISTED: usize = 12;
const MOST_COLUMNS: usize = 8;

type Row = Vec<String>;

pub(super) fn render(summary: &Summary) -> String {
    let shadows = &summary.figures.shadows;
    let sizes = BTreeSet::from_iter(shadows.iter().map(|shadow| shadow.capacity_bytes));
    let as_grid = shadows.len() > MOST_LISTED && (2..=MOST_COLUMNS).contains(&sizes.len());
    let mut blocks = advice(&Advice::of(summary));
    blocks.push(wrap("", &summary.input_sentence()));
    blocks.push(align(&list(summary, if as_grid { &[] } else { shadows })));
    if as_grid {
        blocks.push(align(&grid("% hits/byte hits", shadows, &sizes, |shadow| {
            let (hits, bytes) = (shadow.tally.hit_ratio(), shadow.tally.byte_hit_ratio());
            format!("{:.1}/{:.1}{}", hits * 100.0, bytes * 100.0, mark(shadow))
        })));
        let written = |shadow: &ShadowFigures| format_bytes(shadow.written_bytes) + " ";
        blocks.push(align(&grid("written to disk", shadows, &sizes, written)));
    }
    blocks.push(footnotes(summary));
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n")
}

fn mark(shadow: &ShadowFigures) -> &'static str {
    if shadow.warming { "*" } else { " " }
}

/// Squid, the mirror, `shadows` and the ceiling, one a row.
fn list(summary: &Summary, shadows: &[ShadowFigures]) -> Vec<Row> {
    let figures = summary.figures;
    let estimate = if figures.sample_rate < 1.0 { "~" } else { "" };
    let row = |name: &str, size: String, about: &str, tally: &Tally, written: Option<u64>| {
        let share = |share: f64| format!("{about}{}", percent(share));
        let written = written.map_or("-".to_owned(), format_bytes);
        vec![
            name.to_owned(),
            size,
            share(tally.hit_ratio()),
            share(tally.byte_hit_ratio()),
            written,
        ]
    };
    let simulated = |name: &str, shadow: &ShadowFigures| {
        let size = format_bytes(shadow.capacity_bytes) + mark(shadow);
        row(name, size, estimate, &shadow.tally, Some(shadow.written_bytes))
    };
    let mut rows =
        vec![["policy", "size ", "hits", "byte hits", "written"].map(String::from).into()];
    if !summary.is_trace() {
        let written = summary.has_store_log().then_some(figures.actual.written_bytes);
        rows.push(row("Squid itself", String::new(), "", &figures.actual.tally, written));
    }
    rows.extend(figures.mirror.iter().map(|it| simulated(&format!("mirror ({})", it.policy), it)));
    rows.extend(shadows.iter().map(|shadow| simulated(&shadow.policy, shadow)));
    rows.push(row("ceiling", "no limit ".to_owned(), estimate, &figures.ceiling, None));
    rows
}

/// One row a policy and one column a size. Each cell ends in a space or a mark.
fn grid(
    title: &str,
    shadows: &[ShadowFigures],
    sizes: &BTreeSet<u64>,
    cell: impl Fn(&ShadowFigures) -> String,
) -> Vec<Row> {
    let heads = sizes.iter().map(|&size| format_bytes(size) + " ");
    let mut rows = vec![Row::from_iter([title.to_owned()].into_iter().chain(heads))];
    for shadow in shadows {
        let at = rows.iter().position(|row| row[0] == shadow.policy).unwrap_or(rows.len());
        if at == rows.len() {
            rows.push(vec![String::new(); 1 + sizes.len()]);
            rows[at][0].clone_from(&shadow.policy);
        }
        let estimate = if shadow.sampled { "~" } else { "" };
        rows[at][sizes.range(..=shadow.capacity_bytes).count()] =
            estimate.to_owned() + &cell(shadow);
    }
    rows
}

/// Pads the first column on the right, and the others on the left.
fn align(rows: &[Row]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let line = |row: &Row| {
        let mut line = format!("{:1$}", row[0], widths[0]);
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            line += &format!("  {cell:>width$}");
        }
        line.trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

fn footnotes(summary: &Summary) -> String {
    let figures = summary.figures;
    let mut notes = String::new();
    if figures.shadows.iter().chain(&figures.mirror).any(|shadow| shadow.warming) {
        notes += &wrap("* ", "Warming: it has not filled yet, so it says nothing of its policy.");
    }
    if figures.sample_rate < 1.0 {
        notes += &wrap("~ ", "An estimate.");
    }
    notes.extend(summary.caveats().iter().map(|sentence| wrap("- ", sentence)));
    notes
}

fn advice(advice: &Advice) -> Vec<String> {
    let mut blocks = vec![wrap("", &advice.headline) + &wrap("", &advice.detail)];
    for step in &advice.steps {
        let lines = step.lines.lines().map(|line| format!("    {}\n", printable(line)));
        blocks.push(wrap("", step.instruction) + &String::from_iter(lines));
    }
    blocks.extend(advice.trust.iter().map(|trust| {
        wrap("", &format!("Trust: {}. {}", trust.level.word(), trust.reasons.join(" ")))
    }));
    let answers =
        advice.answers.iter().map(|it| wrap("- ", &format!("{} {}", it.question, it.text)));
    blocks.push(answers.collect());
    blocks
}

/// A line from squid.conf may hold anything.
fn printable(line: &str) -> String {
    line.replace(char::is_control, " ")
}
