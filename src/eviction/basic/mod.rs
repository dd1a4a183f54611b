//! The baselines.

pub(super) mod fifo;
pub(super) mod lru;
mod one_queue;
pub(super) mod rock;
pub(super) mod unbounded;
