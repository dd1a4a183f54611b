//! How the logs change the live cache.

use super::Live;
use super::ledger::{Holding, HoldingId, Note, Standing};
use crate::cache::ObjectId;
use crate::cache::access::{Access, MAX_SIZE, Stamp};
use crate::cache::contents::Resident;
use crate::cache::request::{Batch, DiskChange, DiskEvent, Effect, Request, Served, Storable};
use crate::cache::serve::{Demand, Visit};

/// A stored object waits this long for its request, and then meets the policy without it.
const ARRIVAL_MS: u64 = 2000;
/// Waiting objects are outside the budget, so together they may take only one part in this many.
const ARRIVAL_SHARE: u64 = 64;

/// The ghosts forgotten in one go, while answers wait.
const RECLAIMED: usize = 8;

/// How many requests ahead the four stages of prefetching look.
const AHEAD: [usize; 4] = [12, 8, 5, 2];

impl Live {
    /// Asks for the memory that the next requests will need. Each stage reads what the last fetched.
    pub(super) fn prefetch(&self, requests: &[Request]) {
        let (table, store) = (&self.recorder.url_cache, &self.judge.store);
        let keys = AHEAD.map(|ahead| requests.get(ahead).map(|request| request.key));
        let [Some(first), Some(second), Some(third), Some(fourth)] = keys else { return };
        table.prefetch_bucket(first);
        let object = table.guess(second);
        table.prefetch_object(object);
        self.ledger.prefetch(object);
        store.prefetch_place(object);
        store.prefetch_resident(table.guess(third));
        store.prefetch_further(table.guess(fourth));
    }

    pub(super) fn request(&mut self, request: &Request, url: &[u8]) {
        self.recorder.advance(request);
        self.counters.requests += 1;
        self.counters.bytes = self.counters.bytes.saturating_add(request.bytes);
        if request.effect == Effect::Invalidate {
            if let Some(object) = self.recorder.url_cache.find(request.key) {
                self.recorder.invalidate(object);
                self.drop_unless_filed(object);
            }
        } else {
            let (object, visit) = self.record(request);
            match visit.demand {
                Demand::Invalidate => self.drop_unless_filed(object),
                _ => self.serve(request.key, &visit, url),
            }
        }
        self.end_arrivals(request.time_ms);
    }

    /// Every request counts, whatever became of its reply: if a guess that it was uncacheable kept
    /// it out of the URL cache, an admission rule would refuse the object for ever.
    fn record(&mut self, request: &Request) -> (ObjectId, Visit) {
        let storable = match request.storable {
            Storable::Released if self.admit(request.key, None).admits() => Storable::No,
            // store.log shows our own refusal just as it shows an uncacheable reply.
            Storable::Released => Storable::Assumed,
            storable => storable,
        };
        let object = self.identify(request.key);
        if self.ledger.note(object) == Note::Unrequested {
            self.recorder.url_cache[object].count = 0;
        }
        let visit = self.recorder.record(object, &Request { storable, ..*request });
        let note = match visit.demand {
            Demand::Invalidate => Note::Uncacheable,
            _ if request.served == Served::Hit || storable == Storable::Yes => Note::Held,
            _ => Note::None,
        };
        self.ledger.set_note(object, note);
        (object, visit)
    }

    fn serve(&mut self, key: u64, visit: &Visit, url: &[u8]) {
        let Visit { access, demand, real_hit, .. } = visit;
        let object = access.object;
        if *demand != Demand::Lookup || (self.follows_disk && !real_hit) {
            self.drop_unless_filed(object);
        }
        if *demand == Demand::Replace {
            self.judge.forget(object);
            if let Some(id) = self.ledger.of_object(object) {
                self.ledger.set_standing(id, Standing::Arriving);
            }
        }
        self.judge.rules.iter_mut().for_each(|(_, rule)| rule.observe(access));
        self.judge.store.observe(access);

        if let Some(slot) = self.judge.store.contents().slot(object) {
            self.judge.store.hit(slot, access);
            if *real_hit || !self.follows_disk {
                self.counters.hits += 1;
                self.counters.hit_bytes = self.counters.hit_bytes.saturating_add(visit.bytes);
            }
        } else if let Some(id) = self.ledger.of_object(object) {
            let was_doomed = self.ledger.get(id).standing != Standing::Arriving;
            self.offer(id, access);
            let stays = self.judge.store.contents().slot(object).is_some();
            self.counters.rescues += u64::from(was_doomed && stays);
        } else if self.presumes_held(visit) {
            if !self.follows_disk {
                self.count_written(access.size);
            }
            let holding = Holding { key, size: access.size, url: url.into(), ..Holding::default() };
            if let Some(id) = self.track(holding, object) {
                self.offer(id, access);
            }
        }
    }

    /// Whether Squid holds an object that store.log has not shown being stored.
    fn presumes_held(&self, visit: &Visit) -> bool {
        let Access { object, size, .. } = visit.access;
        if visit.real_hit {
            return (visit.whole || size > 0) && !self.ledger.has_unpurgeable(object);
        }
        let limits = self.judge.store.contents().geometry();
        let fits = (limits.min_object_bytes..=limits.max_object_bytes).contains(&size)
            || (limits.limit_is_guess && visit.size_seen_cached);
        // A Squid that does not ask our helper stores what we would refuse, and purges must see to it.
        let asks = self.settings.rules.asks_admission;
        let stores_all = self.settings.purges && !asks;
        !self.follows_disk
            && visit.whole
            && fits
            && (stores_all || self.judge.decide(&visit.access).admits())
    }

    pub(super) fn disk_event(&mut self, event: &DiskEvent, batch: &Batch) {
        let (DiskChange::Stored { file, .. } | DiskChange::Released { file }) = event.change else {
            return;
        };
        // `rock` overwrites a file without a word, and a gap in the log can hide any release.
        if let Some(id) = self.ledger.in_file(file) {
            self.release(id);
        }
        if let DiskChange::Stored { key, url, size, purgeable, .. } = event.change {
            let url = batch.url(url);
            let (standing, url) = match purgeable {
                true => (Standing::Arriving, url),
                false if url.ends_with(b"?") => (Standing::StrippedQuery, &[][..]),
                false => (Standing::Vary, &[][..]),
            };
            let (file, size, since_ms) = (Some(file), size.min(MAX_SIZE), event.time_ms);
            self.stored(Holding {
                key,
                file,
                size,
                url: url.into(),
                standing,
                since_ms,
                strikes: 0,
            });
        }
        self.end_arrivals(event.time_ms);
    }

    fn stored(&mut self, holding: Holding) {
        self.follows_disk = true;
        self.count_written(holding.size);
        let object = self.identify(holding.key);
        let record = &mut self.recorder.url_cache[object];
        if record.count == 0 {
            (record.count, record.last) = (1, Stamp::from_ms(self.recorder.clock.elapsed_ms()));
            self.ledger.set_note(object, Note::Unrequested);
        }
        if let Some(old) = self.ledger.of_object(object) {
            self.release(old);
        }
        let unpurgeable = holding.standing.is_unpurgeable();
        if self.track(holding, object).is_some() && unpurgeable {
            self.trim(None);
        }
    }

    /// Lets the policy see the stored objects that have waited long enough for their requests.
    fn end_arrivals(&mut self, now_ms: u64) {
        // Each step adds at most one, so two keep up without holding answers back.
        for _ in 0..2 {
            let Some(id) = self.ledger.standing(Standing::Arriving).next() else { return };
            let waiting = self.ledger.amount(Standing::Arriving);
            let allowed = self.judge.store.contents().capacity() / ARRIVAL_SHARE;
            let crowded = waiting.objects > 1 && waiting.bytes > allowed;
            if !crowded && self.ledger.get(id).since_ms.abs_diff(now_ms) < ARRIVAL_MS {
                return;
            }
            self.offer_again(id);
        }
    }

    /// Offers a holding to the policy as its last request describes it.
    pub(super) fn offer_again(&mut self, id: HoldingId) {
        match self.recorder.url_cache.find(self.ledger.get(id).key) {
            Some(object) => self.offer(id, &self.recorder.recall(object)),
            None => drop(self.ledger.remove(id, None)),
        }
    }

    /// Gives the policy a holding that is not resident. It may be doomed at once.
    fn offer(&mut self, id: HoldingId, access: &Access) {
        let access = Access { size: self.ledger.get(id).size, ..*access };
        if !self.judge.store.has_room_for(access.size) {
            return self.doom(access.object);
        }
        self.ledger.set_standing(id, Standing::Resident);
        let mut victims = std::mem::take(&mut self.scratch);
        self.judge.store.insert(&access, |victim: &Resident| victims.push(victim.object));
        self.doom_all(victims);
        self.trim(self.judge.store.policy().newcomer_competes().then_some(&access));
    }

    /// Evicts to leave room for what cannot be purged.
    ///
    /// That gets half of the budget at most. Squid evicts nothing while we keep it below its
    /// watermark, so such objects pile up, and would end by driving out all the others.
    pub(super) fn trim(&mut self, newcomer: Option<&Access>) {
        let budget = self.judge.store.contents().capacity();
        let taken = self.unpurgeable().total().bytes.min(budget / 2);
        let mut victims = std::mem::take(&mut self.scratch);
        self.judge.store.make_room(taken, newcomer, |victim| victims.push(victim.object));
        self.doom_all(victims);
    }

    fn doom_all(&mut self, mut victims: Vec<ObjectId>) {
        self.counters.evictions += victims.len() as u64;
        victims.drain(..).for_each(|object| self.doom(object));
        self.scratch = victims;
    }

    fn doom(&mut self, object: ObjectId) {
        let Some(id) = self.ledger.of_object(object) else { return };
        if self.follows_disk || self.settings.purges {
            self.ledger.set_standing(id, Standing::Doomed);
        } else {
            self.ledger.remove(id, Some(object));
        }
    }

    /// Enters a holding in the ledger, if the memory bound allows.
    fn track(&mut self, holding: Holding, object: ObjectId) -> Option<HoldingId> {
        // With no purger to take them, the doomed are the least use.
        while !self.settings.purges && !self.ledger.has_room_for(&holding.url) {
            let Some(id) = self.ledger.standing(Standing::Doomed).next() else { break };
            self.ledger.remove(id, self.recorder.url_cache.find(self.ledger.get(id).key));
        }
        if !self.ledger.has_room_for(&holding.url) {
            self.counters.untracked += 1;
            return None;
        }
        Some(self.ledger.add(holding, Some(object)))
    }

    /// Takes note that a copy has left Squid.
    pub(super) fn release(&mut self, id: HoldingId) {
        let object = self.recorder.url_cache.find(self.ledger.get(id).key);
        let holding = self.ledger.remove(id, object);
        let Some(object) = object else { return };
        if holding.standing == Standing::Resident {
            self.judge.store.discard(object);
        }
        if self.ledger.note(object) == Note::Held {
            self.ledger.set_note(object, Note::None);
        }
    }

    /// Drops an object's copy, unless store.log can be left to say when it goes.
    fn drop_unless_filed(&mut self, object: ObjectId) {
        let unfiled = |&id: &HoldingId| self.ledger.get(id).file.is_none();
        if let Some(id) = self.ledger.of_object(object).filter(unfiled) {
            self.ledger.remove(id, Some(object));
            self.judge.store.discard(object);
        }
    }

    fn count_written(&mut self, size: u64) {
        self.counters.written_bytes = self.counters.written_bytes.saturating_add(size);
    }

    /// The object's id. If it is new, the caller makes its count non-zero.
    fn identify(&mut self, key: u64) -> ObjectId {
        self.recorder.url_cache.find(key).unwrap_or_else(|| {
            self.make_room_in_history();
            self.recorder.url_cache.insert(key)
        })
    }

    pub(super) fn make_room_in_history(&mut self) {
        while self.recorder.url_cache.is_full() {
            let wanted = RECLAIMED.min(self.recorder.url_cache.limit() as usize / 256 + 1);
            let ledger = &self.ledger;
            self.recorder.url_cache.reclaim(
                wanted,
                |object| ledger.has_any(object),
                &mut self.scratch,
            );
            for object in self.scratch.drain(..) {
                if let Some(id) = self.ledger.of_object(object) {
                    self.ledger.remove(id, Some(object));
                    self.counters.untracked += 1;
                }
                self.ledger.forget(object);
                self.judge.forget(object);
            }
        }
    }
}
