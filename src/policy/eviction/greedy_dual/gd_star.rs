//! GreedyDual* (Jin and Bestavros, in Balamash and Krunz): the utility of `pgds` to the power 1 /
//! beta.
//!
//! The gaps between requests for equally popular objects have a density like t^-beta, and beta is
//! fitted online by least squares.
//!
//! Our choices: objects are equally popular when their counts lie between the same powers of two.
//! Utilities are divided by their geometric mean before the power is taken, so that a new beta
//! leaves old keys on the same scale.

use serde::{Deserialize, Serialize};

use super::pgds::{HALF_LIFE, Pgds};
use super::{GreedyDual, Utility};
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::policy::common::{cost_param, number_or_auto};
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gd-star",
    "Balances popularity against bursts: age + (popularity x cost / size)^(1 / beta).",
    Speed::Logarithmic,
    |params, _| {
        let beta = number_or_auto(params, "beta", LOWEST_BETA..=1.0)?;
        Ok(GreedyDual::boxed(GdStar::new(Pgds::from_params(params)?, beta)))
    },
)
.paper("Balamash and Krunz")
.params(&[
    cost_param("requests"),
    HALF_LIFE,
    Param::new("beta", "auto", "how fast correlation dies, from 0.2 to 1"),
])
.departures(
    "The exponent is 1 / beta, as in the survey's text. Beta is fitted to the gaps of objects \
     with up to 17 requests, and kept from 0.2 to 1.",
)
.memory(28, 4);

const LOWEST_BETA: f64 = 0.2;
/// Objects with 1 to 2, 3 to 4, 5 to 8 and 9 to 16 earlier requests.
const POPULARITIES: usize = 4;
/// Gaps from one second up, by powers of two.
const OCTAVES: usize = 24;
const REFIT_REQUESTS: u64 = 4096;

#[derive(Serialize, Deserialize)]
struct GdStar {
    pgds: Pgds,
    learns: bool,
    beta: f64,
    gaps: [[u64; OCTAVES]; POPULARITIES],
    requests: u64,
    /// The logarithms of all utilities so far, their number, and their mean at the last fit.
    log_sum: f64,
    utilities: f64,
    log_mean: Option<f64>,
}

impl GdStar {
    fn new(pgds: Pgds, beta: Option<f64>) -> Self {
        Self {
            pgds,
            learns: beta.is_none(),
            beta: beta.unwrap_or(1.0),
            gaps: Default::default(),
            requests: 0,
            log_sum: 0.0,
            utilities: 0.0,
            log_mean: None,
        }
    }

    /// Minus the slope of log density on log gap, with one intercept for each popularity.
    fn fitted_beta(&self) -> Option<f64> {
        let (mut covariance, mut variance) = (0.0, 0.0);
        for gaps in &self.gaps {
            let bins = || {
                let filled = gaps.iter().enumerate().filter(|&(_, &count)| count > 0);
                filled.map(|(octave, &count)| (octave as f64, count as f64))
            };
            let mean = bins().map(|(octave, count)| octave * count).sum::<f64>()
                / bins().map(|(_, count)| count).sum::<f64>();
            for (octave, count) in bins() {
                covariance += count * (octave - mean) * (count.log2() - octave);
                variance += count * (octave - mean).powi(2);
            }
        }
        (variance > 0.0).then(|| (-covariance / variance).clamp(LOWEST_BETA, 1.0))
    }
}

impl Utility for GdStar {
    fn observe(&mut self, access: &Access) {
        self.pgds.observe(access);
        let popularity = (access.count - 1).next_power_of_two().ilog2().saturating_sub(1);
        if let Some(gaps) = self.gaps.get_mut(popularity as usize)
            && let Some(octave) = (access.gap as u64).checked_ilog2()
            && let Some(count) = gaps.get_mut(octave as usize)
        {
            *count += 1;
        }
        self.requests += 1;
        if self.learns && self.requests.is_multiple_of(REFIT_REQUESTS) && self.utilities > 0.0 {
            self.beta = self.fitted_beta().unwrap_or(self.beta);
            self.log_mean = Some(self.log_sum / self.utilities);
        }
    }

    fn utility(&mut self, slot: Slot, access: &Access, contents: &Contents) -> f64 {
        let log = self.pgds.utility(slot, access, contents).max(1e-15).ln();
        (self.log_sum, self.utilities) = (self.log_sum + log, self.utilities + 1.0);
        ((log - *self.log_mean.get_or_insert(log)) / self.beta).exp()
    }

    fn forget(&mut self, object: ObjectId) {
        self.pgds.forget(object);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::access::Cost;
    use crate::engine::testing::outcomes;

    #[test]
    fn a_low_beta_stretches_popularity() {
        // a has utility 2^2 = 4 and outlasts three newcomers, where under pgds it outlasts one.
        assert_eq!(outcomes("gd-star:beta=0.5", 2, "a a b c d e a"), "-H----H");
        assert_eq!(outcomes("pgds", 2, "a a b c d e a"), "-H-----");
    }

    #[test]
    fn the_fit_recovers_a_power_law() {
        let mut star = GdStar::new(Pgds::new(Cost::Requests, 48.0), None);
        for step in 0..20_000 {
            // The inverse of the distribution whose density is t^-0.6, from 1 s to 2^20 s.
            let gap = (1.0 + 255.0 * step as f32 / 20_000.0).powf(2.5);
            star.observe(&Access { count: 2 + step % 9, gap, ..Access::default() });
        }
        assert!((star.fitted_beta().unwrap() - 0.6).abs() < 0.01);
    }
}
