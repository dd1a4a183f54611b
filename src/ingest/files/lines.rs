//! Cuts a stream into blocks of whole lines, in bounded memory.

use std::io::{self, Read};

use crate::tail::MAX_LINE_BYTES;

/// Small enough to stay in the processor's cache while it is parsed.
pub(super) const BLOCK_BYTES: usize = 256 << 10;

pub(super) struct Lines {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    /// `buffer[start..whole]` is whole lines not yet consumed, and `buffer[whole..end]` a part of one.
    start: usize,
    whole: usize,
    end: usize,
    /// The start of the present line was dropped.
    skipping: bool,
    finished: bool,
    /// Lines dropped for their length, for the caller to take.
    pub overlong: u64,
}

impl Lines {
    pub fn new(source: Box<dyn Read + Send>) -> Self {
        let buffer = Vec::new();
        Self {
            source,
            buffer,
            start: 0,
            whole: 0,
            end: 0,
            skipping: false,
            finished: false,
            overlong: 0,
        }
    }

    /// The lines that have been read and not consumed.
    pub fn block(&self) -> &[u8] {
        &self.buffer[self.start..self.whole]
    }

    /// Consumes the first `bytes` of the block, and returns them.
    pub fn consume(&mut self, bytes: usize) -> &[u8] {
        self.start += bytes;
        &self.buffer[self.start - bytes..self.start]
    }

    /// Reads until the block has a line. Returns false at the end of the stream.
    pub fn fill(&mut self) -> io::Result<bool> {
        while self.start == self.whole && !self.finished {
            self.discard(self.whole);
            if self.end > MAX_LINE_BYTES {
                self.shorten();
            }
            let read_from = self.end;
            self.read_more()?;
            let fresh = &self.buffer[read_from..self.end];
            self.whole = match memchr::memrchr(b'\n', fresh) {
                _ if self.finished => self.end,
                Some(newline) => read_from + newline + 1,
                None => 0,
            };
            if self.skipping && (self.whole > 0 || self.finished) {
                self.start = first_line(&self.buffer[..self.whole]).len();
                self.skipping = false;
            }
        }
        Ok(self.start < self.whole)
    }

    fn discard(&mut self, bytes: usize) {
        self.buffer.copy_within(bytes..self.end, 0);
        (self.start, self.whole, self.end) = (0, 0, self.end - bytes);
    }

    /// Drops the start of a line that has outgrown the limit. A hole is no part of the next line.
    fn shorten(&mut self) {
        let hole_end = memchr::memrchr(0, &self.buffer[..self.end]).map(|nul| nul + 1);
        self.overlong += u64::from(hole_end.is_none() && !self.skipping);
        self.skipping = hole_end.is_none();
        self.discard(hole_end.unwrap_or(self.end));
    }

    /// Always reads a full block, so that blocks do not depend on how the stream delivers.
    fn read_more(&mut self) -> io::Result<()> {
        let goal = (self.end + BLOCK_BYTES).min(MAX_LINE_BYTES + 1);
        if self.buffer.len() < goal {
            self.buffer.resize(goal, 0);
        }
        self.end += read_fully(&mut self.source, &mut self.buffer[self.end..goal])?;
        self.finished = self.end < goal;
        Ok(())
    }
}

/// Fills `buffer` unless the stream ends first.
pub(super) fn read_fully(source: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match source.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(bytes) => filled += bytes,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// The first line of `block`, with its newline.
pub(super) fn first_line(block: &[u8]) -> &[u8] {
    memchr::memchr(b'\n', block).map_or(block, |newline| &block[..=newline])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(source: impl Read + Send + 'static) -> (Vec<u8>, u64) {
        let (mut lines, mut text) = (Lines::new(Box::new(source)), Vec::new());
        while lines.fill().unwrap() {
            assert!(lines.finished || lines.block().ends_with(b"\n"));
            text.extend_from_slice(lines.consume(lines.block().len()));
            assert!(lines.buffer.len() <= MAX_LINE_BYTES + 1);
        }
        (text, lines.overlong)
    }

    fn between(byte: u8, count: usize, after: &'static [u8]) -> impl Read + Send {
        b"a\n".chain(io::repeat(byte).take(count as u64)).chain(after)
    }

    #[test]
    fn a_line_is_dropped_from_one_byte_over_the_limit() {
        assert_eq!(read(between(b'x', MAX_LINE_BYTES, b"\nb")).0.len(), MAX_LINE_BYTES + 4);
        for count in [MAX_LINE_BYTES + 1, 20 * MAX_LINE_BYTES] {
            assert_eq!(read(between(b'x', count, b"\nb")), (b"a\nb".to_vec(), 1));
            assert_eq!(read(between(b'x', count, b"")), (b"a\n".to_vec(), 1));
        }
    }

    #[test]
    fn the_line_after_a_hole_is_kept() {
        let (mut text, overlong) = read(between(0, 20 * MAX_LINE_BYTES, b"b\n"));
        text.retain(|&byte| byte != 0);
        assert_eq!((text, overlong), (b"a\nb\n".to_vec(), 0));
    }
}
