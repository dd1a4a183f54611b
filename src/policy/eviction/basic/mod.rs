//! The baselines, and policies with a simple structure of their own.

pub(super) mod fifo;
pub(super) mod lru;
mod one_queue;
pub(super) mod random;
pub(super) mod rock;
pub(super) mod sieve;
pub(super) mod unbounded;
