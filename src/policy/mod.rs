//! Eviction policies, admission rules, and the registry that names them.

pub(crate) mod admission;
pub(crate) mod eviction;
pub(crate) mod future;
pub(crate) mod registry;
