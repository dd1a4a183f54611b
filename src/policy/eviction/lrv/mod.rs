//! Lowest Relative Value (Rizzo and Vicisano).
//!
//! An object's value is (cost / space) x P x (1 - D(t)), where t is the time since its last
//! request and P the chance that an object of its class is asked for again. Within a class value
//! falls with age, so each class is a queue and the victim is the lowest of the heads.
//!
//! Our choices: ages count in whole seconds, as the paper suggests; what was learned takes effect
//! at intervals; and with `cost=requests` or `time`, cost / space is rounded to a power of two, and
//! each class has one queue for each power.

pub(crate) mod fit;
pub(crate) mod model;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::fit::Survival;
use self::model::{CLASSES, Reaccesses, SIZE_CLASSES, TOP_COUNT, class_floor, class_of};
use super::{Eviction, Explanation};
use crate::cache::access::{Access, Cost};
use crate::cache::class_queues::ClassQueues;
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::policy::common::{cost, cost_param};
use crate::policy::registry::{EvictionEntry, Speed};
use crate::units::format_bytes;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lrv",
    "Evicts the object least likely to be asked for again, learned from count, size and age.",
    Speed::Constant,
    |params, _| Ok(Box::new(Lrv::new(cost(params)?))),
)
.paper("Rizzo and Vicisano")
.params(&[cost_param("bytes")])
.departures(
    "D(t) is fitted by bisection. With `cost=requests` or `time`, cost over space is rounded to a \
     power of two.",
)
.memory(12, 0);

/// Cost / space runs from 2^-40 to 2^23.
const DENSITIES: usize = 64;
const UNIT_DENSITY: usize = 40;

/// The most requests between two updates of what was learned; early updates come sooner.
const REFIT_REQUESTS: u64 = 4096;

/// Everything that values depend on.
#[derive(Serialize, Deserialize)]
struct Valuation {
    probability: [f32; CLASSES],
    survival: Survival,
    second: u32,
}

impl Valuation {
    fn new(model: &Reaccesses, second: u32) -> Self {
        let probability = std::array::from_fn(|class| model.probability(class));
        Self { probability, survival: Survival::of(&model.fit()), second }
    }

    /// Takes a queue's number and the second of a last request.
    #[inline]
    fn of(&self) -> impl Fn(usize, u32) -> f32 {
        move |queue, last| {
            let density = f32::from_bits(((queue % DENSITIES + 127 - UNIT_DENSITY) as u32) << 23);
            let age = self.second.saturating_sub(last);
            density * self.probability[queue / DENSITIES] * self.survival.at(age)
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Lrv {
    cost: Cost,
    model: Reaccesses,
    requests: u64,
    valuation: Valuation,
    /// Every resident, stamped with the second of its last request.
    queues: ClassQueues,
    /// Whether the valuation has changed since the heads were valued.
    stale: bool,
}

impl Lrv {
    fn new(cost: Cost) -> Self {
        let model = Reaccesses::default();
        let valuation = Valuation::new(&model, 0);
        let queues = ClassQueues::default();
        Self { cost, model, requests: 0, valuation, queues, stale: false }
    }

    #[inline]
    fn queue(&self, access: &Access, contents: &Contents) -> usize {
        let density = if self.cost == Cost::Bytes {
            UNIT_DENSITY
        } else {
            let density = self.cost.of(access) / contents.footprint(access.size).max(1) as f64;
            let nearest_power = ((density * std::f64::consts::SQRT_2).to_bits() >> 52) as usize;
            (nearest_power + UNIT_DENSITY).saturating_sub(1023).min(DENSITIES - 1)
        };
        class_of(access.count, access.size) * DENSITIES + density
    }
}

impl Eviction for Lrv {
    fn observe(&mut self, access: &Access, _: &Contents) {
        self.model.observe(access);
        self.requests += 1;
        let second = access.now as u32;
        if self.requests.is_power_of_two() || self.requests.is_multiple_of(REFIT_REQUESTS) {
            self.model.refit();
            self.valuation = Valuation::new(&self.model, second);
            self.stale = true;
        }
        self.stale |= second != self.valuation.second;
        self.valuation.second = second;
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let queue = self.queue(access, contents);
        self.queues.push(slot, queue, self.valuation.second, self.valuation.of());
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.remove(slot, contents);
        self.insert(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.queues.remove(slot, self.valuation.of());
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        if std::mem::take(&mut self.stale) {
            self.queues.revalue(self.valuation.of());
        }
        let (slot, _) = self.queues.lowest()?;
        self.queues.prefetch_successors(slot, contents);
        self.remove(slot, contents);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.queues.preview(self.valuation.of(), visit);
    }

    fn explain(&self, next: &Access, contents: &Contents) -> Explanation {
        if next.count <= 1 {
            return Explanation::default();
        }
        let slot = contents.slot(next.object);
        let size = slot.map_or(next.size, |slot| contents.size(slot));
        let last = Access { count: next.count - 1, size, ..*next };
        let second = (next.now - f64::from(next.gap)) as u32;
        let second = slot.map_or(second, |slot| self.queues.stamp(slot));
        let class = class_of(last.count, size);
        let name = match last.count as usize {
            _ if class < SIZE_CLASSES => {
                format!("seen once, from {}", format_bytes(class_floor(class)))
            }
            TOP_COUNT.. => format!("seen {TOP_COUNT} times or more"),
            count => format!("seen {count} times"),
        };
        let reason = format!(
            "{:.0}% of its class is asked for again, and {:.0}% of gaps are longer than its age",
            100.0 * self.valuation.probability[class],
            100.0 * self.valuation.survival.at(self.valuation.second.saturating_sub(second)),
        );
        let value = self.valuation.of()(self.queue(&last, contents), second);
        Explanation { class: Some(name), value: Some(value.into()), reason: Some(reason) }
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queues.prefetch(slot);
    }

    fn prefetch_further(&self, slot: Slot) {
        self.queues.prefetch_neighbours(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.queues.self_check()
    }
}
