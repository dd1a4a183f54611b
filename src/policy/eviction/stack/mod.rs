//! Variations on one stack, from Balamash and Krunz. The victim is always at the bottom.
//!
//! In the randomised ones an object moves up past another with a chance of min(1, its cost per byte
//! over the other's). A newcomer must win the same toss to be stored, unless there is free space.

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
use crate::policy::eviction::parts::{coin, cost, density, fits_now};
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{Params, PolicyError, Setting};

/// Why all but `climb` cannot be live.
const NEEDS_SIZE: &str = "it admits by size, which the helper is not told";

/// How residents rise.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Rule {
    /// To the top, and nothing above this size is stored.
    Threshold(u64),
    /// To the top, on winning a toss against the resident there.
    ChanceToTop(Toss),
    /// By one place, and newcomers start at the bottom.
    Climb,
    /// The same, on winning a toss against the resident in that place.
    ChanceToClimb(Toss),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Toss {
    cost: Cost,
    seed: u64,
}

impl Toss {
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

    fn toss(&self) -> Option<Toss> {
        match self.rule {
            Rule::ChanceToTop(toss) | Rule::ChanceToClimb(toss) => Some(toss),
            Rule::Threshold(_) | Rule::Climb => None,
        }
    }

    fn climbs(&self) -> bool {
        matches!(self.rule, Rule::Climb | Rule::ChanceToClimb(_))
    }

    fn beats(&self, access: &Access, rival: Slot) -> bool {
        self.toss().is_none_or(|Toss { cost, seed }| {
            coin(seed, access) * f64::from(self.queue.value(rival)) < density(cost, access)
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
        let worth = self.toss().map_or(0.0, |toss| density(toss.cost, access) as f32);
        if self.climbs() {
            self.queue.push_front(0, slot, worth);
        } else {
            self.queue.push_back(0, slot, worth);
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
}
