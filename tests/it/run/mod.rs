//! The daemon's life: logs, signals, saved state, and the demo.

mod demo;
mod fixture;
mod kills;
mod lifecycle;
mod rotation;
mod state;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, append};

/// A folder with an access log that the test writes.
struct Site {
    dir: TempDir,
    logs: Logs,
}

impl Site {
    fn new() -> Self {
        let site = Self { dir: TempDir::new().unwrap(), logs: Logs::new(1000) };
        append(site.log(), "");
        site
    }

    fn dir(&self) -> &Path {
        self.dir.path()
    }

    fn path(&self, name: &str) -> String {
        self.dir().join(name).display().to_string()
    }

    fn log(&self) -> String {
        self.path("access.log")
    }

    fn snapshot(&self) -> PathBuf {
        self.dir().join("state/state")
    }

    fn write(&mut self, requests: u64) {
        append(self.log(), &self.logs.next(requests).access);
    }

    fn configure(&self, toml: &str) {
        fs::write(self.path("lrv.toml"), format!("access_log = 'access.log'\n{toml}\n")).unwrap();
    }

    /// Starts a daemon on the configuration last given.
    fn start(&self) -> Daemon {
        Daemon::start(self.dir(), &["--config", &self.path("lrv.toml")])
    }
}

/// Each shadow's policy and requests.
fn requests_by_policy(status: &Value) -> Vec<(&str, u64)> {
    let shadows = status["shadows"].as_array().unwrap().iter();
    shadows.map(|it| (it["policy"].as_str().unwrap(), it["requests"].as_u64().unwrap())).collect()
}

/// The value of the metric that is spelled `series`.
fn metric(daemon: &Daemon, series: &str) -> f64 {
    let metrics = daemon.get("/metrics");
    let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {series} in\n{metrics}")).parse().unwrap()
}
