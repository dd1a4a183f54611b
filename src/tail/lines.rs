//! A followed log's lines, with their position and the counts of what is dropped.

use super::LogCounters;
use super::splitter::{Found, Splitter};
use crate::tail::MAX_LINE_BYTES;

const READ_BYTES: usize = 256 * 1024;

/// Where reading resumes: at the start of a line, or inside one that is being dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) struct Position {
    pub offset: u64,
    pub in_long_line: bool,
}

/// Bytes that were read and not yet handed on. A counter changes only as `position` passes what it
/// counts, so counters saved with the position are exact after a restart.
pub(super) struct Lines {
    splitter: Splitter,
    /// The length of the next line, once it is found.
    ready: Option<usize>,
}

impl Default for Lines {
    fn default() -> Self {
        Self::at(Position::default())
    }
}

impl Lines {
    pub fn at(Position { offset, in_long_line }: Position) -> Self {
        Self { splitter: Splitter::for_log(MAX_LINE_BYTES, offset, in_long_line), ready: None }
    }

    pub fn position(&self) -> Position {
        Position { offset: self.splitter.offset(), in_long_line: self.splitter.is_dropping() }
    }

    /// The offset of the next byte to read from the file.
    pub fn read_offset(&self) -> u64 {
        self.splitter.offset() + self.splitter.pending().len() as u64
    }

    /// Whether more than half a line is buffered.
    pub fn holds_line(&self) -> bool {
        memchr::memchr(b'\n', self.splitter.pending()).is_some()
    }

    /// Finds the next whole line, if one is buffered.
    #[inline]
    pub fn advance(&mut self, counters: &mut LogCounters) -> bool {
        while self.ready.is_none() {
            match self.splitter.find() {
                None => return false,
                Some(Found::Line(length)) => self.ready = Some(length),
                Some(Found::TooLong) => counters.long_lines += 1,
                Some(Found::Nul(length)) => {
                    self.tear(length, counters);
                    let run = nul_run(self.splitter.pending());
                    self.splitter.cut(run);
                    counters.nul_bytes += run as u64;
                }
            }
        }
        true
    }

    /// The line that [`Self::advance`] found, without its newline.
    #[inline]
    pub fn line(&self) -> &[u8] {
        &self.splitter.pending()[..self.ready.unwrap_or(0)]
    }

    /// The line after that one, if it is buffered.
    pub fn line_after(&self) -> Option<&[u8]> {
        let rest = &self.splitter.pending()[self.ready? + 1..];
        Some(&rest[..memchr::memchr(b'\n', rest)?])
    }

    #[inline]
    pub fn consume(&mut self, counters: &mut LogCounters) {
        if let Some(length) = self.ready.take() {
            counters.lines += 1;
            counters.bytes += length as u64 + 1;
            self.splitter.take(length + 1);
        }
    }

    /// Room to read into, once [`Self::advance`] has found no line.
    pub fn room(&mut self) -> &mut [u8] {
        self.splitter.room(READ_BYTES)
    }

    /// Accepts the first `count` bytes of [`Self::room`].
    pub fn filled(&mut self, count: usize) {
        self.splitter.filled(count);
    }

    /// Passes NUL bytes that were never read.
    pub fn pass_hole(&mut self, bytes: u64, counters: &mut LogCounters) {
        self.abandon(counters);
        self.splitter.leap(bytes);
        counters.nul_bytes += bytes;
    }

    /// Drops a half line that will never be finished.
    pub fn abandon(&mut self, counters: &mut LogCounters) {
        self.tear(self.splitter.pending().len(), counters);
    }

    /// Takes a last line with no newline as whole.
    pub fn end_line(&mut self) {
        self.splitter.push(&[]);
    }

    fn tear(&mut self, length: usize, counters: &mut LogCounters) {
        counters.torn_lines += u64::from(length > 0 && !self.splitter.is_dropping());
        self.splitter.cut(length);
    }
}

/// How many NUL bytes `bytes` begins with.
pub(super) fn nul_run(bytes: &[u8]) -> usize {
    let blocks = bytes.chunks_exact(64).take_while(|block| **block == [0; 64]).count();
    blocks * 64 + bytes[blocks * 64..].iter().take_while(|&&byte| byte == 0).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads `input` in pieces, and starts afresh from the position after every other piece.
    fn cut(input: &[u8], piece_bytes: usize) -> (Vec<Vec<u8>>, LogCounters) {
        let (mut lines, mut counters, mut found) =
            (Lines::default(), LogCounters::default(), vec![]);
        for (turn, written) in (0..input.len()).step_by(piece_bytes).enumerate() {
            let written = (written + piece_bytes).min(input.len());
            if turn % 2 == 0 {
                lines = Lines::at(lines.position());
            }
            while (lines.read_offset() as usize) < written {
                let unread = &input[lines.read_offset() as usize..written];
                let count = unread.len().min(READ_BYTES);
                lines.room()[..count].copy_from_slice(&unread[..count]);
                lines.filled(count);
                while lines.advance(&mut counters) {
                    found.push(lines.line().to_vec());
                    lines.consume(&mut counters);
                }
            }
        }
        (found, counters)
    }

    #[test]
    pub(super) fn nul_runs_end_half_lines_wherever_reads_end() {
        let input = [b"one\nhal".as_slice(), &[0; 70], b"two\n\0three\nfou"].concat();
        for piece_bytes in 1..=input.len() {
            let (found, counters) = cut(&input, piece_bytes);
            assert_eq!(found, [b"one".as_slice(), b"two", b"three"]);
            assert_eq!((counters.torn_lines, counters.nul_bytes, counters.bytes), (1, 71, 14));
        }
    }

    #[test]
    fn the_limit_is_exact_and_costs_only_the_long_line() {
        let line = |length| [vec![b'x'; length], vec![b'\n']].concat();
        let lengths = [MAX_LINE_BYTES, MAX_LINE_BYTES + 1, 3, 5 * MAX_LINE_BYTES, 4];
        let input = lengths.map(line).concat();
        for piece_bytes in [50_001, MAX_LINE_BYTES, input.len()] {
            let (found, counters) = cut(&input, piece_bytes);
            assert_eq!(found.iter().map(Vec::len).collect::<Vec<_>>(), [MAX_LINE_BYTES, 3, 4]);
            assert_eq!((counters.long_lines, counters.torn_lines), (2, 0));
        }
    }
}
