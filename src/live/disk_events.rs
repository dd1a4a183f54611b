//! How the real cache's reports of its disk change the live cache, and when they show it wrong.

use super::Live;
use super::entry::{CopyState, HAS_VARIANTS, LastSeen, StoredCopy};
use crate::cache::ObjectId;
use crate::cache::access::{MAX_SIZE, Stamp};
use crate::cache::request::{Batch, DiskChange, DiskEvent, DiskFile};

/// A stored object waits this long for its request, and then meets the policy without it.
const ARRIVAL_MS: u64 = 2000;
/// Waiting objects are outside the budget, so together they may take only one part in this many.
const ARRIVAL_SHARE: u64 = 64;

/// A sign that the copies are wrong weighs as much as this many signs that they are right.
const CONTRADICTION: u32 = 8;
const MOST_DOUBT: u32 = 4 * CONTRADICTION;

impl Live {
    pub(super) fn disk_event(&mut self, event: &DiskEvent, batch: &Batch) {
        match event.change {
            DiskChange::Failed => return,
            DiskChange::Released { file } => match self.copies.in_file(self.own_name_of(file)) {
                Some(object) => self.release(object),
                // It may be the late word on a copy that was counted as missing.
                None => self.doubt = self.doubt.saturating_sub(CONTRADICTION),
            },
            DiskChange::Stored { file, real_key, url, size, purgeable, is_marker, .. } => {
                let (file, url, naming) =
                    (self.own_name_of(file), batch.url(url), &self.settings.naming);
                let (key, name) = (naming.key(&real_key), naming.name(url));
                let name_key = naming.key_of_name(&name);
                let is_cut_short = !purgeable && (naming.is_cut_short)(&name);
                let is_plain = key == name_key && (purgeable || *name != *url);
                self.replace_old_key(name_key, url);
                self.displace(key, file);
                let state = match () {
                    _ if is_marker => CopyState::Variant,
                    _ if is_plain || self.coverage.readable.contains(file) => CopyState::Arriving,
                    _ if is_cut_short => CopyState::StrippedQuery,
                    _ => CopyState::Variant,
                };
                if key != name_key && !is_cut_short {
                    let object = self.identify_unrequested(name_key);
                    self.copies.entry_mut(object).set(HAS_VARIANTS, true);
                    self.publish_answer(object);
                }
                let copy = StoredCopy { file: Some(file), size: size.min(MAX_SIZE), state };
                self.stored(key, copy, &name, key != name_key, event.time_ms);
            }
        }
        self.end_arrivals(event.time_ms);
    }

    pub(super) fn own_name_of(&self, file: DiskFile) -> DiskFile {
        if self.settings.has_one_owner { DiskFile { log: 0, ..file } } else { file }
    }

    /// Releases what a new copy replaces: whatever was in its file, and the object's old copy.
    fn displace(&mut self, key: u64, file: DiskFile) {
        let (object, occupant) = (self.recorder.url_cache.find(key), self.copies.in_file(file));
        let mut has_missed_a_removal = false;
        for old in [object, occupant].into_iter().flatten() {
            let Some(copy) = self.copies.get(old) else { continue };
            // An inventory may have been ahead of this event, and the purger of a removal's report.
            has_missed_a_removal |=
                object != occupant && copy.file.is_some() && copy.state != CopyState::Purging;
            self.release(old);
        }
        self.weigh_sign(!has_missed_a_removal);
    }

    /// `is_member` says that `key` is not that of `name`.
    fn stored(&mut self, key: u64, copy: StoredCopy, name: &[u8], is_member: bool, time_ms: u64) {
        self.follows_disk = true;
        self.count_written(copy.size);
        let is_arriving = copy.state == CopyState::Arriving;
        let is_readable = copy.file.is_some_and(|file| self.coverage.readable.contains(file));
        let object = self.identify_unrequested(key);
        if self.track(object, copy, (is_arriving && !is_readable).then_some(name)) {
            match is_arriving {
                true => self.copies.queue_arrival(object, time_ms),
                false => self.trim(None),
            }
            // A reply to HEAD has no body, and must not be taken for the object.
            if is_arriving && is_member && copy.size > 0 {
                self.copies.families.insert(object, self.settings.naming.family(name), copy.size);
            }
        }
        self.publish_answer(object);
    }

    pub(super) fn identify_unrequested(&mut self, key: u64) -> ObjectId {
        let object = self.identify(key);
        let record = &mut self.recorder.url_cache[object];
        if record.count == 0 {
            (record.count, record.last) = (1, Stamp::from_ms(self.recorder.clock.elapsed_ms()));
            self.copies.entry_mut(object).set_last_seen(LastSeen::Unrequested);
        }
        object
    }

    /// Lets the policy see the stored objects that have waited long enough for their requests.
    pub(super) fn end_arrivals(&mut self, now_ms: u64) {
        // Each step adds at most one, so two keep up.
        for _ in 0..2 {
            let Some((object, since_ms)) = self.copies.first_arrival() else { return };
            let waiting = self.copies.amount(CopyState::Arriving);
            let allowed = self.policy.store.contents().capacity() / ARRIVAL_SHARE;
            let crowded = waiting.objects > 1 && waiting.bytes > allowed;
            if !crowded && since_ms.abs_diff(now_ms) < ARRIVAL_MS {
                return;
            }
            self.offer(&self.recorder.recall(object));
        }
    }

    /// Takes note that a copy has left the real cache.
    pub(super) fn release(&mut self, object: ObjectId) {
        self.drop_copy(object);
        self.publish_answer(object);
    }

    /// As [`Self::release`], for a caller that publishes every answer afterwards.
    pub(super) fn drop_copy(&mut self, object: ObjectId) {
        self.copies.remove(object);
        self.policy.store.discard(object);
        let entry = self.copies.entry_mut(object);
        if matches!(entry.last_seen(), LastSeen::Held | LastSeen::Listed) {
            entry.set_last_seen(LastSeen::Nothing);
        }
    }

    /// Takes a sign of whether the copies are right. Wrong signs in quick succession mean that the
    /// real cache has lost objects without a word, as it has when its directory was wiped.
    pub(super) fn weigh_sign(&mut self, is_right: bool) {
        if is_right || !self.settings.reports_all_removals {
            self.doubt = self.doubt.saturating_sub(1);
            return;
        }
        self.doubt += CONTRADICTION;
        if self.doubt <= MOST_DOUBT {
            return;
        }
        self.doubt = 0;
        self.counters.contradictions += 1;
        self.wants_inventory = !self.coverage.readable.is_empty();
        // To count too few copies only leaves more to the real cache, and each returns at a hit.
        for object in 0..self.copies.span() {
            let file = self.copies.get(object).map(|copy| copy.file);
            if file.is_some_and(|file| file.is_none_or(|it| !self.coverage.readable.contains(it))) {
                self.coverage.is_complete = false;
                self.release(object);
            }
        }
    }
}
