//! What was read, and what stood in for what the input lacks.

use std::collections::BTreeMap;

use super::words::{count, counted, duration, percent};
use super::{Summary, causes};
use crate::engine::figures::{Figures, Misses, Volume, ratio};
use crate::squid::log::{Exclusion, InputStats};
use crate::squid::profile::Rules;

/// The share of the traffic from which an exclusion is worth a sentence.
const MUCH: f64 = 0.2;

impl Summary<'_> {
    /// How long the input lasts.
    pub(super) fn span_seconds(&self) -> f64 {
        let traffic = &self.figures.traffic;
        traffic.last_time_ms.saturating_sub(traffic.first_time_ms) as f64 / 1000.0
    }

    /// One sentence that accounts for every line.
    pub(super) fn input_sentence(&self) -> String {
        let (input, requests) = (self.input, self.figures.actual.tally.requests);
        let mut sentence = format!("Read {}", counted(input.lines, "line"));
        if self.span_seconds() >= 1.0 {
            sentence += &format!(" covering {}", duration(self.span_seconds()));
        }
        sentence += &format!(": {} to the cache", counted(requests, "request"));
        let reasons = input.excluded.iter().filter(|&(_, lines)| lines > 0);
        let reasons =
            reasons.map(|(reason, lines)| format!("{} {}", reason.replace('_', " "), count(lines)));
        let reasons = Vec::from_iter(reasons).join(", ");
        if !reasons.is_empty() {
            sentence += &format!(", {} excluded ({reasons})", count(input.excluded.total()));
        }
        if input.unparsed > 0 {
            sentence += &format!(", {} not understood", count(input.unparsed));
        }
        sentence + "."
    }

    /// A sentence, after a space, for each large part of the traffic that the figures leave out.
    pub(super) fn unseen_sentences(&self) -> impl Iterator<Item = String> {
        let total = causes::total(&causes::outcomes(self));
        let much = |reason: Exclusion| {
            let requests = ratio(self.input.excluded[reason], total.requests);
            let bytes = ratio(self.input.excluded_bytes[reason], total.bytes);
            let shares =
                format!("{} of requests and {} of bytes", percent(requests), percent(bytes));
            (requests.max(bytes) >= MUCH).then_some(shares)
        };
        let tunnels = much(Exclusion::Tunnel).map(|shares| {
            format!(" These figures leave out HTTPS tunnels, which no cache can help: {shares}.")
        });
        let queries = much(Exclusion::StrippedQuery).map(|shares| {
            format!(" Stripped queries, {shares}, are not simulated: set strip_query_terms off to count those.")
        });
        [tunnels, queries].into_iter().flatten()
    }

    /// What to bear in mind about every figure.
    pub(super) fn caveats(&self) -> Vec<String> {
        let figures = self.figures;
        let mut caveats = Vec::from_iter(self.assumptions.values().cloned());
        if figures.sample_rate < 1.0 {
            let one_in = 1.0 / figures.sample_rate;
            caveats.push(format!(
                "The what-ifs are sampled: estimated from 1 in {one_in:.0} objects."
            ));
        }
        if figures.url_cache.forgotten > 0 {
            caveats.push("The URL cache is full, so the ceiling is a lower bound.".to_owned());
        }
        if figures.actual.store_failures > 0 {
            caveats.push(format!(
                "Squid failed to store {} (SO_FAIL), as it does when writes outrun eviction.",
                counted(figures.actual.store_failures, "object")
            ));
        }
        caveats
    }
}

pub(super) fn assumptions(
    input: &InputStats,
    figures: &Figures,
    rules: &Rules,
) -> BTreeMap<&'static str, String> {
    let mut all = figures.traffic.assumptions.clone();
    if *rules != Rules::Trace && input.store_lines == 0 {
        let sentence = "Without store.log, sizes and cacheability are inferred from access.log. \
                        Set cache_store_log in squid.conf for firmer figures.";
        all.insert("store_log", sentence.to_owned());
    }
    if *rules == Rules::SquidDefaults {
        let sentence = "Without --squid-conf, Squid's default watermark and object size limit are \
                        assumed.";
        all.insert("squid_conf", sentence.to_owned());
    }
    all
}

impl Misses {
    /// Each cause's name in the JSON and the metrics, with its volume.
    pub(crate) fn by_cause(&self) -> [(&'static str, Volume); 6] {
        [
            ("uncacheable", self.uncacheable),
            ("first_request", self.first_request),
            ("expired", self.expired),
            ("too_large", self.too_large),
            ("refused", self.refused),
            ("evicted", self.evicted),
        ]
    }
}
