//! A Squid sidecar that predicts what another cache size or policy would give.

mod cache;
mod cli;
mod config;
mod daemon;
mod engine;
mod ingest;
mod report;
mod request;
mod tail;
mod units;
mod workload;

pub use cli::main;
