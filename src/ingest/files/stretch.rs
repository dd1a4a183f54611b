//! The stretch of time that is wanted of the input.

use std::ops::Range;

use anyhow::{Result, bail};

use super::blocks::first_line;
use crate::units::format_time;

#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    pub(super) wanted_ms: Range<u64>,
    /// The earliest and the latest time that was asked about.
    seen_ms: Option<(u64, u64)>,
    /// Whether the last time was wanted. A line with no time goes with the one before it.
    is_within: bool,
    has_any: bool,
}

impl Default for Stretch {
    fn default() -> Self {
        Self::new(None, None)
    }
}

impl Stretch {
    pub fn new(since_ms: Option<u64>, until_ms: Option<u64>) -> Self {
        let wanted_ms = since_ms.unwrap_or(0)..until_ms.unwrap_or(u64::MAX);
        Self { wanted_ms, seen_ms: None, is_within: since_ms.is_none(), has_any: false }
    }

    fn is_all(&self) -> bool {
        self.wanted_ms == (0..u64::MAX)
    }

    fn wants(&mut self, time_ms: Option<u64>) -> bool {
        if let Some(time_ms) = time_ms {
            let (first, last) = self.seen_ms.unwrap_or((time_ms, time_ms));
            self.seen_ms = Some((first.min(time_ms), last.max(time_ms)));
            self.is_within = self.wanted_ms.contains(&time_ms);
            self.has_any |= self.is_within;
        }
        self.is_within
    }

    /// The wanted lines of `block`. `kept` is room to work in.
    pub(super) fn lines<'a>(
        &mut self,
        block: &'a [u8],
        time_of: impl Fn(&[u8]) -> Option<u64>,
        kept: &'a mut Vec<u8>,
    ) -> &'a [u8] {
        self.pieces(block, |rest| first_line(rest).len(), time_of, kept)
    }

    /// The same for pieces of any kind. `length` gives that of the first.
    pub(super) fn pieces<'a>(
        &mut self,
        mut block: &'a [u8],
        length: impl Fn(&[u8]) -> usize,
        time_of: impl Fn(&[u8]) -> Option<u64>,
        kept: &'a mut Vec<u8>,
    ) -> &'a [u8] {
        if self.is_all() {
            return block;
        }
        kept.clear();
        while !block.is_empty() {
            let (piece, rest) = block.split_at(length(block).min(block.len()));
            if self.wants(time_of(piece)) {
                kept.extend_from_slice(piece);
            }
            block = rest;
        }
        kept
    }

    /// Fails if the input had lines, and none was wanted.
    pub(super) fn check(&self) -> Result<()> {
        if let Some((first, last)) = self.seen_ms.filter(|_| !self.has_any) {
            let [first, last] = [first, last].map(|time_ms| format_time(time_ms / 1000));
            bail!("--since and --until leave no line: the logs run from {first} to {last}");
        }
        Ok(())
    }
}
