//! Reads the copies from format 1 of the state, which named an object by the hash of its URL.
//!
//! A copy with a URL gets its new key at once. A ghost gets it at its next request.

use serde::Deserialize;

use super::Live;
use super::entry::{CopyState, HAS_VARIANTS, LastSeen, StoredCopy, packed};
use super::state::contradiction;
use crate::cache::ObjectId;
use crate::cache::access::MAX_SIZE;
use crate::cache::request::DiskFile;
use crate::cache::saved::{self, StateError};
use crate::collections::hash::scatter;

/// What follows the fields that both formats have.
#[derive(Deserialize)]
pub(super) struct OldHeader {
    /// By object.
    last_seen: Vec<LastSeen>,
    copies: u32,
}

#[derive(Deserialize)]
struct OldCopy<'a> {
    key: u64,
    file: Option<DiskFile>,
    size: u64,
    /// Empty if it is unpurgeable. Several such copies may have the same key.
    url: &'a [u8],
    state: CopyState,
    since_ms: u64,
    _refusals: u8,
}

impl Live {
    pub(super) fn load_format_1(
        &mut self,
        header: &OldHeader,
        bytes: &mut &[u8],
    ) -> Result<(), StateError> {
        if header.last_seen.len() != self.recorder.url_cache.span() as usize {
            return Err(contradiction());
        }
        self.has_old_keys = true;
        for (object, &seen) in (0..).zip(&header.last_seen) {
            self.copies.entry_mut(object).set_last_seen(seen);
        }
        (0..header.copies).try_for_each(|_| self.load_old_copy(&saved::take(bytes)?))
    }

    fn load_old_copy(&mut self, old: &OldCopy) -> Result<(), StateError> {
        let known = self.recorder.url_cache.find(old.key);
        let file = old.file.map(|file| self.own_name_of(file));
        let object = match (old.state.is_unpurgeable(), file) {
            (false, _) => {
                self.replace_old_key(self.settings.naming.key_of_name(old.url), old.url);
                known.ok_or_else(contradiction)?
            }
            (true, Some(file)) => self.stand_in_for(file, known),
            (true, None) => return Err(contradiction()),
        };
        if old.size > MAX_SIZE || self.copies.get(object).is_some() {
            return Err(contradiction());
        }
        if file.is_some_and(|file| self.copies.in_file(file).is_some()) {
            // Two logs named the same file, and they have since been taken for one.
            self.policy.store.discard(object);
            return Ok(());
        }
        self.copies.add(object, StoredCopy { file, size: old.size, state: old.state });
        if !old.state.is_unpurgeable() {
            self.copies.set_url(object, Some(&(self.settings.naming.without_login)(old.url)));
        }
        if old.state == CopyState::Arriving {
            self.copies.queue_arrival(object, old.since_ms);
        }
        Ok(())
    }

    /// An object for a copy whose real key was never saved. `of_url` is that of its URL.
    fn stand_in_for(&mut self, file: DiskFile, of_url: Option<ObjectId>) -> ObjectId {
        if let Some(object) = of_url {
            self.copies.entry_mut(object).set(HAS_VARIANTS, true);
        }
        let (key, url_cache) = (scatter(packed(file)), &mut self.recorder.url_cache);
        let object = url_cache.find(key).unwrap_or_else(|| url_cache.insert(key));
        url_cache[object].count = 1;
        object
    }

    /// `key` is that of `url`.
    #[inline]
    pub(super) fn replace_old_key(&mut self, key: u64, url: &[u8]) {
        if let Some(object) = self.under_old_key(key, url) {
            self.withdraw_answer(object);
            self.recorder.url_cache.rekey(object, key);
        }
    }

    /// The object of this URL, if it has yet to get its new key.
    #[inline]
    pub(super) fn under_old_key(&self, key: u64, url: &[u8]) -> Option<ObjectId> {
        let url_cache = &self.recorder.url_cache;
        let may_be_old = self.has_old_keys && url_cache.find(key).is_none();
        may_be_old.then(|| url_cache.find(self.settings.naming.old_key(url))).flatten()
    }
}
