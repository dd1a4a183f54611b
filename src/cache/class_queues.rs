//! LRV's mechanism: one queue a class, and the victim is the head of lowest value.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use super::Slot;
use super::contents::Contents;
use crate::collections::column::Column;
use crate::collections::queues::Queues;
use crate::collections::steps;

/// The rank of an empty queue.
const EMPTY: u64 = u64::MAX;

/// Residents by class, in order of last access, with each head's value cached.
///
/// A valuation maps a class and a stamp to a value that is not negative. Callers pass the same
/// valuation every time, until they call [`ClassQueues::revalue`] with a new one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ClassQueues {
    /// Each resident carries the stamp of its last access.
    queues: Queues<u32>,
    /// A class gets a queue when it is first used: its number plus one, or 0.
    queue_of_class: Column<u16>,
    /// The inverse of `queue_of_class`.
    class_of_queue: Vec<u32>,
    /// A tournament over the heads' ranks. Node 1 is the winner, and the second half the leaves.
    /// Each inner node is the lower of its two children. A leaf is [`EMPTY`] just when its queue is.
    ranks: Vec<u64>,
}

/// Orders by value and then by queue. The bits of a float that is not negative sort as it does.
#[inline]
fn rank(value: f32, queue: usize) -> u64 {
    debug_assert!(value >= 0.0, "{value} is no value");
    u64::from(value.to_bits()) << 32 | queue as u64
}

impl Default for ClassQueues {
    fn default() -> Self {
        Self {
            queues: Queues::new(0),
            queue_of_class: Column::default(),
            class_of_queue: Vec::new(),
            ranks: vec![EMPTY; 2],
        }
    }
}

impl ClassQueues {
    /// The number of classes that have been used, of which there may be 65,535.
    pub fn len(&self) -> usize {
        self.class_of_queue.len()
    }

    #[inline]
    pub fn push(
        &mut self,
        slot: Slot,
        class: usize,
        stamp: u32,
        value: impl Fn(usize, u32) -> f32,
    ) {
        let queue = match self.queue_of_class.value(class as u32) {
            0 => self.add_queue(class),
            number => usize::from(number) - 1,
        };
        let was_empty = self.queues.head(queue).is_none();
        self.queues.push_back(queue, slot, stamp);
        if was_empty {
            self.rerank(queue, value);
        }
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot, value: impl Fn(usize, u32) -> f32) {
        if let Some(queue) = self.queues.remove(slot) {
            self.rerank(queue, value);
        }
    }

    /// The head of lowest value, with that value.
    #[inline]
    pub fn lowest(&self) -> Option<(Slot, f32)> {
        let winner = self.ranks[1];
        if winner == EMPTY {
            return None;
        }
        let slot = self.queues.head(winner as u32 as usize)?;
        Some((slot, f32::from_bits((winner >> 32) as u32)))
    }

    pub fn stamp(&self, slot: Slot) -> u32 {
        self.queues.value(slot)
    }

    /// Values every head afresh.
    pub fn revalue(&mut self, value: impl Fn(usize, u32) -> f32) {
        let leaves = self.ranks.len() / 2;
        for queue in 0..self.class_of_queue.len() {
            self.ranks[leaves + queue] = self.rank_at(queue, self.queues.head(queue), &value);
        }
        self.replay_tournament();
    }

    /// Visits residents in the order in which they would be evicted, until `visit` says stop.
    pub fn preview(
        &self,
        value: impl Fn(usize, u32) -> f32,
        visit: &mut dyn FnMut(Slot, f64) -> bool,
    ) {
        let entry = |queue: usize, slot: Option<Slot>| {
            Some(Reverse((self.rank_at(queue, slot, &value), slot?)))
        };
        let mut heads: BinaryHeap<Reverse<(u64, Slot)>> = (0..self.class_of_queue.len())
            .filter_map(|queue| entry(queue, self.queues.head(queue)))
            .collect();
        while let Some(Reverse((rank, slot))) = heads.pop() {
            if !visit(slot, f32::from_bits((rank >> 32) as u32).into()) {
                return;
            }
            heads.extend(entry(rank as u32 as usize, self.queues.next(slot)));
        }
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.queues.prefetch(slot);
    }

    #[inline]
    pub fn prefetch_neighbours(&self, slot: Slot) {
        self.queues.prefetch_neighbours(slot);
    }

    /// Prefetches for the eviction of the two residents behind `victim`, which is still queued.
    #[inline]
    pub fn prefetch_successors(&self, victim: Slot, contents: &Contents) {
        if let Some(next) = self.queues.next(victim) {
            contents.prefetch_resident(next);
            self.queues.prefetch_neighbours(next);
        }
    }

    #[inline]
    fn rank_at(&self, queue: usize, slot: Option<Slot>, value: impl Fn(usize, u32) -> f32) -> u64 {
        steps::count(1);
        let class = self.class_of_queue[queue] as usize;
        slot.map_or(EMPTY, |slot| rank(value(class, self.queues.value(slot)), queue))
    }

    #[inline]
    fn rerank(&mut self, queue: usize, value: impl Fn(usize, u32) -> f32) {
        let mut best = self.rank_at(queue, self.queues.head(queue), value);
        let mut node = self.ranks.len() / 2 + queue;
        while node > 1 {
            self.ranks[node] = best;
            best = best.min(self.ranks[node ^ 1]);
            node /= 2;
        }
        self.ranks[1] = best;
    }

    #[cold]
    fn add_queue(&mut self, class: usize) -> usize {
        let queue = self.queues.add_queue();
        debug_assert!(queue < u16::MAX.into(), "too many classes");
        *self.queue_of_class.entry(class as u32) = queue as u16 + 1;
        self.class_of_queue.push(class as u32);
        let leaves = self.ranks.len() / 2;
        if queue == leaves {
            let mut wider = vec![EMPTY; 4 * leaves];
            wider[2 * leaves..3 * leaves].copy_from_slice(&self.ranks[leaves..]);
            self.ranks = wider;
            self.replay_tournament();
        }
        queue
    }

    fn replay_tournament(&mut self) {
        for node in (1..self.ranks.len() / 2).rev() {
            self.ranks[node] = self.ranks[2 * node].min(self.ranks[2 * node + 1]);
        }
    }
}

#[cfg(test)]
impl ClassQueues {
    /// Panics unless every invariant holds. Returns the residents.
    pub fn self_check(&self) -> Vec<Slot> {
        for (queue, &class) in self.class_of_queue.iter().enumerate() {
            assert_eq!(usize::from(self.queue_of_class[class]), queue + 1);
        }
        let leaves = self.ranks.len() / 2;
        for (queue, &rank) in self.ranks[leaves..].iter().enumerate() {
            let has_head = queue < self.len() && self.queues.head(queue).is_some();
            assert!(if has_head { rank as u32 as usize == queue } else { rank == EMPTY });
        }
        for node in 1..leaves {
            assert_eq!(self.ranks[node], self.ranks[2 * node].min(self.ranks[2 * node + 1]));
        }
        self.queues.self_check()
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn the_lowest_head_matches_a_scan(
        ops in proptest::collection::vec((0..30u32, 0..12usize, 0..50u32), 0..200),
    ) {
        let value = |class: usize, stamp: u32| (class as u32 * stamp % 17) as f32;
        let mut queues = ClassQueues::default();
        let mut model: Vec<(Slot, usize, u32)> = Vec::new();
        for (slot, class, stamp) in ops {
            if let Some(old) = model.iter().position(|item| item.0 == slot) {
                queues.remove(model.remove(old).0, value);
            }
            if class < 9 {
                queues.push(slot, class, stamp, value);
                model.push((slot, class, stamp));
            }
            assert_eq!(queues.self_check().len(), model.len());
            let heads = (0..9).filter_map(|class| model.iter().find(|item| item.1 == class));
            let heads = Vec::from_iter(heads.map(|&(slot, class, at)| (slot, value(class, at))));
            let lowest = queues.lowest();
            assert_eq!(lowest.map(|head| head.1), heads.iter().map(|head| head.1).reduce(f32::min));
            assert!(lowest.is_none_or(|head| heads.contains(&head)));
        }
    }
}
