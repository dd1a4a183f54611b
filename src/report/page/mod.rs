//! The report and the status page: one file, with no script and nothing to fetch.

mod axis;
mod chart;
mod tables;
mod traffic_charts;
mod what_if_charts;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Summary;
use super::advice::{Advice, Step};
use super::words::percent;
use crate::engine::figures::{ShadowFigures, Tally};
use crate::units::format_bytes;

const STYLE: &str = include_str!("style.css");
/// Even if some text got past the escaping, it could run nothing and fetch nothing.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";
const REFRESH_SECONDS: u32 = 60;

/// One line of the status page's health.
#[derive(Clone, Debug)]
pub(crate) struct Vital {
    pub name: &'static str,
    pub text: String,
    pub is_problem: bool,
}

/// The status page if there are `vitals`, and otherwise the report.
pub(super) fn render(summary: &Summary, vitals: &[Vital]) -> String {
    let advice = Advice::of(summary);
    let title = if vitals.is_empty() { "squid-lrv report" } else { "squid-lrv status" };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_POLICY);
                @if !vitals.is_empty() { meta http-equiv="refresh" content=(REFRESH_SECONDS); }
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header { b { (title) } " " (summary.input_sentence()) }
                @for vital in vitals.iter().filter(|vital| vital.is_problem) {
                    p.alarm role="alert" { b { "Problem. " (vital.name) ": " } (vital.text) }
                }
                (opening(summary, &advice))
                (health(vitals))
                (answers(&advice))
                @if summary.figures.actual.tally.requests > 0 {
                    (what_if_charts::render(summary, &advice))
                    (tables::outcomes(summary))
                    (tables::sites(summary))
                    (traffic_charts::render(summary.figures))
                }
                h2 { "Figures and assumptions" }
                (tables::shadows(summary))
                ul { @for note in summary.caveats() { li { (note) } } }
                footer { "squid-lrv " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    page.into_string()
}

fn opening(summary: &Summary, advice: &Advice) -> Markup {
    html! {
        section #advice {
            h1 { (advice.headline) }
            p { (advice.detail) }
            @if let (Some(before), Some(after)) = (advice.before, advice.after) {
                (before_and_after(before, after))
            } @else if !summary.is_trace() {
                (as_it_is(&summary.figures.actual.tally))
            }
            (steps(&advice.steps))
            @if let Some(trust) = &advice.trust {
                p.trust { b { "Trust: " (trust.level.word()) ". " } (trust.reasons.join(" ")) }
            }
        }
    }
}

fn before_and_after(before: &ShadowFigures, after: &ShadowFigures) -> Markup {
    let tile = |name: &str, show: fn(&ShadowFigures) -> String| {
        html! { div { dt { (name) } dd { span { (show(before)) " → " } (show(after)) } } }
    };
    html! {
        dl.tiles {
            (tile("Hits", |it| percent(it.tally.hit_ratio())))
            (tile("Byte hits", |it| percent(it.tally.byte_hit_ratio())))
            (tile("Fetched", |it| format_bytes(it.tally.bytes.saturating_sub(it.tally.hit_bytes))))
            (tile("Written to disk", |it| format_bytes(it.written_bytes)))
        }
    }
}

fn as_it_is(tally: &Tally) -> Markup {
    html! {
        dl.tiles {
            div { dt { "Squid's hits" } dd { (percent(tally.hit_ratio())) } }
            div { dt { "Squid's byte hits" } dd { (percent(tally.byte_hit_ratio())) } }
        }
    }
}

fn steps(steps: &[Step]) -> Markup {
    html! { @for step in steps { p { (step.instruction) } pre { (step.lines.trim_end()) } } }
}

fn answers(advice: &Advice) -> Markup {
    html! {
        @if !advice.answers.is_empty() {
            h2 { "One thing at a time" }
            dl.pairs #answers {
                @for answer in &advice.answers {
                    dt { (answer.question) }
                    dd {
                        (answer.text)
                        @if !answer.steps.is_empty() {
                            details { summary { "How" } (steps(&answer.steps)) }
                        }
                    }
                }
            }
        }
    }
}

fn health(vitals: &[Vital]) -> Markup {
    html! {
        @if !vitals.is_empty() {
            h2 { "Health" }
            dl.pairs #health {
                @for vital in vitals {
                    dt { (vital.name) }
                    dd { @if vital.is_problem { b.problem { "Problem: " } } (vital.text) }
                }
            }
        }
    }
}
