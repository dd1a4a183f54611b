//! How a logged request changes the live cache.

use super::entry::{CopyState, HAS_VARIANTS, LastSeen, StoredCopy};
use super::{Live, Reason, WriteRoom};
use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::cache::request::{Effect, Request, Served, Storable};
use crate::cache::serve::{Demand, Visit};
use crate::cache::url_cache::Object;

/// The ghosts forgotten in one go.
const RECLAIMED: usize = 8;

/// A shadow tells at most this many refusals in a row from an uncacheable object.
const MOST_TOLD_REFUSALS: u16 = 8;

/// How many requests ahead the four stages of prefetching look.
const AHEAD: [usize; 4] = [12, 8, 5, 2];

impl Live {
    /// Asks for the memory that the next requests will need. Each stage reads what the last fetched.
    pub(super) fn prefetch(&self, keys: &[u64]) {
        let (url_cache, store) = (&self.recorder.url_cache, &self.policy.store);
        let keys = AHEAD.map(|ahead| keys.get(ahead).copied());
        let [Some(first), Some(second), Some(third), Some(fourth)] = keys else { return };
        url_cache.prefetch_bucket(first);
        self.recent_answers.prefetch(second);
        let object = url_cache.guess(second);
        url_cache.prefetch_object(object);
        self.copies.prefetch(object);
        store.prefetch_place(object);
        store.prefetch_resident(url_cache.guess(third));
        store.prefetch_further(url_cache.guess(fourth));
    }

    /// `key` is that of `name`.
    pub(super) fn request(&mut self, key: u64, request: &Request, name: &[u8]) {
        self.replace_old_key(key, name);
        self.recorder.advance(request);
        self.forget_old_writes();
        self.counters.requests += 1;
        self.counters.bytes = self.counters.bytes.saturating_add(request.bytes);
        let is_prefix = self.settings.hides_queries && (self.settings.naming.is_cut_short)(name);
        if request.effect == Effect::Invalidate {
            if let Some(object) = self.recorder.url_cache.find(key).filter(|_| !is_prefix) {
                self.recorder.invalidate(object);
                self.drop_unless_filed(object);
                self.publish_answer(object);
            }
        } else if let Some(member) = self.member_for(key, request, name) {
            let member_key = self.recorder.url_cache[member].key();
            if !is_prefix && request.served == Served::Miss {
                // Admission goes by the name, whose record must show that its refusals ended.
                let (object, _) = self.record(key, request, false);
                self.publish_answer(object);
            } else if let Some(prefix) = self.recorder.url_cache.find(key).filter(|_| is_prefix) {
                // One reply that looked uncacheable must not let all the others in.
                self.copies.entry_mut(prefix).set_last_seen(LastSeen::Nothing);
                self.publish_answer(prefix);
            }
            self.take_request(member_key, request, None);
        } else if !is_prefix {
            self.take_request(key, request, Some(name));
        } else if self.write_room() != WriteRoom::Unlimited {
            // Only a write budget refuses such requests, and it has only their prefix to go by.
            self.take_request(key, request, None);
        }
        self.end_arrivals(request.time_ms);
    }

    /// `name` is `None` if the input does not have the object's whole name.
    fn take_request(&mut self, key: u64, request: &Request, name: Option<&[u8]>) {
        let (object, visit) = self.record(key, request, name.is_none());
        match visit.demand {
            Demand::Invalidate => self.drop_unless_filed(object),
            _ => self.serve(&visit, name),
        }
        self.publish_answer(object);
    }

    /// Every request counts, whatever became of its reply: if a guess that it was uncacheable kept
    /// it out of the URL cache, an admission rule would refuse the object for ever.
    fn record(&mut self, key: u64, request: &Request, is_guess: bool) -> (ObjectId, Visit) {
        let was_refused = || match self.admit(key, None).reason {
            Reason::Uncacheable => false,
            reason => !reason.admits() || self.write_room() == WriteRoom::Spent,
        };
        let storable = match request.storable {
            // The input shows our own refusal just as it shows an uncacheable reply.
            Storable::Released if was_refused() => Storable::Assumed,
            Storable::Released => Storable::No,
            storable => storable,
        };
        let object = self.identify(key);
        if self.copies.entry(object).last_seen() == LastSeen::Unrequested {
            self.recorder.url_cache[object].count = 0;
        }
        if !is_guess {
            self.count_starved(object, request, storable);
            if request.served == Served::Hit && self.recorder.url_cache[object].count == 0 {
                self.counters.unforeseen_hits.add(request.bytes);
            }
        }
        let visit = self.recorder.record(object, &Request { storable, ..*request });
        let seen = match visit.demand {
            Demand::Invalidate => LastSeen::Uncacheable,
            _ if request.served == Served::Hit || storable == Storable::Yes => LastSeen::Held,
            _ => LastSeen::Nothing,
        };
        self.copies.entry_mut(object).set_last_seen(seen);
        (object, visit)
    }

    /// Shadows learn that released replies were our refusals only by seeing such objects stored in
    /// the end. A policy that never lets them in would starve the real cache unseen.
    fn count_starved(&mut self, object: ObjectId, request: &Request, storable: Storable) {
        let record = &self.recorder.url_cache[object];
        if record.is(Object::CACHEABLE) || !self.settings.rules.asks_admission {
            return;
        }
        match (request.storable, storable) {
            (Storable::Released, Storable::Assumed) if record.count >= self.longest_refusal => {
                self.counters.starved.add(request.bytes);
            }
            (Storable::Yes, _)
                if request.served == Served::Miss && record.count > self.longest_refusal =>
            {
                self.counters.starved.add(request.bytes);
                if record.count <= MOST_TOLD_REFUSALS {
                    self.longest_refusal = record.count;
                }
            }
            _ => {}
        }
    }

    fn serve(&mut self, visit: &Visit, name: Option<&[u8]>) {
        let Visit { access, demand, real_hit, .. } = visit;
        let object = access.object;
        if *demand != Demand::Lookup || (self.follows_disk && !real_hit) {
            self.drop_unless_filed(object);
        }
        let state = self.copies.state(object);
        let is_purgeable = state.is_some_and(|state| !state.is_unpurgeable());
        if *demand == Demand::Replace {
            self.policy.forget(object);
        }
        self.observe(access);

        if let Some(slot) = self.policy.store.contents().slot(object) {
            self.policy.store.hit(slot, access);
            if *real_hit || !self.follows_disk {
                self.counters.hits += 1;
                self.counters.hit_bytes = self.counters.hit_bytes.saturating_add(visit.bytes);
            }
        } else if is_purgeable {
            self.offer(access);
            let was_doomed = *demand != Demand::Replace && state.is_some_and(CopyState::is_doomed);
            let stays = self.copies.state(object) == Some(CopyState::Resident);
            self.counters.rescues += u64::from(was_doomed && stays);
        } else if state.is_none() && name.is_some() && self.presumes_held(visit) {
            if !self.follows_disk {
                self.count_written(access.size);
            }
            let copy = StoredCopy { file: None, size: access.size, state: CopyState::Resident };
            if self.track(object, copy, name) {
                self.offer(access);
            }
        }
        let file = self.copies.get(object).filter(|_| is_purgeable).and_then(|copy| copy.file);
        if let Some((file, name)) = file.zip(name)
            && !self.coverage.readable.contains(file)
        {
            self.learn_url(object, name);
        }
    }

    pub(super) fn observe(&mut self, access: &Access) {
        self.policy.rules.iter_mut().for_each(|(_, rule)| rule.observe(access));
        self.policy.store.observe(access);
    }

    /// Whether the real cache holds an object that it has not been seen to store.
    fn presumes_held(&self, visit: &Visit) -> bool {
        let Access { object, size, .. } = visit.access;
        if visit.real_hit {
            // Once every directory has been listed, such a hit came from memory.
            return !self.coverage.is_complete
                && (visit.whole || size > 0)
                && !self.copies.entry(object).is(HAS_VARIANTS);
        }
        let limits = self.policy.store.contents().geometry();
        let fits = (limits.min_object_bytes..=limits.max_object_bytes).contains(&size)
            || (limits.limit_is_guess && visit.size_seen_cached);
        // A cache that does not ask us stores what we would refuse, and purges must see to it.
        let stores_all = self.settings.purges && !self.settings.rules.asks_admission;
        !self.follows_disk
            && visit.whole
            && fits
            && (stores_all || self.decide_by_policy(&visit.access).admits())
    }

    /// Drops an object's copy, unless a disk event can be left to say when it goes.
    fn drop_unless_filed(&mut self, object: ObjectId) {
        if self.copies.get(object).is_some_and(|copy| copy.file.is_none()) {
            self.copies.remove(object);
            self.policy.store.discard(object);
        }
    }

    /// The object's id. If it is new, the caller makes its count non-zero.
    #[inline]
    pub(super) fn identify(&mut self, key: u64) -> ObjectId {
        self.recorder.url_cache.find(key).unwrap_or_else(|| {
            // The hand may have to pass many copies first, and meanwhile the bound is overrun a little.
            if self.spare_objects() <= 0 {
                self.forget_ghosts();
            }
            self.recorder.url_cache.insert(key)
        })
    }

    /// How far the URL cache is below its bound.
    #[inline]
    pub(super) fn spare_objects(&self) -> i64 {
        self.limits.objects(self.copies.count()) as i64 - i64::from(self.recorder.url_cache.len())
    }

    /// Moves the URL cache's hand on by a bounded number of steps.
    pub(super) fn forget_ghosts(&mut self) {
        let wanted = RECLAIMED.min(self.recorder.url_cache.len() as usize / 256 + 2);
        let (copies, mut ghosts) = (&self.copies, std::mem::take(&mut self.scratch));
        self.recorder.url_cache.reclaim_ghosts(wanted, |it| copies.get(it).is_some(), &mut ghosts);
        for object in ghosts.drain(..) {
            self.withdraw_answer(object);
            self.copies.forget(object);
            self.policy.forget(object);
        }
        self.scratch = ghosts;
    }
}
