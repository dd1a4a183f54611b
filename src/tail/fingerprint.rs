//! Knows a log by its content, since inodes are reused and copies get new ones.
//!
//! Only hashes are kept: the bytes themselves hold client addresses.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use nix::errno::Errno;
use nix::unistd::{Whence, lseek};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

const SAMPLE_BYTES: usize = 1024;

/// The first whole lines of a log, after any NUL bytes and blank lines.
pub(super) struct FirstLines {
    offset: u64,
    bytes: Vec<u8>,
    first_line: u64,
}

impl FirstLines {
    /// `None` until the file has a whole line, as less could be the start of any log.
    pub fn of_plain(mut file: &File) -> io::Result<Option<Self>> {
        let Some(offset) = next_data(file, 0) else { return Ok(None) };
        file.seek(SeekFrom::Start(offset))?;
        Self::read(file, offset)
    }

    /// Reads on from `offset`, before which there are only NUL bytes.
    pub fn read(reader: impl Read, mut offset: u64) -> io::Result<Option<Self>> {
        let mut reader = BufReader::new(reader);
        let mut bytes = Vec::new();
        // NULs may yet be overwritten, so the head ends before them or begins after them.
        while !bytes.contains(&b'\n') {
            offset += bytes.len() as u64 + skip_blanks(&mut reader)?;
            bytes.clear();
            reader.by_ref().take(SAMPLE_BYTES as u64).read_until(0, &mut bytes)?;
            if bytes.last() != Some(&0) {
                break;
            }
        }
        match memchr::memrchr(b'\n', &bytes) {
            Some(newline) => bytes.truncate(newline + 1),
            None if bytes.len() < SAMPLE_BYTES => return Ok(None),
            None => {}
        }
        let first_line = xxh3_64(&bytes[..memchr::memchr(b'\n', &bytes).unwrap_or(bytes.len())]);
        Ok(Some(Self { offset, bytes, first_line }))
    }
}

/// Passes NULs and line ends, and counts them.
fn skip_blanks(reader: &mut impl BufRead) -> io::Result<u64> {
    let mut skipped = 0;
    loop {
        let blank = reader.fill_buf()?.iter().take_while(|byte| b"\0\r\n".contains(byte)).count();
        if blank == 0 {
            return Ok(skipped);
        }
        reader.consume(blank);
        skipped += blank as u64;
    }
}

/// Where the hole at `offset` ends, or `None` if it runs to the end of the file.
pub(super) fn next_data(file: &File, offset: u64) -> Option<u64> {
    match lseek(file, offset as libc::off_t, Whence::SeekData) {
        Ok(data) => Some(data as u64),
        Err(Errno::ENXIO) => None,
        // This file system does not tell.
        Err(_) => Some(offset),
    }
}

/// The hash of some bytes that the log had at `offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Sample {
    offset: u64,
    length: u16,
    hash: u64,
}

impl Sample {
    fn of(bytes: &[u8], offset: u64) -> Self {
        Self { offset, length: bytes.len() as u16, hash: xxh3_64(bytes) }
    }

    fn end(self) -> u64 {
        self.offset.saturating_add(self.length.into())
    }

    fn is_in(self, file: &File) -> io::Result<bool> {
        let mut buffer = [0; SAMPLE_BYTES];
        let Some(bytes) = buffer.get_mut(..self.length.into()) else { return Ok(false) };
        match file.read_exact_at(bytes, self.offset) {
            Ok(()) => Ok(xxh3_64(bytes) == self.hash),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            Err(error) => Err(error),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    first_line: u64,
    head: Sample,
    /// The end of the latest read, which tells apart logs that begin alike.
    latest: Option<Sample>,
}

impl Fingerprint {
    pub fn of(head: &FirstLines) -> Self {
        Self {
            first_line: head.first_line,
            head: Sample::of(&head.bytes, head.offset),
            latest: None,
        }
    }

    /// Whether the head was taken while the log had only a few lines.
    pub fn is_short(&self) -> bool {
        usize::from(self.head.length) < SAMPLE_BYTES / 2
    }

    /// Whether `head` is this log's. A copy may be shorter than what we saw of the original.
    pub fn begins(&self, head: &FirstLines) -> bool {
        let same_bytes = |bytes| xxh3_64(bytes) == self.head.hash;
        head.first_line == self.first_line
            && head.bytes.get(..self.head.length.into()).is_none_or(same_bytes)
    }

    /// Whether `file` still has all that we remember of it.
    pub fn is_intact(&self, file: &File) -> io::Result<bool> {
        Ok(self.head.is_in(file)? && self.agrees_later(file, u64::MAX)?)
    }

    /// Whether a file that begins like this log, and is `length` bytes long, goes on like it.
    pub fn agrees_later(&self, file: &File, length: u64) -> io::Result<bool> {
        self.latest.filter(|sample| sample.end() <= length).map_or(Ok(true), |it| it.is_in(file))
    }

    /// Describes instead a copy of the log, or the log after it grew.
    pub fn retake(&mut self, head: &FirstLines, length: u64) {
        let latest = self.latest.filter(|sample| sample.end() <= length);
        *self = Self { latest, ..Self::of(head) };
    }

    /// Remembers the end of `bytes`, just read from `offset`.
    pub fn note(&mut self, bytes: &[u8], offset: u64) {
        let skipped = bytes.len().saturating_sub(SAMPLE_BYTES / 4);
        let end = &bytes[skipped..];
        debug_assert!(!end.contains(&0), "NULs may yet be overwritten");
        if end.len() >= 16 {
            self.latest = Some(Sample::of(end, offset + skipped as u64));
        }
    }
}
