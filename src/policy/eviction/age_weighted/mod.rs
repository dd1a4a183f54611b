//! Policies whose value is a weight, set at each request, that falls with the time since.
//!
//! Residents whose weights lie between the same powers of two share an LRU queue, and the victim is
//! the lowest of the heads. This is the survey's O(1) form of SLRU: the victim's value is at most
//! twice the lowest of all.

pub(super) mod log2_size;
pub(super) mod mix;
pub(super) mod size_lru;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::queues::Queues;
use crate::collections::steps;

/// Weights run from 2^-40 to 2^23.
const QUEUES: usize = u64::BITS as usize;
const UNIT_QUEUE: u32 = 40;

/// What tells one such policy from another.
trait Weight: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The weight of the resident in `slot`, just after a request for it. It is not negative.
    fn weight(&self, slot: Slot, access: &Access, contents: &Contents) -> f64;

    /// The value of a weight that was set this many requests ago, at least 1.
    fn value(&self, weight: f32, age: f32) -> f32;
}

#[derive(Serialize, Deserialize)]
struct AgeWeighted<W> {
    weight: W,
    /// Each resident's weight, and the low half of the tick at which it was set.
    queues: Queues<(f32, u32)>,
    /// A bit for each queue that is not empty.
    occupied: u64,
}

impl<W: Weight> AgeWeighted<W> {
    fn boxed(weight: W) -> Box<dyn Eviction> {
        Box::new(Self { weight, queues: Queues::new(QUEUES), occupied: 0 })
    }

    fn heads(&self) -> impl Iterator<Item = Slot> {
        let rest = |bits: &u64| Some(bits & bits.wrapping_sub(1));
        let masks = std::iter::successors(Some(self.occupied), rest).take_while(|&bits| bits != 0);
        masks.filter_map(|bits| self.queues.head(bits.trailing_zeros() as usize))
    }

    fn lowest(&self, heads: impl Iterator<Item = Slot>, tick: u64) -> Option<(Slot, f32)> {
        let valued = heads.map(|slot| {
            steps::count(1);
            let (weight, set_at) = self.queues.value(slot);
            (slot, self.weight.value(weight, (tick as u32).wrapping_sub(set_at).max(1) as f32))
        });
        valued.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

impl<W: Weight> Eviction for AgeWeighted<W> {
    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let weight = self.weight.weight(slot, access, contents) as f32;
        debug_assert!(weight >= 0.0, "{weight} is no weight");
        let exponent = weight.to_bits() >> 23;
        let queue = ((exponent + UNIT_QUEUE).saturating_sub(127) as usize).min(QUEUES - 1);
        self.queues.push_back(queue, slot, (weight, access.tick as u32));
        self.occupied |= 1 << queue;
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.remove(slot, contents);
        self.insert(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        if let Some(queue) = self.queues.remove(slot)
            && self.queues.head(queue).is_none()
        {
            self.occupied &= !(1 << queue);
        }
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, contents: &Contents) -> Option<Slot> {
        let (slot, _) = self.lowest(self.heads(), contents.tick())?;
        self.remove(slot, contents);
        Some(slot)
    }

    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let mut heads: Vec<Option<Slot>> = self.heads().map(Some).collect();
        while let Some((slot, value)) =
            self.lowest(heads.iter().flatten().copied(), contents.tick())
            && visit(slot, value.into())
            && let Some(head) = heads.iter_mut().find(|head| **head == Some(slot))
        {
            *head = self.queues.next(slot);
        }
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.queues.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        for queue in 0..QUEUES {
            assert_eq!(self.occupied >> queue & 1 == 1, self.queues.head(queue).is_some());
        }
        self.queues.self_check()
    }
}
