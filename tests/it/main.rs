//! Tests of the built binary, against the real Squid, Prometheus, logrotate and Chromium.

mod mirror;
mod model;
mod replay;
mod rig;
mod run;
mod shared_logs;
mod shared_policies;
mod socket;
mod support;
