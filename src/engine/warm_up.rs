//! The evidence of what the real cache held before the input began.
//!
//! A cache that is still filling holds every object seen so far, so it is an LRU cache whose size is
//! the *depth* of the input: the space that its distinct objects take. Comparing its misses with the
//! real cache's, period by period, traces the miss curve that `forecast` extends to other sizes.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::cache::counters::Miss;
use crate::cache::layout::StoreRules;
use crate::cache::request::{DiskChange, Effect, Facts, Request, Served, SizeSource, Timing};
use crate::cache::saved;
use crate::cache::serve::{Demand, Marker, Visit};

/// A period ends when the depth has grown by this factor, a quarter of a doubling.
const PERIOD_GROWTH: f64 = 1.189_207_115;
const FIRST_PERIOD_BYTES: f64 = 65_536.0;
/// It also ends when the requests have doubled, from this many on.
const FIRST_PERIOD_REQUESTS: u64 = 1024;
/// Four a doubling of any depth, and one a doubling of any count.
pub(super) const MAX_PERIODS: usize = 320;
const SIZE_CLASSES: usize = 42;

/// An LRU cache has let go of all that it began with once the depth is this many times its size.
const LRU_TURNOVER: f64 = 1.25;
/// A cache that begins empty numbers its first files from 0, skipping at most a few.
const FIRST_FILES: u32 = 64;
const SKIPPED_FILES: u32 = 8;

/// Requests by what the real cache did with them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outcomes {
    pub hit: Amounts,
    pub missed: Amounts,
}

impl Outcomes {
    /// The shares of the requests and of their bytes that hit.
    pub fn ratios(&self) -> Amounts {
        Amounts::each(|it| self.hit[it] / self.all()[it].max(1.0))
    }

    pub fn all(&self) -> Amounts {
        self.hit + self.missed
    }
}

/// A stretch of the input, counting only objects of a size that the real cache may keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Period {
    /// The depth at its end, counted from the start of the window.
    pub depth_bytes: f64,
    /// The same, with all that was known before the window.
    pub known_bytes: f64,
    /// Each object's first request in the window.
    pub first: Outcomes,
    /// Those of them whose object was not known before the window either.
    pub unknown: Outcomes,
    /// The real cache's misses on later requests.
    pub repeats_missed: Amounts,
}

/// Requests for objects of up to twice the size of the class before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SizeClass {
    pub first: Amounts,
    pub space_bytes: f64,
    /// The first requests for replies that vary.
    #[serde(deserialize_with = "saved::since_3")]
    pub varying: Amounts,
    /// Repeats for replies that the real cache may be barred from storing, for all that the log shows.
    #[serde(deserialize_with = "saved::since_3")]
    pub unproven: Amounts,
}

/// What the real cache's own account of its disk shows, early in the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct EarlyDisk {
    /// Files stored and released while the depth was under half of the cache.
    pub stored: u32,
    pub released: u32,
    first_files: u32,
    highest_first_file: u32,
    highest_file: u32,
    released_an_older_file: bool,
}

/// What the shadows were given to start with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Preload {
    /// There was no list of the real cache's contents.
    #[default]
    None,
    /// There was one, and this sentence says why it was of no use.
    Refused(String),
    Loaded {
        objects: u64,
        space_bytes: f64,
    },
}

/// It covers a *window*: the input since the set of shadows last grew.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct WarmUp {
    /// The requests before the window, and the time at which it began on the URL cache's clock.
    pub began_after: u64,
    pub began_ms: u64,
    /// The real cache's totals before the window.
    pub real_before: Outcomes,
    /// The last is under way. There are at most [`MAX_PERIODS`], and depths never fall.
    pub periods: Vec<Period>,
    period_end: (f64, u64),
    /// Class `c` is for sizes up to 2^c bytes, whatever the real cache's limit.
    pub by_size: Vec<SizeClass>,
    /// The sum of the squares of the first requests' amounts, which says how lumpy they are.
    pub first_squares: Amounts,
    pub disk: EarlyDisk,
    pub preload: Preload,
    /// The space that the real cache's hits on unknown objects prove it to have held.
    inherited_bytes: f64,
    /// The first period that had the list of the contents from its start.
    #[serde(deserialize_with = "saved::since_3")]
    pub listed_from: usize,
    /// Whether it is a guess which replies vary.
    #[serde(deserialize_with = "saved::since_3")]
    pub guesses_vary: bool,
    /// Misses that are taken for new objects, and may be repeats whose query the log hides.
    #[serde(deserialize_with = "saved::since_3")]
    pub unsure_repeats: Amounts,
    /// The reverse.
    #[serde(deserialize_with = "saved::since_3")]
    pub unsure_news: Amounts,
    /// The ranges whose miss fetches the whole file, with the sizes of those files.
    #[serde(deserialize_with = "saved::since_3")]
    pub prefetched: Amounts,
    /// How many of them missed, and had no size in the logs.
    #[serde(deserialize_with = "saved::since_3")]
    pub unsized_prefetches: f64,
}

/// The real cache, as far as it limits what it can have held.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct RealLimits {
    /// `None` if its settings are unknown.
    pub usable_bytes: Option<f64>,
    pub object_limit_bytes: u64,
    pub is_lru: bool,
    pub loses_markers: bool,
}

/// Whether this policy of the real cache's evicts `Vary` markers first.
pub(crate) fn loses_markers(policy: &str) -> bool {
    matches!(policy, "gdsf" | "lfuda")
}

/// Whether the log shows all that could bar a reply from being stored.
#[inline]
pub(crate) fn shows_storability(request: &Request) -> bool {
    request.facts.has(Facts::HAS_CONTROL)
        && request.facts.has(Facts::HAS_CREDENTIALS | Facts::SHAREABLE)
}

impl RealLimits {
    pub(super) fn of(rules: &StoreRules) -> Self {
        let usable = rules.real.as_ref().map(|real| {
            let layout = &real.layout;
            let tiers = layout.disks.iter().chain(&layout.memory).take(layout.disks.len().max(1));
            tiers.map(|tier| tier.geometry.capacity_bytes as f64).sum()
        });
        Self {
            usable_bytes: usable.filter(|&bytes| bytes > 0.0),
            object_limit_bytes: rules.object_limit_bytes,
            is_lru: rules.real.as_ref().is_some_and(|real| real.policy == "lru"),
            loses_markers: rules.real.as_ref().is_some_and(|real| loses_markers(&real.policy)),
        }
    }
}

impl WarmUp {
    /// A window that begins now. What the earlier one found of the real cache's start still holds.
    pub(super) fn next_window(
        &self,
        requests: u64,
        now_ms: u64,
        real_before: Outcomes,
        known_bytes: f64,
    ) -> Self {
        Self {
            began_after: requests,
            began_ms: now_ms,
            real_before,
            periods: vec![Period { known_bytes, ..Period::default() }],
            period_end: (FIRST_PERIOD_BYTES, requests + FIRST_PERIOD_REQUESTS),
            by_size: vec![SizeClass::default(); SIZE_CLASSES],
            first_squares: Amounts::default(),
            disk: self.disk,
            preload: self.preload.clone(),
            inherited_bytes: self.inherited_bytes,
            listed_from: 0,
            prefetched: Amounts::default(),
            unsized_prefetches: 0.0,
            unsure_news: Amounts::default(),
            unsure_repeats: Amounts::default(),
            guesses_vary: self.guesses_vary,
        }
    }

    /// False only for the default, which stands for state that was saved without it.
    pub(super) fn has_begun(&self) -> bool {
        !self.periods.is_empty()
    }

    pub(super) fn is_sound(&self) -> bool {
        self.periods.len() <= MAX_PERIODS
            && (!self.has_begun() || self.by_size.len() == SIZE_CLASSES)
    }

    pub fn depth_bytes(&self) -> f64 {
        self.periods.last().map_or(0.0, |period| period.depth_bytes)
    }

    /// The share of the window's requests or bytes, whichever is larger, that were misses on new objects
    /// in its last two periods. It is next to nothing once all the objects have been seen.
    pub fn recent_first_share(&self, real: Outcomes) -> f64 {
        let recent: Amounts = self.periods.iter().rev().take(2).map(|it| it.first.missed).sum();
        recent.share_of(real.all())
    }

    /// Whether the real cache is shown to have been empty when the input began.
    pub fn began_empty(&self) -> bool {
        let disk = &self.disk;
        match self.preload {
            Preload::Loaded { objects, .. } if objects > 0 => false,
            _ if disk.released_an_older_file => false,
            _ => {
                disk.first_files >= 3 && disk.highest_first_file < disk.first_files + SKIPPED_FILES
            }
        }
    }

    pub(super) fn note_preload(&mut self, preload: Preload) {
        if let (Preload::Loaded { space_bytes, .. }, Some(now)) =
            (&preload, self.periods.last_mut())
        {
            now.known_bytes += space_bytes;
        }
        self.preload = preload;
    }

    /// For a list that came after the input began, and added `added_bytes` to what was known.
    pub(super) fn note_late_preload(&mut self, preload: Preload, added_bytes: f64) {
        self.periods.last_mut().into_iter().for_each(|now| now.known_bytes += added_bytes);
        (self.preload, self.listed_from) = (preload, self.periods.len());
    }

    /// How the request stands to its `Vary` marker.
    #[inline]
    pub(super) fn marker(&mut self, request: &Request, real: &RealLimits) -> Marker {
        if !request.facts.has(Facts::VARIES | Facts::GUESSED_VARY) {
            return Marker::None;
        }
        self.guesses_vary |= request.facts.has(Facts::GUESSED_VARY);
        let is_hit = request.served == Served::Hit && !request.facts.has(Facts::MODELLED);
        let has_past = self.inherited_bytes > 0.0
            || matches!(self.preload, Preload::Loaded { objects: 1.., .. });
        let is_filling =
            self.disk.stored > FIRST_FILES && self.disk.released < self.disk.stored / 10;
        match () {
            _ if is_hit && real.loses_markers => Marker::Found,
            _ if has_past && !is_filling => Marker::NeededWhenFull,
            _ => Marker::Needed,
        }
    }

    /// Whether the object was last asked for before the window.
    #[inline]
    pub(super) fn is_from_before(&self, visit: &Visit) -> bool {
        // A stamp is rounded to a thirty-second of a second, and a gap to 24 bits.
        let since_start = visit.access.now - self.began_ms as f64 / 1000.0;
        f64::from(visit.access.gap) > since_start * (1.0 + 1e-6) + 0.1
    }

    /// Counts a cacheable request whose object takes `space_bytes`. Returns whether it is a real hit
    /// on what the real cache held before the input began.
    #[inline]
    pub(super) fn count(
        &mut self,
        request: &Request,
        visit: &Visit,
        space_bytes: u64,
        real: &RealLimits,
    ) -> bool {
        if visit.whole && request.facts.has(Facts::RANGE) {
            let weight = f64::from(visit.access.weight);
            self.prefetched += Amounts::of(weight, visit.access.size);
            let is_unsized =
                request.served == Served::Miss && request.size_source != SizeSource::Exact;
            self.unsized_prefetches += weight * f64::from(is_unsized);
        }
        if visit.demand != Demand::Lookup || visit.timing != Timing::Alone {
            return false;
        }
        let is_unknown = visit.unavoidable_miss() == Some(Miss::FirstRequest);
        if is_unknown || self.is_from_before(visit) {
            return self.count_first(request, visit, is_unknown, space_bytes, real);
        }
        if request.facts.has(Facts::SAME_QUERY) {
            self.unsure_news += amounts(visit);
        }
        if !visit.size_seen_cached
            && !shows_storability(request)
            && let Some(class) = self.by_size.get_mut(size_class(visit))
        {
            class.unproven += amounts(visit);
        }
        if request.served == Served::Miss
            && visit.access.size <= real.object_limit_bytes
            && !misses_at_any_size(request, visit, real)
            && let Some(now) = self.periods.last_mut()
        {
            now.repeats_missed += amounts(visit);
        }
        false
    }

    fn count_first(
        &mut self,
        request: &Request,
        visit: &Visit,
        is_unknown: bool,
        space_bytes: u64,
        real: &RealLimits,
    ) -> bool {
        let (size, load, hit) = (visit.access.size, amounts(visit), request.served == Served::Hit);
        // A miss on a part of an object stores nothing, in any cache.
        if !hit && !visit.whole {
            return false;
        }
        let adds_depth = visit.whole || !is_unknown;
        let space = if adds_depth { space_bytes as f64 * load.requests } else { 0.0 };
        let is_inherited = hit && (!is_unknown || self.could_have_held(real));
        let (Some(class), Some(now)) =
            (self.by_size.get_mut(size_class(visit)), self.periods.last_mut())
        else {
            return false;
        };
        class.first += load;
        class.space_bytes += space;
        if visit.marker != Marker::None {
            class.varying += load;
        }
        if size > real.object_limit_bytes && !hit {
            return false;
        }
        if request.facts.has(Facts::SAME_SIZE) && request.facts.has(Facts::GUESSED_QUERY) {
            self.unsure_repeats += load;
        }
        // A hit that the real cache cannot have inherited is an error of the model, and says nothing of the curve.
        let is_telling = if hit { is_inherited } else { !misses_at_any_size(request, visit, real) };
        let load = load * f64::from(is_telling);
        self.first_squares += load.map(|amount| amount * amount);
        let count = |outcomes: &mut Outcomes| {
            *(if hit { &mut outcomes.hit } else { &mut outcomes.missed }) += load;
        };
        count(&mut now.first);
        now.depth_bytes += space;
        if is_unknown {
            count(&mut now.unknown);
            now.known_bytes += space;
            self.inherited_bytes += if is_inherited { space } else { 0.0 };
        }
        is_inherited && (is_unknown || self.began_after == 0 && self.listed_from == 0)
    }

    /// Whether the real cache may still hold an object from before the input.
    fn could_have_held(&self, real: &RealLimits) -> bool {
        let fits = real.usable_bytes.is_none_or(|usable| {
            let has_turned_over = real.is_lru && self.depth_bytes() > LRU_TURNOVER * usable;
            !has_turned_over && self.inherited_bytes < LRU_TURNOVER * usable
        });
        fits && !self.began_empty()
    }

    pub(super) fn count_disk(&mut self, change: &DiskChange, real: &RealLimits) {
        if self.began_after > 0 {
            return;
        }
        let is_early = real.usable_bytes.is_none_or(|usable| self.depth_bytes() < usable / 2.0);
        let disk = &mut self.disk;
        match change {
            DiskChange::Stored { file, .. } => {
                disk.stored = disk.stored.saturating_add(is_early.into());
                disk.highest_file = disk.highest_file.max(file.file);
                if disk.first_files < FIRST_FILES {
                    disk.first_files += 1;
                    disk.highest_first_file = disk.highest_file;
                }
            }
            DiskChange::Released { file } => {
                disk.released = disk.released.saturating_add(is_early.into());
                // A file that is given up while it is being written has no line before its release.
                disk.released_an_older_file |=
                    is_early && file.file > disk.highest_file.saturating_add(FIRST_FILES);
            }
            DiskChange::Failed => {}
        }
    }

    #[inline]
    pub(super) fn is_period_over(&self, requests: u64) -> bool {
        let (depth_bytes, last_request) = self.period_end;
        (self.depth_bytes() >= depth_bytes || requests >= last_request)
            && self.periods.len() < MAX_PERIODS
    }

    pub(super) fn begin_period(&mut self, requests: u64) {
        let Period { depth_bytes, known_bytes, .. } =
            self.periods.last().copied().unwrap_or_default();
        self.periods.push(Period { depth_bytes, known_bytes, ..Period::default() });
        let so_far = requests.saturating_sub(self.began_after).max(FIRST_PERIOD_REQUESTS);
        self.period_end = (
            (depth_bytes * PERIOD_GROWTH).max(FIRST_PERIOD_BYTES),
            requests.saturating_add(so_far),
        );
    }
}

/// Whether the real cache would have missed it with any amount of room, so that it says nothing of the curve.
#[inline]
fn misses_at_any_size(request: &Request, visit: &Visit, real: &RealLimits) -> bool {
    let is_stale = (1..=visit.access.epoch).contains(&request.expires) && request.modified == 0;
    request.effect != Effect::None || is_stale || real.loses_markers && visit.marker != Marker::None
}

#[inline]
fn size_class(visit: &Visit) -> usize {
    visit.access.size.next_power_of_two().ilog2() as usize
}

#[inline]
fn amounts(visit: &Visit) -> Amounts {
    Amounts::of(visit.access.weight.into(), visit.bytes)
}
