//! A position in one log's content, which may move from file to file as it is copied or compressed.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::fingerprint::{Fingerprint, FirstLines};
use super::lines::{Lines, Position};
use super::listing::{Candidate, Inode};
use super::nuls::{NulRun, NulWatch};
use super::{LogCounters, Next};
use crate::tail::{MAX_LINE_BYTES, decompress};

/// What is saved of a cursor beside its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Identity {
    /// `None` once the log's path is known to have this inode with other content.
    pub inode: Option<Inode>,
    /// `None` until the file has a whole line. Nothing is read before then.
    pub fingerprint: Option<Fingerprint>,
    /// The most content that we know of.
    pub length: u64,
    /// No more can come. It is remembered so that its copies are not taken for new logs.
    pub finished: bool,
    /// No file holds it, and any gap has been counted.
    pub missing: bool,
}

enum Reader {
    Closed,
    Plain { file: File, deleted: bool },
    Compressed { decoder: Box<dyn Read + Send>, offset: u64, file_bytes: u64 },
}

pub(super) struct Cursor {
    pub identity: Identity,
    pub lines: Lines,
    /// Its file's place in the latest listing.
    pub rank: Option<usize>,
    pub last_grown: Option<Instant>,
    /// Whether unlisted files were searched for it since it last had a listed one.
    pub searched: bool,
    nuls: NulWatch,
    reader: Reader,
}

impl Cursor {
    pub fn restore((identity, position): (Identity, Position)) -> Self {
        let lines = Lines::at(position);
        let (nuls, reader) = (NulWatch::default(), Reader::Closed);
        Self { identity, lines, rank: None, last_grown: None, searched: false, nuls, reader }
    }

    /// Starts on a new file, as if its first `skip_bytes` had been read.
    pub fn open(
        candidate: &Candidate,
        skip_bytes: u64,
        counters: &mut LogCounters,
    ) -> io::Result<Self> {
        let identity = Identity {
            inode: Some(candidate.entry.inode),
            fingerprint: candidate.head.as_ref().map(Fingerprint::of),
            length: 0,
            finished: candidate.is_compressed && skip_bytes > 0,
            missing: false,
        };
        let position = if candidate.is_compressed || skip_bytes > candidate.entry.length {
            Position::default()
        } else {
            line_start(&candidate.entry.open()?, skip_bytes)?
        };
        let mut cursor = Self::restore((identity, position));
        cursor.rank = Some(candidate.rank);
        if !identity.finished {
            cursor.attach(candidate, counters)?;
        }
        Ok(cursor)
    }

    pub fn save(&self) -> (Identity, Position) {
        let (mut identity, position) = (self.identity, self.lines.position());
        if self.is_drained() {
            identity.length = position.offset;
            identity.finished |= self.is_deleted();
        }
        (identity, position)
    }

    pub fn is_open(&self) -> bool {
        !matches!(self.reader, Reader::Closed)
    }

    pub fn is_deleted(&self) -> bool {
        matches!(self.reader, Reader::Plain { deleted: true, .. })
    }

    /// Whether an open file has been read to its last whole line.
    pub fn is_drained(&self) -> bool {
        matches!(self.reader, Reader::Plain { .. }) && self.lag_bytes() == 0
    }

    pub fn lag_bytes(&self) -> u64 {
        let next = match self.reader {
            Reader::Compressed { file_bytes, .. } => return file_bytes,
            Reader::Plain { .. } if self.identity.fingerprint.is_none() => return 0,
            Reader::Closed => return 0,
            Reader::Plain { .. } if self.lines.holds_line() => self.lines.position().offset,
            Reader::Plain { .. } => self.lines.read_offset(),
        };
        self.identity.length.saturating_sub(next)
    }

    /// Carries on in `candidate`, which is the same file or a copy of it.
    pub fn attach(&mut self, candidate: &Candidate, counters: &mut LogCounters) -> io::Result<()> {
        let (entry, file) = (candidate.entry, candidate.entry.open()?);
        if candidate.is_compressed {
            let decoder = decompress::reader(file)?;
            self.reader = Reader::Compressed { decoder, offset: 0, file_bytes: entry.length };
        } else {
            let length = length_under(candidate.head.as_ref(), &file)?;
            self.count_shortfall(length, counters);
            if length < self.lines.read_offset() {
                // We read the original past the point at which it was copied.
                self.finish(counters);
            } else {
                if let Some((own, head)) =
                    self.identity.fingerprint.as_mut().zip(candidate.head.as_ref())
                {
                    own.retake(head, length);
                }
                self.identity.length = length;
                self.reader = Reader::Plain { file, deleted: false };
            }
        }
        self.identity.inode = Some(entry.inode);
        self.identity.missing = false;
        self.searched = false;
        self.rank = Some(candidate.rank);
        Ok(())
    }

    /// Lets go of a drained file. It is opened again if it grows.
    pub fn close(&mut self, counters: &mut LogCounters) {
        if self.is_deleted() {
            return self.finish(counters);
        }
        let rank = self.rank;
        *self = Self { rank, ..Self::restore(self.save()) };
    }

    /// Notes how long the file is now. True if the rotated files have to be looked at again.
    pub fn look(&mut self, now: Instant, counters: &mut LogCounters) -> io::Result<bool> {
        let Reader::Plain { file, deleted } = &mut self.reader else { return Ok(false) };
        let metadata = file.metadata()?;
        let (known, length) = (self.identity.length, metadata.len());
        *deleted = metadata.nlink() == 0;
        self.nuls.look(now);
        if length != known || self.last_grown.is_none() {
            self.last_grown = Some(now);
        }
        let Some(fingerprint) = &mut self.identity.fingerprint else {
            self.identity.length = length;
            // Its first lines must wait: a copy may hold earlier ones that we never saw here.
            return Ok(length > 0 && (length != known || FirstLines::of_plain(file)?.is_some()));
        };
        let may_differ = length > known && fingerprint.is_short() || self.nuls.is_waiting();
        let longer_head = if may_differ { FirstLines::of_plain(file)? } else { None };
        if length < known || !fingerprint.is_intact(file)? {
            self.detach(counters);
            return Ok(true);
        }
        if let Some(head) = longer_head {
            fingerprint.retake(&head, length);
        }
        self.identity.length = length;
        Ok(false)
    }

    /// Takes the fingerprint of a file that had no whole line before.
    pub fn identify(&mut self) -> io::Result<()> {
        if let (Reader::Plain { file, .. }, None) = (&self.reader, self.identity.fingerprint) {
            let head = FirstLines::of_plain(file)?;
            self.identity.length = length_under(head.as_ref(), file)?;
            self.identity.fingerprint = head.as_ref().map(Fingerprint::of);
        }
        Ok(())
    }

    /// Makes the next line ready, with one read at most.
    #[inline]
    pub fn advance(&mut self, counters: &mut LogCounters) -> io::Result<Next> {
        if self.lines.advance(counters) {
            return Ok(Next::Line);
        }
        let read = match self.reader {
            Reader::Closed => false,
            Reader::Plain { .. } => self.read_plain(counters)?,
            Reader::Compressed { .. } => self.read_compressed(counters),
        };
        Ok(match read {
            false => Next::End,
            true if self.lines.advance(counters) => Next::Line,
            true => Next::Busy,
        })
    }

    fn read_plain(&mut self, counters: &mut LogCounters) -> io::Result<bool> {
        let (Reader::Plain { file, .. }, Some(fingerprint)) =
            (&self.reader, &mut self.identity.fingerprint)
        else {
            return Ok(false);
        };
        let (offset, length) = (self.lines.read_offset(), self.identity.length);
        if offset >= length {
            return Ok(false);
        }
        let room = self.lines.room();
        let most = if self.nuls.is_waiting() { 4096 } else { room.len() as u64 };
        let count = file.read_at(&mut room[..(length - offset).min(most) as usize], offset)?;
        // Checked after the read, so that bytes written since a truncation are never taken.
        if (count == 0 && file.metadata()?.len() < length) || !fingerprint.is_intact(file)? {
            self.detach(counters);
            return Ok(false);
        }
        let data = &room[..memchr::memchr(0, &room[..count]).unwrap_or(count)];
        if !data.is_empty() || count == 0 {
            let count = data.len();
            fingerprint.note(data, offset);
            self.lines.filled(count);
            self.nuls.end_wait();
            return Ok(count > 0);
        }
        match self.nuls.judge(file, offset, length)? {
            NulRun::Wait => return Ok(false),
            NulRun::Hole(bytes) => self.lines.pass_hole(bytes, counters),
            NulRun::Lost(bytes) => {
                tracing::warn!("gap in a log: it has {bytes} NUL bytes in place of lines");
                counters.add_gap(bytes);
                self.lines.pass_hole(bytes, counters);
            }
        }
        Ok(true)
    }

    fn read_compressed(&mut self, counters: &mut LogCounters) -> bool {
        let Reader::Compressed { decoder, offset, .. } = &mut self.reader else { return false };
        let already_read = self.lines.read_offset() - *offset;
        let room = self.lines.room();
        let wanted = if already_read > 0 { already_read } else { u64::MAX }.min(room.len() as u64);
        match decoder.read(&mut room[..wanted as usize]) {
            Ok(0) => {
                let length = *offset;
                self.count_shortfall(length, counters);
            }
            Ok(count) => {
                *offset += count as u64;
                self.lines.filled(if already_read > 0 { 0 } else { count });
                return true;
            }
            Err(error) => {
                tracing::warn!("a compressed log is damaged, and the rest of it is lost: {error}");
                counters.add_gap(self.identity.length.saturating_sub(self.lines.read_offset()));
            }
        }
        self.finish(counters);
        false
    }

    /// Counts a gap if a copy of `length` bytes lacks some that we knew of and had not read.
    fn count_shortfall(&self, length: u64, counters: &mut LogCounters) {
        let lost_bytes = self.identity.length.saturating_sub(length.max(self.lines.read_offset()));
        if lost_bytes > 0 {
            tracing::warn!("{lost_bytes} bytes logged while a log was being copied are lost");
            counters.add_gap(lost_bytes);
        }
    }

    /// Gives up a file that was truncated. The rest of its lines may be in a copy.
    fn detach(&mut self, counters: &mut LogCounters) {
        counters.truncations += 1;
        self.identity.inode = None;
        self.searched = false;
        self.reader = Reader::Closed;
    }

    fn finish(&mut self, counters: &mut LogCounters) {
        self.lines.abandon(counters);
        self.lines = Lines::at(self.lines.position());
        self.identity.finished = true;
        self.reader = Reader::Closed;
    }
}

/// The length of the log that begins with `head`; `NotFound` if `file` has been truncated since.
fn length_under(head: Option<&FirstLines>, file: &File) -> io::Result<u64> {
    let length = file.metadata()?.len();
    match head {
        Some(head) if !Fingerprint::of(head).is_intact(file)? => {
            Err(io::ErrorKind::NotFound.into())
        }
        _ => Ok(length),
    }
}

/// The start of the line that `offset` is in, so that a half-written line counts when it is done.
fn line_start(file: &File, offset: u64) -> io::Result<Position> {
    let from = offset.saturating_sub(MAX_LINE_BYTES as u64 + 1);
    let mut before = vec![0; (offset - from) as usize];
    file.read_exact_at(&mut before, from)?;
    Ok(match memchr::memrchr2(b'\n', 0, &before) {
        Some(end) => Position { offset: from + end as u64 + 1, in_long_line: false },
        None => Position { offset: from, in_long_line: from > 0 },
    })
}
