//! The report and the status page: one file, with no script and nothing to fetch.
//!
//! The first screen says what is wrong, what to do and what that is worth. The rest is folded.

mod axis;
mod chart;
mod history_charts;
mod shadow_charts;
mod tables;
mod traffic_charts;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Summary;
use super::notes::instructions;
use super::words::{capitalised, ends, percent};
use crate::analysis::Recipe;
use crate::forecast::Forecast;
use crate::units::format_bytes;

const STYLE: &str = include_str!("style.css");
/// Even if some text got past the escaping, it could run nothing and fetch nothing.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
const REFRESH_SECONDS: u32 = 60;

/// One line of the status page's health.
#[derive(Clone, Debug)]
pub(crate) struct HealthLine {
    pub name: &'static str,
    pub text: String,
    pub is_problem: bool,
}

/// What the status page has that the report lacks.
pub(crate) struct Status<'a> {
    pub health_lines: &'a [HealthLine],
    /// What each change of squid.conf gave, the latest first.
    pub changes: Vec<String>,
    pub notice: Option<&'a str>,
}

pub(super) fn render(summary: &Summary, status: Option<&Status>) -> String {
    let title = if status.is_some() { "squid-lrv status" } else { "squid-lrv report" };
    let health_lines = status.map_or(&[][..], |it| it.health_lines);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_POLICY);
                @if status.is_some() { meta http-equiv="refresh" content=(REFRESH_SECONDS); }
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header { b { (title) } " " (summary.score_sentence()) }
                @if let Some(notice) = status.and_then(|it| it.notice) { p { b { (notice) } } }
                @for line in health_lines.iter().filter(|line| line.is_problem) {
                    p.alarm role="alert" { b { "Problem. " (line.name) ": " } (prose(&line.text)) }
                }
                (tables::losses(summary))
                (advice(summary))
                (tables::findings(summary))
                (what_ifs(summary))
                @if let Some(status) = status.filter(|it| !it.changes.is_empty()) {
                    h2 { "Did it help?" }
                    ul #changes { @for text in &status.changes { li { (prose(text)) } } }
                }
                (history_charts::render(&summary.findings.timeline))
                h2 { "Details" }
                (folded("Every cause and site", tables::causes(summary)))
                (folded("Other changes", answers(summary)))
                @if summary.figures.actual.tally.requests > 0 {
                    details open[summary.evidence.is_trace()] {
                        summary { "Other sizes and policies" }
                        (shadow_charts::render(summary))
                        (tables::shadows(summary))
                    }
                    (folded("How objects come back", traffic_charts::render(summary.figures)))
                }
                (folded("Health", health(health_lines)))
                (folded("What was read, and what was assumed", html! {
                    p { (summary.input_sentence()) }
                    ul { @for note in summary.caveats() { li { (prose(&note)) } } }
                }))
                footer { "squid-lrv " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    super::printable(&page.into_string())
}

/// What stands between backticks is code.
fn prose(text: &str) -> Markup {
    html! { @for (part, is_code) in text.split('`').zip([false, true].into_iter().cycle()) {
        @if is_code { code { (part) } } @else { (part) }
    } }
}

/// Nothing, if there is no content.
fn folded(title: &str, content: Markup) -> Markup {
    html! { @if !content.0.is_empty() { details { summary { (title) } (content) } } }
}

fn advice(summary: &Summary) -> Markup {
    let advice = &summary.advice;
    html! {
        section #advice {
            h1 { (prose(&advice.headline)) }
            @if let Some(forecast) = &advice.forecast { (before_and_after(summary, forecast)) }
            p { (prose(&advice.detail)) }
            @for risk in &advice.risks { p { b { "Risk: " } (prose(risk)) } }
            (folded("The patch, and how to apply and undo it", recipe(&advice.recipe)))
            @if !summary.evidence.is_trace() {
                (folded(&format!("Trust: {}", advice.trust.level.word()), prose(&advice.trust.reasons.join(" "))))
            }
        }
    }
}

fn before_and_after(summary: &Summary, then: &Forecast) -> Markup {
    let tile = |name: &str, before: String, after: String, range: String| {
        html! { div { dt { (name) } dd { span { (before) " → " } (after) } dd { small { (range) } } } }
    };
    let (evidence, today) = (&summary.evidence, summary.evidence.today());
    let ratios = [
        ("Hits", today.hit_ratio, then.hit_ratio),
        ("Byte hits", today.byte_hit_ratio, then.byte_hit_ratio),
    ];
    let fetched = then.origin_bytes.map(format_bytes);
    let daily = |bytes: u64| format_bytes(evidence.per_day(bytes));
    html! {
        dl.tiles {
            @for (name, before, after) in ratios {
                (tile(name, percent(before.likely), percent(after.likely), ends(after) + "%"))
            }
            (tile("Fetched", format_bytes(today.origin_bytes.likely), fetched.likely, format!("{} to {}", fetched.low, fetched.high)))
            @if let (Some(before), Some(after)) = (evidence.written_bytes(), summary.advice.after) {
                (tile("Written to disk", daily(before), daily(after.written_bytes()), "a day".to_owned()))
            }
        }
    }
}

fn what_ifs(summary: &Summary) -> Markup {
    let what_ifs = &summary.findings.what_ifs;
    html! {
        @if !what_ifs.is_empty() {
            h2 { "Your edits to squid.conf" }
            dl.pairs #what-ifs {
                @for what_if in what_ifs {
                    dt { (what_if.file) }
                    dd { (capitalised(&summary.outcome_sentence(what_if.forecast))) " " small { (prose(&what_if.why)) } }
                }
            }
        }
    }
}

fn recipe(recipe: &Recipe) -> Markup {
    html! { @for (instruction, text) in instructions(recipe) { p { (prose(instruction)) } pre { (text.trim_end()) } } }
}

fn answers(summary: &Summary) -> Markup {
    html! {
        @if !summary.advice.answers.is_empty() {
            dl.pairs #answers {
                @for answer in &summary.advice.answers {
                    dt { (answer.question) }
                    dd { (prose(&answer.text)) @if let Some(how) = &answer.recipe { (folded("How", recipe(how))) } }
                }
            }
        }
    }
}

fn health(health_lines: &[HealthLine]) -> Markup {
    html! {
        @if !health_lines.is_empty() {
            dl.pairs #health {
                @for line in health_lines {
                    dt { (line.name) }
                    dd { @if line.is_problem { b.problem { "Problem: " } } (prose(&line.text)) }
                }
            }
        }
    }
}
