//! Our TOML file, and the reader of squid.conf.
