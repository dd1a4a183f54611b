//! Infers a model from requests (section 2.1), in one pass and in memory for the objects alone.
//!
//! The paper lowers h from an overestimate until every alpha is positive. On a short or bursty
//! trace one noisy alpha can then cost most of the correlation. When that would happen, we keep the
//! history at which the alphas sink into the noise, and cancel negative ones against their
//! neighbours.

use hashbrown::HashMap;

use super::{Popularity, TrafficModel, likelihood, toeplitz};
use crate::cache::access::MAX_SIZE;
use crate::cache::request::{Batch, Storable};
use crate::collections::column::Column;

/// The overestimate of h: what the paper found for its proxy traces.
const LONGEST_HISTORY: usize = 5000;
/// A history is at most this fraction of the trace, so that each alpha has data behind it.
const REQUESTS_PER_LAG: usize = 10;
/// The most by which beta may rise for the sake of alphas that are all positive.
const BETA_TOLERANCE: f64 = 0.003;

/// How often each object is asked for, and how often a request equals the one i places back.
pub(crate) struct Locality {
    /// The user's choice of h.
    history: Option<usize>,
    requests: usize,
    /// For each object, its requests and the number of the last, from 1.
    objects: Column<(u64, usize)>,
    /// A ring of the latest requests, each with the number of the one before for its object.
    previous: Vec<usize>,
    /// The paper's C(i), from i = 1.
    matches: Vec<u64>,
}

impl Locality {
    pub fn new(history: Option<usize>) -> Self {
        let lags = history.unwrap_or(LONGEST_HISTORY);
        Self {
            history,
            requests: 0,
            objects: Column::default(),
            previous: vec![0; (lags + 1).next_power_of_two()],
            matches: vec![0; lags],
        }
    }

    /// Takes the next request. Objects are numbered densely from 0.
    pub fn see(&mut self, object: u32) {
        self.requests += 1;
        let mask = self.previous.len() - 1;
        let (count, last) = self.objects.entry(object);
        *count += 1;
        let mut earlier = std::mem::replace(last, self.requests);
        self.previous[self.requests & mask] = earlier;
        while earlier > 0
            && let Some(matches) = self.matches.get_mut(self.requests - earlier - 1)
        {
            *matches += 1;
            earlier = self.previous[earlier & mask];
        }
    }

    /// An object's share of the requests.
    pub fn popularity(&self, object: u32) -> f64 {
        self.objects.value(object).0 as f64 / self.requests.max(1) as f64
    }

    /// None is negative, and they add up to less than 1.
    pub fn alphas(&self) -> Vec<f64> {
        let requests = self.requests as f64;
        let by_chance: f64 =
            self.objects.iter().map(|&(count, _)| (count as f64 / requests).powi(2)).sum();
        let lags = if self.history.is_some() { 2 } else { REQUESTS_PER_LAG };
        let correlation = |(&matches, lag): (&u64, usize)| {
            (matches as f64 / (self.requests - lag) as f64 - by_chance) / (1.0 - by_chance)
        };
        let correlations: Vec<f64> =
            self.matches.iter().zip(1..=self.requests / lags).map(correlation).collect();
        let noise = (by_chance / requests).sqrt();
        let history = self.history.unwrap_or_else(|| choose_history(&correlations, noise));
        let kept = &correlations[..history.min(correlations.len())];
        let alphas = toeplitz::without_negatives(toeplitz::solve(kept, |_| ()));
        if alphas.iter().sum::<f64>() < 1.0 { alphas } else { Vec::new() }
    }
}

/// `noise` is the standard error of one alpha.
fn choose_history(correlations: &[f64], noise: f64) -> usize {
    // For each history from 0: the sum of the alphas, and whether all are positive.
    let mut solutions = vec![(0.0, true)];
    toeplitz::solve(correlations, |alphas| {
        solutions.push((alphas.iter().sum(), alphas.iter().all(|&alpha| alpha > 0.0)));
    });
    // Past the true history the sum wanders, and a small charge for each lag makes it fall.
    let net = |history: usize| solutions[history].0 - history as f64 * noise / 2.0;
    let longest = (0..solutions.len()).max_by(|&a, &b| net(a).total_cmp(&net(b))).unwrap_or(0);
    let positive = (0..=longest).rfind(|&history| solutions[history].1).unwrap_or(0);
    if solutions[longest].0 - solutions[positive].0 <= BETA_TOLERANCE { positive } else { longest }
}

/// How the alphas are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub(crate) enum Method {
    /// The paper's linear system, in which hot objects weigh most
    #[default]
    Paper,
    /// Maximum likelihood, in which all requests weigh alike; it keeps 8 bytes for each
    Likelihood,
}

/// Fits a whole model to the cacheable requests of a log or trace.
pub(crate) struct Fitter {
    numbers: HashMap<u64, u32>,
    /// The largest size that each object showed.
    sizes: Column<u64>,
    locality: Locality,
    /// Every request's object, if the method needs them.
    trace: Option<Vec<u32>>,
    earliest_ms: u64,
    latest_ms: u64,
}

impl Fitter {
    /// `history` fixes h, which is otherwise inferred.
    pub fn new(method: Method, history: Option<usize>) -> Self {
        Self {
            trace: (method == Method::Likelihood).then(Vec::new),
            numbers: HashMap::new(),
            sizes: Column::default(),
            locality: Locality::new(history),
            earliest_ms: u64::MAX,
            latest_ms: 0,
        }
    }

    pub fn feed(&mut self, batch: &Batch) {
        for request in batch.requests.iter().filter(|request| request.storable != Storable::No) {
            let next = self.numbers.len() as u32;
            let object = *self.numbers.entry(request.object_key()).or_insert(next);
            let size = self.sizes.entry(object);
            *size = request.size.clamp(*size, MAX_SIZE);
            self.locality.see(object);
            if let Some(trace) = &mut self.trace {
                trace.push(object);
            }
            self.earliest_ms = self.earliest_ms.min(request.time_ms);
            self.latest_ms = self.latest_ms.max(request.time_ms);
        }
    }

    /// `None` if there was no cacheable request.
    pub fn model(&self) -> Option<TrafficModel> {
        let span_ms = self.latest_ms.checked_sub(self.earliest_ms)?.max(1000);
        let counts = self.locality.objects.iter().map(|&(count, _)| count);
        let mut objects: Vec<(u64, u64)> = counts.zip(self.sizes.iter().copied()).collect();
        objects.sort_unstable_by(|a, b| b.cmp(a));
        let (counts, sizes) = objects.into_iter().unzip();
        let popularity = Popularity::Measured { counts, sizes };
        let mut alphas = self.locality.alphas();
        if let Some(trace) = &self.trace {
            alphas = self.likeliest_alphas(trace, alphas.len(), popularity.one_timer_share());
        }
        Some(TrafficModel {
            requests_per_second: (self.locality.requests as f64 * 1000.0 / span_ms as f64)
                .max(1e-9),
            alphas,
            popularity,
        })
    }

    /// Fits what the generator draws, in which all one-timers are one mark, and then undoes the
    /// strengthening that the generator will apply.
    fn likeliest_alphas(&self, trace: &[u32], history: usize, one_timer_share: f64) -> Vec<f64> {
        const MARK: u32 = u32::MAX;
        let mark = |&object: &u32| if self.locality.objects[object].0 == 1 { MARK } else { object };
        let popularity = |object: u32| match object {
            MARK => one_timer_share,
            _ => self.locality.popularity(object),
        };
        let marked: Vec<u32> = trace.iter().map(mark).collect();
        toeplitz::scaled(&likelihood::alphas(&marked, history, popularity), 1.0 - one_timer_share)
    }
}
