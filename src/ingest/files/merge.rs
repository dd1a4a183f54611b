//! Reads several files as one, in order of time.

use std::collections::VecDeque;

use anyhow::Result;
use indicatif::ProgressBar;

use super::blocks::{Blocks, first_line};
use super::input::Input;

/// How many files are decompressed side by side with a long lead, and how long that is.
const FILES_AHEAD: usize = 4;
pub(super) const LONG_LEAD_BYTES: usize = 8 << 20;

/// The lead of any further files, as when each of many workers has its own.
const SHORT_LEAD_BYTES: usize = 512 << 10;

/// The time of a line of the file with this index.
pub(super) type TimeOf<'a> = &'a dyn Fn(usize, &[u8]) -> Option<u64>;

/// A line's place: its time, and for equal times the index of its file.
type Place = (u64, usize);

/// Lines that come from one file.
pub(super) struct Block<'a> {
    pub file: usize,
    pub lines: &'a [u8],
    /// Whether another file covers the same time, or is about to.
    pub is_side_by_side: bool,
}

struct OpenFile {
    lines: Blocks,
    /// The place of the next line. One without a time takes that of the line before it.
    next: Place,
}

/// A file is read only when its time comes, so rotated files are read one after another.
pub(super) struct Merge<'a> {
    /// In order of their first lines.
    inputs: &'a mut [Input],
    opened: usize,
    open: Vec<OpenFile>,
    /// The files from `opened` on that have been started early.
    started: VecDeque<Blocks>,
    progress: &'a ProgressBar,
    /// Lines dropped for their length, for the caller to take.
    pub overlong: u64,
}

impl<'a> Merge<'a> {
    pub fn new(inputs: &'a mut [Input], progress: &'a ProgressBar) -> Self {
        Self {
            inputs,
            opened: 0,
            open: Vec::new(),
            started: VecDeque::new(),
            progress,
            overlong: 0,
        }
    }

    pub fn next_block(&mut self, time_of: TimeOf<'_>) -> Result<Option<Block<'_>>> {
        let Some((first, rival)) = self.earliest(time_of)? else { return Ok(None) };
        let has_company = self.open.len() > 1;
        let OpenFile { lines, next: (_, index) } = &mut self.open[first];
        let block = lines.block();
        let is_due = |line: &[u8]| {
            rival
                .is_none_or(|rival| time_of(*index, line).is_none_or(|time| (time, *index) < rival))
        };
        let last =
            memchr::memrchr(b'\n', block.trim_ascii_end()).map_or(block, |at| &block[at + 1..]);
        let mut bytes = first_line(block).len();
        if rival.is_none() || time_of(*index, last).is_some() && is_due(last) {
            bytes = block.len();
        }
        while bytes < block.len() && is_due(first_line(&block[bytes..])) {
            bytes += first_line(&block[bytes..]).len();
        }
        let ends_near = |(time_ms, _): Place| {
            bytes < block.len() || time_of(*index, last).is_none_or(|last| last + 1000 >= time_ms)
        };
        let is_side_by_side = has_company || rival.is_some_and(ends_near);
        Ok(Some(Block { file: *index, lines: lines.consume(bytes), is_side_by_side }))
    }

    pub fn next_line(&mut self, time_of: TimeOf<'_>) -> Result<Option<&[u8]>> {
        let Some((first, _)) = self.earliest(time_of)? else { return Ok(None) };
        let lines = &mut self.open[first].lines;
        Ok(Some(lines.consume(first_line(lines.block()).len())))
    }

    /// Opens the next file, and starts to decompress those after it.
    fn open_next(&mut self) -> Result<Blocks> {
        for input in &mut self.inputs[self.opened + self.started.len()..] {
            let is_wanted = self.started.is_empty() || input.is_compressed;
            if !is_wanted || self.open.len() + self.started.len() >= FILES_AHEAD {
                break;
            }
            self.started.push_back(input.blocks(self.progress, LONG_LEAD_BYTES)?);
        }
        let input = &mut self.inputs[self.opened];
        self.opened += 1;
        self.started.pop_front().map_or_else(|| input.blocks(self.progress, SHORT_LEAD_BYTES), Ok)
    }

    /// The position in `open` of the file with the earliest line, and the next other file's place.
    fn earliest(&mut self, time_of: TimeOf<'_>) -> Result<Option<(usize, Option<Place>)>> {
        loop {
            let unopened =
                self.inputs.get(self.opened).map(|input| (input.first_time_ms, self.opened));
            // The last file handed out is the first in `open`, and the only one that has moved on.
            let alone = self.open.len() == 1 && unopened.is_none();
            if let Some(OpenFile { lines, next }) = self.open.first_mut() {
                let more = lines.fill().map_err(|error| self.inputs[next.1].failure(error))?;
                self.overlong += std::mem::take(&mut lines.overlong);
                if !more {
                    self.open.remove(0);
                    continue;
                }
                if !alone {
                    next.0 = time_of(next.1, first_line(lines.block())).unwrap_or(next.0);
                }
            }
            self.open.sort_by_key(|open| open.next);
            let earliest = self.open.first().map(|open| open.next);
            match unopened {
                Some(next) if earliest.is_none_or(|earliest| next < earliest) => {
                    let lines = self.open_next()?;
                    self.open.insert(0, OpenFile { lines, next });
                }
                _ => {
                    let rival = self.open.get(1).map(|open| open.next).into_iter().chain(unopened);
                    return Ok(earliest.map(|_| (0, rival.min())));
                }
            }
        }
    }
}
