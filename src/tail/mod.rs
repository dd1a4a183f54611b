//! Follows files through rotation and yields each whole line exactly once.
//!
//! A [`Tailer`] has a *chain* for each log path. A chain has a *cursor* for each log that has been
//! at that path, and a cursor follows its log's content wherever rotation moves or copies it.

mod chain;
mod cursor;
pub(crate) mod decompress;
mod fingerprint;
mod lines;
mod listing;
mod log;
mod pipe;
mod source;
mod status;
mod tailer;
#[cfg(test)]
mod tests;
mod wake;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use status::{LogCounters, LogKind, LogStatus};
pub(crate) use tailer::{Positions, Progress, Tailer};
pub(crate) use wake::{Waiter, Waker};

/// The longest line that is read. A proxy's own stop at 8 KB of URL and twice 64 KB of headers.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;

/// The path that stands for standard input.
pub(crate) const STDIN: &str = "-";

/// How often folders are listed when nothing suggests that they have changed.
const SCAN_INTERVAL: Duration = Duration::from_secs(1);

/// One stream of lines. Its number is unique within its kind, and stays the same across restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Feed {
    pub kind: LogKind,
    pub number: u16,
}

/// Takes the lines, without their newlines.
pub(crate) trait Sink {
    fn time_ms(&mut self, feed: Feed, line: &[u8]) -> Option<u64>;
    fn line(&mut self, feed: Feed, line: &[u8]);
}

/// What a reader has next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Next {
    Line,
    /// No line yet, but there is more to work through after another look.
    Busy,
    End,
}
