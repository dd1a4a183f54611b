//! Fills the caches that begin in the middle of the input, so that none is compared cold with a warm one.
//!
//! The URL cache remembers when each object was last asked for, which is all that an LRU cache of any
//! size holds, and a fair start for any other. The mirror starts with what the one before it held.

use super::Engine;
use super::preload::store;
use super::settings::EngineSettings;
use super::shadow::Shadow;
use super::warm_up::{Preload, RealLimits};
use crate::cache::ObjectId;
use crate::cache::access::{Access, Stamp};
use crate::cache::request::Request;
use crate::cache::url_cache::Object;
use crate::policy::registry::{PolicyError, Registry};

/// A cache is offered this many times its size, for its policy to choose from.
const OFFERED_SIZES: f64 = 3.0;
/// A real cache that has grown is filling again if it holds less than this share of its new size.
const FULL: f64 = 0.85;

/// What the mirror of a fork starts with, if its stores are not today's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Seed {
    /// What the real cache holds, as if its settings changed now.
    Held,
    /// What it would hold, had it had its settings all along.
    AllAlong,
}

impl Engine {
    /// An engine under other settings that knows what this one does, as far as its memory allows.
    /// Forks with the same memory have the same sample. Objects must keep their names.
    pub fn fork(
        &mut self,
        settings: &EngineSettings,
        registry: &Registry,
        seed: Seed,
    ) -> Result<Self, PolicyError> {
        let mut fork = Self::new(settings, registry)?;
        if self.is_at_start() {
            return Ok(fork);
        }
        self.serve_visits();
        let (urls, known, room) =
            (&self.recorder.url_cache, self.by_recency(), fork.recorder.url_cache.limit());
        let (held, most) = (self.held(&known), settings.url_cache_entries.unwrap_or(room) / 4);
        let mut sample = self.recorder.sample;
        let is_in = |sample: crate::cache::sample::Sample, id: ObjectId| {
            sample.includes(urls[id].key(), urls[id].size())
        };
        while held.iter().filter(|&&id| is_in(sample, id)).count() > most as usize
            && let Some(thinner) = sample.thinner()
        {
            sample = thinner;
        }
        if sample.one_in() > fork.recorder.sample.one_in() {
            fork.thin_to(sample);
        }

        let mut copied =
            Vec::from_iter(known.into_iter().filter(|&id| is_in(fork.recorder.sample, id)));
        copied.drain(..copied.len().saturating_sub(room as usize / 4 * 3));
        let copies = &mut fork.recorder.url_cache;
        let mut copy = |id: ObjectId| {
            let copy = copies.insert(urls[id].key());
            copies[copy] = urls[id];
            copy
        };
        let known = Vec::from_iter(copied.into_iter().map(&mut copy));
        let held = Vec::from_iter(held.into_iter().filter_map(|id| copies.find(urls[id].key())));

        fork.recorder.clock = self.recorder.clock.clone();
        fork.contents_list.clone_from(&self.contents_list);
        let (ours, theirs) = (&self.state, &mut fork.state);
        (theirs.totals, theirs.warm_up) = (ours.totals.clone(), ours.warm_up.clone());
        (theirs.first_time_ms, theirs.list_salt) = (ours.first_time_ms, ours.list_salt);
        for at in 0..fork.shadows.len() {
            let shadow = &mut fork.shadows[at];
            shadow.baseline = self.state.totals.clone();
            let is_real = shadow.plan.is_mirror
                && (seed == Seed::Held || self.mirror().is_some_and(|it| it.is_like(shadow)));
            fork.fill(at, if is_real { &held } else { &known });
        }
        fork.restart_window();
        Ok(fork)
    }

    /// Takes the shadows of new settings, and keeps those of today's that are like them. Returns
    /// whether any begins anew, and what the real cache holds if it has begun to fill again.
    pub(super) fn replace_shadows(
        &mut self,
        new: Vec<Shadow>,
        limits: RealLimits,
    ) -> (bool, Option<Preload>) {
        let is_kept = |new: &Shadow| self.shadows.iter().any(|old| old.is_like(new));
        let has_news = !new.iter().all(is_kept);
        let mut known = if has_news { self.by_recency() } else { Vec::new() };
        let held = self.held(&known);

        // Where the real cache may now keep what it could not, a shadow that has kept such objects
        // all along would look better than it is. So they all begin as the real cache does.
        let (mut refill, mut begins_again) = (None, false);
        if let Some(old) = self.mirror().filter(|old| !new.iter().any(|it| it.is_like(old))) {
            let (before, urls) = (RealLimits::of_shadow(old), &self.recorder.url_cache);
            let space_bytes = old.used_bytes(self.recorder.sample) as f64;
            if limits.usable_bytes > before.usable_bytes
                && Some(space_bytes / FULL) < limits.usable_bytes
            {
                refill = Some(Preload::Loaded { objects: held.len() as u64, space_bytes });
                (known, begins_again) = (held.clone(), true);
            } else if limits.object_limit_bytes > before.object_limit_bytes {
                known.retain(|&id| urls[id].size() <= before.object_limit_bytes);
                begins_again = true;
            }
        }

        let had_mirror = self.mirror().is_some();
        let mut old = std::mem::replace(&mut self.shadows, new);
        for at in 0..self.shadows.len() {
            let shadow = &mut self.shadows[at];
            let is_real = shadow.plan.is_mirror && had_mirror;
            if let Some(twin) = old.iter().position(|it| it.is_like(shadow)) {
                let Shadow { cache, counters, baseline, marks, later_marks, .. } =
                    old.swap_remove(twin);
                (shadow.counters, shadow.baseline) = (counters, baseline);
                (shadow.marks, shadow.later_marks) = (marks, later_marks);
                if !begins_again {
                    shadow.cache = cache;
                    continue;
                }
            }
            self.fill(at, if is_real { &held } else { &known });
        }
        (has_news, refill)
    }

    /// Whether the real cache is known to have stored or served this request's object.
    pub fn has_seen_cached(&self, request: &Request, url: &[u8]) -> bool {
        let key = Request { key: self.listed_key(url).unwrap_or(request.key), ..*request };
        let urls = &self.recorder.url_cache;
        urls.find(key.object_key()).is_some_and(|id| urls[id].is(Object::CACHEABLE))
    }

    fn mirror(&self) -> Option<&Shadow> {
        self.shadows.last().filter(|shadow| shadow.plan.is_mirror)
    }

    /// The objects that a cache with no limit would hold, the least recently used first.
    pub(super) fn by_recency(&self) -> Vec<ObjectId> {
        let (urls, now) =
            (&self.recorder.url_cache, Stamp::from_ms(self.recorder.clock.elapsed_ms()));
        let known =
            (0..urls.span()).filter(|&id| urls[id].count > 0 && urls[id].is(Object::FETCHED));
        let mut ages = Vec::from_iter(known.map(|id| (now.seconds_since(urls[id].last), id)));
        ages.sort_by(|a, b| b.0.total_cmp(&a.0));
        ages.into_iter().map(|(_, id)| id).collect()
    }

    /// Those of `objects` that the mirror holds.
    fn held(&self, objects: &[ObjectId]) -> Vec<ObjectId> {
        let cache = self.mirror().and_then(|mirror| mirror.cache.as_ref());
        objects.iter().copied().filter(|&id| cache.is_some_and(|it| it.holds(id))).collect()
    }

    /// Offers the most recent of `objects` to an empty shadow.
    pub(super) fn fill(&mut self, shadow: usize, objects: &[ObjectId]) {
        let (shadow, recorder) = (&mut self.shadows[shadow], &self.recorder);
        let RealLimits { usable_bytes, object_limit_bytes, .. } = RealLimits::of_shadow(shadow);
        let Some(cache) = &mut shadow.cache else { return };
        let mut room_bytes = OFFERED_SIZES * usable_bytes.unwrap_or(0.0);
        let fitting = objects.iter().rev().map(|&id| Access { gap: 0.0, ..recorder.recall(id) });
        let offered = fitting.filter(|it| it.size <= object_limit_bytes).take_while(|it| {
            room_bytes -= it.size as f64 * f64::from(it.weight);
            room_bytes >= 0.0
        });
        Vec::from_iter(offered).iter().rev().for_each(|access| store(cache, access));
    }
}

impl RealLimits {
    /// Those that the real cache would have if it were this shadow.
    fn of_shadow(shadow: &Shadow) -> Self {
        let stores = || shadow.main_stores().map(|store| store.contents().geometry());
        Self {
            usable_bytes: Some(stores().map(|it| it.capacity_bytes as f64).sum()),
            object_limit_bytes: stores().map(|it| it.max_object_bytes).max().unwrap_or(0),
            ..Self::default()
        }
    }
}
