//! Policies that split the cache into segments, so that one-timers cannot flush what is popular.

pub(super) mod arc;
pub(super) mod s3_fifo;
pub(super) mod w_tinylfu;
