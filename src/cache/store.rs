//! One tier of a cache: its contents, and the policy that evicts from it.

use std::io::{self, Write};

use super::access::Access;
use super::contents::{Absence, Contents, Resident};
use super::layout::Geometry;
use super::sample::Sample;
use super::saved::{self, StateError};
use super::{ObjectId, Slot};
use crate::cache::eviction::Eviction;

/// Once the store would pass `high`, evict down to `low`. Both are shares of its capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Watermarks {
    pub low: f64,
    pub high: f64,
}

#[cfg(test)]
impl Watermarks {
    /// Evict just what each newcomer needs.
    pub const ON_DEMAND: Self = Self { low: 1.0, high: 1.0 };
}

/// A disk or a memory cache.
pub(crate) struct Store {
    /// Between calls it takes no more than `high`, unless it was loaded under a lower watermark.
    contents: Contents,
    /// Between calls it orders exactly the slots of the residents.
    policy: Box<dyn Eviction>,
    watermarks: Watermarks,
    /// The watermarks as amounts of space: `low <= high <= capacity`.
    low: u64,
    high: u64,
    newcomer_competes: bool,
    /// When [`Store::admits_slowly`] last evicted, in epoch seconds.
    evicted_at: u32,
    /// Set if the policy ranks a new `Vary` marker, which has had no request, below everything else.
    /// A full store then loses it at its next eviction, this long after, unless a request finds it first.
    pub marker_seconds: Option<f32>,
}

impl Store {
    pub fn new(
        geometry: Geometry,
        sample: Sample,
        policy: Box<dyn Eviction>,
        watermarks: Watermarks,
    ) -> Self {
        let contents = Contents::new(geometry, sample);
        let newcomer_competes = policy.newcomer_competes();
        let mut store = Self {
            contents,
            policy,
            watermarks,
            low: 0,
            high: 0,
            newcomer_competes,
            evicted_at: 0,
            marker_seconds: None,
        };
        store.place_watermarks();
        store
    }

    #[inline]
    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    #[inline]
    pub fn policy(&self) -> &dyn Eviction {
        &*self.policy
    }

    /// Shows the policy a request. It comes once a request, before `hit` or `insert`.
    #[inline]
    pub fn observe(&mut self, access: &Access) {
        (self.contents.now, self.contents.tick) = (access.now, access.tick);
        self.policy.observe(access, &self.contents);
    }

    #[inline]
    pub fn hit(&mut self, slot: Slot, access: &Access) {
        self.contents.note_hit(slot, access);
        self.policy.hit(slot, access, &self.contents);
    }

    pub fn note_writes(&mut self, last_day_bytes: u64) {
        self.policy.note_writes(last_day_bytes);
    }

    /// Whether an object of this size could be stored if everything else went.
    #[inline]
    pub fn has_room_for(&self, size: u64) -> bool {
        let contents = &self.contents;
        contents.space_for(size) <= self.high
            && contents.footprint(size) <= contents.geometry.capacity_bytes
    }

    /// Stores an object that is not resident, and reports each victim. That may be the newcomer.
    #[inline]
    pub fn insert(&mut self, access: &Access, mut on_victim: impl FnMut(&Resident)) {
        while let Some(slot) = self.policy.displace(access, &self.contents) {
            on_victim(&self.take_victim(slot));
        }
        if self.newcomer_competes {
            self.place(access);
            self.make_room(0, Some(access), on_victim);
        } else {
            self.make_room(self.contents.space_for(access.size), Some(access), on_victim);
            self.place(access);
        }
    }

    /// Whether the newcomer finds room in a store that evicts once a second, and then only
    /// what its next write needs: a page for the headers, or else one read of the body.
    pub fn admits_slowly(&mut self, access: &Access, on_victim: impl FnMut(&Resident)) -> bool {
        const READ_BYTES: u64 = 16 << 10;
        let (space, sample) = (self.contents.space_for(access.size), self.contents.sample);
        let free = self.high.saturating_sub(self.contents.used());
        // A sample stands for a larger cache, and gets its share of the evictions.
        if space > free && u64::from(access.epoch.abs_diff(self.evicted_at)) >= sample.one_in() {
            self.evicted_at = access.epoch;
            let write = if free < self.contents.geometry.block_bytes { 1 } else { READ_BYTES };
            self.make_room(space.min(free + write), Some(access), on_victim);
        }
        self.contents.used() + space <= self.high
    }

    /// Drops an object's copy, if there is one, for a reason other than space.
    #[inline]
    pub fn discard(&mut self, object: ObjectId) {
        if let Some(slot) = self.contents.slot(object) {
            self.policy.remove(slot, &self.contents);
            self.contents.take(slot, Absence::Unseen);
        }
    }

    /// Drops all knowledge of an object, whose id will next mean another.
    pub fn forget(&mut self, object: ObjectId) {
        self.discard(object);
        self.contents.set_absence(object, Absence::Unseen);
        self.policy.forget(object);
    }

    /// Says why an object is absent, and resets that so that one eviction is blamed only once.
    #[inline]
    pub(super) fn replace_absence(&mut self, object: ObjectId, absence: Absence) -> Absence {
        debug_assert!(self.contents.slot(object).is_none(), "a resident is not absent");
        let before = self.contents.absence(object);
        self.contents.set_absence(object, absence);
        before
    }

    /// Moves to a thinner sample, once the objects outside it are forgotten.
    ///
    /// Policies count on a resident's space staying the same, so those whose space changes are
    /// stored afresh, as `recall` describes them.
    pub fn resample(&mut self, sample: Sample, recall: &dyn Fn(&Resident) -> Access) {
        let contents = &self.contents;
        let resized: Vec<Resident> = contents
            .slots()
            .map(|slot| *contents.resident(slot))
            .filter(|resident| {
                let size = resident.size();
                sample.scale(contents.footprint(size), size) != contents.space_for(size)
            })
            .collect();
        for resident in &resized {
            self.discard(resident.object);
        }
        self.contents.set_sample(sample);
        self.place_watermarks();
        self.make_room(0, None, |_| ());
        for resident in &resized {
            if self.has_room_for(resident.size()) {
                self.insert(&recall(resident), |_| ());
            }
        }
    }

    /// Gives an empty store another size or layout. Its policy keeps what it has learned.
    pub fn reshape(&mut self, geometry: Geometry) {
        debug_assert_eq!(self.contents.count(), 0);
        self.contents.geometry = geometry;
        self.contents.set_sample(self.contents.sample);
        self.place_watermarks();
    }

    #[inline]
    pub fn prefetch_place(&self, object: ObjectId) {
        self.contents.prefetch_place(object);
    }

    /// Best called a few requests after [`Store::prefetch_place`].
    #[inline]
    pub fn prefetch_resident(&self, object: ObjectId) {
        // Slot 0 stands in for an absent object, which spares a branch that cannot be predicted.
        let slot = self.contents.slot(object).unwrap_or(0);
        self.contents.prefetch_resident(slot);
        self.policy.prefetch(object, slot);
    }

    /// Best called a few requests after [`Store::prefetch_resident`].
    #[inline]
    pub fn prefetch_further(&self, object: ObjectId) {
        self.policy.prefetch_further(self.contents.slot(object).unwrap_or(0));
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &(&self.contents, self.evicted_at))?;
        saved::put_state(out, &*self.policy)
    }

    /// Fills a new store from one that was saved with the same geometry and policy.
    pub fn load(&mut self, bytes: &mut &[u8]) -> Result<(), StateError> {
        let (contents, evicted_at): (Contents, u32) = saved::take(bytes)?;
        let expected = (self.contents.geometry, self.contents.sample, self.contents.capacity);
        if (contents.geometry, contents.sample, contents.capacity) != expected
            || !contents.is_sound()
        {
            return Err(StateError::because("a cache's contents contradict themselves"));
        }
        (self.contents, self.evicted_at) = (contents, evicted_at);
        self.policy.load(saved::take(bytes)?)
    }

    fn place_watermarks(&mut self) {
        let capacity = self.contents.capacity;
        let mark =
            |share: f64| if share < 1.0 { (capacity as f64 * share) as u64 } else { capacity };
        (self.low, self.high) = (mark(self.watermarks.low), mark(self.watermarks.high));
        debug_assert!(self.low <= self.high && self.high <= capacity);
    }

    #[inline]
    fn place(&mut self, access: &Access) {
        let slot = self.contents.add(access);
        self.policy.insert(slot, access, &self.contents);
    }

    /// Evicts until `space` more would fit.
    #[inline]
    pub fn make_room(
        &mut self,
        space: u64,
        newcomer: Option<&Access>,
        mut on_victim: impl FnMut(&Resident),
    ) {
        if self.contents.used() + space <= self.high {
            return;
        }
        while self.contents.used() + space > self.low && self.contents.count() > 0 {
            let need = self.contents.used() + space - self.low;
            let Some(slot) = self.policy.evict(need, newcomer, &self.contents) else { break };
            on_victim(&self.take_victim(slot));
        }
    }

    #[inline]
    fn take_victim(&mut self, slot: Slot) -> Resident {
        let count = self.contents.resident(slot).count();
        self.contents.take(slot, Absence::Evicted(count))
    }
}

#[cfg(test)]
impl Store {
    /// Panics unless every invariant holds, the policy's included.
    pub fn self_check(&self) {
        let contents = &self.contents;
        assert!(contents.is_sound() && contents.used() <= self.high);
        let weights = contents.slots().map(|slot| contents.sample.weight(contents.size(slot)));
        assert_eq!(weights.map(u64::from).sum::<u64>(), contents.represented());
        let mut ordered = self.policy.checked_slots(contents);
        ordered.sort_unstable();
        assert_eq!(
            ordered,
            Vec::from_iter(contents.slots()),
            "the policy's slots, and the residents'"
        );
    }
}
