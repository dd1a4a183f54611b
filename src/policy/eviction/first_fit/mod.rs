//! Policies that choose victims by the size of the newcomer.
//!
//! The papers scan a list for an object that is large enough. A tree finds the same one in O(log n).

pub(super) mod lru_min;
pub(super) mod vsoc;
