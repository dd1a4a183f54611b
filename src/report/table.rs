//! The terminal's view: the diagnosis, the what-ifs and the advice, above a short table.

use std::collections::BTreeSet;
use std::ops::RangeBounds;

use super::Summary;
use super::losses::HEADS;
use super::words::{capitalised, ends, percent, ranged, wrap};
use crate::advice::Advice;
use crate::engine::figures::{ShadowFigures, Tally};
use crate::forecast::{Forecast, Forecasted, Range};
use crate::units::format_bytes;

/// More shadows than this are laid out as policies by sizes, if there are few enough sizes.
const MOST_LISTED: usize = 12;
const MOST_COLUMNS: usize = 8;
const LONGEST_SITE: usize = 32;

type Row = Vec<String>;

pub(super) fn render(summary: &Summary) -> String {
    // Without squid.conf there is no telling which policies Squid could follow.
    let is_shown = |it: &Forecasted| match (summary.is_brief, summary.mirror) {
        (false, _) => true,
        (true, Some(_)) => {
            it.shadow.outline.limit_bytes.is_none() && !it.shadow.outline.has_write_budget()
        }
        (true, None) => it.shadow.policy == "lru",
    };
    let shadows = &Vec::from_iter(summary.shadows.iter().copied().filter(is_shown));
    let sizes = BTreeSet::from_iter(shadows.iter().map(|it| it.shadow.capacity_bytes));
    let as_grid = shadows.len() > MOST_LISTED && (2..=MOST_COLUMNS).contains(&sizes.len());
    let mut blocks = diagnosis(summary);
    blocks.extend(what_ifs(summary));
    blocks.extend(advice(&summary.advice, !summary.evidence.is_trace()));
    blocks.push(wrap("", &summary.input_sentence()));
    let tables = blocks.len();
    if !(as_grid && summary.is_brief) {
        blocks.push(align(&list(summary, if as_grid { &[] } else { shadows }), 1..));
    }
    if as_grid {
        blocks.extend(grids(summary, shadows, &sizes).iter().map(|rows| align(rows, 1..)));
    }
    let has_mark = |mark| blocks[tables..].iter().any(|table| table.contains(mark));
    blocks.push(footnotes(summary, has_mark));
    blocks.push(summary.lints()[1].iter().map(|lint| wrap("- ", lint)).collect());
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n")
}

fn diagnosis(summary: &Summary) -> Vec<String> {
    let losses = summary.losses();
    let cells = losses.iter().map(|row| {
        let mut cells = summary.cells(row);
        // The end of a host's name says most.
        let cut = cells[0].char_indices().nth_back(LONGEST_SITE).map(|(at, _)| at);
        cut.into_iter().for_each(|at| cells[0].replace_range(..at, "..."));
        cells.to_vec()
    });
    let rows = Vec::from_iter([HEADS.map(str::to_owned).to_vec()].into_iter().chain(cells));
    let explained = summary.explanations(&losses).into_iter();
    let explained = explained.map(|(name, text)| format!("{}: {text}", capitalised(&name)));
    let [lints, others] = summary.lints();
    let more = (!others.is_empty()).then(|| "More on squid.conf is at the end.".to_owned());
    vec![
        wrap("", &summary.score_sentence()),
        if losses.is_empty() { String::new() } else { align(&rows, 1..3) },
        explained.chain(lints).chain(more).map(|text| wrap("- ", &text)).collect(),
    ]
}

fn what_ifs(summary: &Summary) -> Vec<String> {
    let what_ifs = summary.findings.what_ifs.iter();
    what_ifs
        .map(|it| {
            wrap("", &format!("With {}: {}", it.file, summary.outcome_sentence(it.forecast)))
                + &wrap("  ", &it.why)
        })
        .collect()
}

fn mark(shadow: &ShadowFigures) -> &'static str {
    if shadow.warming { "*" } else { " " }
}

fn about(is_sampled: bool) -> &'static str {
    if is_sampled { "~" } else { "" }
}

/// Squid, the mirror, `shadows` and the ceiling, one a row.
fn list(summary: &Summary, shadows: &[Forecasted]) -> Vec<Row> {
    let (figures, evidence) = (summary.figures, &summary.evidence);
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
    let has_forecasts = shadows.iter().any(|it| it.forecast.is_some());
    let simulated = |name: &str, &Forecasted { shadow, forecast }: &Forecasted| {
        let size = format_bytes(shadow.capacity_bytes) + mark(shadow);
        let mut row =
            row(name, size, about(shadow.sampled), &shadow.tally, Some(shadow.written_bytes));
        row.extend(
            forecast
                .iter()
                .filter(|_| has_forecasts)
                .flat_map(|it| [it.hit_ratio, it.byte_hit_ratio].map(ranged)),
        );
        row
    };
    let heads =
        ["policy", "size ", "hits", "byte hits", "written", "forecast hits", "and byte hits"];
    let mut rows =
        vec![heads[..if has_forecasts { 7 } else { 5 }].iter().map(|&it| it.to_owned()).collect()];
    if !evidence.is_trace() {
        let written = evidence.has_store_log().then_some(figures.actual.written_bytes);
        let mut real = row("Squid itself", String::new(), "", &figures.actual.tally, written);
        if !evidence.has_real_hits() {
            real[2..4].fill("unknown".to_owned());
        }
        rows.push(real);
    }
    // Beside forecasts, a mirror that began empty would only look wrong.
    let mirror = summary.mirror.iter().filter(|_| summary.shows_ceiling() || !shadows.is_empty());
    rows.extend(mirror.map(|it| simulated(&format!("mirror ({})", it.shadow.policy), it)));
    rows.extend(shadows.iter().map(|it| simulated(&it.shadow.policy, it)));
    if summary.shows_ceiling() {
        let is_sampled = figures.mirror.as_ref().map_or(figures.sample_rate < 1.0, |it| it.sampled);
        rows.push(row(
            "ceiling",
            "no limit ".to_owned(),
            about(is_sampled),
            &figures.ceiling,
            None,
        ));
    }
    rows
}

fn grids(summary: &Summary, shadows: &[Forecasted], sizes: &BTreeSet<u64>) -> Vec<Vec<Row>> {
    let grid =
        |title: &str, cell: &dyn Fn(&Forecasted) -> String| grid(title, shadows, sizes, cell);
    let written = grid("written to disk", &|it| format_bytes(it.written_bytes()) + " ");
    if !summary.has_forecasts() {
        let simulated = grid("% hits/byte hits", &|&Forecasted { shadow, .. }| {
            let [hits, bytes] =
                [shadow.tally.hit_ratio(), shadow.tally.byte_hit_ratio()].map(|it| it * 100.0);
            format!("{}{hits:.1}/{bytes:.1}{}", about(shadow.sampled), mark(shadow))
        });
        return vec![simulated, written];
    }
    let forecast = |title: &str, measure: fn(Forecast) -> Range| {
        grid(title, &|it| it.forecast.map(measure).map_or("?".to_owned(), ends) + " ")
    };
    let mut grids = vec![
        forecast("% hits, forecast", |it| it.hit_ratio),
        forecast("% byte hits, forecast", |it| it.byte_hit_ratio),
    ];
    grids.extend((!summary.is_brief).then_some(written));
    grids
}

/// One row a policy and one column a size. Each cell ends in a space or a mark.
fn grid(
    title: &str,
    shadows: &[Forecasted],
    sizes: &BTreeSet<u64>,
    cell: &dyn Fn(&Forecasted) -> String,
) -> Vec<Row> {
    let heads = sizes.iter().map(|&size| format_bytes(size) + " ");
    let mut rows = vec![Row::from_iter([title.to_owned()].into_iter().chain(heads))];
    for forecasted in shadows {
        let shadow = forecasted.shadow;
        let at = rows.iter().position(|row| row[0] == shadow.policy).unwrap_or(rows.len());
        if at == rows.len() {
            rows.push(vec![String::new(); 1 + sizes.len()]);
            rows[at][0].clone_from(&shadow.policy);
        }
        rows[at][sizes.range(..=shadow.capacity_bytes).count()] = cell(forecasted);
    }
    rows
}

/// Pads the columns of `figures` on the left, and the others on the right. No row is longer than the first.
fn align(rows: &[Row], figures: impl RangeBounds<usize>) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|it| it.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let line = |row: &Row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(at, (cell, width))| {
            if figures.contains(&at) { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        });
        Vec::from_iter(cells).join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// It explains the marks that the tables have.
fn footnotes(summary: &Summary, has_mark: impl Fn(&'static str) -> bool) -> String {
    let marks = [
        ("*", "Warming: the simulated cache has not filled yet."),
        ("~", "An estimate."),
        ("?", "The input cannot tell."),
        ("mirror", "is our simulation of today's settings."),
    ];
    let marks = marks.into_iter().filter(|(mark, _)| has_mark(mark));
    let mut notes = String::from_iter(marks.map(|(mark, text)| wrap(&format!("{mark} "), text)));
    notes.extend(summary.caveats().iter().map(|sentence| wrap("- ", sentence)));
    notes
}

fn advice(advice: &Advice, shows_trust: bool) -> Vec<String> {
    let mut blocks = vec![wrap("", &advice.headline) + &wrap("", &advice.detail)];
    for (instruction, text) in super::notes::instructions(&advice.recipe) {
        let lines = text.lines().map(|line| format!("    {line}\n"));
        blocks.push(wrap("", instruction) + &String::from_iter(lines));
    }
    blocks.extend(advice.risks.iter().map(|risk| wrap("", &format!("Risk: {risk}"))));
    blocks.extend(shows_trust.then(|| wrap("", &format!("Trust: {}", advice.trust))));
    let answers =
        advice.answers.iter().map(|it| wrap("- ", &format!("{} {}", it.question, it.text)));
    blocks.push(answers.collect());
    blocks
}
