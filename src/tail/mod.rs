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
mod naming;
mod nuls;
mod pipe;
pub(crate) mod read_ahead;
mod source;
pub(crate) mod splitter;
mod status;
mod tailer;
#[cfg(test)]
mod tests;
pub(crate) mod utf16;
mod wake;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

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

pub(crate) fn epoch_seconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}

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
