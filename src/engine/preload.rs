//! Starts the shadows with what the real cache held when the input began, or as soon after as it is known.

use std::fmt;
use std::sync::Arc;

use super::Engine;
use super::shadow::Shadow;
use super::warm_up::Preload;
use crate::cache::ObjectId;
use crate::cache::access::{Access, MAX_SIZE, Stamp};
use crate::cache::layout::Geometry;
use crate::cache::request::{Batch, Cut, Request, SizeSource};
use crate::cache::serve::Cache;
use crate::cache::store::Store;
use crate::cache::url_cache::Object;
use crate::collections::hash::scatter;

/// A policy is told of at most this many of an object's earlier hits. How far a policy that ages its
/// counts had aged them is unknown, and the whole count would keep a former favourite for too long.
const MOST_HITS: u32 = 15;
/// A listed size has headers in it that we can only guess, to within this much.
const HEADER_DOUBT_BYTES: u64 = 8192;
/// An older stamp could wrap round into the future.
const OLDEST_SECONDS: u64 = 365 * 86_400;
/// A request that is dated further past the start of the list is taken for a stray.
const LATEST_MS: u64 = 86_400_000;

/// An object that the real cache held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Held {
    /// As [`ContentsList::key`] gives it.
    pub key: u64,
    pub size: u64,
    pub requests: u32,
    /// When it was stored and last asked for, Expires and Last-Modified in epoch seconds. The last two
    /// are 0 if unknown.
    pub stored: u32,
    pub last: u32,
    pub expires: u32,
    pub modified: u32,
    /// It stands for the variants of a `Vary` URL, which no list names.
    pub is_marker: bool,
}

impl Held {
    /// Whether one of its requests is likely to have come within `seconds` of the one before.
    fn has_close_requests(&self, seconds: f32) -> bool {
        let span = self.last.saturating_sub(self.stored) as f32 + 1.0;
        self.requests > 1
            && (self.requests as f32).powi(2) * seconds / span > std::f32::consts::LN_2
    }
}

/// The real cache's own list of its contents, which names objects in its own way.
pub(crate) trait ContentsList: Send + Sync {
    /// The list's name for the object at `url`.
    fn key(&self, url: &[u8]) -> u64;

    /// The first moment for which it can say what was held, if that is after `time_ms`.
    fn later_start_ms(&self, _time_ms: u64) -> Option<u64> {
        None
    }

    /// Shows `take` what was held at `time_ms`, the next victim first. `None` if there is no list;
    /// an error is a sentence for the user, and comes before any object.
    fn read(&self, time_ms: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>>;
}

/// A list in an engine's settings. It is read once, so a later one changes nothing.
#[derive(Clone)]
pub(crate) struct SharedList(pub Arc<dyn ContentsList>);

impl PartialEq for SharedList {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for SharedList {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("SharedList")
    }
}

impl Engine {
    /// Comes before the first request. If anything is loaded, objects go by the list's names from then on.
    pub(super) fn preload(&mut self, first: &Request) {
        let Some(SharedList(list)) = self.contents_list.clone().filter(|_| !first.url.is_empty())
        else {
            return;
        };
        // The first key has the secret seed in it, so clients cannot choose keys that collide.
        let salt = first.key;
        let (mut objects, mut space_bytes) = (0, 0.0);
        let outcome = list.read(first.time_ms, &mut |held| {
            let held =
                Held { key: scatter(held.key ^ salt), size: held.size.min(MAX_SIZE), ..*held };
            objects += 1;
            space_bytes += self.disk.footprint(held.size) as f64;
            self.hold(&held, first.time_ms, false);
        });
        let preload = match outcome {
            None => return,
            Some(Err(why)) => Preload::Refused(why),
            Some(Ok(())) => Preload::Loaded { objects, space_bytes },
        };
        if matches!(preload, Preload::Refused(_)) {
            self.list_due_ms = list.later_start_ms(first.time_ms);
        }
        self.state.list_salt = (objects > 0 || self.list_due_ms.is_some()).then_some(salt);
        self.finish_preload(preload);
    }

    /// Takes a batch in which the list begins. Returns false for any other.
    #[cold]
    pub(super) fn take_across_list(&mut self, batch: &Batch) -> bool {
        let due_ms = self.list_due_ms.unwrap_or(u64::MAX);
        let is_due =
            |it: &Request| (due_ms..due_ms.saturating_add(LATEST_MS)).contains(&it.time_ms);
        let Some(at) = batch.requests.iter().position(is_due) else { return false };
        self.list_due_ms = None;
        let (cut, mut part) = (batch.cut_after(at), Batch::default());
        part.append_part(batch, Cut::default(), cut);
        self.feed(&part);
        self.preload_late(batch.requests[at].time_ms);
        part.clear();
        part.append_part(batch, cut, batch.end());
        self.take_batch(&part);
        true
    }

    /// Adds what the real cache has held since before the input. The input has shown all the rest.
    fn preload_late(&mut self, now_ms: u64) {
        let (Some(SharedList(list)), Some(salt), Some(first_ms)) =
            (self.contents_list.clone(), self.state.list_salt, self.state.first_time_ms)
        else {
            return;
        };
        let (mut objects, mut space_bytes, mut added_bytes) = (0, 0.0, 0.0);
        let outcome = list.read(now_ms, &mut |held| {
            let held =
                Held { key: scatter(held.key ^ salt), size: held.size.min(MAX_SIZE), ..*held };
            let space = self.disk.footprint(held.size) as f64;
            space_bytes += space;
            if u64::from(held.last) < first_ms / 1000 {
                (objects, added_bytes) = (objects + 1, added_bytes + space);
                self.hold(&held, first_ms, true);
            }
        });
        let preload = match outcome {
            Some(Err(why)) => Preload::Refused(why),
            _ if objects == 0 => Preload::None,
            _ => Preload::Loaded { objects, space_bytes },
        };
        self.finish_late_preload(&preload, added_bytes);
    }

    /// A shadow that has evicted nothing is filled again, so that the oldest objects are its first victims.
    fn finish_late_preload(&mut self, preload: &Preload, added_bytes: f64) {
        if let Some(candidates) = self.candidates() {
            candidates.finish_late_preload(preload, added_bytes);
        }
        for window in [&mut self.state.warm_up].into_iter().chain(&mut self.state.later_windows) {
            window.note_late_preload(preload.clone(), added_bytes);
        }
        if added_bytes > 0.0 {
            self.refill(|shadow| shadow.counters.evicted_bytes.0 == 0);
        }
    }

    /// Gives these shadows all the known objects anew, the least recently used first.
    fn refill(&mut self, is_due: fn(&Shadow) -> bool) {
        let known = self.by_recency();
        for at in 0..self.shadows.len() {
            let shadow = &mut self.shadows[at];
            let is_due = is_due(shadow) && !shadow.plan.is_probe;
            if let Some(cache) = shadow.cache.as_mut().filter(|_| is_due) {
                known.iter().for_each(|&id| cache.forget(id));
                self.fill(at, &known);
            }
        }
    }

    /// The key of the object at `url`, if objects go by the list's names.
    #[inline]
    pub(super) fn listed_key(&self, url: &[u8]) -> Option<u64> {
        let salt = self.state.list_salt?;
        Some(scatter(self.contents_list.as_ref()?.0.key(url) ^ salt))
    }

    fn finish_preload(&mut self, preload: Preload) {
        if let Some(candidates) = self.candidates() {
            candidates.finish_preload(preload.clone());
        }
        // A heap lists its objects by their worth, which is not the order in which LRU would lose them.
        if self.real_limits.loses_markers && matches!(preload, Preload::Loaded { .. }) {
            self.refill(|shadow| shadow.marker_seconds().is_none());
        }
        self.state.warm_up.note_preload(preload);
    }

    /// `now_ms` is when the input began.
    fn hold(&mut self, held: &Held, now_ms: u64, is_late: bool) {
        if let Some(candidates) = self.candidates() {
            candidates.hold(held, now_ms, is_late);
        }
        let Some(id) = self.identify(held.key, &Request::traced(held.key, now_ms, held.size))
        else {
            return;
        };
        let age_seconds = (now_ms / 1000).saturating_sub(held.last.into()).clamp(1, OLDEST_SECONDS);
        let object = &mut self.recorder.url_cache[id];
        if object.count > 0 {
            return;
        }
        object.count = held.requests.clamp(1, u16::MAX.into()) as u16;
        object.last = Stamp::default().earlier_by(age_seconds);
        object.set_size(held.size);
        object.set(Object::CACHEABLE | Object::FETCHED, true);
        let (size, expires, modified) = (held.size, held.expires, held.modified);
        let epoch = (now_ms / 1000) as u32;
        let access =
            Access { size, expires, modified, epoch, gap: 0.0, ..self.recorder.recall(id) };
        // A probe would get the pick of the whole cache, and so make its policy look better than it is.
        for shadow in self.shadows.iter_mut().filter(|shadow| !shadow.plan.is_probe) {
            let is_lost = held.is_marker
                && !self.real_limits.loses_markers
                && shadow.marker_seconds().is_some_and(|it| !held.has_close_requests(it));
            // It has turned over since, and is too small to have kept what the real cache did.
            let is_gone = is_late
                && Some(shadow.plan.spec.capacity_bytes as f64) < self.real_limits.usable_bytes;
            if let Some(cache) = shadow.cache.as_mut().filter(|_| !is_lost && !is_gone) {
                store(cache, &access);
            }
        }
        self.state.unchecked_visits += 1;
        if self.state.unchecked_visits >= self.visits_per_check {
            self.check_budget();
        }
    }

    /// Keeps a guess at a listed object's headers from passing for a new version of it.
    #[inline]
    pub(super) fn correct_listed_size(&mut self, id: ObjectId, request: &Request) {
        let now = Stamp::from_ms(self.recorder.clock.elapsed_ms());
        let object = &mut self.recorder.url_cache[id];
        let is_untouched = now.seconds_since(object.last) > now.seconds_since(Stamp::default());
        if object.count > 0
            && is_untouched
            && request.size_source != SizeSource::Unknown
            && object.size().abs_diff(request.size) < HEADER_DOUBT_BYTES + request.size / 512
        {
            object.set_size(request.size);
        }
    }
}

/// Nothing is counted, and no admission rule is asked: none of this is part of the input.
pub(super) fn store(cache: &mut Cache, access: &Access) {
    let takes = |disk: &&mut Store| {
        let Geometry { min_object_bytes, max_object_bytes, .. } = *disk.contents().geometry();
        (min_object_bytes..=max_object_bytes).contains(&access.size)
            && disk.has_room_for(access.size)
    };
    // Several directories that take the size fill evenly.
    let fullness =
        |disk: &Store| disk.contents().used() as f64 / disk.contents().capacity().max(1) as f64;
    let disk =
        cache.disks.iter_mut().filter(takes).min_by(|a, b| fullness(a).total_cmp(&fullness(b)));
    let Some(disk) = disk else { return };
    disk.insert(access, |_| ());
    for _ in 1..access.count.min(MOST_HITS + 1) {
        if let Some(slot) = disk.contents().slot(access.object) {
            disk.hit(slot, access);
        }
    }
}
