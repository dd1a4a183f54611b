//! Variations on one stack, from Balamash and Krunz. The victim is always at the bottom.
//!
//! In the randomised ones an object moves up past another with a chance of min(1, its cost per byte
//! over the other's). A newcomer must pass the same test to be stored, unless there is free space.

pub(super) mod climb;
pub(super) mod climb_s;
pub(super) mod lru_s;
pub(super) mod lru_threshold;

use serde::{Deserialize, Serialize};

use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::queues::Queues;
use crate::policy::common::{cost, cost_per_byte, fits_now, uniform_draw};
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{Params, PolicyError, Setting};

/// How residents rise.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Rule {
    /// To the top, and nothing above this size is stored.
    Threshold(u64),
    /// To the top, with the chance of passing the resident there.
    ChanceToTop(MoveChance),
    /// By one place, and newcomers start at the bottom.
    Climb,
    /// The same, with the chance of passing the resident in that place.
    ChanceToClimb(MoveChance),
}

/// What the chance of passing another resident depends on.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct MoveChance {
    cost: Cost,
    seed: u64,
}

impl MoveChance {
    fn new(params: &Params, setting: &Setting) -> Result<Self, PolicyError> {
        Ok(Self { cost: cost(params)?, seed: setting.seed })
    }
}

#[derive(Serialize, Deserialize)]
struct Stack {
    rule: Rule,
    /// From the bottom up, with each resident's cost per byte.
    queue: Queues<f32>,
}

impl Stack {
    fn boxed(rule: Rule) -> Box<dyn Eviction> {
        Box::new(Self { rule, queue: Queues::new(1) })
    }

    fn chance(&self) -> Option<MoveChance> {
        match self.rule {
            Rule::ChanceToTop(chance) | Rule::ChanceToClimb(chance) => Some(chance),
            Rule::Threshold(_) | Rule::Climb => None,
        }
    }

    fn climbs(&self) -> bool {
        matches!(self.rule, Rule::Climb | Rule::ChanceToClimb(_))
    }

    fn beats(&self, access: &Access, rival: Slot) -> bool {
        self.chance().is_none_or(|MoveChance { cost, seed }| {
            uniform_draw(seed, access) * f64::from(self.queue.value(rival))
                < cost_per_byte(cost, access)
        })
    }
}

impl Eviction for Stack {
    fn admits(&self, access: &Access, contents: &Contents) -> bool {
        if let Rule::Threshold(limit_bytes) = self.rule {
            return access.size <= limit_bytes;
        }
        let rival = if self.climbs() { self.queue.head(0) } else { self.queue.tail(0) };
        rival.is_none_or(|rival| self.beats(access, rival)) || fits_now(access, contents)
    }

    fn insert(&mut self, slot: Slot, access: &Access, _: &Contents) {
        let value = self.chance().map_or(0.0, |chance| cost_per_byte(chance.cost, access) as f32);
        if self.climbs() {
            self.queue.push_front(0, slot, value);
        } else {
            self.queue.push_back(0, slot, value);
        }
    }

    fn hit(&mut self, slot: Slot, access: &Access, _: &Contents) {
        let rival = if self.climbs() { self.queue.next(slot) } else { self.queue.tail(0) };
        if let Some(rival) = rival.filter(|&rival| rival != slot && self.beats(access, rival)) {
            self.queue.move_behind(rival, slot);
        }
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.queue.remove(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        self.queue.pop_front(0)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.queue.iter(0), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queue.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.queue.self_check()
    }
}
