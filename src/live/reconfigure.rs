//! Applies new settings in place, so that a reload takes no second live cache's worth of memory.

use super::entry::{CopyState, StoredCopy};
use super::residents::Chooser;
use super::{Coverage, Limits, Live, LivePolicy, LiveSettings};
use crate::cache::url_cache::MAX_OBJECTS;
use crate::policy::registry::{PolicyError, Registry};

impl Live {
    /// On error nothing changes.
    pub(super) fn reconfigure(
        &mut self,
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<(), PolicyError> {
        let policy = registry.parse(&settings.policy)?;
        let is_same_policy = settings.policy == self.settings.policy;
        if !is_same_policy {
            self.policy = LivePolicy::new(&policy, settings.rules.geometry(settings.size_bytes))?;
            self.longest_refusal = 1;
        }
        (self.settings, self.limits) = (settings.clone(), Limits::new(settings, &policy));
        self.recorder.url_cache.configure(MAX_OBJECTS, settings.url_cache_order);
        self.fit_to_settings(is_same_policy);
        debug_assert!(self.is_sound());
        Ok(())
    }

    /// The URL cache and the copies always apply. What the policy has learned applies if the policy
    /// is the same, and its choice of residents if the budget is the same too.
    pub(super) fn fit_to_settings(&mut self, is_same_policy: bool) {
        self.tell_writes();
        let geometry = self.settings.rules.geometry(self.settings.size_bytes);
        let is_resized = geometry != *self.policy.store.contents().geometry();
        if is_resized {
            self.empty_store();
            self.policy.store.reshape(geometry);
        }
        self.follows_disk |= self.settings.rules.has_disk();
        self.follows_disk &= self.settings.has_disk_events;
        if !self.follows_disk {
            self.coverage = Coverage::default();
        }
        self.overflowed = false;
        self.copies.rebuild(geometry);
        for object in 0..self.copies.span() {
            let Some(copy) = self.copies.get(object) else { continue };
            if copy.file.is_some() && !self.follows_disk {
                let url = self.copies.url(object).map(<[u8]>::to_vec);
                self.copies.remove(object);
                match url {
                    Some(url) => {
                        self.copies.add(object, StoredCopy { file: None, ..copy });
                        self.copies.set_url(object, Some(&url));
                    }
                    None => self.drop_copy(object),
                }
            }
            // It may have been a dry run. A second purge does no harm.
            if copy.state == CopyState::Purging {
                self.copies.set_state(object, CopyState::Doomed);
            }
        }
        match (is_same_policy, is_resized) {
            (false, _) => self.choose_residents(Chooser::Use),
            (true, true) => self.choose_residents(Chooser::Policy),
            (true, false) => {
                let doomed = self.coldest_first(Chooser::Use, CopyState::is_doomed);
                doomed.into_iter().for_each(|object| self.doom(object));
            }
        }
        self.trim(None);
        self.publish_all_answers();
        while self.spare_objects() < 0 {
            self.forget_ghosts();
        }
    }
}
