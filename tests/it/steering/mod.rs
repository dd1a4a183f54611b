//! A real Squid, steered by the helper and by purges.

mod admission;
mod adoption;
mod drop;
mod eviction;
mod guards;
mod harmless;
pub mod trial;
