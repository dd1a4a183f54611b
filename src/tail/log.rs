//! A log as it is configured: one path, or a glob that matches a file for each worker.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use glob::{MatchOptions, Pattern};
use serde::{Deserialize, Serialize};

use super::naming::is_rotation_of;
use super::{LogCounters, LogKind};
use crate::tail::epoch_seconds;

/// What is saved of a log beside the positions in its files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct LogRecord {
    pub kind: LogKind,
    pub path: OsString,
    pub began_seconds: u64,
    pub counters: LogCounters,
}

pub(super) struct Log {
    pub record: LogRecord,
    pattern: Option<Pattern>,
    /// When we last had read all there was, or else when we started.
    pub caught_up: Instant,
    pub is_behind: bool,
    /// Whether the glob matches more files than we follow.
    pub overflows: bool,
    pub reported_error: Option<String>,
}

impl Log {
    pub fn new(kind: LogKind, path: &Path, saved: Option<LogRecord>, now: Instant) -> Self {
        let record = saved.unwrap_or_else(|| LogRecord {
            kind,
            path: path.into(),
            began_seconds: epoch_seconds(),
            counters: LogCounters::default(),
        });
        let is_glob = |text: &&str| text.contains(['*', '?', '[']) && !path.exists();
        let pattern = path.to_str().filter(is_glob).and_then(|text| Pattern::new(text).ok());
        Self {
            record,
            pattern,
            caught_up: now,
            is_behind: true,
            overflows: false,
            reported_error: None,
        }
    }

    pub fn path(&self) -> &Path {
        Path::new(&self.record.path)
    }

    pub fn is_glob(&self) -> bool {
        self.pattern.is_some()
    }

    pub fn covers(&self, path: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        path == self.path()
            || self.pattern.as_ref().is_some_and(|it| it.matches_path_with(path, options))
    }

    /// The paths to follow now. Rotated files that the glob matches are not logs of their own.
    pub fn paths(&self) -> Vec<PathBuf> {
        let Some(pattern) = &self.pattern else { return vec![self.path().to_owned()] };
        let matches = glob::glob(pattern.as_str()).into_iter().flatten().flatten();
        let matches: Vec<_> = matches.filter(|path| !path.is_dir()).collect();
        let is_rotated = |path: &PathBuf| {
            matches.iter().any(|log| is_rotation_of(log, path)) || self.hides_rotation(path)
        };
        matches.iter().filter(|path| !is_rotated(path)).cloned().collect()
    }

    /// Whether `path` is like `access-2.log.1`, whose log the glob would match if it existed.
    fn hides_rotation(&self, path: &Path) -> bool {
        let bytes = path.as_os_str().as_bytes();
        let after_log = memchr::memmem::rfind(bytes, b".log").map(|at| at + ".log".len());
        let log = after_log.map(|end| Path::new(std::ffi::OsStr::from_bytes(&bytes[..end])));
        log.is_some_and(|log| self.covers(log) && is_rotation_of(log, path))
    }
}
