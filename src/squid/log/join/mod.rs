//! Joins access.log and store.log.
//!
//! Requests leave in the access log's order and disk events in store.log's. A miss takes the first
//! store.log line about its URL that was written while it ran, and the disk events up to that line
//! leave just before it. It waits until that line has been read, or one too late to be its own.
//! Each step depends only on the two sequences, so the result is the same whichever is read first.

mod entries;
mod merge;

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use self::entries::Entries;
use super::LogSettings;
use super::record::{Hints, Method, Record};
use super::store::StoreLine;
use super::url;
use super::variants::Variants;
use crate::cache::request::{Batch, Request, Served, SizeSource, UNKNOWN_ELAPSED};
use crate::collections::hash::{scatter, url_key};

/// How far either log may run ahead of the other, in lines and in bytes of URLs.
const MAX_WAITING: usize = 1 << 17;
const MAX_WAITING_TEXT_BYTES: usize = 16 << 20;

/// Above any time or line number, with room to add to it.
const LARGEST: u64 = 1 << 62;

/// Stands in for the response time in a format that lacks it.
const LONG_REQUEST_MS: u64 = 10_000;

/// What a request seeks in store.log.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Query {
    /// The key of the URL as store.log spells it.
    key: u64,
    status: u16,
    start_ms: u64,
    end_ms: u64,
    /// Both times are known to the millisecond.
    precise: bool,
}

/// A request that has not left yet.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Waiting {
    request: Request,
    query: Option<Query>,
    url_bytes: u32,
    varies: bool,
    admitted: Option<bool>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Join {
    waiting: VecDeque<Waiting>,
    /// The URLs of `waiting`, end to end.
    text: VecDeque<u8>,
    entries: Entries,
    variants: Variants,
    /// How many of `waiting` were there at the last tick, and where `entries` ended then.
    overdue: usize,
    overdue_entries: u64,
    /// No more store.log lines will come.
    #[serde(skip)]
    store_ended: bool,
    /// Misses that found their line.
    pub joined: u64,
}

impl Join {
    #[inline(always)]
    pub fn access(
        &mut self,
        record: &Record<'_>,
        mut request: Request,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        let seeks =
            settings.has_store_log && request.served != Served::Hit && record.method == Method::Get;
        if seeks || record.hints.varies || !self.waiting.is_empty() {
            return self.enqueue(record, request, seeks, settings, batch);
        }
        if settings.keep_urls {
            request.url = batch.push_url(record.url);
        }
        request.variant = self.variants.guess(&request);
        batch.requests.push(request);
    }

    #[inline(never)]
    fn enqueue(
        &mut self,
        record: &Record<'_>,
        request: Request,
        seeks: bool,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        let url = if settings.keep_urls { record.url } else { &[] };
        self.text.extend(url);
        let Hints { varies, admitted, .. } = record.hints;
        let query = seeks.then(|| Query::of(record, request.key, settings));
        let url_bytes = url.len() as u32;
        self.waiting.push_back(Waiting { request, query, url_bytes, varies, admitted });
        self.advance(settings, batch);
    }

    pub fn store(
        &mut self,
        log: usize,
        line: &StoreLine<'_>,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        self.entries.push(log, line, settings);
        self.advance(settings, batch);
        while self.entries.is_full() {
            self.entries.pass(None, settings, batch);
        }
    }

    /// Whether a deserialised join is safe to carry on with.
    pub fn is_sound(&self) -> bool {
        let text_bytes: u64 = self.waiting.iter().map(|waiting| u64::from(waiting.url_bytes)).sum();
        let mut queries = self.waiting.iter().filter_map(|waiting| waiting.query);
        text_bytes == self.text.len() as u64
            && queries.all(|query| query.end_ms < LARGEST)
            && self.entries.is_sound()
            && self.overdue_entries <= self.entries.end()
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty() || self.entries.has_unread()
    }

    pub fn wants_store_line(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn end_store(&mut self, settings: &LogSettings, batch: &mut Batch) {
        self.store_ended = true;
        self.advance(settings, batch);
    }

    /// Gives up on what was waiting at the previous tick.
    pub fn tick(&mut self, settings: &LogSettings, batch: &mut Batch) {
        self.advance_forcing(self.overdue, settings, batch);
        self.entries.pass_until(self.overdue_entries, settings, batch);
        self.overdue = self.waiting.len();
        self.overdue_entries = self.entries.end();
    }

    pub fn flush(&mut self, settings: &LogSettings, batch: &mut Batch) {
        self.advance_forcing(usize::MAX, settings, batch);
        self.entries.pass_until(self.entries.end(), settings, batch);
    }

    fn advance(&mut self, settings: &LogSettings, batch: &mut Batch) {
        self.advance_forcing(0, settings, batch);
    }

    /// Lets out the first `forced` requests, and then as many as need not wait.
    fn advance_forcing(&mut self, mut forced: usize, settings: &LogSettings, batch: &mut Batch) {
        while let Some(&head) = self.waiting.front() {
            let mut found = None;
            if let Some(query) = &head.query {
                let full = self.waiting.len() > MAX_WAITING;
                let full = full || self.text.len() > MAX_WAITING_TEXT_BYTES;
                match self.entries.seek(query, settings, batch) {
                    Ok(entry) => found = entry,
                    Err(entries::NotYet) if forced > 0 || full || self.store_ended => {}
                    Err(entries::NotYet) => return,
                }
            }
            self.waiting.pop_front();
            forced = forced.saturating_sub(1);
            self.overdue = self.overdue.saturating_sub(1);
            self.emit(head, found, settings, batch);
        }
    }

    fn emit(
        &mut self,
        waiting: Waiting,
        found: Option<u64>,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        let mut request = waiting.request;
        request.url = entries::move_text(&mut self.text, waiting.url_bytes, batch);
        let mut identity = None;
        if let Some(query) = &waiting.query {
            let entry = found.map(|at| self.entries.take(at, &request, settings, batch));
            if let Some(entry) = &entry {
                self.joined += 1;
                let limit = self.entries.size_limit(settings);
                merge::apply(&mut request, entry, waiting.admitted, limit);
                identity = self.entries.variant_identity(entry, settings);
            }
            if self.entries.dropped_a_copy(query, entry.as_ref(), settings) {
                merge::mark_reload(&mut request);
            }
        }
        // Where store.log names no variants, a logged `Vary` header leaves their sizes to go by.
        let by_size = waiting.varies && request.size_source == SizeSource::Exact;
        let by_size = by_size && !self.entries.names_variants();
        request.variant = match identity.or_else(|| by_size.then(|| scatter(request.size))) {
            Some(identity) => self.variants.name(&request, identity),
            None => self.variants.guess(&request),
        };
        batch.requests.push(request);
    }
}

impl Query {
    fn of(record: &Record<'_>, key: u64, settings: &LogSettings) -> Self {
        let elapsed_ms = match record.elapsed_ms {
            UNKNOWN_ELAPSED => LONG_REQUEST_MS,
            logged => logged.into(),
        };
        let stripped = record.hints.full_query && settings.strips_queries;
        Self {
            key: if stripped { url_key(url::stripped(record.url), settings.seed) } else { key },
            status: record.status,
            // Both figures were rounded down, so the start may be one millisecond earlier.
            start_ms: record.time_ms.saturating_sub(elapsed_ms + 1),
            end_ms: record.time_ms + if record.hints.whole_seconds { 999 } else { 0 },
            precise: !record.hints.whole_seconds && record.elapsed_ms != UNKNOWN_ELAPSED,
        }
    }
}
