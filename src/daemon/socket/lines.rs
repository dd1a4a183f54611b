//! Cuts a stream into lines, in bounded memory.

/// The longest line on the socket or from Squid, without its newline.
pub(crate) const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Line<'a> {
    /// Without its LF or CRLF.
    Whole(&'a [u8]),
    /// The start of a line that passed the limit. The rest of it is dropped as it comes.
    TooLong(&'a [u8]),
}

#[derive(Debug, Default)]
pub(crate) struct Lines {
    buffer: Vec<u8>,
    /// Where the next line starts, and how far beyond that there is known to be no newline.
    start: usize,
    searched: usize,
    dropping: bool,
}

impl Lines {
    /// Call [`Self::pop`] until it gives `None` before pushing again. No bytes mean the end of the
    /// stream, which ends an unfinished line.
    pub fn push(&mut self, mut bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        if bytes.is_empty() && !self.buffer.is_empty() {
            bytes = b"\n";
        }
        self.buffer.extend_from_slice(bytes);
    }

    pub fn pop(&mut self) -> Option<Line<'_>> {
        loop {
            let (start, rest) = (self.start, &self.buffer[self.start..]);
            let newline = memchr::memchr(b'\n', &rest[self.searched..]);
            let len = newline.map_or(rest.len(), |at| self.searched + at);
            if newline.is_none() && len <= MAX_LINE_BYTES && !self.dropping {
                self.searched = len;
                return None;
            }
            (self.start, self.searched) = (start + len + usize::from(newline.is_some()), 0);
            if std::mem::replace(&mut self.dropping, newline.is_none()) {
                newline?;
                continue;
            }
            let line = &self.buffer[start..start + len];
            return Some(match line.get(..=MAX_LINE_BYTES) {
                Some(head) => Line::TooLong(head),
                None => Line::Whole(line.strip_suffix(b"\r").unwrap_or(line)),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::daemon::socket::seeded(64))]

        #[test]
        fn lines_do_not_depend_on_how_the_stream_is_cut(
            lengths in prop::collection::vec(
                prop_oneof![0..9usize, MAX_LINE_BYTES - 1..MAX_LINE_BYTES + 3, Just(200_000)],
                0..6,
            ),
            piece in prop_oneof![3..9usize, 1000..300_000usize],
        ) {
            let mut stream: Vec<u8> =
                lengths.iter().flat_map(|&len| [vec![b'x'; len], vec![b'\n']]).flatten().collect();
            stream.extend(b"end");
            let (mut lines, mut seen) = (Lines::default(), Vec::new());
            for bytes in stream.chunks(piece).chain([&[][..]]) {
                lines.push(bytes);
                prop_assert!(lines.buffer.len() <= MAX_LINE_BYTES + piece);
                while let Some(line) = lines.pop() {
                    seen.push(if let Line::Whole(line) = line { Some(line.len()) } else { None });
                }
            }
            let wanted = lengths.iter().chain(&[3]).map(|&len| (len <= MAX_LINE_BYTES).then_some(len));
            prop_assert_eq!(seen, wanted.collect::<Vec<_>>());
        }
    }
}
