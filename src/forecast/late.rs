//! Forecasts from a trial that has not seen all that today's figures cover.

use super::{Forecast, Range, of_mirror};
use crate::cache::amounts::Amounts;
use crate::engine::figures::Figures;

/// Carries a forecast for the control's requests over to those of `today`. The edit is taken to
/// move each ratio by as many points.
pub(crate) fn carry_over(
    forecast: Forecast,
    control: &Figures,
    today: &Figures,
) -> Option<Forecast> {
    let (seen, all) = (control.window.real.all(), today.window.real.all());
    if seen.requests == all.requests {
        return Some(forecast);
    }
    let (from, to) = (of_mirror(control, control)?, of_mirror(today, today)?);
    let moved = |range: Range, from: Range, to: Range| {
        range.map(|end| (to.likely + end - from.likely).clamp(0.0, 1.0))
    };
    let fetched = |end: u64| {
        let more = (end as f64 - from.origin_bytes.likely as f64) * all.bytes / seen.bytes.max(1.0);
        (to.origin_bytes.likely as f64 + more) as u64
    };
    Some(Forecast {
        hit_ratio: moved(forecast.hit_ratio, from.hit_ratio, to.hit_ratio),
        byte_hit_ratio: moved(forecast.byte_hit_ratio, from.byte_hit_ratio, to.byte_hit_ratio),
        origin_bytes: forecast.origin_bytes.map(fetched),
    })
}

impl Forecast {
    /// For an edit that can spare no more than `misses`, of `all` requests. A gain that was carried
    /// over from a stretch with more of them would claim more.
    pub fn sparing_at_most(self, misses: Amounts, today: &Self, all: Amounts) -> Self {
        let most =
            |range: Range, today: Range, share: f64| range.map(|it| it.min(today.high + share));
        let least_bytes = today.origin_bytes.low.saturating_sub(misses.bytes as u64);
        Self {
            hit_ratio: most(
                self.hit_ratio,
                today.hit_ratio,
                misses.requests / all.requests.max(1.0),
            ),
            byte_hit_ratio: most(
                self.byte_hit_ratio,
                today.byte_hit_ratio,
                misses.bytes / all.bytes.max(1.0),
            ),
            origin_bytes: self.origin_bytes.map(|bytes| bytes.max(least_bytes)),
        }
    }

    /// For an edit that has come to name sites with `added` misses since it was simulated, and no
    /// longer names those with `dropped`.
    pub fn amended(self, added: Amounts, dropped: Amounts, all: Amounts) -> Self {
        let widened = |range: Range, added: f64, dropped: f64, all: f64| Range {
            low: (range.low - dropped / all.max(1.0)).max(0.0),
            high: (range.high + added / all.max(1.0)).min(1.0),
            ..range
        };
        Self {
            hit_ratio: widened(self.hit_ratio, added.requests, dropped.requests, all.requests),
            byte_hit_ratio: widened(self.byte_hit_ratio, added.bytes, dropped.bytes, all.bytes),
            origin_bytes: Range {
                low: self.origin_bytes.low.saturating_sub(added.bytes as u64),
                high: self.origin_bytes.high.saturating_add(dropped.bytes as u64),
                ..self.origin_bytes
            },
        }
    }
}
