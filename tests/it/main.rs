//! Tests of the built binary, against the real Squid, Prometheus, logrotate and Chromium.

mod rig;
mod support;
mod mirror;
mod replay;
mod shared_logs;
