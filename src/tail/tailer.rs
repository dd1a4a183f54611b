//! Follows all the logs at once, and merges their lines by time.

use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{fs, mem};

use serde::{Deserialize, Serialize};

use super::chain::{Chain, SavedChain};
use super::log::{Log, LogRecord};
use super::naming::is_rotation_of;
use super::pipe::Pipe;
use super::source::{Input, Source};
use super::{Feed, LogKind, LogStatus, Next, SCAN_INTERVAL, Sink};

/// The most files that one glob follows. It is the most workers that a proxy runs.
pub(crate) const MAX_GLOB_FILES: usize = 128;

/// Where reading resumes after a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Positions {
    logs: Vec<LogRecord>,
    chains: Vec<(Feed, SavedChain)>,
}

/// What one [`Tailer::read`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Progress {
    pub lines: usize,
    /// Whether every log was read to the end that it had at the last look.
    pub at_end: bool,
}

/// It never sleeps or reads the clock: its owner calls [`Self::look`] and [`Self::read`] in turn.
pub(crate) struct Tailer {
    logs: Vec<Log>,
    sources: Vec<Source>,
    /// Where rotated files may be, besides their log's folder and the folders in that.
    rotation_folders: Vec<PathBuf>,
    last_glob: Option<Instant>,
}

impl Tailer {
    /// `from_start` applies to the logs that `saved` has no position for.
    pub fn new(
        logs: &[(LogKind, PathBuf)],
        from_start: bool,
        saved: Positions,
        now: Instant,
    ) -> Self {
        let restore =
            |(feed, chain)| Source::new(feed, 0, Input::Files(Box::new(Chain::restore(chain))));
        let sources = saved.chains.into_iter().map(restore).collect();
        let mut tailer =
            Self { logs: Vec::new(), sources, rotation_folders: Vec::new(), last_glob: None };
        tailer.assign(logs, from_start, saved.logs, now);
        tailer
    }

    /// Changes the list of logs. Those that stay keep their places and their open files.
    pub fn reconfigure(&mut self, logs: &[(LogKind, PathBuf)], from_start: bool, now: Instant) {
        let records = self.logs.drain(..).map(|log| log.record).collect();
        self.assign(logs, from_start, records, now);
    }

    /// Names further folders that the logs are rotated into. Call it before [`Self::look`].
    pub fn search_also(&mut self, folders: &[PathBuf]) {
        self.rotation_folders = folders.to_vec();
    }

    fn assign(
        &mut self,
        logs: &[(LogKind, PathBuf)],
        from_start: bool,
        records: Vec<LogRecord>,
        now: Instant,
    ) {
        let record_of = |kind: LogKind, path: &Path| {
            records.iter().find(|record| record.kind == kind && record.path == path).cloned()
        };
        let new_log =
            |(kind, path): &(_, PathBuf)| Log::new(*kind, path, record_of(*kind, path), now);
        self.logs = logs.iter().map(new_log).collect();

        for mut source in mem::take(&mut self.sources) {
            let kind = source.feed.kind;
            let of_kind =
                || self.logs.iter().enumerate().filter(|(_, log)| log.record.kind == kind);
            let by_name = of_kind().find(|(_, log)| log.covers(source.path()));
            let owner = by_name.or_else(|| match &mut source.input {
                Input::Files(chain) => of_kind().find(|(_, log)| chain.move_to(log.path())),
                Input::Pipe(_) => None,
            });
            if let Some((log, _)) = owner {
                self.sources.push(Source::new(source.feed, log, source.input));
            }
        }
        for (index, (kind, path)) in logs.iter().enumerate() {
            let is_new = record_of(*kind, path).is_none();
            if is_new || !self.logs[index].is_glob() {
                self.discover(index, is_new.then_some(from_start));
            }
        }
        self.last_glob = None;
    }

    /// Starts on a log's paths that are not followed yet. `from_start` is given the first time only;
    /// a file that appears later is all new.
    fn discover(&mut self, log: usize, from_start: Option<bool>) {
        let LogRecord { kind, began_seconds, .. } = self.logs[log].record;
        self.logs[log].overflows = false;
        for path in self.logs[log].paths() {
            if self.follows(&path, self.logs[log].is_glob()) {
                continue;
            }
            let is_full = |sources: &[Source]| {
                sources.iter().filter(|source| source.log == log).count() >= MAX_GLOB_FILES
            };
            if is_full(&self.sources) {
                let is_gone = |chain: &Chain| chain.is_gone() && !chain.path().exists();
                self.sources.retain(|it| it.log != log || !it.chain().is_some_and(is_gone));
            }
            if is_full(&self.sources) {
                self.logs[log].overflows = true;
                return;
            }
            let input = match from_start {
                _ if Pipe::is_at(&path) => Input::Pipe(Pipe::open(&path)),
                Some(from_start) => Input::Files(Box::new(Chain::new(&path, from_start))),
                None => Input::Files(Box::new(Chain::appeared(&path, began_seconds))),
            };
            let mut feed = Feed { kind, number: 0 };
            while self.sources.iter().any(|source| source.feed == feed) {
                feed.number += 1;
            }
            self.sources.push(Source::new(feed, log, input));
        }
    }

    /// Whether the lines at `path` come to us already, under this name or another.
    fn follows(&self, path: &Path, or_as_rotated: bool) -> bool {
        let known = || self.sources.iter().map(Source::path);
        let mut chains = self.sources.iter().filter_map(Source::chain);
        known().any(|other| other == path || (or_as_rotated && is_rotation_of(other, path)))
            || or_as_rotated && chains.any(|chain| chain.was_rotated_like(path))
            || fs::canonicalize(path).is_ok_and(|real| {
                known().any(|other| fs::canonicalize(other).is_ok_and(|it| it == real))
            })
    }

    pub fn positions(&self) -> Positions {
        let chain = |source: &Source| Some((source.feed, source.chain()?.save()));
        Positions {
            logs: self.logs.iter().map(|log| log.record.clone()).collect(),
            chains: self.sources.iter().filter_map(chain).collect(),
        }
    }

    /// Each feed, with the index of the log that it belongs to.
    pub fn feeds(&self) -> impl Iterator<Item = (Feed, usize)> {
        self.sources.iter().map(|source| (source.feed, source.log))
    }

    /// Finds out what has been written, rotated or created since the last look.
    pub fn look(&mut self, now: Instant) {
        // The known logs go first, so that a glob does not take their rotations for new logs.
        self.look_at_sources(now);
        if self.last_glob.is_none_or(|last| now >= last + SCAN_INTERVAL) {
            self.last_glob = Some(now);
            let known: Vec<_> = self.sources.iter().map(|it| it.path().to_owned()).collect();
            for log in 0..self.logs.len() {
                if self.logs[log].is_glob() {
                    self.discover(log, None);
                }
            }
            if self.sources.iter().map(Source::path).ne(&known) {
                self.look_at_sources(now);
            }
        }
        for index in 0..self.logs.len() {
            let error = self.error(index);
            let log = &mut self.logs[index];
            match &error {
                _ if error == log.reported_error => {}
                Some(error) => tracing::warn!("{error}"),
                None => tracing::info!("reading {}", log.path().display()),
            }
            log.reported_error = error;
        }
    }

    fn look_at_sources(&mut self, now: Instant) {
        for source in &mut self.sources {
            source.look(now, &self.rotation_folders, &mut self.logs[source.log].record.counters);
        }
    }

    /// Hands `sink` up to `max_lines` of the lines that were there at the last look, oldest first.
    pub fn read(&mut self, now: Instant, max_lines: usize, sink: &mut impl Sink) -> Progress {
        let progress = self.merge(max_lines, sink);
        for (index, log) in self.logs.iter_mut().enumerate() {
            let mut chains =
                self.sources.iter().filter(|it| it.log == index).filter_map(Source::chain);
            log.is_behind = chains
                .any(|chain| (!progress.at_end && chain.lag_bytes() > 0) || !chain.sees_current());
            if !log.is_behind {
                log.caught_up = now;
            }
        }
        progress
    }

    fn merge(&mut self, max_lines: usize, sink: &mut impl Sink) -> Progress {
        let cut_short = |lines| Progress { lines, at_end: false };
        // The sources with a line ready, and the time by which that line is ordered.
        let mut ready = Vec::new();
        for (index, source) in self.sources.iter_mut().enumerate() {
            match source.advance(&mut self.logs[source.log].record.counters) {
                Next::Line => ready.push((source.line_time_ms(sink), source.feed, index)),
                Next::Busy => return cut_short(0),
                Next::End => {}
            }
        }
        for lines in 0..max_lines {
            let Some(first) = (0..ready.len()).min_by_key(|&place| ready[place]) else {
                return Progress { lines, at_end: true };
            };
            let source = &mut self.sources[ready[first].2];
            let counters = &mut self.logs[source.log].record.counters;
            let feed = source.feed;
            sink.line(feed, source.lines().line());
            source.lines().consume(counters);
            match source.advance(counters) {
                Next::Line if ready.len() > 1 => ready[first].0 = source.line_time_ms(sink),
                Next::Line => {}
                Next::Busy => return cut_short(lines + 1),
                Next::End => _ = ready.swap_remove(first),
            }
        }
        Progress { lines: max_lines, at_end: ready.is_empty() }
    }

    pub fn status(&self, now: Instant) -> Vec<LogStatus> {
        let status = |(index, log): (usize, &Log)| {
            let sources = || self.sources.iter().filter(|source| source.log == index);
            let lag =
                if log.is_behind { now.duration_since(log.caught_up).as_secs_f64() } else { 0.0 };
            LogStatus {
                kind: log.record.kind,
                path: log.path().display().to_string(),
                counters: log.record.counters,
                open_files: sources().map(|it| it.chain().map_or(1, Chain::open_files)).sum(),
                lag_bytes: sources().filter_map(Source::chain).map(Chain::lag_bytes).sum(),
                lag_seconds: lag,
                error: log.reported_error.clone(),
            }
        };
        self.logs.iter().enumerate().map(status).collect()
    }

    /// The lines of `kind` that were dropped for their length.
    pub fn long_lines(&self, kind: LogKind) -> u64 {
        let records = self.logs.iter().map(|log| &log.record).filter(|record| record.kind == kind);
        records.map(|record| record.counters.long_lines).sum()
    }

    /// The folders in which a change is a reason to look.
    pub fn dirs(&self) -> Vec<PathBuf> {
        let of_globs = self.logs.iter().filter(|log| log.is_glob());
        let of_globs = of_globs.filter_map(|log| Some(log.path().parent()?.to_owned()));
        self.sources
            .iter()
            .filter_map(Source::chain)
            .flat_map(Chain::dirs)
            .chain(of_globs)
            .collect()
    }

    pub fn pipes(&self) -> Vec<BorrowedFd<'_>> {
        let pipes = self.sources.iter().filter_map(|source| match &source.input {
            Input::Pipe(pipe) => pipe.fd(),
            Input::Files(_) => None,
        });
        pipes.collect()
    }

    fn error(&self, index: usize) -> Option<String> {
        let log = &self.logs[index];
        let path = log.path().display();
        // A worker that is no more leaves a chain with no current file, which is no fault.
        let is_retired = |it: &Source| log.is_glob() && it.error().is_some() && !it.path().exists();
        let mut sources =
            self.sources.iter().filter(|it| it.log == index && !is_retired(it)).peekable();
        if log.overflows {
            Some(format!("{path} matches more than {MAX_GLOB_FILES} logs; narrow the pattern"))
        } else if log.is_glob() && sources.peek().is_none() {
            Some(format!("no file matches {path}; waiting for one to appear"))
        } else {
            sources.find_map(Source::error).map(str::to_owned)
        }
    }
}
