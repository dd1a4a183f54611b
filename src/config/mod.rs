//! Our TOML file, and the reader of squid.conf.

pub(crate) mod logformat;
pub(crate) mod options;
pub(crate) mod squid_conf;
pub(crate) mod wiring;
