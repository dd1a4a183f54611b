//! Changes to the bytes of one file, which leave every other byte as it is.

use std::ops::Range;

use crate::squid::conf::secrets;
use crate::squid::syntax::files::BYTE_ORDER_MARK;

/// Bytes to take out, and what goes there.
pub(super) type Splice = (Range<usize>, Vec<u8>);

/// A file, cut into lines.
pub(super) struct Page<'a> {
    text: &'a [u8],
    /// Where each line starts, and then the end.
    starts: Vec<usize>,
}

impl<'a> Page<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        let mut starts = vec![if text.starts_with(BYTE_ORDER_MARK) { 3 } else { 0 }];
        starts.extend(memchr::memchr_iter(b'\n', text).map(|at| at + 1));
        if starts.last() != Some(&text.len()) {
            starts.push(text.len());
        }
        Self { text, starts }
    }

    fn line(&self, number: u32) -> Option<Range<usize>> {
        let index = (number as usize).checked_sub(1)?;
        Some(*self.starts.get(index)?..*self.starts.get(index + 1)?)
    }

    /// What Squid reads of a line.
    fn content(&self, number: u32) -> Option<Range<usize>> {
        let line = self.line(number)?;
        let text = &self.text[line.clone()];
        let text = &text[..memchr::memchr2(b'\r', b'\n', text).unwrap_or(text.len())];
        Some(line.start + text.len() - text.trim_ascii_start().len()..line.start + text.len())
    }

    /// The lines of the directive that starts at `first`, without any comments between them.
    pub fn parts(&self, first: u32) -> Vec<(u32, Range<usize>)> {
        let mut parts = Vec::new();
        for (number, content) in (first..).map_while(|at| Some((at, self.content(at)?))) {
            match &self.text[content.clone()] {
                [] | [b'#', ..] => {}
                [.., b'\\'] => parts.push((number, content)),
                _ => return [parts, vec![(number, content)]].concat(),
            }
        }
        parts
    }

    /// Adds lines before line `number`, with its indent and the file's line ending.
    pub fn insert(&self, number: u32, lines: &[String]) -> Splice {
        let number = number - u32::from(self.line(number).is_none() && self.ends_in_secret());
        let at = self.line(number).map_or(self.text.len(), |line| line.start);
        let indent = self.content(number).filter(|it| !it.is_empty()).map_or(at, |it| it.start);
        let first = self.line(1).map_or(&[][..], |line| &self.text[line]);
        let ending: &[u8] = if first.ends_with(b"\r\n") { b"\r\n" } else { b"\n" };
        let is_open = at > self.starts[0] && self.text[at - 1] != b'\n';
        let mut new = if is_open { ending.to_vec() } else { Vec::new() };
        for line in lines {
            new.extend([&self.text[at..indent], line.as_bytes(), ending].concat());
        }
        (at..at, new)
    }

    /// Ending a last line that lacks its newline would show it in the patch. If it holds a secret,
    /// it is no rule, and new lines can as well go before it.
    fn ends_in_secret(&self) -> bool {
        let last = self.starts.len() as u32 - 1;
        let text = |number| self.content(number).map_or(&[][..], |it| &self.text[it]);
        let mut earlier = (1..last).rev().map(text).filter(|it| !matches!(it, [] | [b'#', ..]));
        !self.text.ends_with(b"\n")
            && secrets::stands_alone(text(last))
            && !earlier.next().is_some_and(|it| it.ends_with(b"\\"))
    }

    /// The line above any comments that stand directly over line `number`, if there are only a few.
    pub fn above_comments(&self, number: u32) -> u32 {
        let is_comment =
            |at: &u32| self.content(*at).is_some_and(|it| self.text[it].starts_with(b"#"));
        let comments = (1..number).rev().take(4).take_while(is_comment).count() as u32;
        // A longer run is the manual, in Squid's own file.
        if comments < 4 { number - comments } else { number }
    }

    pub fn remove(&self, first: u32) -> Vec<Splice> {
        self.parts(first).iter().filter_map(|it| Some((self.line(it.0)?, Vec::new()))).collect()
    }

    /// Changes only the bytes that differ. `None` if the directive is not `old`.
    pub fn rewrite(&self, first: u32, old: &str, new: &str) -> Option<Vec<Splice>> {
        // Each character as the reader has it, with the bytes that it came from.
        let mut chars: Vec<(char, Range<usize>)> = Vec::new();
        for (_, content) in self.parts(first) {
            let (mut at, text) = (content.start, &self.text[content]);
            for chunk in text.strip_suffix(b"\\").unwrap_or(text).utf8_chunks() {
                let invalid = (char::REPLACEMENT_CHARACTER, chunk.invalid().len());
                let valid = chunk.valid().chars().map(|it| (it, it.len_utf8()));
                for (char, len) in valid.chain([invalid]).filter(|it| it.1 > 0) {
                    chars.push((char, at..at + len));
                    at += len;
                }
            }
        }
        let chars = chars.get(..old.chars().count())?;
        if !chars.iter().map(|it| it.0).eq(old.chars()) {
            return None;
        }
        let new = Vec::from_iter(new.chars());
        let same = chars.iter().zip(&new).take_while(|(old, new)| old.0 == **new).count();
        let ends = chars[same..].iter().rev().zip(new[same..].iter().rev());
        let same_at_end = ends.take_while(|(old, new)| old.0 == **new).count();
        let (gone, come) =
            (&chars[same..chars.len() - same_at_end], &new[same..new.len() - same_at_end]);
        // Squid drops the blanks that start a line, so such a change joins the character before it.
        let start = match (gone.first(), come.first(), same.checked_sub(1)) {
            (Some(first), Some(new), _) if !new.is_whitespace() => first.1.start,
            (.., Some(last)) => chars[last].1.end,
            _ => chars.first()?.1.start,
        };
        let range = start..gone.last().map_or(start, |last| last.1.end);
        // Comments between the lines that this joins go above them.
        let between = self.text[range.clone()].split_inclusive(|&byte| byte == b'\n').skip(1);
        let comments =
            between.filter(|it| it.ends_with(b"\n") && it.trim_ascii().starts_with(b"#"));
        let top = self.line(first)?.start;
        let comments = (top..top, Vec::from_iter(comments).concat());
        Some(vec![comments, (range, String::from_iter(come).into_bytes())])
    }

    /// The splices must not overlap, though one may be given twice.
    pub fn spliced(&self, mut splices: Vec<Splice>) -> Vec<u8> {
        splices.sort_by_key(|(range, _)| (range.start, range.end));
        splices.dedup();
        let (mut text, mut done) = (Vec::with_capacity(self.text.len()), 0);
        for (range, new) in splices {
            text.extend_from_slice(&self.text[done..range.start.max(done)]);
            text.extend(new);
            done = range.end.max(done);
        }
        text.extend_from_slice(&self.text[done..]);
        text
    }
}

/// Where the words of a line are, up to any comment. Quotes keep a word together.
pub(super) fn word_spans(line: &str) -> Vec<Range<usize>> {
    let mut spans: Vec<Range<usize>> = Vec::new();
    let (mut quote, mut is_open) = (None, false);
    for (at, char) in line.char_indices() {
        match (char, quote) {
            ('#', _) if !is_open => break,
            (' ' | '\t', None) => {
                is_open = false;
                continue;
            }
            ('"' | '\'', None) if !is_open => quote = Some(char),
            (_, Some(open)) if char == open => quote = None,
            _ => {}
        }
        match spans.last_mut().filter(|_| is_open) {
            Some(span) => span.end = at + char.len_utf8(),
            None => spans.push(at..at + char.len_utf8()),
        }
        is_open = true;
    }
    spans
}
