//! Starts the shadows with what the real cache held when the input began.

use std::fmt;
use std::sync::Arc;

use super::Engine;
use super::warm_up::Preload;
use crate::cache::ObjectId;
use crate::cache::access::{Access, MAX_SIZE, Stamp};
use crate::cache::layout::Geometry;
use crate::cache::request::{Request, SizeSource};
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

/// An object that the real cache held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Held {
    /// As [`ContentsList::key`] gives it.
    pub key: u64,
    pub size: u64,
    pub requests: u32,
    /// Its last request, Expires and Last-Modified in epoch seconds; the last two are 0 if unknown.
    pub last: u32,
    pub expires: u32,
    pub modified: u32,
}

/// The real cache's own list of its contents, which names objects in its own way.
pub(crate) trait ContentsList: Send + Sync {
    /// The list's name for the object at `url`.
    fn key(&self, url: &[u8]) -> u64;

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
            self.hold(&held, first.time_ms);
        });
        let preload = match outcome {
            None => return,
            Some(Err(why)) => Preload::Refused(why),
            Some(Ok(())) => Preload::Loaded { objects, space_bytes },
        };
        self.state.list_salt = (objects > 0).then_some(salt);
        self.finish_preload(preload);
    }

    /// The key of the object at `url`, if objects go by the list's names.
    #[inline]
    pub(super) fn listed_key(&self, url: &[u8]) -> Option<u64> {
        let salt = self.state.list_salt?;
        Some(scatter(self.contents_list.as_ref()?.0.key(url) ^ salt))
    }

    fn finish_preload(&mut self, preload: Preload) {
        if let Some(candidates) = &mut self.candidates {
            candidates.finish_preload(preload.clone());
        }
        self.state.warm_up.note_preload(preload);
    }

    fn hold(&mut self, held: &Held, now_ms: u64) {
        if let Some(candidates) = &mut self.candidates {
            candidates.hold(held, now_ms);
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
        let shadows = self.shadows.iter_mut().filter(|shadow| !shadow.plan.is_probe);
        for cache in shadows.filter_map(|shadow| shadow.cache.as_mut()) {
            store(cache, &access);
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
