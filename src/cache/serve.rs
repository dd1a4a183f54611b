//! The request loop, written once for every policy.

use std::io::{self, Write};

use super::ObjectId;
use super::access::{Access, MAX_SIZE};
use super::contents::{Absence, Resident};
use super::counters::{Counters, Load, Miss};
use super::request::Timing;
use super::sample::Sample;
use super::saved::{self, StateError};
use super::store::Store;
use crate::cache::admission::Admission;
use crate::collections::cpu;
use crate::collections::hash::scatter;

/// How many requests ahead the four stages of prefetching look. Another core wrote the visits.
const VISIT_AHEAD: usize = 32;
const PLACE_AHEAD: usize = 18;
const RESIDENT_AHEAD: usize = 12;
const FURTHER_AHEAD: usize = 5;

/// What a request means for the copies that caches hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Demand {
    /// Any fresh copy answers it.
    Lookup,
    /// No copy may answer it, and the reply replaces them.
    Refetch,
    /// As `Refetch`, and the reply is a new object.
    Replace,
    /// It only drops the copies. The request itself is uncacheable, and is counted elsewhere.
    Invalidate,
}

/// The variants of a `Vary` URL are found through a marker, an object of its own that takes a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marker {
    /// The reply does not vary.
    None,
    /// The real cache found it, under a policy that is apt to lose it.
    Found,
    /// A cache may lose it once it evicts.
    Needed,
    /// The same, and the real cache has been evicting since before the input.
    NeededWhenFull,
}

/// A request, with all that is the same for every cache worked out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    pub access: Access,
    /// Sent to the client.
    pub bytes: u64,
    pub demand: Demand,
    /// Whether a miss brings the whole object.
    pub whole: bool,
    /// Whether the object has been fetched whole before.
    pub fetched_before: bool,
    /// Whether Squid answered from its cache, which shows that the object had not expired.
    pub real_hit: bool,
    /// Whether Squid has been seen to cache an object this large.
    pub size_seen_cached: bool,
    /// Other than `Alone` only for a `Lookup`.
    pub timing: Timing,
    pub marker: Marker,
    /// A miss takes its reply from a fetch that is under way.
    pub joins: bool,
}

impl Visit {
    #[inline]
    pub fn load(&self) -> Load {
        Load::of(self.access.weight, self.bytes, self.access.fetch_ms)
    }

    /// The body bytes that a miss fetches beyond those that its client takes, times its weight.
    #[inline]
    pub fn unsent_bytes(&self) -> u64 {
        let unsent = self.access.size.saturating_sub(self.bytes) * u64::from(self.whole);
        unsent.saturating_mul(self.access.weight.into())
    }

    /// Why even a cache with no limit misses it, if it does.
    #[inline]
    pub fn unavoidable_miss(&self) -> Option<Miss> {
        match self.demand {
            Demand::Lookup if self.fetched_before || self.timing == Timing::Collapsed => None,
            Demand::Lookup => Some(Miss::FirstRequest),
            _ => Some(Miss::Expired),
        }
    }

    /// The object as it takes space in a store, with its marker if that stays.
    #[inline]
    fn stored_in(&self, store: &Store) -> Access {
        let block_bytes = store.contents().geometry().block_bytes;
        if self.marker == Marker::None || store.marker_seconds.is_some() || block_bytes == 1 {
            return self.access;
        }
        let size = (self.access.size + block_bytes).min(MAX_SIZE);
        if store.has_room_for(size) { Access { size, ..self.access } } else { self.access }
    }

    /// Whether a store's limits allow an object of this size.
    #[inline]
    fn fits(&self, store: &Store) -> bool {
        let (limits, size) = (store.contents().geometry(), self.access.size);
        size >= limits.min_object_bytes
            && (size <= limits.max_object_bytes || (limits.limit_is_guess && self.size_seen_cached))
            && store.has_room_for(size)
    }
}

/// How the memory cache relates to the disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MemoryRole {
    /// It holds what the admission rules accept, whatever the disks do.
    Independent,
    /// As `Independent`, but it loses an object when the disk evicts it.
    FollowsDisk,
    /// As `Independent`, but the disk cannot evict what it holds.
    PinsDisk,
    /// It takes every newcomer, and a hit there offers the object to the disk (Chang's design).
    Staging,
}

/// A simulated cache: admission rules, disks and perhaps a memory cache. It has at least one store.
pub(crate) struct Cache {
    pub admission: Vec<Box<dyn Admission>>,
    pub disks: Vec<Store>,
    pub memory: Option<Store>,
    pub memory_role: MemoryRole,
}

impl Cache {
    pub fn serve_all(&mut self, visits: &[Visit], sample: Sample, counters: &mut Counters) {
        for (at, visit) in visits.iter().enumerate() {
            cpu::prefetch(visits.as_ptr().wrapping_add(at + VISIT_AHEAD));
            if let Some(store) = self.disks.first() {
                if let Some(ahead) = visits.get(at + PLACE_AHEAD) {
                    store.prefetch_place(ahead.access.object);
                }
                if let Some(ahead) = visits.get(at + RESIDENT_AHEAD) {
                    store.prefetch_resident(ahead.access.object);
                }
                if let Some(ahead) = visits.get(at + FURTHER_AHEAD) {
                    store.prefetch_further(ahead.access.object);
                }
            }
            if let Some(miss) = self.serve(visit, sample, counters) {
                counters.misses[miss as usize].add(&visit.load());
                if visit.joins && self.holds(visit.access.object) {
                    counters.joined.add(&visit.load());
                } else {
                    counters.unsent_bytes.add(visit.unsent_bytes());
                }
            }
        }
    }

    #[inline]
    fn serve(&mut self, visit: &Visit, sample: Sample, counters: &mut Counters) -> Option<Miss> {
        let access = &visit.access;
        match visit.demand {
            Demand::Lookup => {}
            Demand::Refetch => self.discard(access.object),
            Demand::Replace => self.forget(access.object),
            Demand::Invalidate => {
                self.discard(access.object);
                return None;
            }
        }
        match visit.timing {
            Timing::Collapsed if !self.holds(access.object) => {
                // A reply that is too large to keep is not shared either.
                return (!self.stores().any(|store| visit.fits(store))).then_some(Miss::TooLarge);
            }
            Timing::Overlapping if self.has_just_stored(access.object) => {
                return Some(visit.unavoidable_miss().unwrap_or(Miss::Evicted));
            }
            _ => {}
        }
        if visit.marker != Marker::None && self.has_lost_marker(visit, counters) {
            self.discard(access.object);
            counters.stranded.add(&visit.load());
        }
        for rule in &mut self.admission {
            rule.observe(access);
            if let Some(disk) = self.disks.first() {
                rule.tune(disk.contents());
            }
        }
        let mut expired = false;
        let mut on_disk = false;
        for disk in &mut self.disks {
            on_disk |= look_up(disk, visit, &mut expired);
        }
        let in_memory =
            self.memory.as_mut().is_some_and(|store| look_up(store, visit, &mut expired));

        if on_disk || in_memory {
            if !in_memory {
                self.offer_to_memory(visit, sample, counters);
            } else if !on_disk && self.memory_role == MemoryRole::Staging {
                self.offer_to_disk(self.disk_for(visit), visit, sample, counters);
            }
            return None;
        }
        let disk = self.disk_for(visit);
        let miss = self.explain_miss(disk, visit, expired, counters);
        if visit.whole {
            let refused = !self.offer_to_disk(disk, visit, sample, counters);
            if !refused || self.memory_role == MemoryRole::Staging {
                self.offer_to_memory(visit, sample, counters);
            }
        }
        Some(miss)
    }

    /// Whether the object is held, and no copy has had a hit.
    fn has_just_stored(&self, object: ObjectId) -> bool {
        let hits =
            |store: &Store| Some(store.contents().resident(store.contents().slot(object)?).hits());
        self.stores().filter_map(hits).max() == Some(0)
    }

    /// Whether its copy is out of reach: see [`Store::marker_seconds`].
    fn has_lost_marker(&self, visit: &Visit, counters: &Counters) -> bool {
        let is_full = match visit.marker {
            Marker::None | Marker::Found => return false,
            Marker::Needed => counters.evicted_bytes.0 > 0,
            Marker::NeededWhenFull => true,
        };
        let object = visit.access.object;
        let holder = self.stores().find(|store| store.contents().slot(object).is_some());
        let is_late =
            holder.and_then(|it| it.marker_seconds).is_some_and(|it| visit.access.gap > it);
        is_full && is_late && self.has_just_stored(object)
    }

    /// The disk for a new object: the first that takes its size, or a later one whose limit is no
    /// higher. These share the objects in proportion to their capacities.
    #[inline(always)]
    fn disk_for(&self, visit: &Visit) -> Option<usize> {
        match &self.disks[..] {
            [only] => visit.fits(only).then_some(0),
            _ => self.one_of_the_disks(visit),
        }
    }

    fn one_of_the_disks(&self, visit: &Visit) -> Option<usize> {
        let first = self.disks.iter().position(|disk| visit.fits(disk))?;
        let geometry = |at: usize| self.disks[at].contents().geometry();
        let (mut chosen, mut capacity) = (first, geometry(first).capacity_bytes);
        for at in first + 1..self.disks.len() {
            let is_rival = geometry(at).max_object_bytes <= geometry(first).max_object_bytes;
            if is_rival && visit.fits(&self.disks[at]) {
                capacity = capacity.saturating_add(geometry(at).capacity_bytes);
                let draw = scatter(u64::from(visit.access.object) << 8 | at as u64);
                if draw % capacity.max(1) < geometry(at).capacity_bytes {
                    chosen = at;
                }
            }
        }
        Some(chosen)
    }

    #[inline]
    fn explain_miss(
        &mut self,
        disk: Option<usize>,
        visit: &Visit,
        expired: bool,
        counters: &mut Counters,
    ) -> Miss {
        let Access { object, weight, .. } = visit.access;
        let unavoidable = visit.unavoidable_miss();
        let disk = disk.map(|at| &mut self.disks[at]);
        let Some(store) = disk.or_else(|| self.memory.as_mut().filter(|store| visit.fits(store)))
        else {
            return unavoidable.unwrap_or(Miss::TooLarge);
        };
        match (unavoidable, store.replace_absence(object, Absence::Unseen)) {
            (Some(miss), _) => miss,
            _ if expired => Miss::Expired,
            (_, Absence::Refused) => Miss::Refused,
            (_, Absence::Unseen) => Miss::Evicted,
            (_, Absence::Evicted(count)) => {
                counters.wrong_evictions[count - 1].add(weight.into());
                Miss::Evicted
            }
        }
    }

    /// Returns false if the object was refused, which in Squid bars it from memory too.
    #[inline(always)]
    fn offer_to_disk(
        &mut self,
        disk: Option<usize>,
        visit: &Visit,
        sample: Sample,
        counters: &mut Counters,
    ) -> bool {
        let access = &visit.access;
        let Some(disk) = disk.map(|at| &mut self.disks[at]) else { return true };
        let admitted = self.admission.iter().all(|rule| rule.admits(access, disk))
            && disk.policy().admits(access, disk.contents());
        if !admitted {
            disk.replace_absence(access.object, Absence::Refused);
            return false;
        }
        counters.written_bytes.add(access.size * u64::from(access.weight));
        let access = &visit.stored_in(disk);
        if let (Some(memory), MemoryRole::PinsDisk) = (&self.memory, self.memory_role) {
            insert_sparing(disk, memory, access, |victim| {
                counters.evicted(victim, sample.weight(victim.size()));
            });
            return true;
        }
        let mut follower =
            self.memory.as_mut().filter(|_| self.memory_role == MemoryRole::FollowsDisk);
        disk.insert(access, |victim| {
            counters.evicted(victim, sample.weight(victim.size()));
            if let Some(memory) = &mut follower {
                memory.discard(victim.object);
            }
        });
        true
    }

    #[inline(always)]
    fn offer_to_memory(&mut self, visit: &Visit, sample: Sample, counters: &mut Counters) {
        if let Some(memory) = &mut self.memory {
            let alone = self.disks.is_empty();
            keep_in_memory(memory, visit, |victim| {
                if alone {
                    counters.evicted(victim, sample.weight(victim.size()));
                }
            });
        }
    }

    fn discard(&mut self, object: ObjectId) {
        self.stores_mut().for_each(|store| store.discard(object));
    }

    /// Drops all knowledge of an object, whose id will next mean another.
    pub fn forget(&mut self, object: ObjectId) {
        self.stores_mut().for_each(|store| store.forget(object));
        self.admission.iter_mut().for_each(|rule| rule.forget(object));
    }

    #[inline]
    pub fn holds(&self, object: ObjectId) -> bool {
        self.stores().any(|store| store.contents().slot(object).is_some())
    }

    pub fn resample(&mut self, sample: Sample, recall: &dyn Fn(&Resident) -> Access) {
        self.stores_mut().for_each(|store| store.resample(sample, recall));
    }

    #[inline]
    pub fn stores(&self) -> impl Iterator<Item = &Store> {
        self.disks.iter().chain(&self.memory)
    }

    fn stores_mut(&mut self) -> impl Iterator<Item = &mut Store> {
        self.disks.iter_mut().chain(&mut self.memory)
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        self.admission.iter().try_for_each(|rule| saved::put_state(out, &**rule))?;
        self.stores().try_for_each(|store| store.save(out))
    }

    /// Fills a new cache from one that was saved with the same layout and policy.
    pub fn load(&mut self, bytes: &mut &[u8]) -> Result<(), StateError> {
        self.admission.iter_mut().try_for_each(|rule| rule.load(saved::take(bytes)?))?;
        self.stores_mut().try_for_each(|store| store.load(bytes))
    }
}

#[inline(never)]
fn keep_in_memory(memory: &mut Store, visit: &Visit, mut on_victim: impl FnMut(&Resident)) {
    if visit.fits(memory) && memory.policy().admits(&visit.access, memory.contents()) {
        let is_slow = memory.contents().geometry().evicts_once_a_second;
        let access = visit.stored_in(memory);
        if !is_slow || memory.admits_slowly(&access, &mut on_victim) {
            memory.insert(&access, on_victim);
        }
    }
}

/// Stores an object and puts back the victims that `memory` holds, which may cost it its place.
#[cold]
fn insert_sparing(
    disk: &mut Store,
    memory: &Store,
    newcomer: &Access,
    mut on_victim: impl FnMut(&Resident),
) {
    // Putting one back may evict another, without end if memory holds them all.
    const MAX_INSERTIONS: usize = 32;
    let mut due = vec![*newcomer];
    for _ in 0..MAX_INSERTIONS {
        let Some(access) = due.pop() else { break };
        disk.insert(&access, |victim| match memory.contents().slot(victim.object) {
            Some(_) => due.push(Access { object: victim.object, size: victim.size(), ..access }),
            None => on_victim(victim),
        });
    }
}

/// Shows one store the request, and says whether it hit there.
#[inline]
fn look_up(store: &mut Store, visit: &Visit, expired: &mut bool) -> bool {
    let access = &visit.access;
    store.observe(access);
    let Some(slot) = store.contents().slot(access.object) else { return false };
    let usable_until = store.contents().resident(slot).usable_until;
    if usable_until != 0 && access.epoch >= usable_until && !visit.real_hit {
        store.discard(access.object);
        *expired = true;
        return false;
    }
    store.hit(slot, access);
    true
}
