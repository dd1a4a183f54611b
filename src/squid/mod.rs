//! All that we assume about Squid.

pub(crate) mod conf;
pub(crate) mod helper;
pub(crate) mod layout;
pub(crate) mod log;
pub(crate) mod model;
pub(crate) mod profile;
pub(crate) mod purge;
pub(crate) mod regex;
mod shared;
pub(crate) mod swap;
mod syntax;
pub(crate) mod uptake;
pub(crate) mod warm_start;
pub(crate) mod wiring;
