//! `auto`: LRV's class queues, with values learned from the traffic and nothing assumed about it.
//!
//! Objects are sorted into [`class`]es, and those that come in a [`surge`] are kept apart. For each
//! class, [`returns`] counts how many come back at each age, [`hazard`] smooths that into a rate, and
//! [`worth`] turns the rate into expected hits for each request of stay. The victim is the queue head
//! of lowest [`valuation`], or the newcomer if that is lower still. [`admission`] may refuse the
//! newcomer first. docs/auto.md tells the whole story.

mod admission;
mod age;
mod budget;
mod class;
mod clock;
mod explain;
mod format_1;
mod hazard;
mod low_writes;
mod lru_estimate;
mod model;
mod returns;
mod surge;
#[cfg(test)]
mod tests;
mod valuation;
mod worth;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::admission::Writes;
use self::class::{Arrival, Class, size_class};
use self::clock::Clock;
use self::model::{Predictor, Traffic};
use self::returns::{ClassId, ReturnCounts};
use self::surge::SurgeDetector;
use self::valuation::{Valuation, queue_number};
use super::{Eviction, Explanation};
use crate::cache::access::{Access, Cost};
use crate::cache::class_queues::ClassQueues;
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot, saved};
use crate::collections::column::Column;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "auto",
    "Learns when each kind of object comes back, and keeps what gives most hits for its space and time.",
    Speed::Constant,
    |params, _| Ok(Box::new(Auto::new(params.choice("goal", Cost::NAMES)?, Writes::parse(params)?))),
)
.paper("this project, after Rizzo and Vicisano")
.params(&[
    Param::new("goal", "bytes", "what to save: `bytes`, `requests` or `time`"),
    Param::new(
        "writes",
        "normal",
        "`low` spends some of the lead over LRU on fewer writes; `200GB/day` is a limit for any 24 hours",
    ),
])
.memory(12, 12);

/// The hand moves once in this many requests.
const SWEEP_REQUESTS: u64 = 32;
/// A fit comes each time that the requests have grown by an eighth, and after this many at most.
const FIT_REQUESTS: u64 = 1 << 15;
/// Evidence halves in four requests for each object in the URL cache, and no faster than this.
const SHORTEST_HALF_LIFE: u64 = 1 << 17;
/// A recent request counts half after cold requests have brought the cache's size this many times.
const RECENT_TURNOVERS: f32 = 2.0;
/// Queues are numbered in 16 bits. Beyond this many, only [coarse](Class::coarse) classes get new ones.
const MOST_FINE_QUEUES: usize = 1 << 14;

#[derive(Serialize, Deserialize)]
#[serde(remote = "Self")]
struct Auto {
    writes: Writes,
    clock: Clock,
    surges: SurgeDetector,
    returns: ReturnCounts,
    traffic: Traffic,
    /// The clock's advance outside surges, fading as `traffic` does.
    ordinary_time: f64,
    /// The age at which a recent request counts half. It is positive.
    recent_half_life: f32,
    valuation: Valuation,
    queues: ClassQueues,
    /// By [`ClassId`], a bit for each step of density that has a queue.
    queued_densities: Column<u64>,
    /// The requests observed, and the counts at which things last happened or next will.
    requests: u64,
    last_fit: u64,
    next_fit: u64,
    next_revalue: u64,
    /// The request last observed: its tick, object and access count.
    latest: (u64, ObjectId, u32),
    /// The resident last inserted, and its value.
    newcomer: Option<(Slot, f32)>,
    has_evicted: bool,
}

impl Serialize for Auto {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Auto {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if saved::version() >= 2 {
            return Self::deserialize(deserializer);
        }
        format_1::SavedAuto::deserialize(deserializer)?.try_into().map_err(serde::de::Error::custom)
    }
}

/// Whether the store could ever hold an object of this size.
#[inline]
fn is_storable(size: u64, contents: &Contents) -> bool {
    let limits = contents.geometry();
    size >= limits.min_object_bytes
        && (size <= limits.max_object_bytes || limits.limit_is_guess)
        && size <= limits.capacity_bytes
}

impl Auto {
    fn new(goal: Cost, writes: Writes) -> Self {
        let traffic = Traffic::default();
        Self {
            valuation: Valuation::new(
                goal,
                Predictor::fit(&[], &traffic, 0, writes.have_a_price()),
            ),
            writes,
            clock: Clock::default(),
            surges: SurgeDetector::new(),
            returns: ReturnCounts::default(),
            traffic,
            ordinary_time: 0.0,
            recent_half_life: f32::MAX,
            queues: ClassQueues::default(),
            queued_densities: Column::default(),
            requests: 0,
            last_fit: 0,
            next_fit: SWEEP_REQUESTS,
            next_revalue: 0,
            latest: (0, 0, 0),
            newcomer: None,
            has_evicted: false,
        }
    }

    /// The class in which a miss that has not been observed would put its object.
    fn foresee_class(&self, access: &Access, contents: &Contents) -> Class {
        let clock = self.clock.at(access.tick);
        let arrival = match self.surges.is_cold(self.returns.age(access, clock as u32), clock) {
            true => self.surges.foresee_cold(access.count, contents),
            false => Arrival::Ordinary,
        };
        self.returns.classify(access, arrival, clock as u32, self.recent_half_life).0
    }

    /// Shows a request to the surge detector, and moves the clock.
    #[inline]
    fn arrive(&mut self, access: &Access, contents: &Contents) -> Arrival {
        let (before, clock) = (self.clock.now(), self.clock.at(access.tick));
        let mut arrival = Arrival::Ordinary;
        let age = self.returns.age(access, clock as u32);
        let is_cold = if contents.slot(access.object).is_none() {
            self.surges.is_cold(age, clock)
        } else {
            // A long crawl's next pass is a crawl too, even where it finds its own objects.
            let was_crawled = |id: ClassId| self.returns.classes[id].class.arrival.is_crawl();
            self.surges.has_turned_over(age, clock)
                && self.returns.wait(access.object).class().is_some_and(was_crawled)
        };
        if !is_cold {
            self.surges.note_warm();
        } else if is_storable(access.size, contents) {
            arrival = self.surges.note_cold(access.count, access.size, before, contents);
        }
        self.clock.advance(access.tick, arrival);
        if !arrival.is_surge() && self.requests > 0 {
            self.ordinary_time += (clock - before) as i64 as f64;
        }
        arrival
    }

    /// Starts the object's next wait, in a class that it gives. `cost` is that of the request.
    #[inline]
    fn record(
        &mut self,
        access: &Access,
        arrival: Arrival,
        cost: f64,
        contents: &Contents,
    ) -> ClassId {
        let clock = self.clock.now();
        let age = self.returns.age(access, clock as u32);
        if let Writes::Low(low) = &mut self.writes
            && is_storable(access.size, contents)
        {
            low.observe(access, cost, age, clock, contents);
        }
        // A crawl asks for everything. That says nothing of what to keep, unless it comes round
        // so soon that its objects would fit.
        let is_ignored = arrival.is_crawl() && self.surges.has_turned_over(age, clock);
        self.returns.end_wait(access.object, clock as u32, age.is_some() && !is_ignored);
        let id = self.returns.start_wait(access, arrival, clock as u32, self.recent_half_life);
        self.valuation.model.cover(&self.returns.classes);
        id
    }

    /// Puts a resident at the tail of its queue, and gives the queue's number.
    #[inline]
    fn enqueue(&mut self, slot: Slot, access: &Access, contents: &Contents) -> usize {
        let mut id = self.returns.wait(access.object).class().unwrap_or_else(|| {
            self.clock.advance(access.tick, Arrival::Preloaded);
            self.record(access, Arrival::Preloaded, 0.0, contents)
        });
        let step = self.valuation.density_step(access, contents);
        let queued = self.queued_densities.entry(id as u32);
        if *queued >> step & 1 == 0 {
            if self.queues.len() < MOST_FINE_QUEUES {
                *queued |= 1 << step;
            } else {
                id = self.returns.open(self.returns.classes[id].class.coarse());
                self.valuation.model.cover(&self.returns.classes);
            }
        }
        let queue = queue_number(id, step);
        self.queues.push(slot, queue, self.clock.now() as u32, self.valuation.of());
        queue
    }

    /// Sweeps, fits and revalues as each falls due, at a bounded cost per request.
    #[inline]
    fn do_upkeep(&mut self, contents: &Contents) {
        if self.requests.is_multiple_of(SWEEP_REQUESTS) {
            // While the URL cache is young, the hand has to be quick to keep up with it.
            let pace = (12 * self.returns.objects()).div_ceil(self.requests).clamp(1, 4);
            self.returns.sweep((pace * SWEEP_REQUESTS) as u32, self.clock.now() as u32);
        }
        if self.requests >= self.next_fit {
            self.learn(contents);
        }
        if self.requests >= self.next_revalue {
            self.revalue();
            let span = u64::from(contents.count()).max(self.queues.len() as u64);
            self.next_revalue = self.requests + span / 16;
        }
    }

    /// Fades the old evidence, adds the new, and fits the model to it.
    #[cold]
    fn learn(&mut self, contents: &Contents) {
        let half_life = (4 * self.returns.objects()).max(SHORTEST_HALF_LIFE);
        let keep = (-((self.requests - self.last_fit) as f64) / half_life as f64).exp2();
        let turnover =
            contents.capacity() as f64 * self.ordinary_time / self.surges.usual_space().max(1.0);
        self.recent_half_life =
            RECENT_TURNOVERS * turnover.min(self.clock.now() as f64).max(1.0) as f32;
        self.returns.fade_and_add(keep as f32);
        self.traffic.fade(keep);
        self.surges.fade(keep as f32);
        self.ordinary_time *= keep;
        if let Writes::Low(low) = &mut self.writes {
            low.fade(keep);
        }
        self.refit();
        // A sample has fewer requests to spread the cost of a fit over.
        let growth = if contents.represented() > contents.count().into() { 4 } else { 8 };
        let interval = (self.requests / growth).clamp(SWEEP_REQUESTS, FIT_REQUESTS);
        (self.last_fit, self.next_fit) = (self.requests, self.requests + interval);
    }

    /// The queues have to be revalued before they are next used.
    fn refit(&mut self) {
        let (clock, prices_writes) = (self.clock.now(), self.writes.have_a_price());
        self.valuation.model =
            Predictor::fit(&self.returns.classes, &self.traffic, clock, prices_writes);
        self.next_revalue = 0;
    }

    fn revalue(&mut self) {
        self.valuation.clock = self.clock.now() as u32;
        self.queues.revalue(self.valuation.of());
    }
}

impl Eviction for Auto {
    fn observe(&mut self, access: &Access, contents: &Contents) {
        let weight = f64::from(access.weight);
        let (cost, bytes) =
            (weight * self.valuation.goal.of(access), weight * access.size as i64 as f64);
        let arrival = self.arrive(access, contents);
        self.record(access, arrival, cost, contents);
        self.latest = (access.tick, access.object, access.count);
        self.requests += 1;
        self.traffic.requests += weight;
        self.traffic.bytes += bytes;
        self.traffic.cost += cost;
        let is_storable = is_storable(access.size, contents);
        if access.count <= 1 && is_storable {
            let first = &mut self.traffic.first_requests[usize::from(size_class(access.size))];
            first.cost += cost;
            first.bytes += bytes;
            first.footprint += weight * contents.footprint(access.size) as i64 as f64;
        }
        if let Writes::Budget(budget) = &mut self.writes {
            let size = if is_storable { access.size } else { 0 };
            budget.observe(
                access.object,
                contents.slot(access.object).is_none().then_some(size),
                access.now,
            );
        }
        self.do_upkeep(contents);
    }

    fn admits(&self, access: &Access, contents: &Contents) -> bool {
        self.writes.allow(access) && {
            let (value, lowest) = self.values_at_stake(access, contents);
            lowest.is_none_or(|lowest| value >= lowest)
        }
    }

    fn newcomer_competes(&self) -> bool {
        true
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        if let Writes::Budget(budget) = &mut self.writes {
            budget.spend(access.object, access.size * u64::from(access.weight));
        }
        let queue = self.enqueue(slot, access, contents);
        self.newcomer = Some((slot, self.valuation.of()(queue, self.clock.now() as u32)));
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
        self.returns.forget(object, self.clock.now() as u32);
        if let Writes::Budget(budget) = &mut self.writes {
            budget.forget(object);
        }
    }

    fn write_budget(&self) -> Option<u64> {
        if let Writes::Budget(budget) = &self.writes { Some(budget.bytes_a_day) } else { None }
    }

    fn note_writes(&mut self, last_day_bytes: u64) {
        if let Writes::Budget(budget) = &mut self.writes {
            budget.note_real_writes(last_day_bytes);
        }
    }

    fn explain(&self, next: &Access, contents: &Contents) -> Explanation {
        self.explain_object(next, contents)
    }

    fn prefetch(&self, object: ObjectId, slot: Slot) {
        self.returns.prefetch(object);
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
