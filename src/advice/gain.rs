//! A forecast less what Squid scores today.

use super::words::points;
use crate::forecast::{Forecast, Range};

/// No difference between two forecasts is known better than this.
const LEAST_DOUBT: f64 = 0.01;

/// In shares of the requests and of their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Gain {
    pub hits: Range,
    pub bytes: Range,
}

impl Gain {
    pub fn over(today: &Forecast, forecast: &Forecast) -> Self {
        let less = |range: Range, base: f64| range.map(|end| end - base);
        Self {
            hits: less(forecast.hit_ratio, today.hit_ratio.likely),
            bytes: less(forecast.byte_hit_ratio, today.byte_hit_ratio.likely),
        }
    }

    /// For two forecasts that hang on one condition: if that fails for one, it fails for the other.
    pub(super) fn end_by_end(base: &Forecast, forecast: &Forecast) -> Self {
        let less = |range: Range, base: Range| {
            let likely = range.likely - base.likely;
            let [low, high] = [range.low - base.low, range.high - base.high];
            let [least, most] = [likely - LEAST_DOUBT, likely + LEAST_DOUBT];
            Range { low: low.min(high).min(least), likely, high: high.max(low).max(most) }
        };
        Self {
            hits: less(forecast.hit_ratio, base.hit_ratio),
            bytes: less(forecast.byte_hit_ratio, base.byte_hit_ratio),
        }
    }

    pub(super) fn measures(self) -> [Range; 2] {
        [self.hits, self.bytes]
    }

    /// What changes are ranked by. A point of hits and one of byte hits count alike, and a gain that
    /// is in doubt counts for less.
    pub(super) fn merit(self) -> f64 {
        self.merits().iter().sum()
    }

    /// The larger of the two measures' merits.
    pub(super) fn best_merit(self) -> f64 {
        self.merits().into_iter().fold(f64::NEG_INFINITY, f64::max)
    }

    fn merits(self) -> [f64; 2] {
        self.measures().map(|it| (it.low + it.likely) / 2.0)
    }

    /// The larger likely gain.
    pub(super) fn likely(self) -> f64 {
        self.hits.likely.max(self.bytes.likely)
    }

    /// The most that either measure may gain.
    pub(super) fn at_most(self) -> f64 {
        self.hits.high.max(self.bytes.high)
    }

    /// That of the wider range.
    pub(super) fn width(self) -> f64 {
        (self.hits.high - self.hits.low).max(self.bytes.high - self.bytes.low)
    }

    /// `+5.0 points of hits (+3.1 to +7.2) and +8.0 of byte hits (+5.5 to +9.9)`.
    pub fn phrase(self) -> String {
        let [(hits, hits_range), (bytes, bytes_range)] = self
            .measures()
            .map(|it| (points(it.likely), format!("({} to {})", points(it.low), points(it.high))));
        format!("{hits} points of hits {hits_range} and {bytes} of byte hits {bytes_range}")
    }
}

#[cfg(test)]
#[test]
fn a_doubt_that_two_forecasts_share_is_no_loss_of_one_against_the_other() {
    let forecast = |low, likely, high| {
        let range = Range { low, likely, high };
        Forecast { hit_ratio: range, byte_hit_ratio: range, origin_bytes: Range::default() }
    };
    let gain = Gain::end_by_end(&forecast(0.125, 0.5, 0.625), &forecast(0.125, 0.625, 0.875));
    assert_eq!(gain.bytes, Range { low: 0.0, likely: 0.125, high: 0.25 });
}
