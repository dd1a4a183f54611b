//! The approximation of D(t), the distribution of the time between requests (Appendix B).

use serde::{Deserialize, Serialize};

/// The two gaps at which the fit meets the measured distribution, in seconds.
pub(crate) const SHORT_GAP: f32 = 10.0;
pub(crate) const LONG_GAP: f32 = 3000.0;

/// D(t) = c ln((f(t) + tau1) / tau1), where f(t) = tau2 (1 - exp(-t / tau2)).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fit {
    pub c: f64,
    pub tau1: f64,
    pub tau2: f64,
}

impl Fit {
    /// Stands in until the traffic allows a fit. It lies within the ranges that the paper found.
    pub fn initial() -> Self {
        Self::new(0.1, 30.0)
    }

    /// tau2 follows from D(infinity) = 1.
    pub fn new(c: f64, tau1: f64) -> Self {
        Self { c, tau1, tau2: tau1 * (1.0 / c).exp_m1() }
    }

    /// The curve through D([`SHORT_GAP`]) = `short` and D([`LONG_GAP`]) = `long`, if there is one.
    ///
    /// The paper iterates its two equations, which crawls when the two shares are close. Their
    /// quotient falls steadily with tau1, so bisection finds the same root in fixed time.
    pub fn through(short: f64, long: f64) -> Option<Self> {
        let rise = |gap: f32, ln_tau1: f64| (f64::from(gap) / ln_tau1.exp()).ln_1p();
        let quotient = |ln_tau1: f64| rise(SHORT_GAP, ln_tau1) / rise(LONG_GAP, ln_tau1);
        let (mut low, mut high) = (-40.0, 20.0);
        if !(quotient(high)..quotient(low)).contains(&(short / long)) {
            return None;
        }
        for _ in 0..24 {
            let middle = (low + high) / 2.0;
            if quotient(middle) > short / long { low = middle } else { high = middle }
        }
        let fit = Self::new(long / rise(LONG_GAP, low), low.exp());
        (fit.tau2.is_finite() && fit.tau2 > 0.0).then_some(fit)
    }

    /// 1 - D(t), in a form that keeps its precision far into the tail.
    pub fn survival(&self, seconds: f64) -> f64 {
        let f = -self.tau2 * (-seconds / self.tau2).exp_m1();
        self.c * (self.tau2 * (-seconds / self.tau2).exp() / (f + self.tau1)).ln_1p()
    }
}

const STEPS_PER_OCTAVE_BITS: u32 = 2;
const OCTAVES: usize = 32;
/// The bits of an `f32` mantissa that lie within one step.
const FRACTION_BITS: u32 = 23 - STEPS_PER_OCTAVE_BITS;

/// 1 - D(t) from a table, since a logarithm and an exponential for each queue head are slow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Survival(Vec<f32>);

impl Survival {
    pub fn of(fit: &Fit) -> Self {
        let point = |step: u32| {
            let seconds = f64::from(f32::from_bits(1f32.to_bits() + (step << FRACTION_BITS))) - 1.0;
            // The floor keeps older below newer where the exponential tail underflows.
            (fit.survival(seconds) + 1e-12 / (1.0 + seconds)) as f32
        };
        Self((0..=(OCTAVES as u32) << STEPS_PER_OCTAVE_BITS).chain([128]).map(point).collect())
    }

    #[inline]
    pub fn at(&self, seconds: u32) -> f32 {
        let position = (seconds as f32 + 1.0).to_bits() - 1f32.to_bits();
        let step = (position >> FRACTION_BITS) as usize;
        let within = (position % (1 << FRACTION_BITS)) as f32 / (1 << FRACTION_BITS) as f32;
        self.0[step] * (1.0 - within) + self.0[step + 1] * within
    }
}
