//! Policies whose values all change with time, so that no order can be kept.
//!
//! The victim is the lowest of a random sample, and the next lowest may be kept for the next sample
//! (Psounis and Prabhakar). A sample of N misses the lowest tenth with a chance of 0.9^N. In a
//! cache of N residents or fewer, the choice is exact.

pub(super) mod lhd;
pub(super) mod lnc;
pub(super) mod logistic;
pub(super) mod sampled;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::heap::{ordered, unordered};
use crate::collections::random_set::RandomSet;
use crate::collections::steps;
use crate::policy::registry::{Param, Params, PolicyError, Setting};

/// Why these policies cannot be live.
const CANNOT_LIST_VICTIMS: &str = "it draws victims by chance, and cannot list them for the purger";

/// The `samples` parameter, with this default.
pub(super) const fn samples_param(default: &'static str) -> Param {
    Param::new("samples", default, "the residents compared at each eviction")
}

fn samples(params: &Params) -> Result<usize, PolicyError> {
    Ok(params.integer("samples", 1..=4096)? as usize)
}

/// What tells one such policy from another.
pub(super) trait ValueFunction:
    Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// There was a request for the resident in `slot`. It has no hits if it has just been stored.
    fn touch(&mut self, slot: Slot, access: &Access, contents: &Contents);

    /// What keeping a resident is worth now.
    fn value(&self, slot: Slot, contents: &Contents) -> f64;

    /// As [`Eviction::observe`]. It may draw from `residents` at random.
    fn observe(&mut self, _access: &Access, _contents: &Contents, _residents: &mut RandomSet) {}

    /// The resident in `slot` is about to leave, for any reason.
    fn leave(&mut self, _slot: Slot, _contents: &Contents) {}

    /// As [`Eviction::forget`].
    fn forget(&mut self, _object: ObjectId) {}

    /// Panics unless every invariant holds.
    #[cfg(test)]
    fn self_check(&self, _contents: &Contents) {}
}

#[derive(Serialize, Deserialize)]
pub(super) struct LowestOfSample<F> {
    function: F,
    samples: usize,
    /// Less than `samples`.
    keep: usize,
    /// The first `keep` places hold the residents that were kept.
    residents: RandomSet,
    #[serde(skip)]
    sample: Vec<(u64, Slot)>,
}

impl<F: ValueFunction> LowestOfSample<F> {
    pub fn boxed(
        function: F,
        keep: usize,
        params: &Params,
        setting: &Setting,
    ) -> Result<Box<dyn Eviction>, PolicyError> {
        let (samples, residents) = (samples(params)?, RandomSet::new(setting.seed));
        debug_assert!(keep < samples);
        Ok(Box::new(Self { function, samples, keep, residents, sample: Vec::new() }))
    }

    fn valued(&self, slot: Slot, contents: &Contents) -> (u64, Slot) {
        steps::count(1);
        (ordered(self.function.value(slot, contents)), slot)
    }
}

impl<F: ValueFunction> Eviction for LowestOfSample<F> {
    fn observe(&mut self, access: &Access, contents: &Contents) {
        self.function.observe(access, contents, &mut self.residents);
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.residents.push(slot);
        self.function.touch(slot, access, contents);
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.function.touch(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, contents: &Contents) {
        self.function.leave(slot, contents);
        self.residents.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        let mut sample = std::mem::take(&mut self.sample);
        let count = self.residents.slots().len();
        let known = if count <= self.samples { count } else { self.keep };
        sample.clear();
        sample.extend(self.residents.slots()[..known].iter().map(|&slot| (0, slot)));
        // Drawing first lets the processor fetch the residents side by side.
        sample.extend((known..self.samples.min(count)).map(|_| (0, self.residents.draw(known))));
        sample.iter_mut().for_each(|item| *item = self.valued(item.1, contents));
        if self.keep > 0 {
            sample.sort_unstable();
            sample.dedup();
        }
        let &(_, victim) = sample.iter().min()?;
        self.remove(victim, contents);
        for (place, &(_, slot)) in sample.iter().skip(1).take(self.keep).enumerate() {
            self.residents.move_to(slot, place);
        }
        self.sample = sample;
        Some(victim)
    }

    /// Likely victims only: the lowest of each group of as many residents as a sample has.
    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let slots = self.residents.slots();
        let start = contents.tick() as usize % slots.len().max(1);
        let groups = slots[start..].chunks(self.samples).chain(slots[..start].chunks(self.samples));
        let mut victims =
            groups.filter_map(|group| group.iter().map(|&slot| self.valued(slot, contents)).min());
        victims.all(|(value, slot)| visit(slot, unordered(value)));
    }

    fn forget(&mut self, object: ObjectId) {
        self.function.forget(object);
    }

    #[cfg(test)]
    fn checked_slots(&self, contents: &Contents) -> Vec<Slot> {
        self.function.self_check(contents);
        self.residents.self_check()
    }
}

/// The requests since the one whose tick had this low half; at least 1.
fn age(tick: u32, contents: &Contents) -> u32 {
    (contents.tick() as u32).wrapping_sub(tick).max(1)
}
