//! `auto`: LRV's class queues, with values learned from the traffic and nothing assumed about it.
//!
//! Objects are classed by access count, typical gap between requests and size. For each class the
//! [`ledger`] counts how many come back at each age, and [`hazard`] turns that into a worth: the best
//! ratio of expected hits to expected stay, over any horizon. Value is worth times cost over space.
//! The victim is the lowest of the queue heads, or the newcomer if that is lower still.
//!
//! It refuses only on what Squid's helper can know, which is not the size of a new object. One that
//! turns out not to be worth keeping is stored and evicted at once, and its write is counted.

mod budget;
mod class;
mod hazard;
mod ledger;
mod lesson;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::budget::Budget;
use self::class::{AGES, AgePoint};
use self::ledger::Ledger;
use self::lesson::{Lesson, Traffic};
use super::{Eviction, Explanation};
use crate::cache::access::{Access, Cost};
use crate::cache::class_queues::ClassQueues;
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "auto",
    "Learns when each kind of object comes back, and keeps what gives most hits for its space and time.",
    Speed::Constant,
    |params, _| {
        let writes = params.text("writes").to_ascii_lowercase();
        let budget = writes.strip_suffix("/day").and_then(|size| crate::units::parse_bytes(size).ok());
        if budget.is_none() && writes != "normal" && writes != "low" {
            return Err(params.invalid("writes", "normal, low or a budget such as 200GB/day"));
        }
        let auto = Auto::new(params.choice("goal", Cost::NAMES)?, writes != "normal");
        Ok(Box::new(Auto { budget: budget.map(Budget::new), ..auto }))
    },
)
.paper("this project, after Rizzo and Vicisano")
.params(&[
    Param::new("goal", "bytes", "what to save: `bytes`, `requests` or `time`"),
    Param::new("writes", "normal", "`low` trades at most 1% of the hits for each 6% fewer writes"),
])
.memory(12, 12);

/// Each class has a queue for each step of cost over space.
const DENSITIES: usize = 40;
/// The hand moves once in this many requests.
const SWEEP_REQUESTS: u64 = 32;
/// The most requests between two fits; early fits come sooner.
const FIT_REQUESTS: u64 = 1 << 16;
/// Evidence halves in four requests for each object in the history, and no faster than this.
const SHORTEST_HALF_LIFE: u64 = 1 << 17;

/// Everything that values depend on.
#[derive(Serialize, Deserialize)]
struct Valuation {
    lesson: Lesson,
    densities: Vec<f32>,
    /// The low half of the tick at which ages are taken.
    tick: u32,
}

impl Valuation {
    /// Takes a queue's number and the tick of a last request, which may be later than ours.
    #[inline]
    fn of(&self) -> impl Fn(usize, u32) -> f32 {
        move |queue, since| {
            let age = self.tick.wrapping_sub(since);
            let age = if age > u32::MAX - u32::MAX / 8 { 0 } else { age };
            self.densities[queue % DENSITIES] * self.lesson.worth(queue / DENSITIES, age)
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Auto {
    goal: Cost,
    spare_writes: bool,
    ledger: Ledger,
    traffic: Traffic,
    valuation: Valuation,
    queues: ClassQueues,
    /// The requests observed, and the counts at which things last happened or next will.
    requests: u64,
    last_fit: u64,
    next_revalue: u64,
    /// The request last observed: its tick, object and access count.
    latest: (u64, ObjectId, u32),
    /// The resident last inserted, and its value.
    newcomer: Option<(Slot, f32)>,
    has_evicted: bool,
    #[serde(deserialize_with = "crate::cache::saved::since_2")]
    budget: Option<Budget>,
}

/// For a goal: the exponent of the highest cost over space, and the steps in each halving.
fn density_scale(goal: Cost) -> (i32, u32) {
    match goal {
        Cost::Bytes => (0, 2),
        Cost::Requests => (-6, 2),
        Cost::Time => (10, 1),
    }
}

impl Auto {
    fn new(goal: Cost, spare_writes: bool) -> Self {
        let (top, steps) = density_scale(goal);
        let density = |step: usize| (top as f32 - step as f32 / steps as f32).exp2();
        let traffic = Traffic::default();
        let valuation = Valuation {
            lesson: Lesson::learn(&[], &traffic, false),
            densities: (0..DENSITIES).map(density).collect(),
            tick: 0,
        };
        Self {
            goal,
            spare_writes,
            ledger: Ledger::new(),
            traffic,
            valuation,
            queues: ClassQueues::default(),
            requests: 0,
            last_fit: 0,
            next_revalue: 0,
            latest: (0, 0, 0),
            newcomer: None,
            has_evicted: false,
            budget: None,
        }
    }

    /// The nearest step to an object's cost over space.
    #[inline]
    fn density_step(&self, access: &Access, contents: &Contents) -> usize {
        let (top, steps) = density_scale(self.goal);
        let density = self.goal.of(access) / contents.footprint(access.size).max(1) as f64;
        let scaled = if steps == 2 { density * density } else { density };
        let exponent = ((scaled * std::f64::consts::SQRT_2).to_bits() >> 52) as i32 - 1023;
        (top * steps as i32 - exponent).clamp(0, DENSITIES as i32 - 1) as usize
    }

    #[inline]
    fn record(&mut self, access: &Access) -> usize {
        let account = self.ledger.record(access);
        self.valuation.lesson.cover(&self.ledger.accounts);
        account
    }

    /// Puts a resident at the tail of its queue, and gives the queue's number.
    #[inline]
    fn enqueue(&mut self, slot: Slot, access: &Access, contents: &Contents) -> usize {
        // A live cache may store an object that this policy never saw requested.
        let account =
            self.ledger.wait(access.object).account().unwrap_or_else(|| self.record(access));
        let queue = account * DENSITIES + self.density_step(access, contents);
        self.queues.push(slot, queue, access.tick as u32, self.valuation.of());
        queue
    }

    /// Sweeps, fits and revalues as each falls due, at a bounded cost per request.
    #[inline]
    fn keep_house(&mut self, contents: &Contents) {
        let (now, objects) = (contents.tick() as u32, self.ledger.objects());
        if self.requests.is_multiple_of(SWEEP_REQUESTS) {
            // While the history is young, the hand has to be quick to keep up with it.
            let pace = (12 * objects).div_ceil(self.requests).clamp(1, 4);
            self.ledger.sweep((pace * SWEEP_REQUESTS) as u32, now);
        }
        let unfitted = self.requests - self.last_fit;
        if unfitted >= (self.requests / 12).clamp(SWEEP_REQUESTS, FIT_REQUESTS) {
            let keep = (-(unfitted as f64) / (4 * objects).max(SHORTEST_HALF_LIFE) as f64).exp2();
            self.ledger.settle(keep as f32);
            self.traffic.fade(keep);
            self.valuation.lesson =
                Lesson::learn(&self.ledger.accounts, &self.traffic, self.spare_writes);
            (self.last_fit, self.next_revalue) = (self.requests, 0);
        }
        if self.requests >= self.next_revalue {
            self.valuation.tick = now;
            self.queues.revalue(self.valuation.of());
            let span = u64::from(contents.count()).max(self.queues.len() as u64);
            self.next_revalue = self.requests + span / 16;
        }
    }

    /// The value of storing an object, net of any price on the write, and the value to beat.
    #[inline]
    fn bid(&self, access: &Access, contents: &Contents) -> (f32, f32) {
        let lesson = &self.valuation.lesson;
        let account = if self.latest == (access.tick, access.object, access.count) {
            self.ledger.wait(access.object).account()
        } else {
            self.ledger.account(self.ledger.classify(access).0)
        };
        let value = match account {
            Some(account) if access.count > 1 && access.size > 0 => {
                lesson.newcomer_worth(account)
                    * self.valuation.densities[self.density_step(access, contents)]
            }
            _ if access.count <= 1 => lesson.first_request_value,
            _ => f32::INFINITY,
        };
        // Without a price on writes, free space may as well be used.
        let contested = self.has_evicted
            && (self.spare_writes
                || contents.used() + contents.space_for(access.size) > contents.capacity());
        let lowest = self.queues.lowest().filter(|_| contested);
        (value, lowest.map_or(f32::MIN, |(_, value)| value))
    }

    fn explain_bid(&self, next: &Access, contents: &Contents) -> String {
        match self.bid(next, contents) {
            (f32::INFINITY, _) => {
                "it would be stored, and judged once its size is known".to_owned()
            }
            (_, f32::MIN) => "it would be stored, as there is room".to_owned(),
            (value, lowest) => format!(
                "storing {} is worth {value:.2e}{}, which is {} the next victim's {lowest:.2e}",
                if next.count > 1 { "it" } else { "a first request" },
                if self.spare_writes { " net of the write" } else { "" },
                if value < lowest { "below" } else { "at least" },
            ),
        }
    }
}

impl Eviction for Auto {
    fn observe(&mut self, access: &Access, contents: &Contents) {
        let account = self.record(access);
        self.latest = (access.tick, access.object, access.count);
        self.requests += 1;
        self.budget.iter_mut().for_each(|budget| budget.advance(access.now));
        let weight = f64::from(access.weight);
        self.traffic.requests += weight;
        self.traffic.bytes += weight * access.size as i64 as f64;
        if self.spare_writes {
            let cost = weight * self.goal.of(access);
            self.traffic.cost += cost;
            self.traffic.saved += if contents.slot(access.object).is_some() { cost } else { 0.0 };
            if access.count <= 1 {
                let first =
                    &mut self.traffic.first_requests[self.ledger.accounts[account].class.size];
                *first =
                    (first.0 + cost, first.1 + weight * contents.footprint(access.size) as f64);
            }
        }
        self.keep_house(contents);
    }

    fn admits(&self, access: &Access, contents: &Contents) -> bool {
        let (value, lowest) = self.bid(access, contents);
        let bytes = access.size * u64::from(access.weight);
        value >= lowest && self.budget.as_ref().is_none_or(|budget| budget.allows(bytes))
    }

    fn newcomer_competes(&self) -> bool {
        true
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let bytes = access.size * u64::from(access.weight);
        self.budget.iter_mut().for_each(|budget| budget.spend(bytes));
        let queue = self.enqueue(slot, access, contents);
        self.newcomer = Some((slot, self.valuation.of()(queue, access.tick as u32)));
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.remove(slot, contents);
        self.enqueue(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.newcomer.take_if(|(newcomer, _)| *newcomer == slot);
        self.queues.remove(slot, self.valuation.of());
    }

    fn evict(&mut self, _: u64, newcomer: Option<&Access>, contents: &Contents) -> Option<Slot> {
        let (head, lowest) = self.queues.lowest()?;
        let loser = self.newcomer.filter(|&(_, value)| newcomer.is_some() && value < lowest);
        let victim = loser.map_or(head, |(slot, _)| slot);
        self.queues.prefetch_successors(victim, contents);
        self.remove(victim, contents);
        self.has_evicted = true;
        Some(victim)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.queues.preview(self.valuation.of(), visit);
    }

    fn forget(&mut self, object: ObjectId) {
        self.ledger.forget(object, self.latest.0 as u32);
    }

    fn explain(&self, next: &Access, contents: &Contents) -> Explanation {
        let wait = self.ledger.wait(next.object);
        let Some(account) = wait.account() else {
            return Explanation {
                reason: Some(self.explain_bid(next, contents)),
                ..Default::default()
            };
        };
        let slot = contents.slot(next.object);
        let size = slot.map_or(next.size, |slot| contents.size(slot));
        let queue = account * DENSITIES + self.density_step(&Access { size, ..*next }, contents);
        let value =
            self.valuation.of()(queue, slot.map_or(wait.since, |slot| self.queues.stamp(slot)));
        let class = self.ledger.accounts[account].class;
        let age = (next.tick as u32).wrapping_sub(wait.since);
        let from = AgePoint::of(age).bin();
        let to = (from + 2).max(contents.count().max(1).ilog2() as usize).min(AGES - 1);
        let outlook = self.valuation.lesson.outlook(class);
        let chance = outlook.horizons(from).nth(to - from).map_or(0.0, |(hits, _)| hits);
        let verdict = match (slot, self.queues.lowest()) {
            (Some(_), Some((_, lowest))) => format!("the next victim's value is {lowest:.2e}"),
            _ => self.explain_bid(next, contents),
        };
        let reason = format!(
            "after waiting {age} requests, {:.0}% of its class comes back within {}; {verdict}",
            100.0 * chance,
            2u64 << to,
        );
        Explanation {
            class: Some(class.describe()),
            value: Some(value.into()),
            reason: Some(reason),
        }
    }

    fn prefetch(&self, object: ObjectId, slot: Slot) {
        self.ledger.prefetch(object);
        self.queues.prefetch(slot);
    }

    fn prefetch_further(&self, slot: Slot) {
        self.queues.prefetch_neighbours(slot);
    }
}
