//! The shell around the engine: socket, HTTP, metrics, signals and the purger.

mod adoption;
mod changes;
pub(crate) mod clock;
mod control;
pub(crate) mod earlier_hits;
mod gate;
pub(crate) mod guards;
mod heartbeat;
pub(crate) mod http;
mod live_settings;
mod main_loop;
mod metrics;
pub(crate) mod pipeline;
mod purger;
mod run;
mod service;
mod shadows;
mod shared;
pub(crate) mod socket;
pub(crate) mod state;
pub(crate) mod steering;
mod supervisor;
mod systemd;
pub(crate) mod time_slice;
mod victim_url;
pub(crate) mod view;

pub(crate) use control::Control;
pub(crate) use run::Daemon;
pub(crate) use shared::Shared;
pub(crate) use view::View;
