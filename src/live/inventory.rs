//! Sets the copies right by the real cache's own list of what it holds.
//!
//! The list must be no older than the last disk event that was fed. Events from before the list may
//! still follow: each file ends up as its last event says, which is as the list has it.

use serde::{Deserialize, Serialize};

use super::Live;
use super::entry::{CopyState, IS_LISTED, LastSeen, StoredCopy};
use super::residents::Chooser;
use crate::cache::ObjectId;
use crate::cache::access::{MAX_SIZE, Stamp};
use crate::cache::request::DiskFile;
use crate::cache::url_cache::Object;

/// A [`Stamp`] wraps after this long, so adding it keeps a time before the input from being negative.
const STAMP_PERIOD_MS: u64 = (1 << 32) / 4 * 125;
/// Greater ages count as this, which leaves a stamp three years before it wraps.
const OLDEST_MS: u64 = 365 * 86_400_000;

/// If more than one copy in this many is new to us or gone, all are weighed afresh.
const FEW_ADOPTED: u64 = 100;

/// Some of the real cache's directories, by number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DirSet(u64);

impl DirSet {
    pub fn insert(&mut self, dir: u32) {
        self.0 |= 1u64.checked_shl(dir).unwrap_or(0);
    }

    #[inline]
    pub fn contains(self, file: DiskFile) -> bool {
        file.log == 0 && self.0.checked_shr(file.dir.into()).is_some_and(|bits| bits & 1 == 1)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// How much of the real cache we can see for ourselves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Coverage {
    /// The directories whose files tell their URLs, so that we need not keep them.
    pub readable: DirSet,
    /// Whether every object on the disk has its copy.
    pub is_complete: bool,
}

/// One object on the real cache's list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ListedObject {
    /// From [`KeyScheme`](super::KeyScheme).
    pub key: u64,
    pub file: DiskFile,
    /// With the headers and whatever else is in its file.
    pub file_bytes: u64,
    pub last_used_ms: u64,
    pub requests: u16,
}

/// An inventory under way.
pub(crate) struct Inventory<'a> {
    live: &'a mut Live,
    /// The moment that ages are counted back from.
    now_ms: u64,
    listed: DirSet,
}

impl Live {
    /// `list` hands over each directory that it can list, and says how far that went.
    pub(super) fn take_inventory(
        &mut self,
        now_ms: u64,
        list: impl FnOnce(&mut Inventory) -> Coverage,
    ) {
        let had_overflowed = std::mem::take(&mut self.overflowed);
        let now_ms = Some(self.recorder.clock.latest_ms()).filter(|&ms| ms > 0).unwrap_or(now_ms);
        let mut inventory = Inventory { live: self, now_ms, listed: DirSet::default() };
        inventory.live.coverage.is_complete = true;
        let coverage = list(&mut inventory);
        let (listed, is_many) = (inventory.listed, inventory.has_adopted_many());
        let is_complete = coverage.is_complete && self.coverage.is_complete && !self.overflowed;
        self.overflowed |= had_overflowed && listed.is_empty();
        // With no disk events to keep it true, the list only gives the simulation its start.
        self.coverage = Coverage { is_complete, ..coverage };
        if !self.follows_disk {
            self.coverage = Coverage::default();
        }

        let (mut adopted, mut dropped) = (Vec::new(), 0);
        for object in 0..self.copies.span() {
            let Some(copy) = self.copies.get(object) else { continue };
            let stays = match copy.file {
                Some(file) if listed.contains(file) => self.copies.entry(object).is(IS_LISTED),
                Some(_) => copy.state.is_unpurgeable() || self.copies.url(object).is_some(),
                None => !coverage.is_complete || self.copies.entry(object).is(IS_LISTED),
            };
            self.copies.entry_mut(object).set(IS_LISTED, false);
            if !stays {
                self.drop_copy(object);
                dropped += 1;
            } else if copy.file.is_some_and(|file| coverage.readable.contains(file)) {
                self.copies.set_url(object, None);
            }
            if stays && copy.state == CopyState::Adopted && !is_many {
                adopted.push(object);
            }
        }
        if is_many {
            self.choose_residents(Chooser::Use);
        }
        adopted.into_iter().for_each(|object| self.offer(&self.recorder.recall(object)));
        if !is_many && dropped * FEW_ADOPTED > self.copies.count() {
            // Some of the doomed made room for objects that were not there.
            self.choose_residents(Chooser::Policy);
        }
        (self.doubt, self.wants_inventory) = (0, false);
        self.publish_all_answers();
        debug_assert!(self.is_sound());
    }
}

impl Inventory<'_> {
    /// Takes all that one directory holds. It has each file at most once.
    pub fn add_directory(&mut self, dir: u32, objects: impl Iterator<Item = ListedObject>) {
        const AHEAD: usize = 16;
        self.listed.insert(dir);
        self.live.follows_disk |= self.live.settings.has_disk_events;
        let mut fetching = std::collections::VecDeque::with_capacity(AHEAD + 1);
        for object in objects {
            self.live.recorder.url_cache.prefetch_bucket(object.key);
            self.live.copies.prefetch_file(object.file);
            fetching.push_back(object);
            if fetching.len() > AHEAD
                && let Some(fetched) = fetching.pop_front()
            {
                self.add(&fetched);
            }
        }
        fetching.iter().for_each(|object| self.add(object));
    }

    /// Whether enough objects were new to us for [`Self::add_hit`] to matter.
    pub fn has_adopted_many(&self) -> bool {
        let copies = &self.live.copies;
        copies.amount(CopyState::Adopted).objects * FEW_ADOPTED > copies.count()
    }

    /// Takes a hit that the list may not count, and that was never fed. They come oldest first.
    pub fn add_hit(&mut self, key: u64, time_ms: u64) {
        let Some(object) = self.live.recorder.url_cache.find(key) else { return };
        let (now, then) = (self.stamp(self.now_ms), self.stamp(time_ms));
        let record = &mut self.live.recorder.url_cache[object];
        if self.live.copies.state(object) == Some(CopyState::Adopted)
            && self.live.copies.entry(object).last_seen() == LastSeen::Listed
            && now.seconds_since(then) <= now.seconds_since(record.last)
        {
            (record.count, record.last) = (record.count.saturating_add(1), then);
        }
    }

    #[inline]
    fn add(&mut self, listed: &ListedObject) {
        let known = self.live.recorder.url_cache.find(listed.key);
        let old = known.and_then(|object| Some((object, self.live.copies.get(object)?)));
        match old {
            // A copy that became purgeable when its file became readable is entered afresh.
            Some((object, copy))
                if copy.file == Some(listed.file) && copy.state != CopyState::StrippedQuery =>
            {
                return self.live.copies.entry_mut(object).set(IS_LISTED, true);
            }
            // The real cache can serve only one of two files with the same key.
            Some((object, _)) if self.live.copies.entry(object).is(IS_LISTED) => return,
            _ => {}
        }
        let url = known.and_then(|object| self.live.copies.url(object)).map(<[u8]>::to_vec);
        let displaced = [old.map(|(object, _)| object), self.live.copies.in_file(listed.file)];
        displaced.into_iter().flatten().for_each(|object| self.live.drop_copy(object));

        let overhead_bytes = self.live.policy.store.contents().geometry().overhead_bytes;
        let size = listed.file_bytes.saturating_sub(overhead_bytes).min(MAX_SIZE);
        let object = known.unwrap_or_else(|| self.enter(listed, size));
        let file = self.live.follows_disk.then_some(listed.file);
        let copy = StoredCopy { file, size, state: CopyState::Adopted };
        if self.live.track(object, copy, url.as_deref()) {
            self.live.copies.entry_mut(object).set(IS_LISTED, true);
            self.live.counters.adopted += u64::from(old.is_none() || file.is_some());
        }
    }

    /// Puts an object that was never asked for in the URL cache.
    #[inline]
    fn enter(&mut self, listed: &ListedObject, size: u64) -> ObjectId {
        let (object, last) = (self.live.identify(listed.key), self.stamp(listed.last_used_ms));
        let record = &mut self.live.recorder.url_cache[object];
        (record.count, record.last) = (listed.requests.max(1), last);
        record.set_size(size);
        record.set(Object::CACHEABLE, true);
        self.live.copies.entry_mut(object).set_last_seen(LastSeen::Listed);
        object
    }

    #[inline]
    fn stamp(&self, time_ms: u64) -> Stamp {
        let age_ms = self.now_ms.saturating_sub(time_ms).min(OLDEST_MS);
        Stamp::from_ms(self.live.recorder.clock.elapsed_ms().wrapping_add(STAMP_PERIOD_MS - age_ms))
    }
}
