//! The shell around the engine: socket, HTTP, metrics, signals and the purger.

pub(crate) mod http;
mod metrics;
pub(crate) mod places;
pub(crate) mod settings;
mod shared;
pub(crate) mod view;

pub(crate) use shared::Shared;
pub(crate) use view::View;
