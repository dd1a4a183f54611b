//! The store.log side of the join: the lines ahead of the access log, and the latest behind it.

use std::collections::VecDeque;
use std::collections::hash_map::Entry as Slot;

use serde::{Deserialize, Serialize};

use super::{LARGEST, MAX_WAITING, MAX_WAITING_TEXT_BYTES, Query};
use crate::cache::request::{Batch, DiskChange, DiskEvent, DiskFile, Request, Span};
use crate::cache::saved::since_2;
use crate::collections::hash::url_key;
use crate::collections::keyed_map::KeyedMap;
use crate::squid::log::LogSettings;
use crate::squid::log::content_types::{ContentTypes, TypeId};
use crate::squid::log::store::{Action, Reply, StoreKey, StoreLine};
use crate::squid::log::url::without_credentials;
use crate::squid::profile::SquidProfile;

/// How many passed lines stay on offer, for slow clients whose requests end long after them.
const KEPT: u64 = 1 << 14;

/// How long after its request a SWAPOUT may be logged, as the disk catches up.
const SWAPOUT_DELAY_MS: u64 = 1000;

/// The same for a reply that is let go at once.
const RELEASE_DELAY_MS: u64 = 100;

/// A log whose time goes back by more than this has had its clock set.
const CLOCK_STEP_MS: u64 = 60_000;

/// A line this far ahead of the other log is believed only if the lines after it agree.
pub(super) const STRAY_MS: u64 = 10 * CLOCK_STEP_MS;

/// How many lines after it are asked.
pub(super) const WITNESSES: usize = 3;

/// The answer depends on lines that have not been read.
pub(super) enum NotYet {
    StoreLine,
    /// The request is far ahead of store.log, and only later requests can confirm its time.
    Request,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    time_ms: u64,
    pub action: Action,
    file: Option<DiskFile>,
    store_key: StoreKey,
    pub reply: Option<Reply>,
    key: u64,
    url_bytes: u32,
    /// `store_key` is that of a plain GET of the logged URL.
    plain: bool,
    stripped: bool,
    /// The next line on offer with the same `key`.
    next: Option<u64>,
    #[serde(deserialize_with = "since_2")]
    content_type: Option<TypeId>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Chain {
    first: u64,
    last: u64,
}

/// Lines are numbered from the start. Those below `cursor` have passed: their disk events are out.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Entries {
    ring: VecDeque<Entry>,
    /// The number of `ring[0]`.
    base: u64,
    cursor: u64,
    /// The URLs of the lines from `cursor` on.
    text: VecDeque<u8>,
    /// The passed lines that no request has taken, by URL.
    offers: KeyedMap<Chain>,
    /// The latest passed line that dropped a cached copy, by [`Entry::copy_key`].
    drops: KeyedMap<u64>,
    passed_ms: u64,
    sought_ms: u64,
    /// The access log's time before its clock was set back, until store.log has followed.
    before_step_ms: Option<u64>,
    seen_swapout: bool,
    seen_private_key: bool,
    seen_vary_marker: bool,
    #[serde(deserialize_with = "since_2")]
    content_types: ContentTypes,
}

impl Entry {
    /// A hash of Squid's key, if that is the object's public name.
    pub fn stored_as(&self, seed: u64) -> Option<u64> {
        let is_public = self.action != Action::Release && !self.store_key.looks_private();
        is_public.then(|| self.store_key.hash(seed))
    }

    /// A worker logs this, with no method or URL, when it cannot yet read what another has written.
    fn is_failed_read(&self) -> bool {
        self.file.is_none() && self.reply.is_some_and(|reply| !reply.is_get)
    }

    /// Names the cached copy: by URL where the line has one, or else by Squid's key.
    fn copy_key(&self, seed: u64) -> u64 {
        if self.plain { self.key } else { self.store_key.hash(seed) }
    }
}

impl Entries {
    pub fn push(&mut self, log: usize, line: &StoreLine<'_>, settings: &LogSettings) {
        let stored = line.action == Action::SwapOut && settings.keep_urls;
        let url = without_credentials(if stored { line.url } else { &[] });
        self.text.extend(&*url);
        // Without its credentials, a URL names another object.
        let is_complete = !stored || url.len() == line.url.len();
        let is_get = line.reply.is_some_and(|reply| reply.is_get && !reply.is_vary_marker);
        self.ring.push_back(Entry {
            time_ms: line.time_ms,
            action: line.action,
            file: line.file.map(|(dir, file)| DiskFile { log: log as u16, dir, file }),
            store_key: line.key,
            reply: line.reply,
            key: url_key(line.url, settings.seed),
            url_bytes: url.len() as u32,
            plain: is_get
                && is_complete
                && !line.key.looks_private()
                && line.key == StoreKey::of_get(line.url),
            stripped: settings.strips_queries && line.url.ends_with(b"?"),
            next: None,
            content_type: (is_get && settings.keep_urls)
                .then(|| self.content_types.id(line.content_type))
                .flatten(),
        });
    }

    pub fn is_sound(&self) -> bool {
        if self.base >= LARGEST || !(self.base..=self.end()).contains(&self.cursor) {
            return false;
        }
        let offered = |number: u64, key: u64| {
            number < self.cursor && self.get(number).is_some_and(|entry| entry.key == key)
        };
        let leads_on = |(number, entry): (u64, &Entry)| {
            entry.next.is_none_or(|next| next > number && offered(next, entry.key))
        };
        let unread = self.ring.iter().skip((self.cursor - self.base) as usize);
        let times = self.ring.iter().map(|entry| entry.time_ms);
        unread.map(|entry| u64::from(entry.url_bytes)).sum::<u64>() == self.text.len() as u64
            && times.chain(self.before_step_ms).chain([self.sought_ms]).all(|ms| ms < LARGEST)
            && (self.base..).zip(&self.ring).all(leads_on)
            && self.offers.iter().all(|(&key, chain)| {
                chain.first <= chain.last && offered(chain.first, key) && offered(chain.last, key)
            })
    }

    pub fn end(&self) -> u64 {
        self.base + self.ring.len() as u64
    }

    pub fn has_unread(&self) -> bool {
        self.cursor < self.end()
    }

    pub fn is_full(&self) -> bool {
        self.end() - self.cursor > MAX_WAITING as u64 || self.text.len() > MAX_WAITING_TEXT_BYTES
    }

    fn get(&self, number: u64) -> Option<&Entry> {
        self.ring.get(number.checked_sub(self.base)? as usize)
    }

    fn at(&mut self, number: u64) -> &mut Entry {
        &mut self.ring[(number - self.base) as usize]
    }

    /// The number of the request's line, if it has one. Lines before that one pass.
    /// `is_confirmed` says that the request's time is to be believed, however far ahead it is.
    pub fn seek(
        &mut self,
        query: &Query,
        is_confirmed: bool,
        settings: &LogSettings,
        batch: &mut Batch,
    ) -> Result<Option<u64>, NotYet> {
        let is_far_ahead = |entry: &Entry| entry.time_ms + STRAY_MS < query.start_ms;
        if query.end_ms + CLOCK_STEP_MS < self.sought_ms {
            self.before_step_ms = Some(self.sought_ms);
        }
        let sought_before_ms = std::mem::replace(&mut self.sought_ms, query.end_ms);

        let delay_ms = if is_memory_only(settings) { RELEASE_DELAY_MS } else { SWAPOUT_DELAY_MS };
        loop {
            while let Some(&Chain { first, .. }) = self.offers.get(&query.key) {
                let entry = *self.at(first);
                if Self::is_too_late(&entry, query) && entry.time_ms < query.end_ms + CLOCK_STEP_MS
                {
                    return Ok(None);
                }
                self.withdraw(first);
                if Self::answers(&entry, query) {
                    return Ok(Some(first));
                }
            }
            let entry = *self.get(self.cursor).ok_or(NotYet::StoreLine)?;
            if !is_confirmed && is_far_ahead(&entry) {
                self.sought_ms = sought_before_ms;
                return Err(NotYet::Request);
            }
            let is_beyond = self.is_beyond(entry.time_ms, query.end_ms + delay_ms);
            if is_beyond && !self.is_stray(&entry, query)? {
                return Ok(None);
            }
            let is_own = entry.key == query.key && Self::answers(&entry, query);
            if is_own && self.is_offer(&entry, settings) {
                return Ok(Some(self.cursor));
            }
            self.pass(None, settings, batch);
        }
    }

    /// Whether a line at `time_ms` comes after the moment `limit_ms`, allowing for a set clock.
    fn is_beyond(&mut self, time_ms: u64, limit_ms: u64) -> bool {
        if time_ms > limit_ms {
            let from_before_step = self.before_step_ms.is_some_and(|before_ms| {
                (limit_ms + CLOCK_STEP_MS / 2..before_ms + CLOCK_STEP_MS).contains(&time_ms)
            });
            return !from_before_step;
        }
        self.before_step_ms = None;
        let level = self.passed_ms.abs_diff(limit_ms) < CLOCK_STEP_MS;
        level && time_ms + CLOCK_STEP_MS < self.passed_ms
    }

    /// Whether the line at the cursor is dated far ahead of both the request and its own log.
    fn is_stray(&self, entry: &Entry, query: &Query) -> Result<bool, NotYet> {
        if entry.time_ms < query.end_ms + STRAY_MS {
            return Ok(false);
        }
        for number in (self.cursor + 1..).take(WITNESSES) {
            if self.get(number).ok_or(NotYet::StoreLine)?.time_ms + STRAY_MS / 2 < entry.time_ms {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn is_too_late(entry: &Entry, query: &Query) -> bool {
        let released = entry.action == Action::Release;
        entry.time_ms > query.end_ms + if released { RELEASE_DELAY_MS } else { SWAPOUT_DELAY_MS }
    }

    fn answers(entry: &Entry, query: &Query) -> bool {
        // A client may get a range or a 304 out of a reply that Squid fetched whole.
        let status_fits = entry.action != Action::Release
            || entry.reply.is_some_and(|reply| reply.status == query.status);
        status_fits && entry.time_ms >= query.start_ms && !Self::is_too_late(entry, query)
    }

    /// Whether the line is about a reply just fetched, not about a cached copy that Squid drops.
    fn is_offer(&self, entry: &Entry, settings: &LogSettings) -> bool {
        if !entry.reply.is_some_and(|reply| reply.is_get && !reply.is_vary_marker) {
            return false;
        }
        if entry.action != Action::Release {
            return true;
        }
        // A copy dropped from memory has the same shape as a refusal, but for its public key.
        let public = !entry.store_key.looks_private()
            && (self.seen_private_key || entry.plain && is_memory_only(settings));
        // A fetch that is given up may already have a file.
        let is_cut_short = entry.store_key.looks_private()
            && entry.reply.is_some_and(|reply| reply.received_bytes < reply.declared_bytes);
        entry.file.is_none() && !public || is_cut_short
    }

    /// That of the line which [`Self::seek`] found.
    pub fn content_type(&self, number: u64) -> Option<&[u8]> {
        self.content_types.name(self.get(number)?.content_type?)
    }

    /// Hands over the line that [`Self::seek`] found.
    pub fn take(
        &mut self,
        number: u64,
        request: &Request,
        settings: &LogSettings,
        batch: &mut Batch,
    ) -> Entry {
        let entry = *self.at(number);
        if number == self.cursor {
            self.pass(Some(request), settings, batch);
        }
        entry
    }

    pub fn pass_until(&mut self, end: u64, settings: &LogSettings, batch: &mut Batch) {
        while self.cursor < end {
            self.pass(None, settings, batch);
        }
    }

    /// Lets out the line at the cursor. It goes on offer unless `taker` has it.
    pub fn pass(&mut self, taker: Option<&Request>, settings: &LogSettings, batch: &mut Batch) {
        let number = self.cursor;
        let entry = *self.at(number);
        self.cursor += 1;
        self.passed_ms = entry.time_ms;

        let url = move_text(&mut self.text, entry.url_bytes, batch);
        if let Some(change) = disk_change(&entry, url, taker, batch) {
            let after = batch.requests.len() as u32;
            batch.disk.push(DiskEvent { after, time_ms: entry.time_ms, change });
        }

        if !self.is_offer(&entry, settings) {
            let is_drop = entry.action == Action::Release && !entry.is_failed_read();
            if is_drop && !entry.store_key.looks_private() {
                self.drops.insert(entry.copy_key(settings.seed), number);
            }
        } else if taker.is_none() {
            let chain =
                self.offers.entry(entry.key).or_insert(Chain { first: number, last: number });
            let previous = std::mem::replace(&mut chain.last, number);
            if previous != number {
                self.at(previous).next = Some(number);
            }
        }
        self.seen_swapout |= entry.action == Action::SwapOut;
        self.seen_private_key |= entry.store_key.looks_private();
        self.seen_vary_marker |= entry.action == Action::SwapOut
            && entry.reply.is_some_and(|reply| reply.is_vary_marker);

        if self.cursor - self.base > KEPT {
            self.forget_oldest(settings);
        }
    }

    /// Takes a line off offer. Only the first of a chain ever leaves it.
    fn withdraw(&mut self, number: u64) {
        let entry = *self.at(number);
        if let Slot::Occupied(mut chain) = self.offers.entry(entry.key)
            && chain.get().first == number
        {
            match entry.next {
                Some(next) => chain.get_mut().first = next,
                None => drop(chain.remove()),
            }
        }
    }

    fn forget_oldest(&mut self, settings: &LogSettings) {
        self.withdraw(self.base);
        if let Some(entry) = self.ring.pop_front()
            && entry.action == Action::Release
            && let Slot::Occupied(slot) = self.drops.entry(entry.copy_key(settings.seed))
            && *slot.get() == self.base
        {
            slot.remove();
        }
        self.base += 1;
    }

    /// Whether Squid dropped its copy of the object while the request ran: it missed on purpose.
    pub fn dropped_a_copy(
        &self,
        query: &Query,
        found: Option<&Entry>,
        settings: &LogSettings,
    ) -> bool {
        let keys = [Some(query.key), found.map(|entry| entry.store_key.hash(settings.seed))];
        // With no response time to go by, an eviction shortly before would pass for this.
        query.precise
            && keys
                .into_iter()
                .filter_map(|key| self.get(*self.drops.get(&key?)?))
                .any(|dropped| (query.start_ms..=query.end_ms).contains(&dropped.time_ms))
    }

    /// Whether this Squid's variants reach the disk, and so have their keys logged.
    pub fn names_variants(&self) -> bool {
        self.seen_vary_marker
    }

    pub fn variant_identity(&self, entry: &Entry, settings: &LogSettings) -> Option<u64> {
        let named = entry.action != Action::Release && !entry.store_key.looks_private();
        (named && self.names_variants() && !entry.plain && !entry.stripped)
            .then(|| entry.store_key.hash(settings.seed))
    }

    /// The sizes of the bodies that Squid is willing to keep.
    pub fn size_limit(&self, settings: &LogSettings) -> std::ops::RangeInclusive<u64> {
        let defaults = SquidProfile::default();
        let squid = settings.profile.as_ref().unwrap_or(&defaults);
        let on_disk = squid.dirs.iter().map(|dir| dir.max_object_bytes).max();
        let guessed =
            (settings.profile.is_none() && self.seen_swapout).then_some(squid.max_object_bytes);
        let in_memory = squid.max_object_in_memory_bytes.min(squid.memory_bytes);
        let largest = on_disk.or(guessed).unwrap_or(0).max(in_memory);
        // Squid's limit counts the headers too.
        squid.min_object_bytes..=largest.saturating_sub(1024)
    }
}

fn is_memory_only(settings: &LogSettings) -> bool {
    settings.profile.as_ref().is_some_and(|squid| squid.dirs.is_empty())
}

fn disk_change(
    entry: &Entry,
    url: Span,
    taker: Option<&Request>,
    batch: &Batch,
) -> Option<DiskChange> {
    match entry.action {
        Action::Fail => Some(DiskChange::Failed),
        Action::Release => entry.file.map(|file| DiskChange::Released { file }),
        Action::SwapOut => {
            let size = entry.reply.and_then(|reply| reply.received_bytes).unwrap_or(0);
            let (key, url, purgeable) = match taker {
                // The access log has the query that store.log lost.
                Some(request) if entry.stripped => {
                    let plain = entry.store_key == StoreKey::of_get(batch.url(request.url));
                    (request.key, request.url, plain)
                }
                _ => (entry.key, url, entry.plain && !entry.stripped),
            };
            Some(DiskChange::Stored {
                file: entry.file?,
                key,
                url,
                size,
                purgeable,
                is_marker: entry.reply.is_some_and(|reply| reply.is_vary_marker),
                real_key: entry.store_key.bytes(),
            })
        }
    }
}

/// Moves the first `bytes` of `text` into the batch.
pub(super) fn move_text(text: &mut VecDeque<u8>, bytes: u32, batch: &mut Batch) -> Span {
    let (front, back) = text.as_slices();
    let from_front = front.len().min(bytes as usize);
    let span = batch.push_split_url(&front[..from_front], &back[..bytes as usize - from_front]);
    text.drain(..bytes as usize);
    span
}
