//! Turns log lines and traces into requests. It knows no file and no clock.

pub(crate) mod files;
mod sniff;
#[cfg(test)]
mod tests;
mod trace;

use serde::{Deserialize, Serialize};

pub(crate) use self::sniff::{Kind, Sniffed, sniff};
use self::trace::Columns;
pub(crate) use self::trace::ORACLE_RECORD_BYTES;
use crate::cache::request::{Batch, Facts};
use crate::collections::hash::url_key;
use crate::squid::log::caveats::Caveat;
use crate::squid::log::join::Join;
use crate::squid::log::record::{Exclusion, Record};
use crate::squid::log::repeats::{LineSummary, Repeats};
use crate::squid::log::stats::{Breakdown, ResponseTimes};
use crate::squid::log::{
    InputStats, LogFormat, LogSettings, accelerator, classify, fast, line, native, store,
};
use crate::tail::MAX_LINE_BYTES;

/// How many lines glued into one are told apart.
const MAX_GLUED: usize = 64;

/// All that an [`Ingest`] remembers, to be saved with the positions in the logs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct IngestState {
    stats: InputStats,
    // These two are no part of the JSON, so `stats` is saved without them.
    breakdown: Breakdown,
    response_times: ResponseTimes,
    join: Join,
}

/// Reads the lines of Squid's logs, or of a trace, into batches.
#[derive(Debug)]
pub(crate) struct Ingest {
    settings: LogSettings,
    stats: InputStats,
    join: Join,
    repeats: Repeats,
    /// What stands before a path that is logged without its host, if that is known.
    site: Option<String>,
    /// The time of the latest line that was not an ordinary native one, or 0.
    previous_ms: u64,
    trace_columns: Columns,
    scratch: Vec<u8>,
    /// Bad lines since the start, which decides which of them are logged.
    complaints: u64,
    quiet: bool,
}

impl Ingest {
    pub fn new(settings: LogSettings) -> Self {
        Self::resume(settings, IngestState::default())
    }

    /// Carries on from a saved state. Any setting but the seed may have changed.
    pub fn resume(mut settings: LogSettings, state: IngestState) -> Self {
        if settings.formats.is_empty() {
            settings.formats.push(LogFormat::default());
        }
        let IngestState { stats, breakdown, response_times, join } = state;
        let join = if join.is_sound() { join } else { Join::default() };
        let stats = InputStats { breakdown, response_times, ..stats };
        let mut ingest = Self {
            site: settings.profile.as_ref().and_then(accelerator::only_site),
            settings,
            stats,
            join,
            repeats: Repeats::default(),
            previous_ms: 0,
            trace_columns: Columns::default(),
            scratch: Vec::new(),
            complaints: 0,
            quiet: false,
        };
        ingest.expect_repeats(Repeats::default());
        ingest
    }

    /// Starts from what is known of requests that are logged twice, and adds what squid.conf says.
    fn expect_repeats(&mut self, known: Repeats) {
        self.repeats = known;
        self.repeats.read_side_by_side(self.settings.formats.len() > 1);
        for (log, format) in self.settings.formats.iter().enumerate() {
            if format.copies() > 1 {
                self.repeats.expect_copies(log, format.copies());
            }
        }
    }

    pub fn state(&self) -> IngestState {
        IngestState {
            stats: self.stats.clone(),
            breakdown: self.stats.breakdown.clone(),
            response_times: self.stats.response_times.clone(),
            join: self.join.clone(),
        }
    }

    pub fn stats(&self) -> &InputStats {
        &self.stats
    }

    /// Stops the logging of bad lines.
    pub fn silence(&mut self) {
        self.quiet = true;
    }

    fn format(&self, log: usize) -> &LogFormat {
        &self.settings.formats[log.min(self.settings.formats.len() - 1)]
    }

    /// Reads one line, without its newline, of the access log numbered `log`.
    pub fn access_line(&mut self, log: usize, line: &[u8], batch: &mut Batch) {
        self.access_block(log, line, batch);
    }

    /// Reads any number of whole lines. The last needs no newline.
    pub fn access_block(&mut self, log: usize, block: &[u8], batch: &mut Batch) {
        let may_be_native = self.format(log).may_be_native();
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', block).chain([block.len()]) {
            let (text, len) = (&block[start..], end - start);
            start = end + 1;
            // Here the record is handed to no other function, so it never has to be built in memory.
            if may_be_native
                && self.repeats.is_skipping()
                && let Some(record) = fast::parse(text, len)
            {
                self.repeats.skip();
                self.accept(&record, batch);
            } else {
                self.other_line(log, text, len, batch);
            }
        }
        self.stats.joined = self.join.joined;
    }

    /// Reads the first `len` bytes of `text`.
    #[inline(never)]
    fn other_line(&mut self, log: usize, text: &[u8], len: usize, batch: &mut Batch) {
        match self.format(log).may_be_native().then(|| fast::parse(text, len)).flatten() {
            Some(record) => self.accept_unless_repeated(log, record, &text[..len], batch),
            None => self.unusual_line(log, &text[..len], batch),
        }
    }

    fn unusual_line(&mut self, log: usize, line: &[u8], batch: &mut Batch) {
        let line = line::unwrap(line);
        let mut rest = &line[..];
        let mut scratch = std::mem::take(&mut self.scratch);
        for glued in 1.. {
            if rest.is_empty() {
                break;
            }
            let may_be_glued = glued < MAX_GLUED && self.format(log).may_be_native();
            let end = may_be_glued.then(|| native::glued_at(rest)).flatten();
            let (line, next) = rest.split_at(end.unwrap_or(rest.len()));
            let format = &self.settings.formats[log.min(self.settings.formats.len() - 1)];
            if let Some((record, caveats)) =
                format.parse_after(self.previous_ms, line, &mut scratch)
            {
                let is_request = classify::exclusion(&record).is_none();
                let path = accelerator::bare_path(record.url).filter(|_| is_request);
                let whole = path
                    .zip(self.site.as_ref())
                    .map(|(path, site)| [site.as_bytes(), path].concat());
                let own = [
                    path.map(|_| if whole.is_some() { Caveat::OneSite } else { Caveat::NoHost }),
                    record.hints.assumes_zone.then_some(Caveat::NoZone),
                ];
                for caveat in caveats.iter().copied().chain(own.into_iter().flatten()) {
                    note(&mut self.stats, caveat, self.quiet);
                }
                self.previous_ms = record.time_ms;
                let record = Record { url: whole.as_deref().unwrap_or(record.url), ..record };
                self.accept_unless_repeated(log, record, line, batch);
            } else {
                self.reject(line, sniff::describe(line, self.format(log)));
            }
            rest = next;
        }
        self.scratch = scratch;
    }

    #[inline(never)]
    fn accept_unless_repeated(
        &mut self,
        log: usize,
        record: Record<'_>,
        line: &[u8],
        batch: &mut Batch,
    ) {
        let cause = match self.repeats.is_skipping() {
            true => {
                self.repeats.skip();
                None
            }
            false => self.repeats.see(log, &summary(&record, line)),
        };
        match cause {
            Some(cause) => {
                self.stats.count_repeat(&record);
                note(&mut self.stats, cause, self.quiet);
            }
            None => self.accept(&record, batch),
        }
        self.note_late_repeats();
    }

    fn note_late_repeats(&mut self) {
        while let Some(cause) = self.repeats.noticed_late.pop() {
            note(&mut self.stats, cause, self.quiet);
            note(&mut self.stats, Caveat::LateRepeats, self.quiet);
        }
    }

    #[inline(always)]
    fn accept(&mut self, record: &Record<'_>, batch: &mut Batch) {
        let exclusion = classify::exclusion(record);
        self.stats.count(record, exclusion);
        if exclusion.is_none() {
            let mut request = classify::request(record, url_key(record.url, self.settings.seed));
            if classify::is_stripped(record, self.settings.strips_queries) {
                request.facts |= Facts::STRIPPED_QUERY;
                self.stats.count_stripped(record.bytes);
            }
            self.join.access(record, request, &self.settings, batch);
        } else if let Some(kind) = exclusion.and_then(Exclusion::kind) {
            // A copy, so that the record itself need not be in memory.
            self.join.other(&{ *record }, kind, &self.settings, batch);
        }
    }

    fn reject(&mut self, line: &[u8], advice: Option<&str>) {
        self.stats.lines += 1;
        self.stats.unparsed += 1;
        let number = self.stats.lines;
        self.complain(format_args!("line {number} of the input"), || explain(line, advice));
    }

    /// Logs the first few bad lines, and then ever fewer.
    fn complain(&mut self, which: std::fmt::Arguments<'_>, why: impl FnOnce() -> String) {
        self.complaints += 1;
        let count = self.complaints;
        if !self.quiet && (count <= 3 || count == 10u64.pow(count.ilog10())) {
            tracing::warn!("skipped {which} ({count} so far): it {}", why());
        }
    }

    /// Reads one line of the store.log numbered `log`.
    pub fn store_line(&mut self, log: usize, line: &[u8], batch: &mut Batch) {
        let line = line::unwrap(line);
        if line.is_empty() {
            return;
        }
        self.stats.store_lines += 1;
        if let Some(entry) = store::find(&line) {
            self.join.store(log, &entry, &self.settings, batch);
            self.stats.joined = self.join.joined;
        } else {
            self.stats.store_unparsed += 1;
            let is_access = native::find(&line).is_some();
            let advice = is_access.then_some("looks like access.log: check --store-log");
            let number = self.stats.store_lines;
            self.complain(format_args!("line {number} of store.log"), || explain(&line, advice));
        }
    }

    /// Counts a line that the caller dropped for being longer than [`MAX_LINE_BYTES`].
    pub fn overlong_line(&mut self, is_store: bool) {
        let stats = &mut self.stats;
        let (log, lines, unparsed) = match is_store {
            true => ("store.log", &mut stats.store_lines, &mut stats.store_unparsed),
            false => ("the input", &mut stats.lines, &mut stats.unparsed),
        };
        *lines += 1;
        *unparsed += 1;
        let why = || format!("is longer than {MAX_LINE_BYTES} bytes");
        self.complain(format_args!("a line of {log}"), why);
    }

    /// Reads whole lines of a `time id size` trace.
    pub fn trace_block(&mut self, block: &[u8], batch: &mut Batch) {
        let (seed, columns) = (self.settings.seed, self.trace_columns);
        let is_usual = columns.are_usual();
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', block).chain([block.len()]) {
            let line = &block[start..end];
            start = end + 1;
            let plain = is_usual.then(|| trace::parse_plain(line)).flatten();
            if let Some(request) = plain.or_else(|| columns.parse(&line::unwrap(line), seed)) {
                batch.requests.push(request);
                self.stats.lines += 1;
                self.stats.records += 1;
            } else if !columns.is_filler(&line::unwrap(line)) {
                self.reject(line, columns.fault(&line::unwrap(line)));
            }
        }
    }

    /// Reads records of an `.oracleGeneral` trace.
    pub fn oracle_records(&mut self, records: &[[u8; ORACLE_RECORD_BYTES]], batch: &mut Batch) {
        batch.requests.extend(records.iter().map(trace::oracle));
        self.stats.lines += records.len() as u64;
        self.stats.records += records.len() as u64;
    }

    /// The time of an access-log line, for merging logs. One in whole seconds counts as the end of
    /// its second, so that a more precise line about the same request goes first.
    pub fn access_time_ms(&self, log: usize, line: &[u8]) -> Option<u64> {
        let format = self.format(log);
        let quick = format.may_be_native().then(|| fast::time_ms(line.first_chunk()?)).flatten();
        quick.or_else(|| {
            let (line, mut scratch) = (line::unwrap(line), Vec::new());
            let (record, _) = format.parse_after(self.previous_ms, &line, &mut scratch)?;
            Some(record.time_ms + if record.hints.whole_seconds { 999 } else { 0 })
        })
    }

    /// The time of a store.log line, for merging logs.
    pub fn store_time_ms(line: &[u8]) -> Option<u64> {
        let quick = line.first_chunk().and_then(fast::time_ms);
        quick.or_else(|| Some(store::find(&line::unwrap(line))?.time_ms))
    }

    /// Whether anything is held back until the other log has caught up.
    pub fn is_waiting(&self) -> bool {
        self.join.is_waiting()
    }

    /// Whether a request is held back for want of store.log's next line.
    pub fn wants_store_line(&self) -> bool {
        self.join.wants_store_line()
    }

    /// Says that store.log has no more lines, so that nothing waits for one.
    pub fn end_store_log(&mut self, batch: &mut Batch) {
        self.join.end_store(&self.settings, batch);
    }

    /// Lets out what was already held back at the previous tick.
    pub fn tick(&mut self, batch: &mut Batch) {
        self.join.tick(&self.settings, batch);
        self.stats.joined = self.join.joined;
    }

    /// Lets out all that is held back.
    pub fn flush(&mut self, batch: &mut Batch) {
        self.repeats.finish();
        self.note_late_repeats();
        self.join.flush(&self.settings, batch);
        self.stats.joined = self.join.joined;
    }
}

fn summary(record: &Record<'_>, line: &[u8]) -> LineSummary {
    LineSummary::of(record, line, classify::exclusion(record).is_none())
}

/// Keeps a caveat for the report, and logs it the first time.
fn note(stats: &mut InputStats, caveat: Caveat, quiet: bool) {
    if !stats.has(caveat) {
        let sentence = stats.caveats.entry(caveat.key()).or_insert_with(|| caveat.sentence());
        if !quiet {
            tracing::warn!("{sentence}");
        }
    }
}

fn explain(line: &[u8], advice: Option<&str>) -> String {
    advice.map_or_else(|| format!("has the shape `{}`", line::shape(line)), str::to_owned)
}
