//! Draws requests from a model, for ever, in memory that does not grow.
//!
//! One-timers get the correction of section 2.3: the history holds only a mark for them, and every
//! request that lands on the mark is for a new object. That weakens the correlation, so the alphas
//! are first raised until a fit of the output gives the model's own.

use rand::{RngExt, SeedableRng};
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Exp1, StandardNormal, Zipf};
use rand_pcg::Pcg64Mcg;

use super::{ModelError, Popularity, Sizes, TrafficModel, toeplitz};
use crate::collections::hash::scatter;

/// Generated traffic begins here unless told otherwise, so that a seed alone decides the output.
const START_MS: u64 = 1_700_000_000_000;

/// One generated request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Draw {
    /// Since the epoch.
    pub time_ms: u64,
    /// The rank by popularity, from 1. One-timers are numbered after all the others.
    pub object: u64,
    pub size: u64,
}

impl Draw {
    /// Appends `seconds id size`.
    pub fn write_trace_line(&self, out: &mut Vec<u8>) {
        for (number, end) in [(self.time_ms / 1000, b' '), (self.object, b' '), (self.size, b'\n')]
        {
            out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            out.push(end);
        }
    }

    #[cfg(test)]
    pub fn request(&self) -> crate::cache::request::Request {
        crate::cache::request::Request::traced(scatter(self.object), self.time_ms, self.size)
    }
}

/// An object's number and size, or `None` for a one-timer.
type Pick = Option<(u64, u64)>;

/// The objects that requests are drawn from.
enum Population {
    Measured { ranks: WeightedAliasIndex<f64>, sizes: Vec<u64>, first_one_timer: usize },
    Zipf { ranks: Zipf<f64>, sizes: Sizes, one_timer_share: f64, seed: u64 },
}

impl Population {
    fn pick(&self, rng: &mut Pcg64Mcg) -> Pick {
        match self {
            Self::Measured { ranks, sizes, first_one_timer } => {
                let rank = rng.sample(ranks);
                (rank < *first_one_timer).then(|| (rank as u64 + 1, sizes[rank]))
            }
            Self::Zipf { ranks, sizes, one_timer_share, seed } => {
                (!rng.random_bool(*one_timer_share)).then(|| {
                    let object = rng.sample(ranks) as u64;
                    // The size is a function of the object, so that none has to be remembered.
                    (object, sizes.draw(&mut Pcg64Mcg::seed_from_u64(object ^ seed)))
                })
            }
        }
    }

    fn one_timer_size(&self, rng: &mut Pcg64Mcg) -> u64 {
        match self {
            Self::Measured { sizes, first_one_timer, .. } => {
                sizes[rng.random_range(*first_one_timer..sizes.len())]
            }
            Self::Zipf { sizes, .. } => sizes.draw(rng),
        }
    }
}

impl Sizes {
    fn draw(&self, rng: &mut Pcg64Mcg) -> u64 {
        let factor = (self.spread * rng.sample::<f64, _>(StandardNormal)).exp();
        ((self.median_bytes as f64 * factor) as u64).clamp(1, self.max_bytes)
    }
}

/// An endless iterator of requests. Arrivals are Poisson.
pub(crate) struct Generator {
    rng: Pcg64Mcg,
    population: Population,
    /// 0 for a fresh draw, and otherwise how far back to look.
    lags: WeightedAliasIndex<f64>,
    /// The latest picks, in a ring whose length is a power of two.
    history: Vec<Pick>,
    drawn: usize,
    last_one_timer: u64,
    start_ms: u64,
    elapsed_ms: f64,
    mean_gap_ms: f64,
}

impl Generator {
    pub fn new(model: &TrafficModel, seed: u64) -> Result<Self, ModelError> {
        model.check()?;
        let unusable = |cause: &dyn std::fmt::Display| ModelError(cause.to_string());
        let (population, objects) = match model.popularity {
            Popularity::Measured { ref counts, ref sizes } => {
                let weights = counts.iter().map(|&count| count as f64).collect();
                let ranks = WeightedAliasIndex::new(weights).map_err(|e| unusable(&e))?;
                let first_one_timer = counts.partition_point(|&count| count > 1);
                let population =
                    Population::Measured { ranks, sizes: sizes.clone(), first_one_timer };
                (population, first_one_timer as u64)
            }
            Popularity::Zipf { objects, exponent, one_timer_share, sizes } => {
                let ranks = Zipf::new(objects as f64, exponent).map_err(|e| unusable(&e))?;
                (Population::Zipf { ranks, sizes, one_timer_share, seed: scatter(seed) }, objects)
            }
        };
        let mut weights =
            toeplitz::scaled(&model.alphas, 1.0 / (1.0 - model.popularity.one_timer_share()));
        weights.insert(0, 1.0 - weights.iter().sum::<f64>());
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        Ok(Self {
            history: (0..weights.len().next_power_of_two())
                .map(|_| population.pick(&mut rng))
                .collect(),
            lags: WeightedAliasIndex::new(weights).map_err(|e| unusable(&e))?,
            rng,
            population,
            drawn: 0,
            last_one_timer: objects,
            start_ms: START_MS,
            elapsed_ms: 0.0,
            mean_gap_ms: 1000.0 / model.requests_per_second,
        })
    }

    /// Moves the traffic's start to this time since the epoch.
    pub fn starting_at(self, start_ms: u64) -> Self {
        Self { start_ms, ..self }
    }
}

impl Iterator for Generator {
    type Item = Draw;

    #[inline]
    fn next(&mut self) -> Option<Draw> {
        let mask = self.history.len() - 1;
        let pick = match self.rng.sample(&self.lags) {
            0 => self.population.pick(&mut self.rng),
            lag => self.history[self.drawn.wrapping_sub(lag) & mask],
        };
        self.history[self.drawn & mask] = pick;
        self.drawn = self.drawn.wrapping_add(1);
        let (object, size) = pick.unwrap_or_else(|| {
            self.last_one_timer += 1;
            (self.last_one_timer, self.population.one_timer_size(&mut self.rng))
        });
        self.elapsed_ms += self.mean_gap_ms * self.rng.sample::<f64, _>(Exp1);
        Some(Draw { time_ms: self.start_ms.saturating_add(self.elapsed_ms as u64), object, size })
    }
}

impl Popularity {
    /// The share of requests that are for an object asked for only once.
    pub fn one_timer_share(&self) -> f64 {
        match self {
            Self::Measured { counts, .. } => {
                let one_timers = counts.iter().filter(|&&count| count == 1).count();
                one_timers as f64 / counts.iter().map(|&count| count as f64).sum::<f64>()
            }
            Self::Zipf { one_timer_share, .. } => *one_timer_share,
        }
    }
}
