//! Cuts a stream of bytes into lines, in bounded memory. Logs, sockets and pipes all use it.

/// What [`Splitter::pop`] takes out.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Line<'a> {
    /// Without its LF or CRLF.
    Whole(&'a [u8]),
    /// The start of a line that passed the limit. The rest of it is dropped as it comes.
    TooLong(&'a [u8]),
}

/// What the pending bytes begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    /// This many bytes and a newline. They are still pending.
    Line(usize),
    /// A line over the limit, which is dropped from now on.
    TooLong,
    /// This many bytes and a NUL. They are still pending.
    Nul(usize),
}

/// Bytes that were read and not yet handed on. It holds at most the limit and one read.
#[derive(Debug)]
pub(crate) struct Splitter {
    limit: usize,
    /// The second byte that ends a search: NUL, or the newline again.
    also_stop_at: u8,
    bytes: Vec<u8>,
    /// The pending bytes are `start..end`, and the first `searched` of them end no line.
    start: usize,
    end: usize,
    searched: usize,
    /// Whether the pending bytes continue a line that is too long.
    dropping: bool,
    /// How many bytes of the stream came before the pending ones.
    offset: u64,
}

impl Splitter {
    /// `limit` is the longest line, without its newline.
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            also_stop_at: b'\n',
            bytes: Vec::new(),
            start: 0,
            end: 0,
            searched: 0,
            dropping: false,
            offset: 0,
        }
    }

    /// For a log, in which a NUL ends a half-written line, from `offset` on.
    pub(super) fn for_log(limit: usize, offset: u64, dropping: bool) -> Self {
        Self { also_stop_at: 0, offset, dropping, ..Self::new(limit) }
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    pub fn is_dropping(&self) -> bool {
        self.dropping
    }

    #[inline]
    pub fn pending(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    /// Room to read `count` bytes into, once [`Self::find`] has found nothing.
    pub fn room(&mut self, count: usize) -> &mut [u8] {
        self.bytes.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.bytes.len() < self.end + count {
            self.bytes.resize(self.end + count, 0);
        }
        &mut self.bytes[self.end..][..count]
    }

    /// Accepts the first `count` bytes of [`Self::room`].
    pub fn filled(&mut self, count: usize) {
        self.end += count;
        debug_assert!(self.end <= self.bytes.len());
    }

    /// Call [`Self::pop`] until it gives `None` before pushing again. No bytes mean the end of the
    /// stream, which ends an unfinished line.
    pub fn push(&mut self, bytes: &[u8]) {
        let bytes = if bytes.is_empty() && self.start < self.end { b"\n" } else { bytes };
        self.room(bytes.len()).copy_from_slice(bytes);
        self.filled(bytes.len());
    }

    /// `None` if more must be read first.
    #[inline]
    pub fn find(&mut self) -> Option<Found> {
        loop {
            let pending = self.pending();
            let stop = memchr::memchr2(b'\n', self.also_stop_at, &pending[self.searched..]);
            let length = stop.map_or(pending.len(), |at| self.searched + at);
            let stop = pending.get(length).copied();
            self.searched = length;
            match stop {
                _ if length > self.limit && !self.dropping => {
                    self.dropping = true;
                    return Some(Found::TooLong);
                }
                Some(b'\n') if self.dropping => self.cut(length + 1),
                Some(b'\n') => return Some(Found::Line(length)),
                Some(_) => return Some(Found::Nul(length)),
                None if self.dropping => {
                    self.take(length);
                    return None;
                }
                None => return None,
            }
        }
    }

    pub fn pop(&mut self) -> Option<Line<'_>> {
        Some(match self.find()? {
            Found::TooLong => Line::TooLong(&self.pending()[..=self.limit]),
            Found::Line(length) | Found::Nul(length) => {
                let line = &self.take(length + 1)[..length];
                Line::Whole(line.strip_suffix(b"\r").unwrap_or(line))
            }
        })
    }

    /// Takes out the first `count` pending bytes.
    #[inline]
    pub fn take(&mut self, count: usize) -> &[u8] {
        let taken = self.start..self.start + count;
        debug_assert!(taken.end <= self.end);
        self.start = taken.end;
        self.searched = self.searched.saturating_sub(count);
        self.offset += count as u64;
        &self.bytes[taken]
    }

    /// Drops `count` pending bytes, after which a new line begins.
    pub fn cut(&mut self, count: usize) {
        self.take(count);
        self.dropping = false;
    }

    /// Counts bytes of the stream that were never read. None may be pending.
    pub(super) fn leap(&mut self, bytes: u64) {
        debug_assert_eq!(self.start, self.end);
        self.offset += bytes;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_do_not_depend_on_how_the_stream_is_cut() {
        let lengths = [0, 19, 20, 21, 3, 200, 22, 1];
        let mut stream = lengths.map(|length| [vec![b'x'; length], vec![b'\n']].concat()).concat();
        stream.extend(b"c\0r\r\nend");
        for piece in 1..=stream.len() {
            let (mut lines, mut seen) = (Splitter::new(20), Vec::new());
            for bytes in stream.chunks(piece).chain([&[][..]]) {
                lines.push(bytes);
                assert!(lines.bytes.len() <= 20 + piece);
                while let Some(line) = lines.pop() {
                    seen.push(if let Line::Whole(line) = line { Some(line.len()) } else { None });
                }
            }
            let wanted = lengths.iter().chain(&[3, 3]).map(|&len| (len <= 20).then_some(len));
            assert_eq!(seen, Vec::from_iter(wanted));
        }
    }
}
