//! What the main loop publishes, for the socket and HTTP to read without waiting for the engine.

use std::borrow::Cow;
use std::sync::Arc;

use serde::Serialize;

use crate::advice::Evidence;
use crate::advice::outcome::ChangeRecord;
use crate::analysis::Findings;
use crate::config::settings::Settings;
use crate::engine::figures::Figures;
use crate::squid::log::InputStats;
use crate::tail::LogStatus;

/// The daemon at one moment. All its counters cover the same lines.
#[derive(Clone, Debug)]
pub(crate) struct View {
    /// A reload replaces these.
    pub settings: Arc<Settings>,
    pub input: InputStats,
    pub figures: Figures,
    pub findings: Findings,
    pub changes: ChangeRecord,
    /// One for each configured log; a glob counts as one.
    pub logs: Vec<LogStatus>,
    /// False until this process has read every log to its end. Before then the counters may be
    /// below what an earlier process showed, and the live cache behind Squid.
    pub caught_up: bool,
    pub snapshots: SnapshotStatus,
    pub reloads: ReloadStatus,
    /// When this process started, in epoch seconds.
    pub started_seconds: u64,
}

impl View {
    pub fn evidence(&self) -> Evidence<'_> {
        Evidence::new(&self.input, &self.figures, &self.settings.rules, &self.findings)
    }

    /// It names no site from a log, unless the operator allows that.
    pub fn discreet(&self) -> Cow<'_, Self> {
        if self.settings.show_urls {
            return Cow::Borrowed(self);
        }
        let mut view = Self { findings: self.findings.without_sites(), ..self.clone() };
        view.figures.traffic.sites.clear();
        Cow::Owned(view)
    }

    /// How far the slowest log is behind Squid.
    pub fn lag_seconds(&self) -> f64 {
        self.logs.iter().map(|log| log.lag_seconds).fold(0.0, f64::max)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct SnapshotStatus {
    /// False when there is no state folder.
    pub enabled: bool,
    /// Whether this process began from saved state.
    pub restored: bool,
    pub saves: u64,
    pub failures: u64,
    /// Damaged files that were set aside at the start.
    pub damaged: u64,
    /// When the last save ended, in epoch seconds; 0 before the first.
    pub last_saved_seconds: u64,
    pub last_bytes: u64,
    pub last_duration_seconds: f64,
    /// Why the last attempt failed, if it did.
    pub error: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct ReloadStatus {
    pub successes: u64,
    pub failures: u64,
    /// Why the last attempt failed, if it did.
    pub error: Option<String>,
}
