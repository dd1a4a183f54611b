//! LR (Foong et al., in Balamash and Krunz): logistic regression gives the chance P that a resident
//! is asked for in the next N requests. Its expected distance is then 1 / (1 - (1 - P)^(1/N)), and
//! the victim has the greatest distance x size.
//!
//! Our choices: the predictors are the logarithms of size, age and the requests in a backward
//! window; the document's type is not known to us. Learning never stops. In a large cache almost no
//! resident is asked for within N requests, so we learn from every hit but from only one random
//! resident a request, and correct the intercept for that. The O(n) search is replaced by a sample.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{CANNOT_LIST_VICTIMS, LowestOfSample, ValueFunction, age, samples_param};
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::collections::column::Column;
use crate::collections::random_set::RandomSet;
use crate::policy::common::{divisor, uniform_draw};
use crate::policy::registry::{EvictionEntry, Param, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "logistic",
    "Learns each object's distance to its next request by logistic regression.",
    Speed::Constant,
    |params, setting| {
        let horizon = params.integer("horizon", 1..=100_000)? as u32;
        let window = params.integer("window", 1..=60_000)? as usize;
        LowestOfSample::boxed(Logistic::new(horizon, window, setting.seed), 0, params, setting)
    },
)
.paper("Balamash and Krunz (LR)")
.params(&[
    Param::new("horizon", "50", "N, the requests ahead that the regression predicts"),
    Param::new("window", "1000", "the requests back in which an object's are counted"),
    samples_param("32"),
])
.departures(
    "The document's type is not a predictor. It learns all the time by gradient descent, and a \
     sample replaces the O(n) search.",
)
.shadow_only(CANNOT_LIST_VICTIMS)
.memory(12, 2);

const LEARNING_RATE: f32 = 0.02;

/// A constant, then size, age and count, each scaled to vary by about 1.
type Predictors = [f32; 4];

/// A resident drawn at random, whose outcome is not yet known.
#[derive(Serialize, Deserialize)]
struct PendingExample {
    object: ObjectId,
    tick: u32,
    predictors: Predictors,
}

#[derive(Serialize, Deserialize)]
struct Logistic {
    horizon: u32,
    window: usize,
    seed: u64,
    weights: Predictors,
    /// The tick of each resident's last request.
    ticks: Column<u32>,
    /// The objects of the backward window, and how often each is in it.
    recent: VecDeque<ObjectId>,
    counts: Column<u16>,
    pending: VecDeque<PendingExample>,
}

impl Logistic {
    fn new(horizon: u32, window: usize, seed: u64) -> Self {
        Self {
            horizon,
            window,
            seed,
            // Until it has learned, the chance falls as 1 / age.
            weights: [0.0, 0.0, -2.0, 0.0],
            ticks: Column::default(),
            recent: VecDeque::new(),
            counts: Column::default(),
            pending: VecDeque::new(),
        }
    }

    fn predictors(&self, slot: Slot, age: u32, contents: &Contents) -> Predictors {
        let size = divisor(contents.size(slot)) as f32 / (8 * KB) as f32;
        let age = age as f32 / contents.represented().max(1) as f32;
        let count = f32::from(self.counts.value(contents.object(slot)));
        [1.0, size.ln() / 2.0, age.ln() / 2.0, count.ln_1p()]
    }

    fn log_odds(&self, predictors: &Predictors) -> f32 {
        self.weights.iter().zip(predictors).map(|(weight, x)| weight * x).sum()
    }

    fn learn(&mut self, predictors: &Predictors, asked_for: bool) {
        let error = f32::from(asked_for) - 1.0 / (1.0 + (-self.log_odds(predictors)).exp());
        for (weight, x) in self.weights.iter_mut().zip(predictors) {
            *weight += LEARNING_RATE * error * x;
        }
    }
}

impl ValueFunction for Logistic {
    fn observe(&mut self, access: &Access, contents: &Contents, residents: &mut RandomSet) {
        while let Some(example) =
            self.pending.pop_front_if(|p| age(p.tick, contents) > self.horizon)
        {
            let waited = age(example.tick, contents);
            let slot = contents.slot(example.object);
            if slot.is_none_or(|slot| age(self.ticks[slot], contents) > waited) {
                self.learn(&example.predictors, false);
            }
        }
        if contents.count() > 0 {
            let slot = residents.draw(0);
            let predictors = self.predictors(slot, age(self.ticks[slot], contents), contents);
            let (object, tick) = (contents.object(slot), access.tick as u32);
            self.pending.push_back(PendingExample { object, tick, predictors });
        }
        // A hit was within the horizon at each of the last N requests. One of them stands for all.
        let back = (uniform_draw(self.seed, access) * f64::from(self.horizon)) as u32;
        if let Some(slot) = contents.slot(access.object)
            && let Some(age @ 1..) = age(self.ticks[slot], contents).checked_sub(back)
        {
            self.learn(&self.predictors(slot, age, contents), true);
        }
        if self.recent.len() == self.window
            && let Some(oldest) = self.recent.pop_front()
        {
            self.counts[oldest] = self.counts[oldest].saturating_sub(1);
        }
        self.recent.push_back(access.object);
        *self.counts.entry(access.object) += 1;
    }

    fn touch(&mut self, slot: Slot, access: &Access, _: &Contents) {
        *self.ticks.entry(slot) = access.tick as u32;
    }

    /// The inverse of distance x size.
    fn value(&self, slot: Slot, contents: &Contents) -> f64 {
        let predictors = self.predictors(slot, age(self.ticks[slot], contents), contents);
        let horizon = f64::from(self.horizon);
        let odds =
            f64::from(self.log_odds(&predictors)).exp() * horizon / contents.represented() as f64;
        -(-odds.ln_1p() / horizon).exp_m1() / divisor(contents.size(slot))
    }

    fn forget(&mut self, object: ObjectId) {
        *self.counts.entry(object) = 0;
    }
}

#[cfg(test)]
mod tests {
    use crate::collections::hash::scatter;
    use crate::engine::testing::{outcomes, script, simulate};

    #[test]
    fn distance_is_multiplied_by_size() {
        assert_eq!(outcomes("logistic", 100, "a b:99 c a"), "---H");
    }

    #[test]
    fn it_learns_that_a_count_predicts_a_request() {
        // One request in four is for one of ten objects, which LRU mostly loses in a cache of 20.
        let turn = |at| format!("hot{} x{at} y{at} z{at} ", scatter(at) % 10);
        let requests = script(&(0..3000).map(turn).collect::<String>());
        let hits = |policy| simulate(policy, 20, &requests).tally.hits;
        assert!(hits("lru") < 1500);
        assert!(hits("logistic") > 2700, "{}", hits("logistic"));
    }
}
