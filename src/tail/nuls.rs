//! Tells NUL bytes that are there to stay from those that will become lines.
//!
//! On NFS a reader can see a file's new length before its bytes, and reads NULs in their place.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use super::fingerprint::next_data;
use super::lines::nul_run;

/// How long NULs hold up the lines behind them.
const PATIENCE: Duration = Duration::from_secs(5);

/// The same for NULs at the end of the file, which hold up nothing.
const PATIENCE_AT_END: Duration = Duration::from_secs(60);

/// A longer run is no write on its way, but a hole that a writer left by seeking.
const MAX_UNWRITTEN_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy)]
struct PendingNuls {
    offset: u64,
    /// The file's length when the wait began.
    length: u64,
    at_end: bool,
    /// `None` until the next look.
    since: Option<Instant>,
}

/// What to do about a run of NULs.
pub(super) enum NulRun {
    Wait,
    /// Pass this many bytes, which never held lines.
    Hole(u64),
    /// Pass this many bytes, which stand where lines were lost, as after a crash.
    Lost(u64),
}

#[derive(Default)]
pub(super) struct NulWatch {
    wait: Option<PendingNuls>,
    /// The NULs before this offset have had their time.
    settled: u64,
}

impl NulWatch {
    pub fn is_waiting(&self) -> bool {
        self.wait.is_some()
    }

    /// Says that there was data to read.
    pub fn end_wait(&mut self) {
        self.wait = None;
    }

    pub fn look(&mut self, now: Instant) {
        if let Some(wait) = &mut self.wait {
            let patience = if wait.at_end { PATIENCE_AT_END } else { PATIENCE };
            if now >= *wait.since.get_or_insert(now) + patience {
                self.settled = wait.length;
            }
        }
    }

    /// Judges the NULs at `offset` of a file that is `length` bytes long.
    pub fn judge(&mut self, file: &File, offset: u64, length: u64) -> io::Result<NulRun> {
        let is_same = |it: PendingNuls| it.offset == offset && (!it.at_end || it.length == length);
        if offset >= self.settled && self.wait.is_some_and(is_same) {
            return Ok(NulRun::Wait);
        }
        self.wait = None;
        let end = run_end(file, offset, length)?;
        Ok(match end - offset {
            0 => NulRun::Wait,
            bytes if bytes > MAX_UNWRITTEN_BYTES => NulRun::Hole(bytes),
            _ if offset >= self.settled => {
                self.wait =
                    Some(PendingNuls { offset, length, at_end: end == length, since: None });
                NulRun::Wait
            }
            // A writer that does not append leaves these at the start of a truncated file.
            _ if offset == 0 => NulRun::Hole(end),
            _ => NulRun::Lost(end.min(self.settled) - offset),
        })
    }
}

/// The offset of the first byte from `offset` on that is not NUL, or `length`.
fn run_end(file: &File, mut offset: u64, length: u64) -> io::Result<u64> {
    let mut block = vec![0; 64 << 10];
    loop {
        offset = next_data(file, offset).unwrap_or(length).clamp(offset, length);
        let wanted = (length - offset).min(block.len() as u64) as usize;
        let count = file.read_at(&mut block[..wanted], offset)?;
        let run = nul_run(&block[..count]);
        offset += run as u64;
        if run < count || count == 0 {
            return Ok(offset);
        }
    }
}
