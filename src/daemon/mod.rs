//! The shell around the engine: socket, HTTP, metrics, signals and the purger.

mod control;
pub(crate) mod http;
mod metrics;
pub(crate) mod pipeline;
pub(crate) mod places;
mod pump;
pub(crate) mod purger;
mod run;
mod service;
pub(crate) mod settings;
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
