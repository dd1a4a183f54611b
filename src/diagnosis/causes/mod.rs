//! The edits to squid.conf that would spare misses: one cause a file, with its evidence and words.
//!
//! Two rules hold for all. An edit names only URLs of the forms in [`files`], and none lets a reply
//! to a request with credentials reach another user unless Squid does that today ([`guard`]).

mod aborted;
mod denied;
mod files;
mod folders;
mod freshness;
mod guard;
mod mirrors;
mod proposal;
mod ranges;
mod reloads;
mod signed;
mod simultaneous;
mod sizes;
mod slots;
mod stale;
mod store_id;
mod table;
mod workers;

use serde::{Deserialize, Serialize};

use self::folders::Folders;
pub(crate) use self::guard::{line_that_names_users, size_guard};
pub(crate) use self::proposal::Proposal;
use super::chain::Finding;
use super::line::Line;
use super::{Cause, Notes};
use crate::cache::amounts::Amounts;
use crate::cache::request::{Batch, Facts, Request, Storable};
use crate::collections::hash::scatter;
use crate::squid::log::url;
use crate::squid::model::{Model, Naming};

/// A cause is worth a trial from this share of the requests, or of the bytes.
const LARGE: f64 = 0.01;
/// A folder is named in an edit from this share.
const WORTH_NAMING: f64 = 0.001;
const MOST_FOLDERS: usize = 32;

/// Each time the requests double from here on, half as many hits are looked at, down to the fewest.
const ALL_HITS_UP_TO: u64 = 1 << 13;
const FEWEST_HITS: u64 = 128;

/// One request, as it was logged and as today's squid.conf treats it.
#[derive(Clone, Copy)]
struct Seen<'a> {
    logged: &'a Request,
    today: &'a Request,
    url: &'a [u8],
    batch: &'a Batch,
}

impl Seen<'_> {
    fn amounts(&self) -> Amounts {
        Amounts::of(1.0, self.logged.bytes)
    }

    fn has_credentials(&self) -> bool {
        self.logged.facts.has(Facts::COOKIE | Facts::AUTHORIZATION)
    }

    fn content_type(&self) -> Option<&[u8]> {
        self.batch.content_type(self.logged)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Remedies {
    /// The first answers. Under a window a second begins half a window later, and takes over when
    /// the first is a window old. So nothing older counts, and no table has to age.
    observed: Vec<Observations>,
    window_ms: Option<u64>,
    memory_bytes: u64,
    seed: u64,
}

impl Remedies {
    /// The tables take about `memory_bytes` in all. `seed` is that of the URL hash.
    pub fn new(memory_bytes: u64, seed: u64) -> Self {
        Self { observed: Vec::new(), window_ms: None, memory_bytes, seed }
    }

    pub fn set_window(&mut self, seconds: Option<u64>) {
        self.window_ms = seconds.map(|seconds| seconds.saturating_mul(1000).max(2));
        self.observed.truncate(if seconds.is_some() { 2 } else { 1 });
    }

    /// `finding` is `None` for a hit.
    #[inline]
    pub(super) fn observe(&mut self, today: &Model, line: Line<'_>, finding: Option<Finding>) {
        self.turn(line.logged.time_ms);
        let seen =
            Seen { logged: line.logged, today: line.seen, url: line.url(), batch: line.batch };
        let cause = finding.map(|it| match it.cause {
            // Squid had a copy from before the log, which may well have been the same.
            Cause::Changed if !it.is_repeat => Cause::FirstRequest,
            cause => cause,
        });
        for observed in &mut self.observed {
            observed.observe(&seen, cause, today);
        }
    }

    #[inline]
    fn turn(&mut self, now_ms: u64) {
        // A clock that jumps, either way, must not stop the turns.
        let age = |it: &Observations| it.began_ms.abs_diff(now_ms);
        let window_ms = self.window_ms.unwrap_or(u64::MAX);
        if self.observed.last().is_none_or(|it| age(it) >= window_ms / 2) {
            self.observed.drain(..self.observed.len().saturating_sub(1));
            self.observed.retain(|it| age(it) < window_ms);
            self.observed.push(Observations::new(now_ms, self.memory_bytes / 2, self.seed));
        }
    }

    pub fn proposals(&self, today: &Model) -> Vec<Proposal> {
        let Some(observed) = self.observed.first() else { return Vec::new() };
        let remedies: [fn(&Observations, &Model) -> Option<Proposal>; 13] = [
            denied::proposal,
            sizes::raise,
            sizes::lower,
            ranges::prefetch,
            ranges::stop,
            // A file's first store-ID rule counts, and that for mirrors keeps it fresh too.
            mirrors::proposal,
            stale::proposal,
            reloads::proposal,
            signed::proposal,
            simultaneous::proposal,
            aborted::proposal,
            slots::proposal,
            workers::proposal,
        ];
        let proposals = remedies.into_iter().filter_map(|remedy| remedy(observed, today));
        proposals.filter(|it| it.misses().share_of(observed.all) >= LARGE).collect()
    }

    /// Adds the large causes that have no proposal, and says why.
    pub fn add_notes(&self, today: &Model, notes: &mut Notes) {
        let Some(observed) = self.observed.first() else { return };
        notes.sentences.extend(ranges::no_gain(observed, today));
        for sentence in
            ranges::cannot_tell(observed).into_iter().chain(stale::note(observed, today))
        {
            notes.sentences.push(sentence);
            notes.is_incomplete = true;
        }
    }
}

/// What the requests since one moment show.
#[derive(Serialize, Deserialize)]
struct Observations {
    began_ms: u64,
    seed: u64,
    all: Amounts,
    stale: Amounts,
    other_worker: Amounts,
    folders: Folders,
    aborted: aborted::Aborted,
    mirrors: mirrors::Mirrors,
    ranges: ranges::Ranges,
    sizes: sizes::Sizes,
    slots: slots::Slots,
}

impl Observations {
    #[cold]
    fn new(began_ms: u64, memory_bytes: u64, seed: u64) -> Self {
        let (all, stale, other_worker, aborted, mirrors, sizes, slots) = Default::default();
        let folders = Folders::new(memory_bytes / 2, seed);
        let ranges = ranges::Ranges::within(memory_bytes / 4);
        Self {
            began_ms,
            seed,
            all,
            stale,
            other_worker,
            folders,
            aborted,
            mirrors,
            ranges,
            sizes,
            slots,
        }
    }

    #[inline]
    fn observe(&mut self, seen: &Seen<'_>, cause: Option<Cause>, today: &Model) {
        self.all += seen.amounts();
        let Seen { logged, today: ours, .. } = *seen;
        if logged.facts.has(Facts::RANGE) {
            return ranges::observe(self, seen, today);
        }
        if logged.whole
            && ours.storable != Storable::No
            && !matches!(today.naming, Naming::Unknown { .. })
        {
            self.mirrors.observe(seen, self.seed);
        }
        match cause {
            Some(cause) => self.observe_miss(seen, cause, today),
            None if seen.has_credentials() || !logged.facts.has(Facts::HAS_CREDENTIALS) => {
                let count = self.all.requests as u64;
                let weight = (count / ALL_HITS_UP_TO + 1).next_power_of_two().min(FEWEST_HITS);
                if scatter(count) & (weight - 1) == 0 {
                    self.folders.note_hit(seen, weight as f64);
                }
            }
            None => {}
        }
    }

    fn observe_miss(&mut self, seen: &Seen<'_>, cause: Cause, today: &Model) {
        let logged = seen.logged;
        match cause {
            // Squid now holds a copy that may be this user's.
            Cause::FirstRequest if seen.has_credentials() => _ = self.folders.observe(seen),
            Cause::FirstRequest if seen.today.storable == Storable::No => {
                denied::observe(self, seen, false)
            }
            Cause::FirstRequest if logged.size >= sizes::todays_limit(today) => {
                self.sizes.observe(seen, cause)
            }
            Cause::FirstRequest | Cause::Evicted => {
                self.slots.observe(seen, cause == Cause::Evicted, today)
            }
            Cause::TooLarge | Cause::TooSmall => self.sizes.observe(seen, cause),
            Cause::Changed => self.folders.note_change(seen.url),
            Cause::Denied => denied::observe(self, seen, true),
            Cause::Stale => stale::observe(self, seen),
            Cause::Reloads => reloads::observe(self, seen),
            Cause::Simultaneous => simultaneous::observe(self, seen),
            Cause::Aborted => self.aborted.observe(seen, today),
            Cause::Workers => self.other_worker += seen.amounts(),
            _ => {}
        }
        let may_be_signed = matches!(cause, Cause::SignedUrls | Cause::NeverHits | Cause::TooLarge);
        if (may_be_signed || cause == Cause::FirstRequest) && url::has_query(seen.url) {
            signed::observe(self, seen, may_be_signed);
        }
    }
}
