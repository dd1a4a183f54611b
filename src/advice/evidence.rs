//! All that the advice and the report are made from.

use super::causes;
use super::words::percent;
use crate::analysis::Findings;
use crate::engine::figures::{Figures, ratio};
use crate::forecast::Forecasts;
use crate::squid::log::{Exclusion, InputStats};
use crate::squid::profile::Rules;

pub(super) const DAY_SECONDS: f64 = 86_400.0;
/// The share of the traffic from which an exclusion is worth a sentence.
const MUCH: f64 = 0.2;

#[derive(Clone, Debug)]
pub(crate) struct Evidence<'a> {
    pub input: &'a InputStats,
    pub figures: &'a Figures,
    pub rules: &'a Rules,
    pub findings: &'a Findings,
    pub forecasts: Forecasts<'a>,
}

impl<'a> Evidence<'a> {
    pub fn new(
        input: &'a InputStats,
        figures: &'a Figures,
        rules: &'a Rules,
        findings: &'a Findings,
    ) -> Self {
        let mut forecasts = Forecasts::of(figures);
        if input.merges_objects() {
            forecasts
                .shadows
                .iter_mut()
                .chain(&mut forecasts.mirror)
                .for_each(|it| it.forecast = None);
        }
        Self { input, figures, rules, findings, forecasts }
    }

    pub fn is_trace(&self) -> bool {
        *self.rules == Rules::Trace
    }

    /// Whether the input says what Squid hit.
    pub fn has_real_hits(&self) -> bool {
        let figures = self.figures;
        !self.is_trace() && (figures.window.has_real_outcomes || figures.actual.tally.requests == 0)
    }

    pub fn has_store_log(&self) -> bool {
        self.input.store_lines > 0
    }

    /// Whether our helper or purger acts on this Squid.
    pub fn is_steered(&self) -> bool {
        self.figures.window.is_steered
    }

    /// How long the input lasts.
    pub fn span_seconds(&self) -> f64 {
        let traffic = &self.figures.traffic;
        traffic.last_time_ms.saturating_sub(traffic.first_time_ms) as f64 / 1000.0
    }

    /// At the input's pace.
    pub fn per_day(&self, bytes: u64) -> u64 {
        (bytes as f64 * DAY_SECONDS / self.span_seconds().max(1.0)) as u64
    }

    /// What Squid wrote to disk: by store.log, or else as the mirror's forecast has it.
    pub fn written_bytes(&self) -> Option<u64> {
        match self.has_store_log() {
            true => Some(self.figures.actual.written_bytes),
            false => self.forecasts.mirror.map(|mirror| mirror.written_bytes()),
        }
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
}
