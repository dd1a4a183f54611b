//! From simulated figures and the real ones to a range that should hold the truth nine times in ten.

pub(crate) mod constants;
mod curve;
pub(crate) mod doubts;
pub(crate) mod edited;
pub(crate) mod effect;
mod estimate;
mod forecaster;
mod inherited;
pub(crate) mod late;
mod past;
mod policy;
mod prefetch;
mod reach;
#[cfg(test)]
mod tests;

use serde::Serialize;

use self::forecaster::Forecaster;
pub(crate) use self::past::Start;
use crate::cache::amounts::{Amounts, Both};
use crate::engine::figures::{Figures, MirrorError, ShadowFigures};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, serde::Deserialize)]
pub(crate) struct Range<T = f64> {
    pub low: T,
    pub likely: T,
    pub high: T,
}

impl<T> Range<T> {
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Range<U> {
        Range { low: change(self.low), likely: change(self.likely), high: change(self.high) }
    }
}

impl Range {
    pub fn exactly(likely: f64) -> Self {
        Self { low: likely, likely, high: likely }
    }
}

/// What the real cache would have scored on the logged requests, had it had a setting all along.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Forecast {
    pub hit_ratio: Range,
    pub byte_hit_ratio: Range,
    /// Body bytes fetched for those requests.
    pub origin_bytes: Range<u64>,
}

impl Forecast {
    pub fn ratios(&self) -> Both<Range> {
        Both { requests: self.hit_ratio, bytes: self.byte_hit_ratio }
    }
}

/// A shadow, and its forecast if the input can tell. It serialises as the JSON interface.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Forecasted<'a> {
    #[serde(flatten)]
    pub shadow: &'a ShadowFigures,
    pub forecast: Option<Forecast>,
}

impl Forecasted<'_> {
    /// What it would have written to disk. A shadow that began empty has the writes of filling too.
    pub fn written_bytes(&self) -> u64 {
        let Self { shadow, forecast } = self;
        let missed = forecast.map(|it| 1.0 - it.byte_hit_ratio.likely);
        let scale =
            missed.map_or(1.0, |missed| missed / (1.0 - shadow.tally.byte_hit_ratio()).max(1e-9));
        (shadow.written_bytes as f64 * scale) as u64
    }
}

/// The forecasts of one engine's shadows, and what they rest on.
#[derive(Clone, Debug)]
pub(crate) struct Forecasts<'a> {
    pub shadows: Vec<Forecasted<'a>>,
    pub mirror: Option<Forecasted<'a>>,
    pub start: Start,
    /// Whether the shadows began with the real cache's contents, and its hits bear those out.
    pub has_true_list: bool,
    /// The real ratios less the mirror's, once the real cache's past is allowed for.
    pub unexplained: Option<Amounts>,
    /// The body bytes that the real cache fetched, if its misses cost what the mirror's do.
    pub real_origin_bytes: u64,
    /// The space that the input's distinct objects take, and the power of it that its length goes with.
    pub depth_bytes: f64,
    pub length_exponent: f64,
}

impl<'a> Forecasts<'a> {
    pub fn of(figures: &'a Figures) -> Self {
        Forecaster::new(figures).all()
    }

    /// [`Self::unexplained`], with the sign of the mirror's plain error.
    pub fn unexplained_error(&self) -> Option<MirrorError> {
        // Subtracting from zero never gives -0.0.
        self.unexplained
            .map(|it| MirrorError { hit_ratio: 0.0 - it.requests, byte_hit_ratio: 0.0 - it.bytes })
    }

    /// How many times longer the input must be for its distinct objects to fill this size.
    pub fn growth_to_fill(&self, size_bytes: f64) -> f64 {
        (size_bytes / self.depth_bytes.max(1.0)).powf(self.length_exponent)
    }
}

/// The forecast for the mirror of another configuration, which ran on the same requests as `today`.
pub(crate) fn of_mirror(edited: &Figures, today: &Figures) -> Option<Forecast> {
    Forecaster::new(today).of(edited.mirror.as_ref()?, &edited.window.warm_up)
}

/// The forecast for one of the caches in `figures`. An error says why the logs cannot tell.
pub(crate) fn of_shadow(shadow: &ShadowFigures, figures: &Figures) -> Result<Forecast, String> {
    Forecaster::new(figures).of(shadow, &figures.window.warm_up).ok_or_else(|| why_none(figures))
}

/// Why a cache that ran on the requests of `figures` has no forecast.
fn why_none(figures: &Figures) -> String {
    match &figures.window {
        window if window.real.all().requests == 0.0 => "there have been no requests yet",
        window if !window.has_real_outcomes => "the log does not say which requests Squid hit",
        _ => "the logs are too short for a cache of this size",
    }
    .to_owned()
}
