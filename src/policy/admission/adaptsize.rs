//! AdaptSize (Berger, Sitaraman and Harchol-Balter, NSDI 2017): store an object with a chance of
//! e^(-size / c), and tune c for the most request hits.
//!
//! In the paper's model of an LRU cache, an object with request rate r is resident with odds
//! (e^(rT) - 1) e^(-size / c), where T is such that the residents fill the cache. At intervals we
//! solve that for each candidate c, on the requests of the interval.
//!
//! Our choices: objects are grouped by size and count, so that tuning takes constant time.
//! Intervals double up to the paper's 250,000 requests, or are longer if the cache is large.
//! Everything is stored until the first ends.

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::store::Store;
use crate::collections::column::Column;
use crate::collections::steps;
use crate::policy::common::{NEEDS_SIZE, uniform_draw};
use crate::policy::registry::{AdmissionEntry, Speed};

pub(super) const ENTRY: AdmissionEntry = AdmissionEntry::new(
    "adaptsize",
    "Stores an object with a chance that falls with its size, tuned for request hits.",
    Speed::Constant,
    |_, setting| Ok(Box::new(AdaptSize::new(setting.seed))),
)
.paper("Berger, Sitaraman and Harchol-Balter (NSDI 2017)")
.departures(
    "The model is solved on groups of objects of like size and count, from the last interval \
     alone. Intervals start at 2,048 requests and double.",
)
.shadow_only(NEEDS_SIZE)
.memory(0, 8);

const FIRST_INTERVAL: u64 = 2048;
const FULL_INTERVAL: u64 = 250_000;
/// An interval must see more than a cacheful for the model to have a choice to make.
const REQUESTS_PER_RESIDENT: u64 = 8;

/// Two groups for each power of two of size, and one for each power of two of count.
const SIZES: usize = 81;
const COUNTS: usize = 32;
const BISECTIONS: usize = 16;
/// The longest T tried, in intervals.
const LONGEST_INTERVALS: f64 = 8.0;

/// The objects of like size and count in this interval.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Group {
    objects: u32,
    requests: u32,
}

/// One object's part in a group.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Membership {
    requests: u32,
    interval: u16,
    size_group: u8,
}

#[derive(Serialize, Deserialize)]
struct AdaptSize {
    seed: u64,
    /// c, in bytes.
    scale: f64,
    groups: Vec<Group>,
    members: Column<Membership>,
    interval: u16,
    requests: u64,
    interval_requests: u64,
}

impl AdaptSize {
    fn new(seed: u64) -> Self {
        Self {
            // The eviction policy may draw from the same seed.
            seed: !seed,
            scale: f64::MAX,
            groups: vec![Group::default(); SIZES * COUNTS],
            members: Column::default(),
            interval: 0,
            requests: 0,
            interval_requests: FIRST_INTERVAL,
        }
    }

    fn group(&mut self, member: Membership) -> &mut Group {
        &mut self.groups[usize::from(member.size_group) * COUNTS + member.requests.ilog2() as usize]
    }

    /// The c with the most hits. Of nearly equal ones the largest wins, since it refuses least.
    fn best_scale(&self, contents: &Contents) -> f64 {
        let filled = self.groups.iter().enumerate().filter(|(_, group)| group.objects > 0);
        let models: Vec<GroupModel> =
            filled.map(|(at, group)| GroupModel::of(at / COUNTS, *group, contents)).collect();
        let mut best = (f64::MAX, 0.0);
        for scale in (0..=40).rev().map(|power| f64::from(power).exp2()) {
            let hits = expected_hits(&models, scale, contents.capacity() as f64);
            if hits > best.1 * 1.001 {
                best = (scale, hits);
            }
        }
        best.0
    }
}

/// A group as the model sees it.
struct GroupModel {
    size: f64,
    /// Of one object, in an interval.
    rate: f64,
    /// Of all its objects.
    space: f64,
    requests: f64,
}

impl GroupModel {
    fn of(size_group: usize, group: Group, contents: &Contents) -> Self {
        let size = ((size_group as f64 + 0.5) / 2.0).exp2();
        let space = contents.space_for(size as u64) as f64;
        let (objects, requests) = (f64::from(group.objects), f64::from(group.requests));
        // A sample favours large objects, and scales their space down by as much.
        let weight = space / contents.footprint(size as u64) as f64;
        Self { size, rate: requests / objects, space: space * objects, requests: requests * weight }
    }

    /// The chance of being resident, when an idle resident lasts `time` intervals.
    fn presence(&self, time: f64, scale: f64) -> f64 {
        let log_odds = self.rate * time + (-(-self.rate * time).exp_m1()).ln() - self.size / scale;
        1.0 / (1.0 + (-log_odds).exp())
    }
}

fn expected_hits(models: &[GroupModel], scale: f64, capacity: f64) -> f64 {
    let total = |log_time: f64, part: fn(&GroupModel) -> f64| {
        steps::count(models.len());
        models.iter().map(|model| part(model) * model.presence(log_time.exp(), scale)).sum::<f64>()
    };
    // Rates say nothing about times much longer than the interval.
    let (mut short, mut long) = (-20.0, LONGEST_INTERVALS.ln());
    for _ in 0..BISECTIONS {
        let middle = (short + long) / 2.0;
        if total(middle, |model| model.space) > capacity { long = middle } else { short = middle }
    }
    total(short, |model| model.requests)
}

impl Admission for AdaptSize {
    fn observe(&mut self, access: &Access) {
        let mut member = self.members.value(access.object);
        if member.requests > 0 && member.interval == self.interval {
            let group = self.group(member);
            group.objects = group.objects.saturating_sub(1);
            group.requests = group.requests.saturating_sub(member.requests);
        } else {
            let size_group = u128::from(access.size.max(1)).pow(2).ilog2() as u8;
            member = Membership { requests: 0, interval: self.interval, size_group };
        }
        member.requests += 1;
        *self.members.entry(access.object) = member;
        let group = self.group(member);
        (group.objects, group.requests) = (group.objects + 1, group.requests + member.requests);
        self.requests += 1;
    }

    fn tune(&mut self, contents: &Contents) {
        if self.requests >= self.interval_requests {
            self.scale = self.best_scale(contents);
            self.groups.fill(Group::default());
            self.interval_requests = (2 * self.requests)
                .min(FULL_INTERVAL.max(REQUESTS_PER_RESIDENT * u64::from(contents.count())));
            (self.interval, self.requests) = (self.interval.wrapping_add(1), 0);
        }
    }

    fn admits(&self, access: &Access, _: &Store) -> bool {
        uniform_draw(self.seed, access) < (-(access.size as f64) / self.scale).exp()
    }

    fn forget(&mut self, object: ObjectId) {
        *self.members.entry(object) = Membership::default();
    }
}

#[cfg(test)]
#[test]
fn it_learns_to_refuse_the_large_object_that_flushes_the_small_ones() {
    use crate::engine::testing::{script, simulate};
    // A loop of 99 small objects, which just fit, and one of half the cache's size.
    let size = |at: u32| if at == 0 { 50_000 } else { 1000 };
    let text: String = (0..30_000).map(|at| format!("o{}:{} ", at % 100, size(at % 100))).collect();
    let hit_ratio = |policy| simulate(policy, 100_000, &script(&text)).tally.hit_ratio();
    assert_eq!(hit_ratio("lru"), 0.0);
    assert!(hit_ratio("adaptsize+lru") > 0.85, "{}", hit_ratio("adaptsize+lru"));
}
