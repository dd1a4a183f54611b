//! The page's tables. Host names are only ever text here.

use maud::{Markup, html};

use crate::advice::causes;
use crate::engine::figures::ratio;
use crate::forecast::Forecasted;
use crate::report::Summary;
use crate::report::words::{capitalised, percent, ranged};
use crate::units::format_bytes;

const SITES_SHOWN: usize = 10;

/// A cell with `text` beside a bar that fills `share` of it.
fn bar(share: f64, text: &str) -> Markup {
    html! { td.bar { div { b { (text) } span { i style={ "width:" (percent(share)) } {} } } } }
}

pub(super) fn outcomes(summary: &Summary) -> Markup {
    let mut outcomes = causes::outcomes(&summary.evidence);
    let total = causes::total(&outcomes);
    outcomes.retain(|it| it.volume.requests > 0 || summary.evidence.has_real_hits());
    let share = |part: u64, whole: u64| bar(ratio(part, whole), &percent(ratio(part, whole)));
    let first = summary.figures.shadows.first().filter(|_| !summary.evidence.has_real_hits());
    let whose = first.map_or("Squid".to_owned(), |it| {
        format!("{} at {}", it.policy, format_bytes(it.capacity_bytes))
    });
    html! {
        h2 { "Where the misses come from" }
        table #misses {
            thead { tr { th { "In " (whose) } th.bar { "Requests" } th.bar { "Bytes" } } }
            @for outcome in &outcomes {
                tr.aside[!outcome.is_miss] {
                    th { (capitalised(outcome.phrase)) " " small { (outcome.remedy) } }
                    (share(outcome.volume.requests, total.requests))
                    (share(outcome.volume.bytes, total.bytes))
                }
            }
        }
    }
}

pub(super) fn sites(summary: &Summary) -> Markup {
    let sites = &summary.figures.traffic.sites;
    html! {
        @if let Some(top) = sites.first() {
            h2 { "The sites that miss the most bytes" }
            table #sites {
                thead { tr { th { "Site" } th.bar { "Bytes missed" } } }
                @for site in sites.iter().take(SITES_SHOWN) {
                    tr {
                        // Escaped, so that control characters cannot reorder or hide a name.
                        th.host { (site.host.escape_debug()) }
                        (bar(ratio(site.missed_bytes, top.missed_bytes), &format_bytes(site.missed_bytes)))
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
