//! Gamma-LRU in O(1) (Psounis et al., section 3.4): objects enter the stack only at fixed points.
//!
//! The segment below each point is a queue. After a move, a resident or so crosses each point to
//! keep the points in place.
//!
//! Our choices: the first point is at gamma, and the rest are spread evenly from there to the top.
//! A hit goes to the point nearest to where the middle of its segment would go.

use serde::{Deserialize, Serialize};

use super::{GAMMA, gamma};
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::queues::Queues;
use crate::collections::steps;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{EvictionEntry, Param, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gamma-lru-fixed",
    "Gamma-LRU in constant time, with fixed insertion points.",
    Speed::Constant,
    |params, _| {
        let points = params.integer("points", 2..=256)? as usize;
        Ok(Box::new(FixedPoints::new(gamma(params)?, points)))
    },
)
.paper("Psounis et al.")
.params(&[GAMMA, Param::new("points", "16", "the number of insertion points")])
.departures("The first point is at gamma, and the rest are spread evenly above it.")
.memory(12, 0);

/// The residents between one point and the next below.
#[derive(Serialize, Deserialize)]
struct Segment {
    /// Its point, as a share of the stack.
    top: f64,
    /// The segment to whose top a hit here goes.
    target: usize,
    /// The length of its queue.
    residents: u32,
}

#[derive(Serialize, Deserialize)]
struct FixedPoints {
    segments: Vec<Segment>,
    /// One for each segment, from the bottom up. Each resident carries its segment's number.
    queues: Queues<u8>,
}

impl FixedPoints {
    fn new(gamma: f64, points: usize) -> Self {
        let top = |point: usize| gamma + (1.0 - gamma) * point as f64 / (points - 1) as f64;
        let segment = |point: usize| {
            let middle = (top(point) + point.checked_sub(1).map_or(0.0, top)) / 2.0;
            let nearest = (middle * (points - 1) as f64).round() as usize;
            // A hit must be able to leave its segment, or the upper ones would never change.
            Segment {
                top: top(point),
                target: nearest.max(point + 1).min(points - 1),
                residents: 0,
            }
        };
        Self { segments: (0..points).map(segment).collect(), queues: Queues::new(points) }
    }

    fn put_on_top(&mut self, segment: usize, slot: Slot) {
        self.queues.push_back(segment, slot, segment as u8);
        self.segments[segment].residents += 1;
    }

    fn take(&mut self, slot: Slot) -> usize {
        let segment = usize::from(self.queues.value(slot));
        self.queues.remove(slot);
        self.segments[segment].residents -= 1;
        segment
    }

    fn lowest_from(&self, segment: usize) -> Option<Slot> {
        (segment..self.segments.len()).find_map(|segment| self.queues.head(segment))
    }

    /// Moves residents across the first `points` points until each has its share of the stack, less
    /// `spare` places, below it. The order of residents stays the same.
    fn rebalance(&mut self, points: usize, residents: u32, spare: u32) {
        let mut below = 0;
        for at in 0..points.min(self.segments.len() - 1) {
            steps::count(1);
            let share = (self.segments[at].top * f64::from(residents)).ceil() as u32;
            let wanted = share.saturating_sub(below + spare);
            while self.segments[at].residents > wanted
                && let Some(slot) = self.queues.tail(at)
            {
                self.take(slot);
                self.queues.push_front(at + 1, slot, at as u8 + 1);
                self.segments[at + 1].residents += 1;
            }
            while self.segments[at].residents < wanted
                && let Some(slot) = self.lowest_from(at + 1)
            {
                self.take(slot);
                self.put_on_top(at, slot);
            }
            below += self.segments[at].residents;
        }
    }

    /// Puts a resident at a point.
    fn enter(&mut self, point: usize, slot: Slot, contents: &Contents) {
        self.put_on_top(point, slot);
        self.rebalance(self.segments.len(), contents.count(), 0);
    }
}

impl Eviction for FixedPoints {
    fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        // Victims have left the lowest segment, which has to be refilled beneath the newcomer.
        self.rebalance(1, contents.count(), 1);
        self.enter(0, slot, contents);
    }

    fn hit(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        let segment = self.take(slot);
        self.enter(self.segments[segment].target, slot, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.take(slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let slot = self.lowest_from(0)?;
        self.take(slot);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order((0..self.segments.len()).flat_map(|at| self.queues.iter(at)), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queues.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        for (at, segment) in self.segments.iter().enumerate() {
            assert!(self.queues.iter(at).all(|slot| usize::from(self.queues.value(slot)) == at));
            assert_eq!(self.queues.iter(at).count(), segment.residents as usize);
        }
        self.queues.self_check()
    }
}

#[cfg(test)]
#[test]
fn a_hit_jumps_to_a_point() {
    use crate::engine::testing::outcomes;
    // From the bottom: b d c a, with points at 2 and 4. The hit takes b to the top, where the
    // exact form takes it to 3, so that c and then a sink below the newcomers.
    let script = "a b c d b e e f g a";
    assert_eq!(outcomes("gamma-lru-fixed:gamma=0.5:points=2", 4, script), "----H-H---");
    assert_eq!(outcomes("gamma-lru:gamma=0.5", 4, script), "----H-H--H");
}
