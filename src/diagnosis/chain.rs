//! Decides the one cause of a miss: first what the logs and squid.conf show, then what they suggest.

use serde::{Deserialize, Serialize};

use super::Cause;
use super::bars::{bar, is_open};
use super::eviction::{Evictions, Habits, Kind, Repeat};
use super::limits::Limits;
use super::line::Line;
use super::objects::{Objects, Past};
use super::suspects::{Clues, Suspects};
use crate::cache::request::{Effect, Facts, SizeSource, Storable, Timing};
use crate::collections::hash::url_key;
use crate::squid::log::url;
use crate::squid::model::Model;
use crate::squid::profile::Workers;

/// Two servers' headers differ by less than this.
const SERVER_JITTER_BYTES: u64 = 200;
/// From this chance that Squid never stores an object, the shadows do not either.
const SURELY: f32 = 0.95;

/// What the shadows must know of a real miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    /// A cache of any size or policy misses it too.
    Miss,
    /// Nor does it store the reply.
    Unstored,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Finding {
    pub cause: Cause,
    /// Empty unless the cause is [`Cause::NeverHits`].
    pub suspects: Suspects,
    pub mark: Option<Mark>,
    /// Whether an earlier request was for the same object.
    pub is_repeat: bool,
}

impl From<Cause> for Finding {
    /// The shadows know the other causes from squid.conf or from the request itself.
    #[inline]
    fn from(cause: Cause) -> Self {
        let mark = match cause {
            Cause::Authorization | Cause::HostCheck => Some(Mark::Unstored),
            Cause::Vary | Cause::NeverHits => Some(Mark::Miss),
            _ => None,
        };
        Self { cause, suspects: Suspects::default(), mark, is_repeat: false }
    }
}

/// What a request is judged by.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub today: Option<&'a Model>,
    pub limits: &'a Limits,
    pub seed: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Chain {
    pub objects: Objects,
    /// By [`Line::alias`].
    files: Objects,
    pub evictions: Evictions,
    /// The largest body that Squid has served from its cache.
    largest_hit_bytes: u64,
}

impl Chain {
    pub fn within(memory_bytes: u64) -> Self {
        let (objects, files) = (Objects::within(memory_bytes), Objects::within(memory_bytes / 4));
        Self { objects, files, evictions: Evictions::default(), largest_hit_bytes: 0 }
    }

    pub fn limit(&mut self, memory_bytes: u64) {
        self.objects.limit(memory_bytes);
        self.files.limit(memory_bytes / 4);
    }

    pub fn is_sound(&self) -> bool {
        self.objects.is_sound() && self.files.is_sound() && self.evictions.is_sound()
    }

    /// Best called a few requests after [`Objects::prefetch`].
    #[inline]
    pub fn prefetch_file(&self, line: Line<'_>, seed: u64) {
        if !self.objects.has(line.key())
            && let Some((alias, _)) = line.alias(seed)
        {
            self.files.prefetch(alias);
        }
    }

    #[inline]
    pub fn hit(&mut self, line: Line<'_>, habits: &mut Habits, setting: Setting<'_>) {
        let is_named = line.is_sized() || !line.is_guessed();
        if !is_named || line.has(Facts::NEGATIVE_HIT) || line.logged.timing == Timing::Collapsed {
            return;
        }
        let (past, is_known) = self.objects.entry(line.key(), self.evictions.now());
        if line.has(Facts::HEAD) && past.lacking.is_some() {
            // Squid keeps the reply to a HEAD too, as an object of its own.
            return;
        }
        let size = if line.is_sized() { line.seen.size } else { past.size.into() };
        if past.lacking.is_none() && setting.limits.memory_only(size).is_none() {
            let kind = if past.doubt.is_some() { line.kind() } else { Kind::File };
            self.evictions.hit(Repeat { past, habits, size }, kind, setting.limits);
        }
        if past.size == 0 {
            past.size = size as u32;
        }
        self.evictions.count_use(past, setting.limits.space_bytes(size), !is_known, false);
        (past.lacking, past.doubt) = (None, None);
        (past.hits, past.misses) = (past.hits.saturating_add(1), 0);
        self.largest_hit_bytes = self.largest_hit_bytes.max(size);
        if !is_known {
            // A guessed query's size may differ enough between a miss and a hit to change its key.
            self.evictions.count_object((!line.is_guessed()).into());
            self.known_otherwise(line, setting);
        }
    }

    #[inline]
    pub fn miss(&mut self, line: Line<'_>, habits: &mut Habits, setting: Setting<'_>) -> Finding {
        let Line { logged, seen, .. } = line;
        if line.has(Facts::OTHER_METHOD) {
            if logged.effect == Effect::Invalidate
                && let Some(past) = self.objects.find(line.key())
            {
                past.lacking = past.lacking.or(Some(Cause::Changed));
            }
            return Cause::Method.into();
        }
        let is_told = line.has(Facts::FORBIDDEN | Facts::ERROR | Facts::REDIRECT)
            || !line.has(Facts::CLIENT_NO_STORE | Facts::RELEASED);
        if logged.storable == Storable::No && seen.storable == Storable::No && is_told {
            return if line.has(Facts::ABORTED) { Cause::Aborted } else { Cause::Uncacheable }
                .into();
        }
        if line.has(Facts::JOINED) {
            return Cause::Simultaneous.into();
        }

        let (past, is_known) = self.objects.entry(line.key(), self.evictions.now());
        let mut past = *past;
        let bar = bar(line, &past, setting);
        let is_repeat = is_known
            && (!line.is_guessed()
                || line.has(Facts::SAME_SIZE)
                || past.hits > 0 && !line.differs_from(&past));
        let mut finding = match is_repeat {
            true => self.repeat(line, &mut past, habits, bar, setting),
            // Squid fetched the whole file for this range, as it did before. The log shows neither
            // the file's size nor whether the query is the same.
            false if is_known && line.has(Facts::RANGE) && seen.whole && bar.is_none() => {
                Cause::NeverHits.into()
            }
            false => self.newcomer(line, habits, bar, setting),
        };
        if finding.cause == Cause::NeverHits {
            finding = self.narrow(finding, line, &past, habits, setting.limits);
        } else if finding.cause == Cause::Reloads {
            habits.note_reload();
        }
        let is_chance = setting.limits.asks_us || line.has(Facts::SWAPFAIL);
        if is_chance && finding.cause == Cause::NeverHits {
            // We may have refused it, or a read failed. Neither need happen in another cache.
            finding.mark = None;
        }
        self.note_fetch(line, &mut past, bar, (is_known, finding), setting);
        *self.objects.entry(line.key(), 0).0 = past;
        Finding { is_repeat, ..finding }
    }

    /// Finds the suspects of an unexplained miss, and names its cause where the logs leave only one.
    fn narrow(
        &self,
        finding: Finding,
        line: Line<'_>,
        past: &Past,
        habits: &mut Habits,
        limits: &Limits,
    ) -> Finding {
        let suspects = Suspects::of(&Clues {
            line,
            limits,
            has_hit: past.doubt.is_none(),
            uses_copies: habits.uses_copies(),
            is_largest: line.seen.size > self.largest_hit_bytes,
            may_overlap: past.misses == 1 && self.evictions.is_recent(past),
        });
        let was_held = past.lacking.is_none() && !line.is_released();
        let is_ruled_out = match suspects.only() {
            Some(Cause::HostCheck) => return Cause::HostCheck.into(),
            Some(Cause::Reloads) if was_held && habits.take_reload() => {
                return Finding { cause: Cause::Reloads, ..finding };
            }
            // store.log shows most reloads, and has shown none here.
            Some(Cause::Reloads) => line.has(Facts::SWAPPED_OUT),
            _ => suspects.is_empty(),
        };
        match was_held && is_ruled_out {
            true if line.differs_from(past) => Cause::Changed.into(),
            true if self.evictions.may_have_evicted(limits) => Cause::Evicted.into(),
            _ => Finding { suspects, ..finding },
        }
    }

    /// The first sight of an object.
    #[inline]
    fn newcomer(
        &mut self,
        line: Line<'_>,
        habits: &Habits,
        bar: Option<Cause>,
        setting: Setting<'_>,
    ) -> Finding {
        self.evictions.count_object(0);
        if line.has(Facts::RANGE) && !line.seen.whole {
            return bar.filter(|&it| it == Cause::Denied).unwrap_or(Cause::Ranges).into();
        }
        if let Some(cause) = self.known_otherwise(line, setting) {
            return bar.unwrap_or(cause).into();
        }
        let cause = if line.logged.effect == Effect::Changed {
            Cause::Changed
        } else {
            Cause::FirstRequest
        };
        let is_unstored = bar == Some(Cause::Authorization)
            || habits.is_suspect()
                && is_open(line, setting.limits)
                && self.evictions.never_stored(habits, line.kind()) > SURELY;
        Finding { mark: is_unstored.then_some(Mark::Unstored), ..cause.into() }
    }

    /// Whether a new object is a file that has come before, under another query or from another host.
    #[inline]
    fn known_otherwise(&mut self, line: Line<'_>, setting: Setting<'_>) -> Option<Cause> {
        if line.is_stripped() {
            let is_told = !line.is_guessed() && line.has_telling_size();
            return (is_told && line.has(Facts::SAME_SIZE)).then_some(Cause::SignedUrls);
        }
        let (alias, has_query) = line.alias(setting.seed)?;
        let now = self.evictions.now();
        let (file, is_known) = self.files.entry(alias, now);
        let host = || url_key(url::host(line.url()), 0) as u8;
        let digest = if has_query { line.modified_digest() } else { host() };
        let slack = match line.seen.size_source {
            SizeSource::Exact => 0,
            _ if has_query => 8,
            _ => SERVER_JITTER_BYTES.min(line.seen.size / 64) as u32,
        };
        let is_same =
            is_known && line.size_gap(file) <= slack && has_query == (file.digest == digest);
        (file.size, file.digest, file.used_at) = (line.seen.size as u32, digest, now);
        is_same.then_some(if has_query { Cause::SignedUrls } else { Cause::Mirrors })
    }

    fn repeat(
        &mut self,
        line: Line<'_>,
        past: &mut Past,
        habits: &mut Habits,
        bar: Option<Cause>,
        setting: Setting<'_>,
    ) -> Finding {
        let (Line { logged, seen, .. }, limits) = (line, setting.limits);
        let is_part = line.has(Facts::RANGE) && !seen.whole;
        let has_changed = line.differs_from(past);
        let size = if line.is_sized() { seen.size } else { past.size.into() };
        // Whatever we thought, these tags show that Squid had a copy.
        past.lacking = past.lacking.filter(|_| !line.has(Facts::REFRESHED | Facts::SWAPFAIL));
        let is_held = past.lacking.is_none();
        // An object that misses time after time would have missed without the overlap too.
        let overlaps =
            seen.timing == Timing::Overlapping && (past.misses <= 2 || past.doubt.is_none());
        let may_vary = !line.has(Facts::HAS_VARY | Facts::VARIES | Facts::SWAPPED_OUT);
        let cause = match (bar, past.lacking) {
            (Some(Cause::Denied), _) => Cause::Denied,
            (_, Some(_)) if is_part => Cause::Ranges,
            (Some(Cause::TooLarge), _) if line.has(Facts::RANGE) => Cause::Prefetch,
            // Of several replies that race for one place, Squid lets all but one go.
            (Some(Cause::NeverHits), _) if overlaps => Cause::Simultaneous,
            (Some(bar), _) => bar,
            _ if line.has(Facts::LOGGED_LATE) => {
                self.evictions.count_object(-1);
                Cause::FirstRequest
            }
            _ if overlaps => Cause::Simultaneous,
            (_, Some(Cause::FirstRequest)) if line.has(Facts::HEAD) => Cause::Method,
            (_, Some(Cause::Evicted)) if line.has(Facts::CLIENT_RELOAD) => Cause::Reloads,
            (_, Some(lacking)) => lacking,
            _ if logged.effect == Effect::Changed && has_changed && !line.has(Facts::VARIES) => {
                Cause::Changed
            }
            _ if line.has(Facts::REFRESHED) && line.has(Facts::CLIENT_REVALIDATES) => {
                Cause::Reloads
            }
            _ if line.has(Facts::CLIENT_RELOAD) => Cause::Reloads,
            _ if logged.effect == Effect::Changed || line.has(Facts::REFRESHED) => Cause::Stale,
            _ if line.has(Facts::SWAPFAIL) && limits.workers != Workers::OneCache => Cause::Workers,
            _ if line.has(Facts::SWAPFAIL) => Cause::NeverHits,
            // `send_hit` makes Squid drop its copy as a reload does, and so does `Vary` in memory.
            _ if logged.effect == Effect::Reload && (limits.has_open_rules || may_vary) => {
                Cause::NeverHits
            }
            _ if logged.effect == Effect::Reload && !line.has(Facts::VARIES) => Cause::Reloads,
            _ => Cause::Evicted,
        };
        if cause != Cause::Evicted || !is_held {
            return cause.into();
        }

        if let Some(misfit) = limits.memory_only(size)
            && !self.evictions.has_room(limits.memory_bytes)
        {
            // A full memory cache drops objects of any age, so such a miss says nothing more.
            return if has_changed { Cause::Changed } else { misfit }.into();
        }
        let repeat = Repeat { past, habits, size };
        if line.has(Facts::VARIES) {
            let is_gone = self.evictions.is_likely_gone(&repeat, limits);
            // The shadows tell the variants apart where store.log does.
            let mark = (!is_gone && !line.has(Facts::SWAPPED_OUT)).then_some(Mark::Miss);
            return Finding { mark, ..if is_gone { Cause::Evicted } else { Cause::Vary }.into() };
        }
        let verdict = self.evictions.miss(repeat, line.kind(), limits);
        let is_unstored = verdict.never_stored > SURELY;
        let may_be_elsewhere = matches!(limits.workers, Workers::Separate { count, shared_bytes }
            if size >= shared_bytes && u32::from(past.misses) < count);
        match verdict.is_evicted {
            true if has_changed => Cause::Changed.into(),
            true => Cause::Evicted.into(),
            false if may_be_elsewhere && !has_changed => Cause::Workers.into(),
            false if is_unstored && is_open(line, limits) => {
                Finding { mark: Some(Mark::Unstored), ..Cause::NeverHits.into() }
            }
            // With the headers logged, a colliding object is all that is left, and the shadows have their own.
            false
                if limits.keeping == super::limits::Keeping::BySlot
                    && line.has(Facts::HAS_CONTROL)
                    && line.has(Facts::SWAPPED_OUT | Facts::SO_FAIL) =>
            {
                Finding { mark: None, ..Cause::NeverHits.into() }
            }
            false => Cause::NeverHits.into(),
        }
    }

    /// Records what a miss has left in the cache.
    #[inline]
    fn note_fetch(
        &mut self,
        line: Line<'_>,
        past: &mut Past,
        bar: Option<Cause>,
        (is_known, finding): (bool, Finding),
        setting: Setting<'_>,
    ) {
        let cause = finding.cause;
        if !line.seen.whole {
            if line.has(Facts::ABORTED) && bar.is_none() {
                past.lacking = Some(Cause::Aborted);
            } else if cause == Cause::Evicted {
                past.lacking = Some(cause);
            }
            return;
        }
        past.lacking = match bar {
            // These follow from squid.conf, which may change.
            Some(Cause::Denied | Cause::TooLarge | Cause::TooSmall) => Some(Cause::FirstRequest),
            Some(Cause::NeverHits) if cause == Cause::Simultaneous => return,
            // Writes outran eviction, as they do in a cache that is too small for its traffic.
            None if line.has(Facts::SO_FAIL) => {
                setting.limits.memory_only(line.seen.size).is_none().then_some(Cause::Evicted)
            }
            _ => bar,
        };
        (past.size, past.digest) = (line.seen.size as u32, line.modified_digest());
        if line.seen.timing == Timing::Alone && !line.has(Facts::LOGGED_LATE) {
            // A stale copy shows that Squid stores the object as well as a hit does.
            past.doubt = past.doubt.filter(|_| line.logged.effect != Effect::Changed);
            (past.hits, past.misses) =
                (0, if line.has(Facts::SWAPFAIL) { 1 } else { past.misses.saturating_add(1) });
        }
        if bar.is_none() {
            let is_new = !is_known
                || line.is_guessed()
                || matches!(cause, Cause::Vary | Cause::FirstRequest);
            let is_added = match cause {
                Cause::Reloads | Cause::Stale => false,
                Cause::NeverHits => is_new || past.misses <= 2,
                _ => finding.mark != Some(Mark::Unstored),
            };
            let space_bytes = setting.limits.space_bytes(line.seen.size);
            self.evictions.count_use(past, space_bytes, is_new, is_added);
        } else {
            past.used_at = self.evictions.now();
        }
    }
}
