//! RANDOM (Psounis and Prabhakar, in Balamash and Krunz): any policy, approximated from N samples
//! of which M are kept for next time.
//!
//! `keep=auto` is the paper's best M, N - sqrt(100 (N + 1) / n), for a victim in the lowest n = 6
//! percent.

use serde::{Deserialize, Serialize};

use super::{CANNOT_LIST_VICTIMS, LowestOfSample, ValueFunction, age, samples, samples_param};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::collections::column::Column;
use crate::policy::common::{divisor, number_or_auto};
use crate::policy::registry::{EvictionEntry, Param, Params, PolicyError, Setting, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "sampled",
    "Evicts the worst of a random sample, and keeps the next worst for the next one.",
    Speed::Constant,
    build,
)
.paper("Balamash and Krunz (RANDOM)")
.params(&[
    Param::new("by", "lru", "the policy to approximate: `lru`, `lfu`, `size` or `size-lru`"),
    samples_param("40"),
    Param::new("keep", "auto", "the samples kept for the next eviction"),
])
.departures("`keep=auto` is the paper's best number for a victim in the lowest 6%.")
.shadow_only(CANNOT_LIST_VICTIMS)
.memory(12, 0);

const ERROR_PERCENT: f64 = 6.0;

fn best_keep(samples: usize) -> usize {
    let samples = samples as f64;
    (samples - ((samples + 1.0) * 100.0 / ERROR_PERCENT).sqrt()).round() as usize
}

fn build(params: &Params, setting: &Setting) -> Result<Box<dyn Eviction>, PolicyError> {
    let samples = samples(params)?;
    let keep = number_or_auto(params, "keep", 0.0..=(samples - 1) as f64)?;
    let sampled =
        Sampled { by: params.choice("by", Approximated::NAMES)?, ticks: Column::default() };
    LowestOfSample::boxed(
        sampled,
        keep.map_or(best_keep(samples), |keep| keep as usize),
        params,
        setting,
    )
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Approximated {
    Lru,
    Lfu,
    Size,
    SizeLru,
}

impl Approximated {
    const NAMES: &[(&str, Self)] = &[
        ("lru", Self::Lru),
        ("lfu", Self::Lfu),
        ("size", Self::Size),
        ("size-lru", Self::SizeLru),
    ];
}

#[derive(Serialize, Deserialize)]
struct Sampled {
    by: Approximated,
    /// Of each resident's last request.
    ticks: Column<u32>,
}

impl ValueFunction for Sampled {
    fn touch(&mut self, slot: Slot, access: &Access, _: &Contents) {
        *self.ticks.entry(slot) = access.tick as u32;
    }

    fn value(&self, slot: Slot, contents: &Contents) -> f64 {
        let recency = 1.0 / f64::from(age(self.ticks[slot], contents));
        match self.by {
            Approximated::Lru => recency,
            Approximated::Lfu => f64::from(contents.hits(slot)) + recency / 2.0,
            Approximated::Size => 1.0 / divisor(contents.size(slot)),
            Approximated::SizeLru => recency / divisor(contents.size(slot)),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::{outcomes, script, simulate};

    #[test]
    fn the_papers_example_keeps_fourteen() {
        assert_eq!(super::best_keep(40), 14);
        assert_eq!(super::best_keep(8), 0);
    }

    #[test]
    fn a_sample_of_everything_is_exact() {
        assert_eq!(outcomes("sampled", 2, "a a b c a"), "-H---");
        assert_eq!(outcomes("sampled:by=lfu", 2, "a a b c a"), "-H--H");
        assert_eq!(outcomes("sampled:by=size", 9, "a:2 b:7 b:7 c a:2"), "--H-H");
        assert_eq!(outcomes("sampled:by=size-lru", 7, "a:2 b:5 b:5 c b:5"), "--H-H");
    }

    #[test]
    fn keeping_samples_spares_more_recent_objects() {
        // Every object returns once, when it is among the newer half. Exact LRU always hits.
        let text: String = (100..4000).map(|at| format!("o{at} o{} ", at - 30)).collect();
        let misses = |keep: u32| {
            let policy = format!("sampled:samples=8:keep={keep}");
            simulate(&policy, 130, &script(&text)).misses.evicted.requests
        };
        assert!(misses(2) * 2 < misses(0), "{} and {}", misses(2), misses(0));
    }
}
