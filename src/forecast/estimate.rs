//! A sum of parts that are each in doubt.

use super::Range;

/// Doubts are independent, so they add up as squares.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    pub likely: f64,
    below_squared: f64,
    above_squared: f64,
}

impl Estimate {
    pub fn of(likely: f64) -> Self {
        Self { likely, ..Self::default() }
    }

    /// Adds a doubt that would move the sum by any of these amounts.
    pub fn doubt(&mut self, moves: [f64; 2]) {
        self.below_squared += moves[0].min(moves[1]).min(0.0).powi(2);
        self.above_squared += moves[0].max(moves[1]).max(0.0).powi(2);
    }

    pub fn doubt_either_way(&mut self, amount: f64) {
        self.doubt([-amount, amount]);
    }

    /// As shares of `whole`. No end is outside `bounds`.
    pub fn range(self, whole: f64, [least, most]: [f64; 2]) -> Range {
        let share = |amount: f64| (amount.min(most).max(least) / whole.max(1.0)).clamp(0.0, 1.0);
        Range {
            low: share(self.likely - self.below_squared.sqrt()),
            likely: share(self.likely),
            high: share(self.likely + self.above_squared.sqrt()),
        }
    }
}
