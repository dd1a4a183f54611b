//! Tests of the built binary, against the real Squid, Prometheus, logrotate and Chromium.

mod check;
mod custom_policy;
mod examples;
mod forecast;
mod helper;
mod http;
mod inputs;
mod layers;
mod mirror;
mod model;
mod monitoring;
mod packaging;
mod policies;
mod replay;
mod report;
mod rig;
mod run;
mod shared_auto;
mod shared_logs;
mod shared_policies;
mod shared_steering;
mod socket;
mod steering;
mod support;
mod what_if;
mod write_budget;
