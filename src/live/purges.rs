//! Hands doomed copies to the purger, and learns what became of them.

use super::Live;
use super::entry::{CopyState, WAS_REFUSED};
use crate::cache::ObjectId;
use crate::cache::request::DiskFile;

/// A copy that is to go, or would go next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Victim {
    /// From [`KeyScheme`](super::KeyScheme).
    pub key: u64,
    pub file: Option<DiskFile>,
    /// Its name, which may be any bytes. `None` if the file has to be asked for it.
    pub url: Option<Box<[u8]>>,
    pub size: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PurgeResult {
    /// It is gone, and a disk event will say so.
    Purged,
    /// It is gone, and no disk event may come.
    PurgedSilently,
    /// The real cache did not have it.
    Absent,
    /// A dry run left it where it is.
    Skipped,
    /// Nothing could be purged just then.
    Postponed,
    /// The real cache refused it, and not the one before. The second time it is given up on.
    Refused,
    /// Its URL cannot be had or cannot be sent.
    Impossible,
    /// Its URL alone does not select it.
    Variant,
}

impl Live {
    /// The copy that was doomed first. It is not handed out again unless it is postponed.
    pub fn take_doomed(&mut self) -> Option<Victim> {
        let object = self.copies.next_doomed()?;
        self.copies.set_state(object, CopyState::Purging);
        self.victim(object)
    }

    /// Hands out the marker of a name whose last variant has gone.
    pub fn take_marker(&mut self, name: &[u8]) -> Option<Victim> {
        let object = self.recorder.url_cache.find(self.settings.naming.key_of_name(name))?;
        self.copies.state(object).filter(|&state| state != CopyState::Purging)?;
        self.policy.store.discard(object);
        self.copies.set_state(object, CopyState::Purging);
        self.victim(object)
    }

    pub(super) fn victim(&self, object: ObjectId) -> Option<Victim> {
        let copy = self.copies.get(object)?;
        let (key, url) = (self.recorder.url_cache[object].key(), self.copies.url(object));
        Some(Victim { key, file: copy.file, url: url.map(Box::from), size: copy.size })
    }

    /// Whether a victim that was handed out has yet to be seen to leave.
    pub fn is_purging(&self, victim: &Victim) -> bool {
        let copy = self.recorder.url_cache.find(victim.key).and_then(|it| self.copies.get(it));
        copy.is_some_and(|copy| copy.file == victim.file && copy.state == CopyState::Purging)
    }

    pub fn settle(&mut self, victim: &Victim, result: PurgeResult) {
        // Meanwhile the log may have shown it released, rescued or stored afresh.
        let Some(object) = self.recorder.url_cache.find(victim.key) else { return };
        let Some(copy) = self.copies.get(object).filter(|it| it.file == victim.file) else {
            return;
        };
        if copy.state != CopyState::Purging && result != PurgeResult::PurgedSilently {
            return;
        }
        let has_file = copy.file.is_some();
        match result {
            // Its disk event will come, in its place among any hits that are still to be read.
            PurgeResult::Purged if has_file => self.weigh_sign(true),
            PurgeResult::Skipped if has_file => {}
            PurgeResult::Purged | PurgeResult::Skipped => self.release(object),
            PurgeResult::PurgedSilently | PurgeResult::Absent => {
                self.release(object);
                self.weigh_sign(result != PurgeResult::Absent || !has_file);
            }
            PurgeResult::Postponed => self.doom(object),
            PurgeResult::Refused if !self.copies.entry(object).is(WAS_REFUSED) => {
                self.copies.entry_mut(object).set(WAS_REFUSED, true);
                self.doom(object);
            }
            _ if !has_file => drop(self.copies.remove(object)),
            PurgeResult::Variant => self.give_up_on(object, CopyState::Variant),
            PurgeResult::Refused | PurgeResult::Impossible => {
                self.give_up_on(object, CopyState::Refused);
            }
        }
    }

    fn give_up_on(&mut self, object: ObjectId, why: CopyState) {
        self.copies.set_state(object, why);
        self.copies.set_url(object, None);
        self.trim(None);
    }
}
