//! A Squid sidecar that predicts what another cache size or policy would give.
//!
//! The library exists so that you can add an eviction policy or an admission rule. Implement the
//! trait, describe it in an entry, add that to a [`Registry`], and pass the registry to [`main`].
//! The result is `squid-lrv` with every command, and one more name for `--policy` and `--live`.
//!
//! | trait | entry | method | example |
//! |---|---|---|---|
//! | [`Eviction`] | [`EvictionEntry`] | [`Registry::with`] | `examples/custom_policy.rs` |
//! | [`AdmissionRule`] | [`AdmissionRuleEntry`] | [`Registry::with_admission`] | `examples/custom_admission.rs` |

mod advice;
mod analysis;
mod cache;
mod cli;
mod collections;
mod config;
mod daemon;
mod diagnosis;
mod engine;
mod forecast;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod history;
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
pub use policy::admission::custom::AdmissionRule;
pub use policy::registry::{
    AdmissionRuleEntry, Entry, EvictionEntry, Param, Params, PolicyError, Registry, Setting, Speed,
};
