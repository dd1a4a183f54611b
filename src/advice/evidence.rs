//! All that the advice and the report are made from.

use crate::analysis::{Findings, PATCH_FILE};
use crate::engine::figures::Figures;
use crate::forecast::{Forecast, Forecasts, Range};
use crate::squid::log::InputStats;
use crate::squid::profile::Rules;

pub(super) const DAY_SECONDS: f64 = 86_400.0;

#[derive(Clone, Debug)]
pub(crate) struct Evidence<'a> {
    pub input: &'a InputStats,
    pub figures: &'a Figures,
    pub rules: &'a Rules,
    pub findings: &'a Findings,
    pub forecasts: Forecasts<'a>,
    /// Where the operator has the patch, for the commands that apply it.
    pub patch_file: &'a str,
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
        Self { input, figures, rules, findings, forecasts, patch_file: PATCH_FILE }
    }

    /// What gains are measured from: Squid's real figures over the requests that the forecasts cover.
    /// While we steer, those are not what its own settings give, and the mirror's stand in.
    pub fn today(&self) -> Forecast {
        let (real, fetched) = (self.figures.window.real.ratios(), self.forecasts.real_origin_bytes);
        let unsteered =
            self.forecasts.mirror.and_then(|it| it.forecast).filter(|_| self.is_steered());
        unsteered.unwrap_or(Forecast {
            hit_ratio: Range::exactly(real.requests),
            byte_hit_ratio: Range::exactly(real.bytes),
            origin_bytes: Range { low: fetched, likely: fetched, high: fetched },
        })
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
}
