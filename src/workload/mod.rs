//! The Markov model of requests (Psounis et al., section 2): fit it to traffic, and generate more.
//!
//! With chance alpha(i) a request repeats the one i places back. Otherwise, with chance beta, it is
//! drawn afresh by popularity. The alphas are the correlation in a trace's locality, and beta the
//! popularity.

mod file;
pub(crate) mod fit;
mod generate;
pub(crate) mod likelihood;
mod oracle_general;
mod toeplitz;

use serde::{Deserialize, Serialize};

pub(crate) use self::generate::{Draw, Generator};
pub(crate) use self::oracle_general::write_oracle;
use crate::cache::access::MAX_SIZE;
use crate::units::{KB, MB};

/// The longest history. Solving for it takes time in its square.
pub(crate) const MAX_HISTORY: usize = 50_000;

/// The most objects in a Zipf law, whose ranks must be exact as floats.
const MAX_OBJECTS: u64 = 1 << 48;

/// A model that cannot generate requests. The message names the value and its range.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ModelError(String);

fn require(holds: bool, message: &str) -> Result<(), ModelError> {
    if holds { Ok(()) } else { Err(ModelError(message.to_owned())) }
}

/// All that is needed to generate requests. The field names are those of the model file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrafficModel {
    pub requests_per_second: f64,
    /// From one place back to h places back.
    pub alphas: Vec<f64>,
    pub popularity: Popularity,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Popularity {
    /// Each object's requests and size, most requested first. A count of 1 marks a one-timer.
    Measured {
        counts: Vec<u64>,
        sizes: Vec<u64>,
    },
    Zipf {
        objects: u64,
        exponent: f64,
        one_timer_share: f64,
        sizes: Sizes,
    },
}

/// A log-normal law of object sizes, independent of popularity.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sizes {
    pub median_bytes: u64,
    /// The standard deviation of a size's natural logarithm; 0 makes all objects equal.
    pub spread: f64,
    pub max_bytes: u64,
}

impl TrafficModel {
    pub fn beta(&self) -> f64 {
        (1.0 - self.alphas.iter().sum::<f64>()).max(0.0)
    }

    /// Refuses values that are out of range, as a model file may hold any.
    fn check(&self) -> Result<(), ModelError> {
        let is_share = |value: f64| (0.0..=1.0).contains(&value);
        require(
            (1e-9..=1e12).contains(&self.requests_per_second),
            "the rate must be above 0 and at most 10^12 requests a second",
        )?;
        require(self.alphas.len() <= MAX_HISTORY, "the history must be at most 50000")?;
        require(
            self.alphas.iter().all(|&alpha| is_share(alpha)) && self.beta() > 0.0,
            "the alphas must not be negative, and must add up to less than 1",
        )?;
        match &self.popularity {
            Popularity::Measured { counts, sizes } => require(
                counts.len() == sizes.len()
                    && counts.is_sorted_by(|a, b| a >= b)
                    && counts.last().is_some_and(|&fewest| fewest > 0)
                    && sizes.iter().all(|&size| size <= MAX_SIZE),
                "each object needs a count above 0 and a size below 1 TB, most requested first",
            ),
            Popularity::Zipf { objects, exponent, one_timer_share, sizes } => {
                require((1..=MAX_OBJECTS).contains(objects), "there must be 1 to 2^48 objects")?;
                require((0.0..=10.0).contains(exponent), "the Zipf exponent must be from 0 to 10")?;
                require(is_share(*one_timer_share), "the share of one-timers must be from 0 to 1")?;
                require((0.0..=10.0).contains(&sizes.spread), "the spread must be from 0 to 10")?;
                require(
                    (1..=sizes.max_bytes).contains(&sizes.median_bytes)
                        && sizes.max_bytes <= MAX_SIZE,
                    "the median size must be from 1 byte to the largest size, which is below 1 TB",
                )
            }
        }
    }
}

/// A model in a few numbers. The default looks like a small proxy's traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Parameters {
    pub objects: u64,
    /// The exponent of the popularities.
    pub zipf: f64,
    /// 1 gives independent requests.
    pub beta: f64,
    pub history: usize,
    /// The exponent by which the alphas fall with distance.
    pub alpha_zipf: f64,
    pub one_timer_share: f64,
    pub sizes: Sizes,
    pub requests_per_second: f64,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            objects: 100_000,
            zipf: 0.8,
            beta: 0.75,
            history: 100,
            alpha_zipf: 0.5,
            one_timer_share: 0.0,
            sizes: Sizes { median_bytes: 8 * KB, spread: 1.5, max_bytes: 64 * MB },
            requests_per_second: 100.0,
        }
    }
}

impl Parameters {
    pub fn model(&self) -> Result<TrafficModel, ModelError> {
        require((1e-6..=1.0).contains(&self.beta), "beta must be above 0 and at most 1")?;
        require((0.0..=10.0).contains(&self.alpha_zipf), "the alphas' exponent must be 0 to 10")?;
        let history = if self.beta < 1.0 { self.history } else { 0 };
        require(
            self.beta >= 1.0 || (1..=MAX_HISTORY).contains(&history),
            "the history must be from 1 to 50000, unless beta is 1",
        )?;
        let weights = || (1..=history).map(|lag| (lag as f64).powf(-self.alpha_zipf));
        let scale = (1.0 - self.beta) / weights().sum::<f64>();
        let model = TrafficModel {
            requests_per_second: self.requests_per_second,
            alphas: weights().map(|weight| weight * scale).collect(),
            popularity: Popularity::Zipf {
                objects: self.objects,
                exponent: self.zipf,
                one_timer_share: self.one_timer_share,
                sizes: self.sizes,
            },
        };
        model.check().map(|()| model)
    }
}

#[cfg(test)]
mod tests;
