//! Our TOML file, and the reader of squid.conf.

pub(crate) mod squid_conf;
