//! Which copies the policy keeps within the budget, and which it dooms.

use super::Live;
use super::entry::{CopyState, HAS_URL, StoredCopy};
use crate::cache::ObjectId;
use crate::cache::access::Access;

/// Who decides which copies stay, when all of them are weighed afresh.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Chooser {
    /// The policy is offered them all, in the order of their last requests.
    Policy,
    /// The most used stay. A policy that has not seen their requests could not tell which they are.
    Use,
}

impl Live {
    /// Enters a copy, if the memory bound allows.
    #[inline]
    pub(super) fn track(&mut self, object: ObjectId, copy: StoredCopy, url: Option<&[u8]>) -> bool {
        // With no purger to take them, the doomed are the least use.
        let keeps_doomed = self.settings.purges && !self.settings.dry_run;
        while !self.has_room_for(1, url) {
            let Some(doomed) = (!keeps_doomed).then(|| self.copies.any_doomed()).flatten() else {
                self.counters.untracked += 1;
                self.overflowed = true;
                return false;
            };
            self.copies.remove(doomed);
            self.coverage.is_complete = false;
        }
        self.copies.add(object, copy);
        if let Some(url) = url {
            self.learn_url(object, url);
        }
        true
    }

    /// Keeps the URL of a copy that has none, if there is room.
    pub(super) fn learn_url(&mut self, object: ObjectId, url: &[u8]) {
        if !self.copies.entry(object).is(HAS_URL) && self.has_room_for(0, Some(url)) {
            self.copies.set_url(object, Some(&(self.settings.naming.without_login)(url)));
        }
    }

    #[inline]
    fn has_room_for(&self, copies: u64, url: Option<&[u8]>) -> bool {
        let (urls, url_bytes) = self.copies.url_totals();
        let (more_urls, more_bytes) = url.map_or((0, 0), |url| (1, url.len() as u64));
        // A member of a family takes as much as a URL of no length.
        let urls = urls + more_urls + self.copies.families.len();
        self.limits.allow(self.copies.count() + copies, urls, url_bytes + more_bytes)
    }

    /// Gives the policy a purgeable copy that its store does not hold. It may be doomed at once.
    pub(super) fn offer(&mut self, access: &Access) {
        let Some(copy) = self.copies.get(access.object) else { return };
        debug_assert!(!copy.state.is_unpurgeable());
        debug_assert!(self.policy.store.contents().slot(access.object).is_none());
        let access = Access { size: copy.size, ..*access };
        if !self.policy.store.has_room_for(access.size) {
            return self.doom(access.object);
        }
        self.copies.set_state(access.object, CopyState::Resident);
        let mut victims = std::mem::take(&mut self.scratch);
        self.policy.store.insert(&access, |victim| victims.push(victim.object));
        self.doom_all(victims);
        self.trim(self.policy.store.policy().newcomer_competes().then_some(&access));
    }

    /// Evicts to leave room for what cannot be purged.
    pub(super) fn trim(&mut self, newcomer: Option<&Access>) {
        let (taken, mut victims) = (self.reserved_bytes(), std::mem::take(&mut self.scratch));
        self.policy.store.make_room(taken, newcomer, |victim| victims.push(victim.object));
        self.doom_all(victims);
    }

    /// What cannot be purged gets a part of the budget at most. The real cache evicts nothing while
    /// we keep it below its watermark, so such objects pile up, and would drive out all the others.
    pub(super) fn reserved_bytes(&self) -> u64 {
        let budget = self.policy.store.contents().capacity();
        // Where files can be read, all but the markers are victims, which deserve little room.
        let most = match self.coverage.readable.is_empty() {
            true => budget / 2,
            false => (budget / 10).saturating_add(self.copies.marker_bytes()).min(budget / 2),
        };
        self.unpurgeable().total().bytes.min(most)
    }

    fn doom_all(&mut self, mut victims: Vec<ObjectId>) {
        self.counters.evictions += victims.len() as u64;
        victims.drain(..).for_each(|object| self.doom(object));
        self.scratch = victims;
    }

    pub(super) fn doom(&mut self, object: ObjectId) {
        if !self.follows_disk && !self.settings.purges {
            self.copies.remove(object);
            return;
        }
        self.copies.set_state(object, CopyState::Doomed);
        if self.settings.purges {
            self.copies.queue_doomed(object);
        }
    }

    /// Empties the store, and fills it again from all the copies that it may hold.
    pub(super) fn choose_residents(&mut self, chooser: Chooser) {
        const AHEAD: usize = 12;
        self.empty_store();
        self.copies.clear_doomed_queue();
        let evictions = self.counters.evictions;
        let mut ranked = self.coldest_first(chooser, |state| {
            matches!(state, CopyState::Resident | CopyState::Doomed | CopyState::Adopted)
        });
        if chooser == Chooser::Use {
            self.doom_the_coldest(&mut ranked);
        }
        for (at, &object) in ranked.iter().enumerate() {
            if let Some(&ahead) = ranked.get(at + AHEAD) {
                self.recorder.url_cache.prefetch_object(ahead);
                self.copies.prefetch(ahead);
                self.policy.store.prefetch_place(ahead);
                self.policy.store.policy().prefetch(ahead, 0);
            }
            self.offer(&self.recorder.recall(object));
        }
        self.counters.evictions = evictions;
    }

    /// The copies keep their states.
    pub(super) fn empty_store(&mut self) {
        (0..self.recorder.url_cache.span()).for_each(|object| self.policy.store.discard(object));
    }

    /// Dooms those of `ranked` that the hotter ones leave no room for, and takes them out of it.
    fn doom_the_coldest(&mut self, ranked: &mut Vec<ObjectId>) {
        let contents = self.policy.store.contents();
        let mut room = contents.capacity() - self.reserved_bytes();
        let mut fits = |&object: &ObjectId| {
            let space = self.copies.get(object).map_or(0, |copy| contents.space_for(copy.size));
            room.checked_sub(space).map(|left| room = left).is_some()
        };
        let mut stays = Vec::from_iter(ranked.iter().rev().map(&mut fits));
        ranked.retain(|&object| {
            let stays = stays.pop() == Some(true);
            if !stays {
                self.doom(object);
            }
            stays
        });
    }

    /// The copies in the `wanted` states, by their time since use, or by that over their requests.
    pub(super) fn coldest_first(
        &self,
        chooser: Chooser,
        wanted: impl Fn(CopyState) -> bool,
    ) -> Vec<ObjectId> {
        let rank = |(object, _)| {
            let Access { gap, count, .. } = self.recorder.recall(object);
            let coldness = if chooser == Chooser::Use { (gap + 1.0) / count as f32 } else { gap };
            // Floats that are not negative have the order of their bits.
            u64::from(!coldness.to_bits()) << 32 | u64::from(object)
        };
        let copies = self.copies.iter().filter(|(_, copy)| wanted(copy.state));
        let mut ranks = Vec::from_iter(copies.map(rank));
        ranks.sort_unstable();
        ranks.iter().map(|&rank| rank as ObjectId).collect()
    }
}
