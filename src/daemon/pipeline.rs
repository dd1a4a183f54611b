//! Logs to requests, to the live cache, to the shadows. It is saved as a whole, between two lines.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::guards::{Breaker, LogCounts};
use super::shadows::Shadows;
use super::state::file::Unusable;
use crate::advice;
use crate::analysis::{Analysis, Findings, Questions};
use crate::cache::request::{Batch, Cut, Served};
use crate::cache::saved::{self, StateError};
use crate::config::settings::Settings;
use crate::engine::figures::Figures;
use crate::ingest::{Ingest, IngestState};
use crate::live::LiveHandle;
use crate::policy::registry::Registry;
use crate::squid::log::LogSettings;
use crate::squid::profile::Rules;
use crate::tail::{Feed, LogKind, Positions, Progress, Sink, Tailer};

/// The most lines between two looks at the logs, the signals and the clock.
const ROUND_LINES: usize = 8192;

/// A line waits between one and two of these for its partner in the other log.
const JOIN_TICK: Duration = Duration::from_millis(250);

pub(crate) struct Pipeline {
    pub tailer: Tailer,
    pub ingest: Ingest,
    pub shadows: Shadows,
    pub live: LiveHandle,
    pub breaker: Breaker,
    /// Whether it began on logs that the snapshot, if there was one, did not have.
    pub has_new_logs: bool,
    /// Secret, so that clients cannot choose URLs whose hashes collide.
    pub seed: u64,
    /// Lines from this time on are held back, until [`Self::feed`] is called without it.
    pub until_ms: Option<u64>,
    ingest_settings: LogSettings,
    batch: Batch,
    last_tick: Instant,
    /// Squid's misses since this process started.
    misses: u64,
}

/// What a snapshot holds.
pub(crate) struct Parts {
    seed: u64,
    positions: Positions,
    ingest: IngestState,
    analysis: Analysis,
    live: LiveHandle,
    breaker: Breaker,
}

impl Parts {
    pub fn new(settings: &Settings, registry: &Registry) -> Result<Self> {
        let seed = rand::random();
        Ok(Self {
            seed,
            positions: Positions::default(),
            ingest: IngestState::default(),
            analysis: Analysis::new(&questions(settings, seed), registry, None)?,
            live: LiveHandle::new(&settings.live(seed), registry)?,
            breaker: Breaker::default(),
        })
    }

    /// Reads what [`Pipeline::save`] wrote, and keeps what still applies under `settings`.
    pub fn load(
        mut body: &[u8],
        settings: &Settings,
        registry: &Registry,
    ) -> Result<Self, Unusable> {
        let mut load = || {
            let (seed, positions, ingest) = saved::take(&mut body)?;
            let analysis = Analysis::load(&mut body, &questions(settings, seed), registry)?;
            let live = LiveHandle::load(&mut body, &settings.live(seed), registry)?;
            let breaker =
                if saved::version() < 2 { Breaker::default() } else { saved::take(&mut body)? };
            Ok(Self { seed, positions, ingest, analysis, live, breaker })
        };
        load().map_err(|error: StateError| Unusable::Damaged(error.to_string()))
    }
}

impl Pipeline {
    pub fn new(parts: Parts, settings: &Settings) -> Self {
        let Parts { seed, positions, ingest, analysis, live, breaker } = parts;
        let now = Instant::now();
        let mut tailer = Tailer::new(&logs(settings), settings.from_start, positions.clone(), now);
        let has_new_logs = tailer.positions() != positions;
        tailer.search_also(&settings.rotation_dirs);
        // The first snapshot must know the files by their content, in case they rotate after a kill.
        tailer.look(now);
        let ingest_settings = ingest_settings(settings, &tailer, seed);
        let ingest = Ingest::resume(ingest_settings.clone(), ingest);
        Self {
            tailer,
            ingest,
            shadows: Shadows::new(analysis),
            live,
            breaker,
            has_new_logs,
            seed,
            until_ms: None,
            ingest_settings,
            batch: Batch::default(),
            last_tick: now,
            misses: 0,
        }
    }

    pub fn save(&mut self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &(self.seed, self.tailer.positions(), self.ingest.state()))?;
        self.shadows.analysis().save(out)?;
        self.live.save(out)?;
        saved::put(out, &self.breaker)
    }

    pub(super) fn results(&mut self) -> (Figures, Findings) {
        self.shadows.analysis().results(self.ingest.stats())
    }

    pub(super) fn log_counts(&self) -> LogCounts {
        let input = self.ingest.stats();
        LogCounts {
            lines: input.lines,
            unparsed: input.unparsed,
            misses: self.misses,
            store_lines: input.store_lines.saturating_sub(input.store_unparsed),
        }
    }

    /// On error nothing changes.
    pub fn reconfigure(&mut self, settings: &Settings, registry: &Registry) -> Result<()> {
        self.shadows.analysis().reconfigure(&questions(settings, self.seed), registry)?;
        // Its policy was checked with the other settings.
        self.live.reconfigure(&settings.live(self.seed), registry)?;
        let now = Instant::now();
        self.tailer.reconfigure(&logs(settings), settings.from_start, now);
        self.tailer.search_also(&settings.rotation_dirs);
        self.tailer.look(now);
        self.configure_ingest(settings);
        Ok(())
    }

    /// Takes in a round of lines. The second result says whether anything changed.
    pub fn step(&mut self, settings: &Settings, now: Instant) -> (Progress, bool) {
        let kinds = [LogKind::Access, LogKind::Store];
        let long_lines = kinds.map(|kind| self.tailer.long_lines(kind));
        let feeds = self.tailer.feeds().count();
        self.tailer.look(now);
        if self.tailer.feeds().count() != feeds {
            self.configure_ingest(settings);
        }
        let mut intake = Intake { ingest: &mut self.ingest, batch: &mut self.batch };
        let progress = self.tailer.read(now, ROUND_LINES, &mut intake);
        let mut changed = progress.lines > 0;
        for (kind, before) in kinds.into_iter().zip(long_lines) {
            for _ in before..self.tailer.long_lines(kind) {
                self.ingest.overlong_line(kind == LogKind::Store);
                changed = true;
            }
        }
        if progress.at_end && self.ingest.is_waiting() && now >= self.last_tick + JOIN_TICK {
            self.last_tick = now;
            self.ingest.tick(&mut self.batch);
        }
        (progress, self.feed() || changed)
    }

    /// Hands on the lines that have been read. Returns whether there were any.
    pub fn feed(&mut self) -> bool {
        let cut = self.until_ms.and_then(|until_ms| self.batch.cut_at(Cut::default(), until_ms));
        let later = cut.map(|cut| {
            let (whole, mut later) = (std::mem::take(&mut self.batch), Batch::default());
            self.batch.append_part(&whole, Cut::default(), cut);
            later.append_part(&whole, cut, whole.end());
            later
        });
        let has_lines = !self.batch.is_empty();
        if has_lines {
            let requests = self.batch.requests.iter();
            self.misses += requests.filter(|request| request.served == Served::Miss).count() as u64;
            self.shadows.feed_beside(&self.batch, || self.live.feed(&self.batch));
        }
        self.batch.clear();
        self.batch.append(&later.unwrap_or_default());
        has_lines
    }

    /// Whether it has come to `until_ms`. It must not be saved while it holds lines back.
    pub fn is_holding(&self) -> bool {
        !self.batch.is_empty()
    }

    fn configure_ingest(&mut self, settings: &Settings) {
        let wanted = ingest_settings(settings, &self.tailer, self.seed);
        if wanted != self.ingest_settings {
            self.ingest = Ingest::resume(wanted.clone(), self.ingest.state());
            self.ingest_settings = wanted;
        }
    }
}

fn questions(settings: &Settings, seed: u64) -> Questions<'_> {
    Questions {
        rules: &settings.rules,
        engine: &settings.engine,
        edits: &settings.edits,
        judge: advice::rate,
        has_consent: false,
        listed_sites: &settings.listed_sites,
        seed,
    }
}

/// The access logs come first, so that their indices are the same here and in the settings.
fn logs(settings: &Settings) -> Vec<(LogKind, PathBuf)> {
    let access = settings.access_logs.iter().map(|log| (LogKind::Access, log.path.clone()));
    access.chain(settings.store_logs.iter().map(|path| (LogKind::Store, path.clone()))).collect()
}

fn ingest_settings(settings: &Settings, tailer: &Tailer, seed: u64) -> LogSettings {
    let mut formats = Vec::new();
    for (feed, log) in tailer.feeds().filter(|(feed, _)| feed.kind == LogKind::Access) {
        let number = usize::from(feed.number);
        formats.resize(formats.len().max(number + 1), Default::default());
        formats[number] = settings.access_logs[log].format.clone();
    }
    LogSettings {
        formats,
        has_store_log: !settings.store_logs.is_empty(),
        seed,
        keep_urls: true,
        strips_queries: settings.strips_queries,
        profile: match &settings.rules {
            Rules::Squid(profile) => Some(profile.clone()),
            Rules::Trace | Rules::SquidDefaults => None,
        },
    }
}

struct Intake<'a> {
    ingest: &'a mut Ingest,
    batch: &'a mut Batch,
}

impl Sink for Intake<'_> {
    #[inline]
    fn time_ms(&mut self, feed: Feed, line: &[u8]) -> Option<u64> {
        match feed.kind {
            LogKind::Access => self.ingest.access_time_ms(feed.number.into(), line),
            LogKind::Store => Ingest::store_time_ms(line),
        }
    }

    #[inline]
    fn line(&mut self, feed: Feed, line: &[u8]) {
        match feed.kind {
            LogKind::Access => self.ingest.access_line(feed.number.into(), line, self.batch),
            LogKind::Store => self.ingest.store_line(feed.number.into(), line, self.batch),
        }
    }
}
