//! A Squid sidecar that predicts what another cache size or policy would give.
//!
//! The library exists so that you can add an eviction policy: implement [`Eviction`], describe it in
//! an [`EvictionEntry`], and pass the [`Registry`] to [`main`]. The result is `squid-lrv` with every
//! command, and one more policy. `examples/custom_policy.rs` does just that.

mod admission;
mod cache;
mod cli;
mod clock;
mod config;
mod daemon;
mod engine;
mod eviction;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod ingest;
mod registry;
mod report;
mod request;
mod tail;
mod units;
mod workload;

pub use cache::access::Access;
pub use cache::contents::Contents;
pub use cache::saved::{Saved, StateError};
pub use cache::{ObjectId, Slot};
pub use cli::main;
pub use eviction::{Eviction, Explanation};
pub use registry::{Entry, EvictionEntry, Param, Params, PolicyError, Registry, Setting, Speed};
