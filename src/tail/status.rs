//! How the following of a log is going.

use serde::{Deserialize, Serialize};

/// Of two lines with the same time, store.log's was written first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogKind {
    Store,
    Access,
}

/// One configured log: a path, or all the files that a glob matches.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct LogStatus {
    pub kind: LogKind,
    /// As configured.
    pub path: String,
    #[serde(flatten)]
    pub counters: LogCounters,
    /// The files being followed, renamed ones included.
    pub open_files: u64,
    /// Written and not yet read. A compressed file counts at its size on disk.
    pub lag_bytes: u64,
    /// How long it is since we last read to the end; 0 while we keep up.
    pub lag_seconds: f64,
    /// Why the log cannot be read just now.
    pub error: Option<String>,
}

/// Totals, which are saved with the positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LogCounters {
    pub lines: u64,
    pub bytes: u64,
    pub rotations: u64,
    pub truncations: u64,
    /// Times that lines were, or may have been, lost because a file went before we had read it.
    pub gaps: u64,
    /// The bytes known to be lost in gaps; more may be.
    pub gap_bytes: u64,
    /// Lines dropped for passing the length limit.
    pub long_lines: u64,
    /// Half-written lines that were never finished.
    pub torn_lines: u64,
    pub nul_bytes: u64,
}

impl LogCounters {
    pub(super) fn add_gap(&mut self, known_bytes: u64) {
        self.gaps += 1;
        self.gap_bytes += known_bytes;
    }
}
