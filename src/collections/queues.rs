//! Doubly linked queues that share one slab.

use serde::{Deserialize, Serialize};

use super::column::Column;
use super::steps;

/// A link from here up means "the end of queue `link - END`", so nodes need not store their queue.
const END: u32 = 0xFFFF_0000;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Node<T> {
    prev: u32,
    next: u32,
    value: T,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Ends {
    head: u32,
    tail: u32,
}

/// Queues of slots (or object ids), each carrying a `T`. An item is in at most one queue, and the
/// caller knows whether it is in any. The head is the oldest item.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Queues<T = ()> {
    /// A member's neighbours link back to it. The links of any other node are stale.
    nodes: Column<Node<T>>,
    /// Both are the queue's own end marker when it is empty, and otherwise neither is.
    ends: Vec<Ends>,
}

#[inline]
fn item(link: u32) -> Option<u32> {
    (link < END).then_some(link)
}

impl<T: Copy + Default> Queues<T> {
    pub fn new(queues: usize) -> Self {
        let mut all = Self { nodes: Column::default(), ends: Vec::new() };
        for _ in 0..queues {
            all.add_queue();
        }
        all
    }

    /// Adds an empty queue and returns its number. There may be 65,536.
    pub fn add_queue(&mut self) -> usize {
        debug_assert!(self.ends.len() <= (u32::MAX - END) as usize, "too many queues");
        let end = END + self.ends.len() as u32;
        self.ends.push(Ends { head: end, tail: end });
        self.ends.len() - 1
    }

    #[inline]
    pub fn head(&self, queue: usize) -> Option<u32> {
        item(self.ends[queue].head)
    }

    #[inline]
    pub fn tail(&self, queue: usize) -> Option<u32> {
        item(self.ends[queue].tail)
    }

    /// The item behind `at`, towards the tail.
    #[inline]
    pub fn next(&self, at: u32) -> Option<u32> {
        item(self.nodes[at].next)
    }

    #[inline]
    pub fn value(&self, at: u32) -> T {
        self.nodes[at].value
    }

    /// As [`Queues::value`], for an item that may never have been in a queue.
    #[inline]
    pub fn get(&self, at: u32) -> Option<T> {
        self.nodes.get(at as usize).map(|node| node.value)
    }

    #[inline]
    pub fn value_mut(&mut self, at: u32) -> &mut T {
        &mut self.nodes[at].value
    }

    /// From head to tail.
    pub fn iter(&self, queue: usize) -> impl Iterator<Item = u32> {
        std::iter::successors(self.head(queue), |&at| self.next(at))
    }

    #[inline(always)]
    pub fn push_back(&mut self, queue: usize, at: u32, value: T) {
        self.link(at, Node { prev: self.ends[queue].tail, next: END + queue as u32, value });
    }

    #[inline]
    pub fn push_front(&mut self, queue: usize, at: u32, value: T) {
        self.link(at, Node { prev: END + queue as u32, next: self.ends[queue].head, value });
    }

    /// Moves `at` to just behind `other`, a different item.
    #[inline]
    pub fn move_behind(&mut self, other: u32, at: u32) {
        debug_assert_ne!(other, at);
        self.remove(at);
        self.link(at, Node { prev: other, next: self.nodes[other].next, value: self.value(at) });
    }

    /// Unlinks `at`. If it was a head, says of which queue.
    #[inline(always)]
    pub fn remove(&mut self, at: u32) -> Option<usize> {
        steps::count(1);
        let Node { prev, next, .. } = self.nodes[at];
        debug_assert!(self.after(prev) == at && self.before(next) == at, "{at} is in no queue");
        self.set_next(prev, next);
        self.set_prev(next, prev);
        prev.checked_sub(END).map(|queue| queue as usize)
    }

    #[inline]
    pub fn pop_front(&mut self, queue: usize) -> Option<u32> {
        let head = self.head(queue)?;
        self.remove(head);
        Some(head)
    }

    #[inline]
    pub fn move_to_back(&mut self, queue: usize, at: u32) {
        self.remove(at);
        self.push_back(queue, at, self.value(at));
    }

    #[inline]
    pub fn prefetch(&self, at: u32) {
        self.nodes.prefetch(at);
    }

    /// Prefetches the two nodes that removing `at` will write to. Any `at` will do.
    #[inline]
    pub fn prefetch_neighbours(&self, at: u32) {
        if let Some(node) = self.nodes.get(at as usize) {
            // An end is no node, and an address out of range would cost a walk of the page tables.
            [node.prev, node.next]
                .into_iter()
                .for_each(|link| self.prefetch(item(link).unwrap_or(at)));
        }
    }

    #[inline(always)]
    fn link(&mut self, at: u32, node: Node<T>) {
        steps::count(1);
        debug_assert!(at < END && node.prev != at && node.next != at, "{at} cannot be linked");
        debug_assert!(self.after(node.prev) == node.next && self.before(node.next) == node.prev);
        *self.nodes.entry(at) = node;
        self.set_next(node.prev, at);
        self.set_prev(node.next, at);
    }

    fn after(&self, link: u32) -> u32 {
        item(link).map_or_else(|| self.ends[(link - END) as usize].head, |at| self.nodes[at].next)
    }

    fn before(&self, link: u32) -> u32 {
        item(link).map_or_else(|| self.ends[(link - END) as usize].tail, |at| self.nodes[at].prev)
    }

    #[inline]
    fn set_next(&mut self, of: u32, link: u32) {
        match of.checked_sub(END) {
            Some(queue) => self.ends[queue as usize].head = link,
            None => self.nodes[of].next = link,
        }
    }

    #[inline]
    fn set_prev(&mut self, of: u32, link: u32) {
        match of.checked_sub(END) {
            Some(queue) => self.ends[queue as usize].tail = link,
            None => self.nodes[of].prev = link,
        }
    }
}

#[cfg(test)]
impl<T: Copy + Default> Queues<T> {
    /// Panics unless every invariant holds. Returns the members of all queues.
    pub fn self_check(&self) -> Vec<u32> {
        let mut members = Vec::new();
        for queue in 0..self.ends.len() {
            // A node has one link back, so this also rules out loops and shared nodes.
            let (end, mut last) = (END + queue as u32, END + queue as u32);
            for at in self.iter(queue) {
                assert_eq!(self.before(at), last, "a broken link in queue {queue}");
                members.push(at);
                last = at;
            }
            assert_eq!((self.after(last), self.before(end)), (end, last));
        }
        members
    }
}

#[cfg(all(test, debug_assertions))]
#[test]
#[should_panic = "1 is in no queue"]
fn removing_an_item_twice_is_caught() {
    let mut queues = Queues::new(1);
    (0..3).for_each(|at| queues.push_back(0, at, ()));
    queues.remove(1);
    queues.remove(1);
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn queues_match_vectors(ops in proptest::collection::vec((0..20u32, 0..4usize), 0..300)) {
        let mut queues = Queues::<u32>::new(3);
        let mut model = vec![Vec::new(); 3];
        for (at, target) in ops {
            if let Some(queue) = model.iter().position(|items: &Vec<u32>| items.contains(&at)) {
                assert_eq!(queues.remove(at), (model[queue][0] == at).then_some(queue));
                model[queue].retain(|&item| item != at);
            }
            if target < 3 {
                if at % 2 == 0 {
                    queues.push_back(target, at, at * 2);
                    model[target].push(at);
                } else {
                    queues.push_front(target, at, at * 2);
                    model[target].insert(0, at);
                }
                if let [first, second, ..] = model[target][..] && at % 3 == 0 {
                    queues.move_behind(second, first);
                    model[target].swap(0, 1);
                }
                assert_eq!(queues.tail(target), model[target].last().copied());
                assert_eq!(queues.value(at), at * 2);
            }
            queues.self_check();
            for (queue, items) in model.iter().enumerate() {
                assert_eq!(&queues.iter(queue).collect::<Vec<_>>(), items);
            }
        }
    }
}
