//! Ordered slots that can be found by position or by size, in O(log n).
//!
//! Each tree is a treap whose priorities are hashes of the slots. A node knows how many nodes are
//! below it, and the largest size among them.

use serde::{Deserialize, Serialize};

use super::Slot;
use super::column::Column;
use super::hash::scatter;
use super::steps;

const NONE: u32 = u32::MAX;
const LOWER: usize = 0;
const HIGHER: usize = 1;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Node<K> {
    /// Each has this node as its parent, and a lower priority. Keys do not fall from left to right.
    children: [u32; 2],
    /// [`NONE`] for a root.
    parent: u32,
    /// The nodes of this subtree, this one included, if the trees keep counts.
    count: u32,
    /// Sizes stop at 4 GB.
    size: u32,
    /// The largest size in this subtree.
    largest: u32,
    key: K,
}

/// Trees of slots that share one slab. A slot is in at most one, and the caller knows which.
#[derive(Serialize, Deserialize)]
pub(crate) struct Treaps<K = ()> {
    nodes: Column<Node<K>>,
    roots: Vec<u32>,
    /// Whether the counts are kept true. Without them a removal need not climb to the root.
    counts: bool,
}

fn narrow(size: u64) -> u32 {
    size.try_into().unwrap_or(u32::MAX)
}

fn priority(slot: Slot) -> u64 {
    scatter(slot.into())
}

impl<K: Copy + Default + Ord> Treaps<K> {
    pub fn new(trees: usize) -> Self {
        Self { nodes: Column::default(), roots: vec![NONE; trees], counts: false }
    }

    /// One tree, which also knows positions.
    pub fn counted() -> Self {
        Self { counts: true, ..Self::new(1) }
    }

    pub fn key(&self, slot: Slot) -> K {
        self.nodes[slot].key
    }

    /// Adds a slot after all whose keys are not higher.
    pub fn insert(&mut self, tree: usize, slot: Slot, key: K, size: u64) {
        self.add(tree, slot, key, size, |_, node| node.key <= key);
    }

    /// Adds a slot to a counted tree with `position` slots below it, or at the top if there are fewer.
    pub fn insert_at(&mut self, tree: usize, slot: Slot, mut position: u32) {
        debug_assert!(self.counts);
        self.add(tree, slot, K::default(), 0, |trees, node| {
            let passed = trees.count(node.children[LOWER]) + 1;
            let is_higher = position >= passed;
            position -= if is_higher { passed } else { 0 };
            is_higher
        });
    }

    /// How many slots are below this one, in a counted tree.
    pub fn position(&self, slot: Slot) -> u32 {
        debug_assert!(self.counts);
        let mut position = self.count(self.nodes[slot].children[LOWER]);
        let mut from = slot;
        while let Some(parent) = self.nodes.get(self.nodes[from].parent as usize) {
            steps::count(1);
            if parent.children[HIGHER] == from {
                position += parent.count - self.nodes[from].count;
            }
            from = self.nodes[from].parent;
        }
        position
    }

    pub fn remove(&mut self, tree: usize, slot: Slot) {
        while let [lower, higher] = self.nodes[slot].children
            && lower != NONE
            && higher != NONE
        {
            self.rotate_up(tree, if priority(lower) > priority(higher) { lower } else { higher });
        }
        let Node { children, parent, size, .. } = self.nodes[slot];
        // Whichever child exists takes its place.
        self.replace_child(tree, parent, slot, children[LOWER].min(children[HIGHER]));
        let mut at = parent;
        while self.counts && at != NONE {
            steps::count(1);
            self.nodes[at].count -= 1;
            at = self.nodes[at].parent;
        }
        at = parent;
        while size > 0 && at != NONE && self.nodes[at].largest == size {
            self.refresh(at);
            at = self.nodes[at].parent;
        }
    }

    /// The largest size in a tree; 0 if it is empty.
    pub fn largest(&self, tree: usize) -> u64 {
        self.largest_from(self.roots[tree]).into()
    }

    /// The lowest slot whose size is at least `size`.
    pub fn lowest_fitting(&self, tree: usize, size: u64) -> Option<Slot> {
        self.descend(self.roots[tree], narrow(size))
    }

    pub fn lowest(&self, tree: usize) -> Option<Slot> {
        self.lowest_fitting(tree, 0)
    }

    /// From the lowest up.
    pub fn iter(&self, tree: usize) -> impl Iterator<Item = Slot> {
        std::iter::successors(self.lowest(tree), |&slot| {
            self.descend(self.nodes[slot].children[HIGHER], 0).or_else(|| {
                let (mut from, mut at) = (slot, self.nodes[slot].parent);
                while at != NONE && self.nodes[at].children[HIGHER] == from {
                    (from, at) = (at, self.nodes[at].parent);
                }
                (at != NONE).then_some(at)
            })
        })
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.nodes.prefetch(slot);
    }

    fn descend(&self, mut at: u32, size: u32) -> Option<Slot> {
        let holds_one = |at: u32| at != NONE && self.nodes[at].largest >= size;
        while holds_one(at) {
            steps::count(1);
            let node = &self.nodes[at];
            at = match node.children {
                [lower, _] if holds_one(lower) => lower,
                _ if node.size >= size => return Some(at),
                [_, higher] => higher,
            };
        }
        None
    }

    fn add(
        &mut self,
        tree: usize,
        slot: Slot,
        key: K,
        size: u64,
        mut is_higher: impl FnMut(&Self, &Node<K>) -> bool,
    ) {
        let size = narrow(size);
        let (mut parent, mut side, mut at) = (NONE, LOWER, self.roots[tree]);
        while at != NONE {
            steps::count(1);
            (parent, side) = (at, usize::from(is_higher(self, &self.nodes[at])));
            let node = &mut self.nodes[at];
            node.count += u32::from(self.counts);
            node.largest = node.largest.max(size);
            at = node.children[side];
        }
        *self.nodes.entry(slot) =
            Node { children: [NONE; 2], parent, count: 1, size, largest: size, key };
        match parent {
            NONE => self.roots[tree] = slot,
            _ => self.nodes[parent].children[side] = slot,
        }
        while parent != NONE && priority(slot) > priority(parent) {
            self.rotate_up(tree, slot);
            parent = self.nodes[slot].parent;
        }
    }

    /// Rotates a node above its parent.
    fn rotate_up(&mut self, tree: usize, at: u32) {
        let parent = self.nodes[at].parent;
        let side = usize::from(self.nodes[parent].children[HIGHER] == at);
        let inner = self.nodes[at].children[1 - side];
        self.replace_child(tree, self.nodes[parent].parent, parent, at);
        self.replace_child(tree, parent, at, inner);
        self.nodes[at].children[1 - side] = parent;
        let Node { count, largest, .. } = self.nodes[parent];
        (self.nodes[at].count, self.nodes[at].largest) = (count, largest);
        self.nodes[parent].parent = at;
        self.refresh(parent);
    }

    fn replace_child(&mut self, tree: usize, parent: u32, old: u32, new: u32) {
        if parent == NONE {
            debug_assert_eq!(self.roots[tree], old, "slot {old} is not in tree {tree}");
            self.roots[tree] = new;
        } else {
            let children = &mut self.nodes[parent].children;
            debug_assert!(children.contains(&old), "slot {old} is in no tree");
            children[usize::from(children[HIGHER] == old)] = new;
        }
        if new != NONE {
            self.nodes[new].parent = parent;
        }
    }

    fn refresh(&mut self, at: u32) {
        steps::count(1);
        let Node { children: [lower, higher], size, .. } = self.nodes[at];
        if self.counts {
            self.nodes[at].count = 1 + self.count(lower) + self.count(higher);
        }
        self.nodes[at].largest = size.max(self.largest_from(lower)).max(self.largest_from(higher));
    }

    #[inline]
    fn count(&self, at: u32) -> u32 {
        self.nodes.get(at as usize).map_or(0, |node| node.count)
    }

    #[inline]
    fn largest_from(&self, at: u32) -> u32 {
        self.nodes.get(at as usize).map_or(0, |node| node.largest)
    }
}

#[cfg(test)]
impl<K: Copy + Default + Ord> Treaps<K> {
    /// Panics unless every invariant holds. Returns the members of all trees.
    pub fn self_check(&self) -> Vec<Slot> {
        let mut members = Vec::new();
        for (tree, &root) in self.roots.iter().enumerate() {
            assert!(root == NONE || self.nodes[root].parent == NONE);
            assert!(self.iter(tree).map(|slot| self.key(slot)).is_sorted());
            members.extend(self.iter(tree));
        }
        for &slot in &members {
            let Node { children: [lower, higher], count, size, largest, .. } = self.nodes[slot];
            for child in [lower, higher].into_iter().filter(|&child| child != NONE) {
                assert!(self.nodes[child].parent == slot && priority(child) < priority(slot));
            }
            assert!(!self.counts || count == 1 + self.count(lower) + self.count(higher));
            assert_eq!(largest, size.max(self.largest_from(lower)).max(self.largest_from(higher)));
        }
        members
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn positions_match_a_vector(ops in proptest::collection::vec((0..50u32, 0..40u32), 0..300)) {
        let mut trees = Treaps::<()>::counted();
        let mut model = Vec::new();
        for (slot, position) in ops {
            if let Some(old) = model.iter().position(|&other| other == slot) {
                assert_eq!(trees.position(slot), old as u32);
                trees.remove(0, slot);
                model.remove(old);
            }
            if position < 32 {
                trees.insert_at(0, slot, position);
                model.insert(model.len().min(position as usize), slot);
            }
            trees.self_check();
            assert!(trees.iter(0).eq(model.iter().copied()));
        }
    }

    #[test]
    fn fits_match_a_scan(
        ops in proptest::collection::vec((0..50u32, 0..12u8, 0..20u64), 0..300),
    ) {
        let mut trees = Treaps::new(2);
        let mut model: Vec<(u8, Slot, u64)> = Vec::new();
        for (slot, key, size) in ops {
            let tree = slot as usize % 2;
            if let Some(old) = model.iter().position(|item| item.1 == slot) {
                trees.remove(tree, model.remove(old).1);
            }
            if key < 9 {
                trees.insert(tree, slot, key, size);
                model.insert(model.partition_point(|item| item.0 <= key), (key, slot, size));
            }
            trees.self_check();
            let items = || model.iter().filter(|item| item.1 as usize % 2 == tree);
            assert_eq!(trees.largest(tree), items().map(|item| item.2).max().unwrap_or(0));
            for size in 0..21 {
                let fitting = items().find(|item| item.2 >= size).map(|item| item.1);
                assert_eq!(trees.lowest_fitting(tree, size), fitting);
            }
        }
    }
}
