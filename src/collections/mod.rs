//! General containers, and the hints that make them fast.
//!
//! Each states its invariants on its fields. Debug builds check those that take constant time at
//! every change, and property tests call `self_check`, which checks them all.

pub(crate) mod column;
pub(crate) mod cpu;
pub(crate) mod hash;
pub(crate) mod heap;
pub(crate) mod index;
pub(crate) mod keyed_map;
pub(crate) mod pages;
pub(crate) mod queues;
pub(crate) mod random_set;
pub(crate) mod recent;
pub(crate) mod segments;
pub(crate) mod steps;
pub(crate) mod treaps;

/// A dense number that the caller gives each member of a container.
type Slot = u32;
