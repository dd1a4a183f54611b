//! Joins access.log and store.log.
//!
//! Requests leave in the access log's order and disk events in store.log's. A miss takes the first
//! store.log line about its URL that was written while it ran, and the disk events up to that line
//! leave just before it. It waits until that line has been read, or one too late to be its own.
//! Each step depends only on the two sequences, so the result is the same whichever is read first.

mod entries;
mod merge;
mod others;

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use self::entries::{Entries, NotYet, STRAY_MS, WITNESSES};
use self::others::Others;
use super::LogSettings;
use super::overlaps::Overlaps;
use super::queries::{self, Queries};
use super::record::{Hints, Method, Record};
use super::store::StoreLine;
use super::url;
use super::variants::{self, Variants};
use crate::cache::request::{
    Batch, Detail, Facts, OtherKind, OtherLine, Request, Served, SizeSource, Span, Timing,
    UNKNOWN_ELAPSED,
};
use crate::cache::saved::{since_2, since_3};
use crate::collections::cpu;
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
    /// The last so many of `url_bytes` are the content type and its newline.
    #[serde(deserialize_with = "since_2")]
    type_bytes: u32,
    #[serde(deserialize_with = "since_2")]
    detail: Detail,
    #[serde(deserialize_with = "since_3")]
    variant: Option<u64>,
    /// That of a stripped query.
    #[serde(deserialize_with = "since_3")]
    family: u64,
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
    #[serde(deserialize_with = "since_2")]
    overlaps: Overlaps,
    /// The first of `waiting` waits for later requests, not for store.log.
    #[serde(deserialize_with = "since_2")]
    wants_request: bool,
    #[serde(deserialize_with = "since_3")]
    others: Others,
    #[serde(deserialize_with = "since_3")]
    queries: Queries,
    /// Whether a line has named a server. A log that was scrubbed or made up may name none, and its
    /// misses did not all join another's fetch.
    #[serde(deserialize_with = "since_3")]
    names_servers: bool,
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
        if !self.names_servers {
            self.names_servers = !matches!(record.hierarchy, b"" | b"HIER_NONE" | b"NONE");
            request.facts = request.facts.without(Facts::JOINED);
        }
        let seeks =
            settings.has_store_log && request.served != Served::Hit && record.method == Method::Get;
        let Hints { varies, first_byte, store_key, .. } = record.hints;
        let is_rare = varies || first_byte.is_some() || store_key.is_some();
        if settings.keep_urls {
            request.facts |= Facts::HAS_TYPE.when(!record.content_type.is_empty())
                | Facts::QUERY.when(url::has_query(record.url));
        }
        if !request.facts.has(Facts::HAS_VARY) && hides_variants(settings) {
            let is_likely = variants::is_likely_to_vary(record.url, record.content_type);
            request.facts |= Facts::GUESSED_VARY.when(is_likely);
        }
        if seeks || is_rare || !self.waiting.is_empty() {
            return self.enqueue(record, request, seeks, settings, batch);
        }
        if settings.keep_urls {
            request.url = batch.push_url(&url::without_credentials(record.url));
            if request.facts.has(Facts::HAS_TYPE) {
                batch.push_content_type(record.content_type);
            }
        }
        if request.facts.has(Facts::STRIPPED_QUERY) {
            let family = queries::family(record.url, record.content_type, settings.seed);
            self.queries.name(&mut request, family, None);
        } else {
            self.variants.guess(&mut request);
        }
        self.note_overlap(&mut request, settings);
        cpu::prefetch_end(&batch.requests);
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
        let url = url::without_credentials(if settings.keep_urls { record.url } else { &[] });
        self.text.extend(&*url);
        let mut type_bytes = 0;
        if request.facts.has(Facts::HAS_TYPE) {
            self.text.extend(record.content_type);
            self.text.push_back(b'\n');
            type_bytes = record.content_type.len() as u32 + 1;
        }
        let Hints { varies, admitted, first_byte, is_suffix, variant, .. } = record.hints;
        let stored_as = record.hints.store_key.map(|key| key.hash(settings.seed));
        let detail = Detail { first_byte, is_suffix, stored_as };
        let query = seeks.then(|| Query::of(record, request.key, settings));
        let url_bytes = url.len() as u32 + type_bytes;
        let family = match request.facts.has(Facts::STRIPPED_QUERY) {
            true => queries::family(record.url, record.content_type, settings.seed),
            false => 0,
        };
        let waiting = Waiting {
            request,
            query,
            url_bytes,
            varies,
            admitted,
            type_bytes,
            detail,
            variant,
            family,
        };
        self.waiting.push_back(waiting);
        self.advance(settings, batch);
    }

    /// Takes a line that is no request. It keeps its place behind the requests that wait.
    #[inline(never)]
    pub fn other(
        &mut self,
        record: &Record<'_>,
        kind: OtherKind,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        let has_url =
            settings.keep_urls && record.url != b"-" && !record.url.starts_with(b"error:");
        let url = url::without_credentials(if has_url { record.url } else { &[] });
        let Record { status, time_ms, bytes, .. } = *record;
        let line = OtherLine { after: 0, kind, status, time_ms, bytes, url: Span::default() };
        self.others.push(line, &url, self.waiting.len(), batch);
        if self.others.is_full() {
            self.advance(settings, batch);
        }
    }

    /// Without squid.conf the input may be any log in Squid's format, and its timings are not trusted.
    #[inline]
    fn note_overlap(&mut self, request: &mut Request, settings: &LogSettings) {
        if settings.profile.is_some() {
            self.overlaps.note(request);
        }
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
            && self.waiting.iter().all(|waiting| waiting.type_bytes <= waiting.url_bytes)
            && self.entries.is_sound()
            && self.others.is_sound(self.waiting.len())
            && self.overdue_entries <= self.entries.end()
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty() || self.entries.has_unread()
    }

    pub fn wants_store_line(&self) -> bool {
        !self.waiting.is_empty() && !self.wants_request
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
                let full =
                    full || self.text.len() > MAX_WAITING_TEXT_BYTES || self.others.is_full();
                let is_forced = forced > 0 || full;
                let mut sought = self.entries.seek(query, false, settings, batch);
                if matches!(sought, Err(NotYet::Request)) {
                    sought = match self.is_stray(query) {
                        Some(true) => Ok(None),
                        None if !is_forced => sought,
                        _ => self.entries.seek(query, true, settings, batch),
                    };
                }
                self.wants_request = matches!(sought, Err(NotYet::Request));
                match sought {
                    Ok(entry) => found = entry,
                    Err(NotYet::StoreLine) if is_forced || self.store_ended => {}
                    Err(_) => return,
                }
            }
            self.waiting.pop_front();
            forced = forced.saturating_sub(1);
            self.overdue = self.overdue.saturating_sub(1);
            self.emit(head, found, settings, batch);
            self.others.follow_request(batch);
        }
    }

    /// Whether the first waiting request is dated far ahead of those after it, once they are known.
    fn is_stray(&self, query: &Query) -> Option<bool> {
        let mut later = self.waiting.iter().skip(1).take(WITNESSES);
        let is_stray =
            later.any(|it| it.request.time_ms.saturating_add(STRAY_MS / 2) < query.end_ms);
        (is_stray || self.waiting.len() > WITNESSES).then_some(is_stray)
    }

    fn emit(
        &mut self,
        waiting: Waiting,
        found: Option<u64>,
        settings: &LogSettings,
        batch: &mut Batch,
    ) {
        let mut request = waiting.request;
        request.url =
            entries::move_text(&mut self.text, waiting.url_bytes - waiting.type_bytes, batch);
        batch.text.extend(self.text.drain(..waiting.type_bytes as usize));
        if waiting.type_bytes == 0
            && !request.url.is_empty()
            && let Some(content_type) = found.and_then(|at| self.entries.content_type(at))
        {
            batch.push_content_type(content_type);
            request.facts |= Facts::HAS_TYPE;
        }
        let (mut identity, mut detail, mut dropped) = (None, waiting.detail, false);
        let mut stored_as = detail.stored_as;
        if let Some(query) = &waiting.query {
            let entry = found.map(|at| self.entries.take(at, &request, settings, batch));
            if let Some(entry) = &entry {
                self.joined += 1;
                let limit = self.entries.size_limit(settings);
                merge::apply(&mut request, entry, waiting.admitted, limit);
                identity = self.entries.variant_identity(entry, settings);
                stored_as = stored_as.or(entry.stored_as(settings.seed));
            }
            dropped = self.entries.dropped_a_copy(query, entry.as_ref(), settings);
        }
        let is_renamed = settings.profile.as_ref().is_some_and(|squid| squid.has_store_ids());
        if is_renamed {
            detail.stored_as = stored_as;
        }
        // Where store.log names no variants, a logged `Vary` header leaves their sizes to go by.
        let by_size = waiting.varies && request.size_source == SizeSource::Exact;
        let by_size = by_size && !self.entries.names_variants();
        match waiting.variant.or(identity).or_else(|| by_size.then(|| scatter(request.size))) {
            _ if request.facts.has(Facts::STRIPPED_QUERY) => {
                self.queries.name(&mut request, waiting.family, stored_as);
            }
            Some(identity) => {
                // A store ID also gives a key that is not the URL's.
                let varies = waiting.varies || !is_renamed;
                self.variants.name(&mut request, identity, varies);
            }
            None => self.variants.guess(&mut request),
        }
        self.note_overlap(&mut request, settings);
        request.facts |= Facts::DROPPED_COPY.when(dropped);
        // Each of several simultaneous replies replaces the copy that the one before left.
        if dropped && request.timing == Timing::Alone {
            merge::mark_reload(&mut request);
        }
        if detail != Detail::default() {
            batch.details.push((batch.requests.len() as u32, detail));
        }
        batch.requests.push(request);
    }
}

/// Whether this is a known Squid whose store.log cannot show which replies vary.
#[inline]
fn hides_variants(settings: &LogSettings) -> bool {
    settings.profile.as_ref().is_some_and(|squid| !settings.has_store_log || squid.has_store_ids())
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
