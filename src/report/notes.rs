//! What was read, and what stood in for what the input lacks.

use std::collections::BTreeMap;

use super::Summary;
use super::words::{count, counted, duration};
use crate::cache::profile::Rules;
use crate::engine::figures::{Misses, Volume};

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

    /// A stable name and a sentence for each default that stood in for a fact.
    pub(super) fn assumptions(&self) -> BTreeMap<&'static str, String> {
        let mut all = self.figures.traffic.assumptions.clone();
        if !self.is_trace() && !self.has_store_log() {
            let sentence = "Without store.log, sizes and cacheability are inferred from access.log, \
                            which tends to flatter every what-if. Set cache_store_log in squid.conf \
                            for firmer figures.";
            all.insert("store_log", sentence.to_owned());
        }
        if *self.rules == Rules::SquidDefaults {
            let sentence = "Without --squid-conf, today's settings are unknown, and Squid's default \
                            watermark and object size limit are assumed.";
            all.insert("squid_conf", sentence.to_owned());
        }
        all
    }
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
