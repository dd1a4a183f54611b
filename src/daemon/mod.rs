//! The shell around the engine: socket, HTTP, metrics, signals and the purger.

pub(crate) mod clock;
mod control;
pub(crate) mod http;
mod main_loop;
mod metrics;
pub(crate) mod pipeline;
pub(crate) mod purger;
mod run;
mod service;
mod shadows;
mod shared;
pub(crate) mod socket;
pub(crate) mod state;
pub(crate) mod steering;
pub(crate) mod view;

pub(crate) use control::Control;
pub(crate) use run::Daemon;
pub(crate) use shared::Shared;
pub(crate) use view::View;
