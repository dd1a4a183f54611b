//! The forecast for a configuration whose rules differ from today's.
//!
//! Its simulation ran beside a *control*: a mirror of today's configuration that began with it and is
//! sampled as it is, so that most of the error of a cold start and of a sample cancels.

use serde::{Deserialize, Serialize};

use super::doubts::{Doubts, GRAVE_SHARE, NEEDS_RANGES};
use super::forecaster::Forecaster;
use super::{Forecast, Range, inherited, prefetch};
use crate::cache::amounts::{Amounts, Both, Measure};
use crate::engine::figures::{Figures, ShadowFigures};

/// A range that reaches this far to both sides says nothing.
const FARTHEST: f64 = 0.3;

/// The requests that Squid fetched again as stale. A hot object among them misses every time, so
/// whether it is in the control's sample matters far more than other objects do.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Refetches {
    /// By how much the control's sample overstates them.
    pub excess: Amounts,
    /// Those in the trial's sample, and the ones that its copy answers.
    pub tried: Amounts,
    pub spared: Amounts,
}

/// What the simulation of an edited configuration showed.
pub(crate) struct Edited<'a> {
    pub figures: &'a Figures,
    /// The cache to forecast, if it is not the mirror in `figures`.
    pub shadow: Option<&'a ShadowFigures>,
    pub doubts: &'a Doubts,
    pub refetches: &'a Refetches,
    pub has_other_rules: bool,
}

impl Edited<'_> {
    /// For the requests that `control` covers. An error says why the logs cannot tell.
    pub fn forecast(&self, control: &Figures) -> Result<Forecast, String> {
        let doubts = self.doubts;
        if doubts.unsized_fetches.share_of(doubts.all) > GRAVE_SHARE {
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
        // A change that hangs on a condition is worth telling, however large it is.
        if [hit_ratio, byte_hit_ratio]
            .iter()
            .any(|it| (it.high - it.likely).min(it.likely - it.low) > FARTHEST)
        {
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
                + doubts.abandoned_bytes) as u64,
        };
        Ok(Forecast { hit_ratio, byte_hit_ratio, origin_bytes })
    }

    /// See [`prefetch::refetched_bytes`].
    pub fn refetched_bytes(&self) -> f64 {
        let shadow = self.shadow.or(self.figures.mirror.as_ref());
        shadow.map_or(0.0, |it| prefetch::refetched_bytes(it, &self.figures.window.warm_up))
    }

    /// The control, less the error of its sample on the refetches that this trial spares.
    fn corrected(&self, control: &Figures) -> Figures {
        let Refetches { excess, tried, spared } = self.refetches;
        let mut control = control.clone();
        if let Some(mirror) = &mut control.mirror {
            mirror.in_window.sample_error +=
                Both::each(|it| excess[it] * spared[it] / tried[it].max(1.0));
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
        let Refetches { tried, spared, .. } = self.refetches;
        let [all, first, tried, spared] =
            [doubts.all, doubts.first_refetches, *tried, *spared].map(|it| it[measure]);
        let mut past = Range::default();
        if self.has_other_rules {
            let spared = (spared / (tried - first).max(1.0)).min(1.0);
            past = inherited::correction(doubts, spared, figures, control, measure);
        }
        let (loss, unmade, gain) =
            self.doubted(range.likely + past.likely / all.max(1.0), measure, control);
        let moved = |ratio: f64, by: f64| (ratio + by / all.max(1.0)).clamp(0.0, 1.0);
        let likely = moved(range.likely, past.likely);
        // The three are independent of each other.
        let own = likely - moved(range.low, past.likely);
        let beside = |loss: f64| (past.likely - past.low).hypot(loss) / all.max(1.0);
        // A gain that hangs on two conditions can fail only once.
        let whole_gain =
            (likely - control.window.real.ratios()[measure]).max(unmade / all.max(1.0));
        let farthest = own.hypot(beside(loss)).max(whole_gain + beside(loss));
        let below = own.hypot(beside(loss + unmade)).min(farthest);
        let above = (moved(range.high, past.likely) - likely)
            .hypot((past.high - past.likely).hypot(gain) / all.max(1.0));
        Range { low: (likely - below).max(0.0), likely, high: (likely + above).min(1.0) }
    }

    /// On what the translation had to assume: the real hits that may be lost, the new ones that may not
    /// come, and further ones that may. It knows nothing of eviction, so a doubt about a real miss
    /// counts only as far as the stores hit such requests.
    fn doubted(&self, likely: f64, measure: Measure, control: &Figures) -> (f64, f64, f64) {
        let (doubts, window) = (self.doubts, &control.window);
        let Some(shadow) = self.shadow.or(self.figures.mirror.as_ref()) else {
            return (0.0, 0.0, 0.0);
        };
        let hits = likely * doubts.all[measure];
        let kept = hits / (hits + shadow.misses.evicted.amounts()[measure]).max(1.0);
        let firsts = || window.warm_up.periods.iter().map(|it| it.first);
        let held = firsts().map(|it| it.hit[measure]).sum::<f64>()
            / firsts().map(|it| it.all()[measure]).sum::<f64>().max(1.0);
        let unsure = doubts.unsure_gain[measure];
        // The objects that an edit is made for are often more popular than the rest.
        let gained = unsure
            .min((unsure * kept).max(hits - window.real.ratios()[measure] * doubts.all[measure]));
        let unmade = gained + doubts.unsure_firsts[measure] * held;
        (doubts.loss[measure] - unsure, unmade, doubts.gain[measure] * kept.sqrt())
    }
}
