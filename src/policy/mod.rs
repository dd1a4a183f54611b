//! Eviction policies, admission rules, and the registry that names them.

pub(crate) mod admission;
mod common;
pub(crate) mod eviction;
mod fetch_time;
pub(crate) mod future;
pub(crate) mod registry;
