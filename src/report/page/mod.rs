//! The report and the status page: one file, with no script and nothing to fetch.

mod axis;
mod chart;
mod shadow_charts;
mod tables;
mod traffic_charts;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Summary;
use super::words::{capitalised, ends, percent};
use crate::advice::Advice;
use crate::analysis::Recipe;
use crate::cache::amounts::Amounts;
use crate::engine::figures::Tally;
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

/// The status page if there are `health_lines`, and otherwise the report.
pub(super) fn render(
    summary: &Summary,
    health_lines: &[HealthLine],
    notice: Option<&str>,
) -> String {
    let title = if health_lines.is_empty() { "squid-lrv report" } else { "squid-lrv status" };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_POLICY);
                @if !health_lines.is_empty() { meta http-equiv="refresh" content=(REFRESH_SECONDS); }
                link rel="icon" href="data:,";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header { b { (title) } " " (summary.input_sentence()) }
                @if let Some(notice) = notice { p { b { (notice) } } }
                @for health_line in health_lines.iter().filter(|health_line| health_line.is_problem) {
                    p.alarm role="alert" { b { "Problem. " (health_line.name) ": " } (health_line.text) }
                }
                (opening(summary))
                (what_ifs(summary))
                (health(health_lines))
                (answers(&summary.advice))
                @if summary.figures.actual.tally.requests > 0 {
                    (shadow_charts::render(summary))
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

fn opening(summary: &Summary) -> Markup {
    let (advice, evidence) = (&summary.advice, &summary.evidence);
    html! {
        section #advice {
            h1 { (advice.headline) }
            p { (advice.detail) }
            @if let Some(forecast) = &advice.forecast {
                (before_and_after(summary, forecast))
            } @else if evidence.has_real_hits() {
                (as_it_is(&summary.figures.actual.tally))
            }
            (steps(&advice.recipe))
            @for risk in &advice.risks { p { b { "Risk: " } (risk) } }
            @if !evidence.is_trace() {
                p.trust { b { "Trust: " (advice.trust.level.word()) ". " } (advice.trust.reasons.join(" ")) }
            }
        }
    }
}

fn before_and_after(summary: &Summary, forecast: &Forecast) -> Markup {
    let tile = |name: &str, before: String, after: String, range: String| {
        html! { div { dt { (name) } dd { span { (before) " → " } (after) } dd { small { (range) } } } }
    };
    let (evidence, Amounts { requests: hits, bytes }) =
        (&summary.evidence, summary.figures.window.real.ratios());
    let origin = forecast.origin_bytes;
    let [before, low, likely, high] =
        [evidence.forecasts.real_origin_bytes, origin.low, origin.likely, origin.high]
            .map(format_bytes);
    let daily = |bytes: u64| format_bytes(evidence.per_day(bytes));
    html! {
        dl.tiles {
            (tile("Hits", percent(hits), percent(forecast.hit_ratio.likely), ends(forecast.hit_ratio) + "%"))
            (tile("Byte hits", percent(bytes), percent(forecast.byte_hit_ratio.likely), ends(forecast.byte_hit_ratio) + "%"))
            (tile("Fetched", before, likely, format!("{low} to {high}")))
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
                    dd { (capitalised(&summary.outcome_sentence(what_if.forecast))) " " small { (what_if.why) } }
                }
            }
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

fn steps(recipe: &Recipe) -> Markup {
    html! { @for (instruction, text) in super::notes::instructions(recipe) { p { (instruction) } pre { (text.trim_end()) } } }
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
                        @if let Some(recipe) = &answer.recipe {
                            details { summary { "How" } (steps(recipe)) }
                        }
                    }
                }
            }
        }
    }
}

fn health(health_lines: &[HealthLine]) -> Markup {
    html! {
        @if !health_lines.is_empty() {
            h2 { "Health" }
            dl.pairs #health {
                @for health_line in health_lines {
                    dt { (health_line.name) }
                    dd { @if health_line.is_problem { b.problem { "Problem: " } } (health_line.text) }
                }
            }
        }
    }
}
