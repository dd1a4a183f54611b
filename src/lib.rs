//! A Squid sidecar that predicts what another cache size or policy would give.
//!
//! The library exists so that you can add an eviction policy: implement [`Eviction`], describe it in
//! an [`EvictionEntry`], and pass the [`Registry`] to [`main`]. The result is `squid-lrv` with every
//! command, and one more policy. `examples/custom_policy.rs` does just that.

mod cache;
mod cli;
mod collections;
mod config;
mod daemon;
mod engine;
mod forecast;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod ingest;
mod live;
mod policy;
mod report;
mod squid;
mod tail;
mod units;
mod workload;

pub use cache::access::Access;
pub use cache::contents::Contents;
pub use cache::eviction::{Eviction, Explanation};
pub use cache::saved::{Saved, StateError};
pub use cache::{ObjectId, Slot};
pub use cli::main;
pub use policy::registry::{
    Entry, EvictionEntry, Param, Params, PolicyError, Registry, Setting, Speed,
};
