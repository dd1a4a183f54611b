//! Tells the repeats that Squid had evicted from those that it would have missed in any cache.
//!
//! A miss has one of three explanations: the object is never stored, this request could not use the
//! copy, or the copy was evicted. Only the last depends on how much Squid has stored since the
//! object's last use. So Squid's own hits give a [`Curve`] of how long it keeps things, a site's
//! misses within that time give its [`Habits`], and Bayes' rule weighs the three for each miss.

mod curve;

use serde::{Deserialize, Serialize};

use self::curve::Curve;
use super::limits::{Keeping, Limits};
use super::objects::Past;
use crate::units::{KB, MB};

/// The odometer counts in these, and wraps after 64 TB.
const UNIT_BYTES: u64 = 16 * KB;
/// No Squid that caches at all is smaller.
const SMALLEST_CACHE_BYTES: u64 = MB;
/// Below this share of its size a cache evicts nothing, whatever our sums have missed.
const SAFELY_EMPTY: f64 = 0.7;
/// LRU keeps an object while this share of its size is added, however much of the rest is in use.
const SAFELY_RECENT: f64 = 0.1;
/// A full memory cache is not expected to take in more than this share of the newcomers.
const MOST_TAKEN_IN: f32 = 0.7;
/// A cache began empty unless more than this share of the objects hit at first sight.
const MOST_INHERITED: f64 = 0.01;

/// Objects are ranked by what a policy makes of them, by factors of two, the longest kept first.
const RANKS: usize = 18;

/// [`Past::doubt`] is a log-likelihood in these parts of one.
const DOUBT_SCALE: f32 = 16.0;
/// Between these chances a miss is a toss-up, and such misses are shared out by their chances.
const TOSS_UP: std::ops::Range<f32> = 0.15..0.8;

/// The share of some repeats that miss although the cache keeps others as long.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Shortfall {
    expected: f32,
    hits: f32,
    variance: f32,
}

impl Shortfall {
    const MEMORY: f32 = 128.0;
    /// How many repeats a prior is worth.
    const PRIOR_WEIGHT: f32 = 1.5;

    #[inline]
    fn observe(&mut self, kept: f32, is_hit: bool) {
        // Where eviction is likely, a miss says little.
        let weight = (kept * kept).powi(2);
        let keep = if self.expected > Self::MEMORY { 1.0 - weight / Self::MEMORY } else { 1.0 };
        self.expected = self.expected * keep + weight * kept;
        self.hits = self.hits * keep + weight * f32::from(is_hit);
        self.variance = self.variance * keep + weight * weight * kept * (1.0 - kept);
    }

    fn share(&self, prior: f32) -> f32 {
        let beyond_chance = (self.expected - self.hits - self.variance.sqrt()).max(0.0);
        let share =
            (beyond_chance + Self::PRIOR_WEIGHT * prior) / (self.expected + Self::PRIOR_WEIGHT);
        share.clamp(0.002, 0.99)
    }
}

/// What a site's URLs are for. Each kind has its own habits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    File,
    /// HTML or data, or a reply with no type.
    Page,
    Query,
}

/// What one site's repeats have shown.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Habits {
    /// Second requests, by [`Kind`]: the share of objects that are never stored.
    newcomers: [Shortfall; 3],
    /// How many objects of each [`Kind`] have hit.
    first_hits: [u8; 3],
    /// Objects that have hit before: the share of requests that cannot use a copy.
    proven: Shortfall,
    /// What rounding the toss-ups has left over.
    carry: f32,
    /// Two for each reload that the logs showed, less one for each that was put down to the habit.
    reloads: u8,
}

impl Habits {
    pub fn note_reload(&mut self) {
        self.reloads = self.reloads.saturating_add(2).min(16);
    }

    /// Whether its clients have lately reloaded often enough to account for one more miss.
    pub fn take_reload(&mut self) -> bool {
        let has_any = self.reloads > 0;
        self.reloads -= u8::from(has_any);
        has_any
    }

    /// Whether many of its objects miss at their second request, and not because clients pass over
    /// copies that are there.
    #[inline]
    pub fn is_suspect(&self) -> bool {
        self.newcomers.iter().any(|it| it.expected > 2.0 * it.hits + 10.0)
            && self.proven.expected <= 1.5 * self.proven.hits + 1.0
    }

    /// Whether objects that have hit seldom miss afterwards, given enough that have.
    pub fn uses_copies(&self) -> bool {
        self.proven.expected > 10.0 && self.proven.share(0.0) < 0.02
    }
}

/// A request for an object that a cache with no limit would hold.
pub(super) struct Repeat<'a> {
    pub past: &'a mut Past,
    pub habits: &'a mut Habits,
    pub size: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Verdict {
    pub is_evicted: bool,
    /// The chance that Squid never stores the object.
    pub never_stored: f32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Evictions {
    /// The space that Squid has had to find for what it fetched. Distances are measured in it.
    odometer_bytes: u64,
    /// The same for distinct objects, which is at least what a cache that began empty holds.
    distinct_bytes: u64,
    objects: u64,
    /// Those that hit at first sight.
    inherited: i64,
    all: Curve,
    /// For policies that favour small or popular objects.
    ranks: Vec<Curve>,
    /// The habits of sites while little was known of them, by [`Kind`].
    usual: [Shortfall; 3],
}

impl Default for Evictions {
    fn default() -> Self {
        Self {
            odometer_bytes: 0,
            distinct_bytes: 0,
            objects: 0,
            inherited: 0,
            all: Curve::default(),
            ranks: vec![Curve::default(); RANKS],
            usual: Default::default(),
        }
    }
}

impl Evictions {
    pub fn is_sound(&self) -> bool {
        self.ranks.len() == RANKS
    }

    /// Squid may now keep things less long than its hits have shown.
    pub fn forget_keeping(&mut self) {
        (self.all, self.ranks) = (Curve::default(), vec![Curve::default(); RANKS]);
    }

    #[inline]
    pub fn now(&self) -> u32 {
        (self.odometer_bytes / UNIT_BYTES) as u32
    }

    /// Takes a request that left a copy in the cache, or may have. `is_added` says that Squid had to find room for it.
    #[inline]
    pub fn count_use(&mut self, past: &mut Past, space_bytes: u64, is_new: bool, is_added: bool) {
        self.odometer_bytes = self.odometer_bytes.wrapping_add(space_bytes * u64::from(is_added));
        self.distinct_bytes = self.distinct_bytes.saturating_add(space_bytes * u64::from(is_new));
        past.used_at = self.now();
    }

    /// `inherited` is 1 for a hit at first sight, and -1 where that turns out to be the log's order.
    #[inline]
    pub fn count_object(&mut self, inherited: i64) {
        self.objects = self.objects.saturating_add(1);
        self.inherited = self.inherited.saturating_add(inherited);
    }

    /// Whether the logs show that a store of this size has yet to fill.
    #[inline]
    pub fn has_room(&self, room_bytes: u64) -> bool {
        self.inherited as f64 <= MOST_INHERITED * self.objects as f64
            && (self.distinct_bytes as f64) < SAFELY_EMPTY * room_bytes as f64
    }

    pub fn may_have_evicted(&self, limits: &Limits) -> bool {
        limits.keeping == Keeping::BySlot || !self.has_room(limits.room_bytes)
    }

    /// `None` where all objects are kept alike.
    #[inline]
    fn rank(repeat: &Repeat<'_>, limits: &Limits) -> Option<usize> {
        let uses = u64::from(repeat.past.hits.min(15)) + 1;
        let size = match limits.keeping {
            Keeping::ByRecency => return None,
            Keeping::ByHits | Keeping::BySlot => KB,
            Keeping::BySize | Keeping::InMemory | Keeping::Unknown => repeat.size.max(KB),
        };
        Some(((size / uses / 64).ilog2() as usize).min(RANKS - 1))
    }

    /// The chance that Squid still has the object if it stored it.
    #[inline]
    fn kept(&self, repeat: &Repeat<'_>, limits: &Limits) -> f32 {
        let (rank, distance) = (Self::rank(repeat, limits), self.distance(repeat.past));
        let step = curve::step(distance);
        let seen = match rank {
            None => self.all.kept(step),
            // Until objects like this one have hit, an unknown Squid may well keep all objects alike.
            Some(rank) if limits.keeping == Keeping::Unknown && !self.ranks[rank].has_hit => {
                let nearest = self.ranks[..rank].iter().rfind(|it| it.has_hit);
                self.all.kept(step).min(nearest.map_or(1.0, |it| it.kept(step)))
            }
            // What a policy likes less, it keeps no longer.
            Some(rank) => {
                self.ranks[rank..].iter().take(2).map(|it| it.kept(step)).fold(0.0, f32::max)
            }
        };
        let passed_bytes = (u64::from(distance) + 1) * UNIT_BYTES;
        let share = |bytes: u64, of: u64| bytes as f64 / of as f64;
        let known = match limits.keeping {
            Keeping::Unknown if distance == 0 => 1.0,
            Keeping::Unknown => 0.9 * f32::from(passed_bytes < SMALLEST_CACHE_BYTES),
            Keeping::ByRecency if share(passed_bytes, limits.room_bytes) < SAFELY_RECENT => 1.0,
            // A newcomer takes the slot of any object that it collides with.
            Keeping::BySlot if self.has_room(limits.room_bytes) => {
                1.0 - share(self.distinct_bytes.min(passed_bytes), 4 * limits.room_bytes) as f32
            }
            _ => f32::from(self.has_room(limits.room_bytes)),
        };
        let taken_in = match limits.keeping {
            _ if repeat.past.hits > 0 => 1.0,
            Keeping::InMemory => MOST_TAKEN_IN,
            _ => 1.0 - limits.blocked_share,
        };
        seen.min(taken_in).max(known)
    }

    #[inline]
    fn learn(&mut self, rank: Option<usize>, step: usize, is_hit: bool, trials: f32) {
        self.all.observe(step, is_hit, trials);
        if let Some(rank) = rank {
            self.ranks[rank].observe(step, is_hit, trials);
        }
    }

    #[inline]
    fn learn_habits(&mut self, repeat: &mut Repeat<'_>, kind: Kind, kept: f32, is_hit: bool) {
        if repeat.past.doubt.is_none() {
            return repeat.habits.proven.observe(kept, is_hit);
        }
        let newcomers = &mut repeat.habits.newcomers[kind as usize];
        if repeat.past.misses <= 1 {
            if newcomers.expected < Shortfall::PRIOR_WEIGHT {
                self.usual[kind as usize].observe(kept, is_hit);
            }
            newcomers.observe(kept, is_hit);
        }
    }

    /// `kind` matters only for an object that has not hit before.
    #[inline]
    pub fn hit(&mut self, mut repeat: Repeat<'_>, kind: Kind, limits: &Limits) {
        let (rank, distance) = (Self::rank(&repeat, limits), self.distance(repeat.past));
        let kept = self.kept(&repeat, limits);
        self.learn_habits(&mut repeat, kind, kept, true);
        let first_hits = &mut repeat.habits.first_hits[kind as usize];
        *first_hits = first_hits.saturating_add(repeat.past.doubt.is_some().into());
        self.learn(rank, curve::step(distance), true, 1.0);
    }

    /// Judges a miss that nothing in the logs explains.
    pub fn miss(&mut self, mut repeat: Repeat<'_>, kind: Kind, limits: &Limits) -> Verdict {
        let (rank, distance) = (Self::rank(&repeat, limits), self.distance(repeat.past));
        let kept = self.kept(&repeat, limits);
        let unusable = repeat.habits.proven.share(0.01);
        let barred = repeat.past.doubt.map_or(0.0, |doubt| {
            let share = self.never_stored(repeat.habits, kind);
            // An object whose place is held misses time after time too, but only in this cache.
            let by_chance = (-f32::from(doubt) / DOUBT_SCALE).exp().max(limits.blocked_share);
            share / (share + (1.0 - share) * by_chance)
        });
        let may_hit = (1.0 - barred) * (1.0 - unusable);
        let may_miss = (1.0 - may_hit * kept).max(f32::MIN_POSITIVE);
        let evicted = may_hit * (1.0 - kept) / may_miss;

        self.learn_habits(&mut repeat, kind, kept, false);
        // The misses of a site that has shown no hits say nothing of how long Squid keeps things.
        let hits = f32::from(repeat.habits.first_hits[kind as usize]);
        let trust = if repeat.past.doubt.is_some() { hits / (hits + 1.0) } else { 1.0 };
        self.learn(rank, curve::step(distance), false, evicted * trust);
        if let Some(doubt) = &mut repeat.past.doubt {
            let surprise = -(1.0 - (1.0 - unusable) * kept).ln();
            *doubt = doubt.saturating_add((surprise * DOUBT_SCALE) as u8);
        }
        let (other, carry) = (1.0 - evicted, &mut repeat.habits.carry);
        let is_evicted = if TOSS_UP.contains(&other) {
            let is_evicted = *carry + other < 0.5;
            *carry += other - f32::from(!is_evicted);
            is_evicted
        } else {
            other < TOSS_UP.start
        };
        Verdict { is_evicted, never_stored: barred / may_miss }
    }

    /// The share of a site's objects of this kind that are never stored.
    #[inline]
    pub fn never_stored(&self, habits: &Habits, kind: Kind) -> f32 {
        habits.newcomers[kind as usize].share(self.usual[kind as usize].share(0.03))
    }

    /// Whether Squid has stored so little since the object's last use that the two may have overlapped.
    pub fn is_recent(&self, past: &Past) -> bool {
        u64::from(self.distance(past)) * UNIT_BYTES < SMALLEST_CACHE_BYTES
    }

    /// Whether the object is too long unused to be held, as far as the hits so far show.
    pub fn is_likely_gone(&self, repeat: &Repeat<'_>, limits: &Limits) -> bool {
        self.kept(repeat, limits) < 0.5
    }

    #[inline]
    fn distance(&self, past: &Past) -> u32 {
        self.now().wrapping_sub(past.used_at)
    }
}
