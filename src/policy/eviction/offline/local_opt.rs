//! LocalOpt (Psounis et al., section 3.1): evict the object least likely to be asked for next under
//! the Markov model, which may be the newcomer.
//!
//! That chance is beta x p, plus alpha(j) for each request for the object j places back. The model
//! is fitted to the whole input beforehand.
//!
//! Our choice: alphas are averaged over bands of distances that grow by half. A request then
//! changes its object's chance once a band, and not at every step, so a heap can keep the order.

use serde::{Deserialize, Serialize};

use super::Lookahead;
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::collections::column::Column;
use crate::collections::heap::Heap;
use crate::collections::steps;
use crate::policy::common::number_or_auto;
use crate::policy::future::NEVER;
use crate::policy::registry::{EvictionEntry, Param, Speed};
use crate::workload::MAX_HISTORY;
use crate::workload::fit::Locality;
use crate::workload::likelihood::bands;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "local-opt",
    "Evicts the object least likely to be next, under a model fitted to the whole input.",
    Speed::Logarithmic,
    |params, setting| {
        let history = number_or_auto(params, "history", 0.0..=MAX_HISTORY as f64)?;
        Ok(Box::new(LocalOpt::new(Lookahead::new(setting), history.map(|h| h as usize))))
    },
)
.paper("Psounis et al.")
.params(&[Param::new("history", "auto", "h, the requests back that correlation reaches")])
.departures(
    "The alphas are averaged over bands of distances that grow by half, so that a heap replaces \
     the O(n) search.",
)
.needs_future()
.memory(24, 12);

/// Chances are in fixed point, so that what was added can be taken away exactly.
const CERTAIN: f64 = (1u64 << 52) as f64;

/// Objects are numbered as [`Lookahead`] numbers them.
#[derive(Serialize, Deserialize)]
struct LocalOpt {
    #[serde(skip)]
    lookahead: Lookahead,
    /// At each of these distances less one, a request's alpha changes by this much.
    changes: Vec<(u64, i64)>,
    /// For each object. A resident has the same as its key in `heap`.
    chances: Vec<i64>,
    /// The ticks before this are in `chances`.
    ticks: u64,
    /// For each object, if it is resident; `objects` is the inverse.
    slots: Vec<Option<Slot>>,
    objects: Column<u32>,
    heap: Heap<i64>,
}

impl LocalOpt {
    fn new(lookahead: Lookahead, history: Option<usize>) -> Self {
        let requests = || (0..lookahead.end()).filter_map(|tick| lookahead.object(tick));
        let mut locality = Locality::new(history);
        requests().for_each(|object| locality.see(object));
        let alphas = locality.alphas();
        let beta = 1.0 - alphas.iter().sum::<f64>();
        let objects = requests().max().map_or(0, |last| last + 1);
        // The model counts only cacheable requests, and ticks count all.
        let ticks_per_request = lookahead.end() as f64 / requests().count().max(1) as f64;

        let (mut changes, mut level) = (Vec::new(), 0);
        // An empty band at the end takes the last alpha away again.
        for band in bands(alphas.len()).chain(std::iter::once(alphas.len()..alphas.len())) {
            let distance = (band.start as f64 * ticks_per_request) as u64;
            let mean =
                CERTAIN * alphas[band.clone()].iter().sum::<f64>() / band.len().max(1) as f64;
            changes.push((distance, mean as i64 - level));
            level = mean as i64;
        }
        Self {
            lookahead,
            changes,
            chances: (0..objects)
                .map(|at| (CERTAIN * beta * locality.popularity(at)) as i64)
                .collect(),
            ticks: 0,
            slots: vec![None; objects as usize],
            objects: Column::default(),
            heap: Heap::default(),
        }
    }

    fn release(&mut self, slot: Slot) {
        if let Some(held) = self.slots.get_mut(self.objects[slot] as usize) {
            held.take_if(|held| *held == slot);
        }
    }
}

impl Eviction for LocalOpt {
    fn newcomer_competes(&self) -> bool {
        true
    }

    fn observe(&mut self, access: &Access, _: &Contents) {
        for tick in self.ticks..=access.tick {
            for &(distance, change) in &self.changes {
                steps::count(1);
                let earlier = tick.checked_sub(distance);
                let Some(object) = earlier.and_then(|at| self.lookahead.object(at)) else {
                    continue;
                };
                self.chances[object as usize] += change;
                if let Some(slot) = self.slots[object as usize] {
                    self.heap.update(slot, self.chances[object as usize]);
                }
            }
        }
        self.ticks = access.tick + 1;
    }

    fn insert(&mut self, slot: Slot, access: &Access, _: &Contents) {
        let object = self.lookahead.object(access.tick).unwrap_or(NEVER);
        *self.objects.entry(slot) = object;
        if let Some(held) = self.slots.get_mut(object as usize) {
            *held = Some(slot);
        }
        self.heap.push(slot, self.chances.get(object as usize).copied().unwrap_or(0));
    }

    /// A resident that was stored afresh for a thinner sample learns its number here.
    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        if self.lookahead.object(access.tick) != Some(self.objects[slot]) {
            self.remove(slot, contents);
            self.insert(slot, access, contents);
        }
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.release(slot);
        self.heap.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let (_, slot) = self.heap.pop()?;
        self.release(slot);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.heap.ascending().all(|(chance, slot)| visit(slot, chance as f64 / CERTAIN));
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        let slots = self.heap.self_check();
        for (object, slot) in self.slots.iter().enumerate() {
            assert!(slot.is_none_or(|slot| self.objects[slot] as usize == object
                && self.heap.key(slot) == self.chances[object]));
        }
        slots
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::{outcomes, script, simulate};

    #[test]
    fn without_correlation_a_rare_newcomer_is_its_own_victim() {
        assert_eq!(outcomes("local-opt:history=0", 1, "a b b a a a"), "---HHH");
    }

    #[test]
    fn with_correlation_a_rare_newcomer_stays_for_its_burst() {
        // Popularity alone keeps `top`, and hits 3 requests in 12. Following the bursts hits 8.
        let burst = |name: &str| format!("{name} ").repeat(3);
        let round = |at| {
            ["top", &format!("a{at}"), &format!("b{at}"), &format!("c{at}")].map(burst).concat()
        };
        let requests = script(&(0..100).map(round).collect::<String>());
        assert_eq!(simulate("local-opt:history=1", 1, &requests).tally.hits, 800);
        assert_eq!(simulate("local-opt:history=0", 1, &requests).tally.hits, 299);
    }
}
