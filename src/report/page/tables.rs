//! The page's tables. Host names are only ever text here.

use maud::{Markup, html};

use super::prose;
use crate::engine::figures::ratio;
use crate::forecast::Forecasted;
use crate::report::Summary;
use crate::report::losses::HEADS;
use crate::report::words::{capitalised, percent, ranged};
use crate::units::format_bytes;

/// A cell with `text` beside a bar that fills `share` of it.
fn bar(share: f64, text: &str) -> Markup {
    html! { td.bar { div { b { (text) } span { i style={ "width:" (percent(share)) } {} } } } }
}

/// A row's head, which a narrow screen breaks after a dot.
fn host(name: &str) -> Markup {
    html! { th { @for part in name.split_inclusive('.') { (part) wbr; } } }
}

/// The largest losses.
pub(super) fn losses(summary: &Summary) -> Markup {
    let rows = summary.losses();
    html! {
        @if !rows.is_empty() {
            table #losses {
                thead { tr { @for head in HEADS { th { (capitalised(head)) } } } }
                @for [site, cells @ ..] in rows.iter().map(|row| summary.cells(row)) {
                    tr { (host(&site)) @for cell in cells { td { (cell) } } }
                }
            }
        }
    }
}

/// What each of those means, and the lines of squid.conf that are in doubt.
pub(super) fn findings(summary: &Summary) -> Markup {
    let (rows, [lints, others]) = (summary.losses(), summary.lints());
    html! {
        @for (name, text) in summary.explanations(&rows) { details.brief { summary { (capitalised(&name)) } (prose(&text)) } }
        @for lint in lints { p.lint { (prose(&lint)) } }
        @if !others.is_empty() {
            details.brief { summary { "More on squid.conf" } @for lint in others { p.lint { (prose(&lint)) } } }
        }
    }
}

/// Every cause, and then every site that the diagnosis names. A trace has those of its first shadow.
pub(super) fn causes(summary: &Summary) -> Markup {
    let diagnosis = &summary.findings.diagnosis;
    let share = |part: u64, whole: u64| bar(ratio(part, whole), &percent(ratio(part, whole)));
    let shadow = summary.figures.shadows.first().filter(|_| diagnosis.requests == 0);
    html! {
        @if let Some(shadow) = shadow.filter(|it| it.tally.requests > 0) {
            table #misses {
                thead { tr { th { "In " (shadow.policy) " at " (format_bytes(shadow.capacity_bytes)) } th.bar { "Requests" } th.bar { "Bytes" } } }
                @for (name, missed) in shadow.misses.by_cause().into_iter().filter(|it| it.1.requests > 0) {
                    tr { th { (name.replace('_', " ")) } (share(missed.requests, shadow.tally.requests)) (share(missed.bytes, shadow.tally.bytes)) }
                }
            }
        } @else if !diagnosis.causes.is_empty() {
            table #misses {
                thead { tr { th { "Cause" } th.bar { "Requests" } th.bar { "Bytes" } } }
                @for loss in &diagnosis.causes {
                    tr {
                        th { (capitalised(loss.cause.in_brief().0)) " " small { (prose(&loss.evidence)) " " (prose(&loss.next_step)) } }
                        (share(loss.requests, diagnosis.requests))
                        (share(loss.bytes, diagnosis.bytes))
                    }
                }
            }
        }
        @if !diagnosis.sites.is_empty() {
            table #sites {
                thead { tr { th { "Site" } th.bar { "Byte hits" } th { "Bytes missed" } } }
                @for site in &diagnosis.sites {
                    tr {
                        (host(&site.site))
                        (bar(site.byte_hit_ratio, &percent(site.byte_hit_ratio)))
                        td { @for loss in &site.losses { small { (format_bytes(loss.bytes)) " " (loss.cause.in_brief().0) } br; } }
                    }
                }
            }
        }
    }
}

pub(super) fn shadows(summary: &Summary) -> Markup {
    let has_forecasts = summary.has_forecasts();
    let row = |name: &str, &Forecasted { shadow, forecast }: &Forecasted| {
        let ranges = forecast.map(|it| [it.hit_ratio, it.byte_hit_ratio].map(ranged));
        let marks = [(shadow.warming, "warming"), (shadow.sampled, "sampled")];
        html! {
            tr {
                th { (name) }
                td { (format_bytes(shadow.capacity_bytes)) }
                @if has_forecasts { @for range in ranges.unwrap_or_default() { td { (range) } } }
                td { (percent(shadow.tally.hit_ratio())) }
                td { (percent(shadow.tally.byte_hit_ratio())) }
                td { (percent(shadow.measures.delay_saving_ratio)) }
                td { (format_bytes(shadow.written_bytes)) }
                td { small { @for (applies, mark) in marks { @if applies { (mark) " " } } } }
            }
        }
    };
    html! {
        details #shadows {
            summary { "Every simulated cache (" (summary.shadows.len()) ")" }
            div.scroll {
                table {
                    thead { tr {
                        th { "Policy" } th { "Size" }
                        @if has_forecasts { th { "Forecast hits" } th { "Forecast byte hits" } }
                        @for title in ["Simulated hits", "Byte hits", "Time saved", "Written", ""] {
                            th { (title) }
                        }
                    } }
                    @if let Some(mirror) = &summary.mirror { (row(&format!("mirror ({})", mirror.shadow.policy), mirror)) }
                    @for it in &summary.shadows { (row(&it.shadow.policy, it)) }
                }
            }
        }
    }
}
