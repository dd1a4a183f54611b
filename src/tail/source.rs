//! One stream of lines: a file with its rotations, or a pipe.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::chain::Chain;
use super::lines::Lines;
use super::pipe::Pipe;
use super::{Feed, LogCounters, Next, Sink};

/// A line that is this much later than the next one in its file has a wrong time.
const WRONG_TIME_MS: u64 = 60_000;

pub(super) enum Input {
    Files(Box<Chain>),
    Pipe(Pipe),
}

pub(super) struct Source {
    pub feed: Feed,
    /// The index of the configured log that it belongs to.
    pub log: usize,
    pub input: Input,
    /// The time of the latest line whose time was asked for.
    last_time_ms: u64,
}

impl Source {
    pub fn new(feed: Feed, log: usize, input: Input) -> Self {
        Self { feed, log, input, last_time_ms: 0 }
    }

    /// The time by which the ready line is merged. A line with none goes at once, and so does a
    /// stray from the future, which would hold up all the lines behind it.
    #[inline]
    pub fn line_time_ms(&mut self, sink: &mut impl Sink) -> u64 {
        let (feed, last_time_ms) = (self.feed, self.last_time_ms);
        let lines = self.lines();
        let Some(time_ms) = sink.time_ms(feed, lines.line()) else { return 0 };
        let is_far_after = |other_ms: u64| time_ms.saturating_sub(other_ms) > WRONG_TIME_MS;
        if is_far_after(last_time_ms)
            && lines
                .line_after()
                .and_then(|line| sink.time_ms(feed, line))
                .is_some_and(is_far_after)
        {
            return 0;
        }
        self.last_time_ms = time_ms;
        time_ms
    }

    pub fn path(&self) -> &Path {
        match &self.input {
            Input::Files(chain) => chain.path(),
            Input::Pipe(pipe) => &pipe.path,
        }
    }

    pub fn chain(&self) -> Option<&Chain> {
        match &self.input {
            Input::Files(chain) => Some(chain),
            Input::Pipe(_) => None,
        }
    }

    pub fn error(&self) -> Option<&str> {
        match &self.input {
            Input::Files(chain) => chain.error(),
            Input::Pipe(pipe) => pipe.error.as_deref(),
        }
    }

    pub fn look(&mut self, now: Instant, folders: &[PathBuf], counters: &mut LogCounters) {
        match &mut self.input {
            Input::Files(chain) => {
                chain.look(now, folders, counters);
                if chain.error().is_some() && chain.is_gone() && Pipe::is_at(chain.path()) {
                    self.input = Input::Pipe(Pipe::open(chain.path()));
                }
            }
            Input::Pipe(pipe) => pipe.look(),
        }
    }

    #[inline]
    pub fn advance(&mut self, counters: &mut LogCounters) -> Next {
        match &mut self.input {
            Input::Files(chain) => chain.advance(counters),
            Input::Pipe(pipe) => pipe.advance(counters),
        }
    }

    /// Holds the line that [`Self::advance`] made ready.
    #[inline]
    pub fn lines(&mut self) -> &mut Lines {
        match &mut self.input {
            Input::Files(chain) => chain.lines(),
            Input::Pipe(pipe) => &mut pipe.lines,
        }
    }
}
