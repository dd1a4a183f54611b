//! The forecast for a configuration whose rules differ from today's.
//!
//! Its simulation ran beside a *control*: a mirror of today's configuration that began with it and is
//! sampled as it is, so that most of the error of a cold start and of a sample cancels.

use serde::{Deserialize, Serialize};

use super::constants::*;
use super::doubts::{Doubts, GRAVE_SHARE, NEEDS_RANGES, Share};
use super::forecaster::Forecaster;
use super::{Forecast, Range, inherited};
use crate::cache::amounts::{Both, Measure};
use crate::engine::figures::{Figures, ShadowFigures};

/// A wider range says nothing.
const WIDEST: f64 = 0.7;

/// The requests that Squid fetched again as stale. A hot object among them misses every time, so
/// whether it is in the control's sample matters far more than other objects do.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Refetches {
    /// By how much the control's sample overstates them.
    pub excess: Share,
    /// Those in the trial's sample, and the ones that its copy answers.
    pub tried: Share,
    pub spared: Share,
}

/// What the simulation of an edited configuration showed.
pub(crate) struct Edited<'a> {
    pub figures: &'a Figures,
    /// The cache to forecast, if it is not the mirror in `figures`.
    pub shadow: Option<&'a ShadowFigures>,
    pub doubts: &'a Doubts,
    pub refetches: &'a Refetches,
    pub has_other_rules: bool,
    #[allow(dead_code)]
    pub has_new_rock: bool,
    /// The space between the stores' low watermark and their size.
    pub headroom_bytes: f64,
}

impl Edited<'_> {
    /// For the requests that `control` covers. An error says why the logs cannot tell.
    pub fn forecast(&self, control: &Figures) -> Result<Forecast, String> {
        let doubts = self.doubts;
        if doubts.unsized_fetches.of(doubts.all) > GRAVE_SHARE {
            return Err(NEEDS_RANGES.to_owned());
        }
        let figures = self.figures;
        let shadow = self.shadow.or(figures.mirror.as_ref());
        let forecast = shadow
            .and_then(|it| {
                Forecaster::new(&self.corrected(control)).of(it, &figures.window.warm_up)
            })
            .ok_or_else(|| super::why_none(control))?;
        let [hit_ratio, byte_hit_ratio] =
            [(Measure::Requests, forecast.hit_ratio), (Measure::Bytes, forecast.byte_hit_ratio)]
                .map(|(measure, range)| self.widened(range, measure, figures, control));
        // A gain that hangs on a condition is worth telling, however large it is.
        if [hit_ratio, byte_hit_ratio].iter().any(|range| range.high - range.likely > WIDEST) {
            return Err(doubts
                .reasons()
                .next()
                .unwrap_or("the logs leave too much open")
                .to_owned());
        }
        let sent = doubts.all.bytes;
        let Range { low, likely, high } = forecast.origin_bytes;
        let origin_bytes = Range {
            low: (low as f64 - (byte_hit_ratio.high - forecast.byte_hit_ratio.high) * sent
                + doubts.skipped_bytes / 2.0) as u64,
            likely: (likely as f64
                - (byte_hit_ratio.likely - forecast.byte_hit_ratio.likely) * sent
                + doubts.skipped_bytes) as u64,
            high: (high as f64
                + (forecast.byte_hit_ratio.low - byte_hit_ratio.low) * sent
                + doubts.skipped_bytes * 1.5
                + doubts.abandoned_bytes
                + self.refetched_bytes()) as u64,
        };
        Ok(Forecast { hit_ratio, byte_hit_ratio, origin_bytes })
    }

    /// What a prefetch may cost on top. Squid evicts once a second, and until then stores nothing in
    /// a directory that a large file has filled. Each further range then fetches its file anew.
    pub fn refetched_bytes(&self) -> f64 {
        let (files, headroom_bytes) = (self.doubts.prefetched, self.headroom_bytes);
        let crowding = files.bytes / files.requests.max(1.0) / headroom_bytes.max(1.0);
        MOST_UNSTORED * files.bytes * crowding.min(2.0).powi(2)
    }

    /// The control, less the error of its sample on the refetches that this trial spares.
    fn corrected(&self, control: &Figures) -> Figures {
        let Refetches { excess, tried, spared } = self.refetches;
        let mut control = control.clone();
        if let Some(mirror) = &mut control.mirror {
            mirror.in_window.sample_error +=
                Both::each(|it| excess.both()[it] * spared.both()[it] / tried.both()[it].max(1.0));
        }
        control
    }

    /// Adds what the translation had to assume, and what other rules would have made of Squid's past.
    fn widened(
        &self,
        range: Range,
        measure: Measure,
        figures: &Figures,
        control: &Figures,
    ) -> Range {
        let doubts = self.doubts;
        let [loss, gain, all, first, tried, spared] = [
            doubts.loss,
            doubts.gain,
            doubts.all,
            doubts.first_refetches,
            self.refetches.tried,
            self.refetches.spared,
        ]
        .map(|share| share.both()[measure]);
        let mut past = Range::default();
        if self.has_other_rules {
            let spared = (spared / (tried - first).max(1.0)).min(1.0);
            past = inherited::correction(doubts, spared, figures, control, measure);
        }
        let moved = |ratio: f64, by: f64| (ratio + by / all.max(1.0)).clamp(0.0, 1.0);
        Range {
            low: moved(range.low, past.low - loss),
            likely: moved(range.likely, past.likely),
            high: moved(range.high, past.high + gain),
        }
    }
}
