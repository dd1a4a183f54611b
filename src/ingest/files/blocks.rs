//! Reads a stream as blocks of whole lines.

use std::io::{self, Read};

use crate::tail::MAX_LINE_BYTES;
use crate::tail::decompress::read_fully;
use crate::tail::splitter::{Found, Splitter};

/// Small enough to stay in the processor's cache while it is parsed.
pub(super) const BLOCK_BYTES: usize = 256 << 10;

pub(super) struct Blocks {
    source: Box<dyn Read + Send>,
    splitter: Splitter,
    /// How many of the splitter's pending bytes are whole lines.
    whole: usize,
    finished: bool,
    /// Lines dropped for their length, for the caller to take.
    pub overlong: u64,
}

impl Blocks {
    pub fn new(source: Box<dyn Read + Send>) -> Self {
        let splitter = Splitter::new(MAX_LINE_BYTES);
        Self { source, splitter, whole: 0, finished: false, overlong: 0 }
    }

    /// The lines that have been read and not consumed.
    pub fn block(&self) -> &[u8] {
        &self.splitter.pending()[..self.whole]
    }

    /// Consumes the first `bytes` of the block, and returns them.
    pub fn consume(&mut self, bytes: usize) -> &[u8] {
        self.whole -= bytes;
        self.splitter.take(bytes)
    }

    /// Reads until the block has a line. Returns false at the end of the stream.
    pub fn fill(&mut self) -> io::Result<bool> {
        while self.whole == 0 {
            match self.splitter.find() {
                Some(Found::TooLong) => self.overlong += u64::from(!self.skip_hole()),
                // The later lines all came in one read, which is shorter than the limit.
                Some(_) => {
                    self.whole =
                        memchr::memrchr(b'\n', self.splitter.pending()).map_or(0, |at| at + 1);
                }
                None if !self.finished => self.read_more()?,
                None => break,
            }
        }
        Ok(self.whole > 0)
    }

    /// Drops a long line only up to its last NUL, since a hole is no part of the line after it.
    fn skip_hole(&mut self) -> bool {
        let hole_end = memchr::memrchr(0, first_line(self.splitter.pending()));
        hole_end.inspect(|nul| self.splitter.cut(nul + 1)).is_some()
    }

    /// Always reads a full block, so that blocks do not depend on how the stream delivers.
    fn read_more(&mut self) -> io::Result<()> {
        let count = read_fully(&mut self.source, self.splitter.room(BLOCK_BYTES))?;
        self.splitter.filled(count);
        self.finished = count < BLOCK_BYTES;
        if self.finished && !self.splitter.pending().ends_with(b"\n") {
            self.splitter.push(&[]);
        }
        if self.splitter.is_dropping() {
            self.skip_hole();
        }
        Ok(())
    }
}

/// The same text with newlines, if its lines end in bare carriage returns, as a Mac's CSV may.
pub(super) fn with_newlines(mut source: Box<dyn Read + Send>) -> io::Result<Box<dyn Read + Send>> {
    struct Converted<R>(R);

    impl<R: Read> Read for Converted<R> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            let count = self.0.read(out)?;
            out[..count].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
            Ok(count)
        }
    }

    let mut head = Vec::new();
    source.by_ref().take(16 << 10).read_to_end(&mut head)?;
    let has = |byte| head.trim_ascii().contains(&byte);
    let has_bare_returns = has(b'\r') && !has(b'\n');
    let text = io::Cursor::new(head).chain(source);
    Ok(if has_bare_returns { Box::new(Converted(text)) } else { Box::new(text) })
}

/// The first line of `block`, with its newline.
pub(super) fn first_line(block: &[u8]) -> &[u8] {
    memchr::memchr(b'\n', block).map_or(block, |newline| &block[..=newline])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(source: impl Read + Send + 'static) -> (Vec<u8>, u64) {
        let (mut lines, mut text) = (Blocks::new(Box::new(source)), Vec::new());
        while lines.fill().unwrap() {
            assert!(lines.block().ends_with(b"\n"));
            text.extend_from_slice(lines.consume(lines.block().len()));
            assert!(lines.splitter.pending().len() <= MAX_LINE_BYTES + BLOCK_BYTES);
        }
        (text, lines.overlong)
    }

    fn between(byte: u8, count: usize, after: &'static [u8]) -> impl Read + Send {
        b"a\n".chain(io::repeat(byte).take(count as u64)).chain(after)
    }

    #[test]
    fn a_line_is_dropped_from_one_byte_over_the_limit() {
        assert_eq!(read(between(b'x', MAX_LINE_BYTES, b"\nb")).0.len(), MAX_LINE_BYTES + 5);
        for count in [MAX_LINE_BYTES + 1, 20 * MAX_LINE_BYTES] {
            assert_eq!(read(between(b'x', count, b"\nb")), (b"a\nb\n".to_vec(), 1));
            assert_eq!(read(between(b'x', count, b"")), (b"a\n".to_vec(), 1));
        }
    }

    #[test]
    fn carriage_returns_end_lines_only_if_nothing_else_does() {
        let lines = |text: &'static [u8]| read(with_newlines(Box::new(text)).unwrap()).0;
        assert_eq!([lines(b"a\rb\r"), lines(b"a\rb\nc")], [&b"a\nb\n"[..], b"a\rb\nc\n"]);
    }

    #[test]
    fn the_line_after_a_hole_is_kept() {
        let (mut text, overlong) = read(between(0, 20 * MAX_LINE_BYTES, b"b\n"));
        text.retain(|&byte| byte != 0);
        assert_eq!((text, overlong), (b"a\nb\n".to_vec(), 0));
    }
}
