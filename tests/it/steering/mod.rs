//! A real Squid, steered by the helper and by purges.

mod admission;
mod eviction;
mod harmless;
pub mod trial;
