//! What one store holds, as its policy may see it.

use serde::{Deserialize, Serialize};

use super::access::{Access, MAX_SIZE};
use super::layout::Geometry;
use super::sample::Sample;
use super::{ObjectId, Slot};
use crate::collections::column::Column;

/// Evictions are counted by the victim's access count, up to this many and more.
pub(crate) const COUNT_CLASSES: usize = 10;

/// A cached copy of an object.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Resident {
    pub object: ObjectId,
    /// The epoch second after which the copy is of no use; 0 if it can be revalidated.
    pub usable_until: u32,
    /// From the low bits up: 40 of size, 4 of access count, and 20 of hits on this copy.
    packed: u64,
}

impl Resident {
    #[inline]
    pub fn size(&self) -> u64 {
        self.packed & MAX_SIZE
    }

    /// The object's access count at its last request, up to [`COUNT_CLASSES`].
    #[inline]
    pub fn count(&self) -> usize {
        (self.packed >> 40 & 0xF) as usize
    }

    #[inline]
    pub fn hits(&self) -> u32 {
        (self.packed >> 44) as u32
    }

    #[inline]
    fn pack(size: u64, count: u32, hits: u32) -> u64 {
        let count = count.clamp(1, COUNT_CLASSES as u32);
        size | u64::from(count) << 40 | u64::from(hits.min(0xF_FFFF)) << 44
    }
}

/// Why a store does not hold an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absence {
    /// It was never offered, or was dropped for a reason other than space.
    Unseen,
    Refused,
    /// With the object's access count at the time, up to [`COUNT_CLASSES`].
    Evicted(usize),
}

/// A place below this is an [`Absence`], and from here up a slot.
const FIRST_SLOT: u32 = 16;
const REFUSED: u32 = 15;

/// The residents of a cache and the space that they take.
///
/// Use `size` to rank objects and `space` to add them up: under sampling, `space`, `used` and
/// `capacity` describe a scaled-down cache.
#[derive(Debug, Serialize, Deserialize)]
pub struct Contents {
    /// For each object, an [`Absence`], or [`FIRST_SLOT`] plus the slot whose resident it is.
    places: Column<u32>,
    /// For each slot; stale for those in `free`.
    residents: Column<Resident>,
    /// Exactly the slots that no place points to, each once.
    free: Vec<Slot>,
    /// The sum of the residents' spaces.
    used: u64,
    /// The sum of the residents' weights.
    represented: u64,
    pub(super) geometry: Geometry,
    pub(super) sample: Sample,
    /// The geometry's capacity, scaled down to the sample.
    pub(super) capacity: u64,
    pub(super) now: f64,
    pub(super) tick: u64,
}

impl Contents {
    pub(super) fn new(geometry: Geometry, sample: Sample) -> Self {
        Self {
            places: Column::default(),
            residents: Column::default(),
            free: Vec::new(),
            used: 0,
            represented: 0,
            geometry,
            sample,
            capacity: geometry.capacity_bytes / sample.one_in(),
            now: 0.0,
            tick: 0,
        }
    }

    /// The space that residents may take. It shrinks when the sample gets thinner, so do not keep it.
    #[inline]
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The space that residents take now.
    #[inline]
    pub fn used(&self) -> u64 {
        self.used
    }

    /// The number of residents.
    #[inline]
    pub fn count(&self) -> u32 {
        (self.residents.len() - self.free.len()) as u32
    }

    /// The time of the latest request, as in [`Access::now`].
    #[inline]
    pub fn now(&self) -> f64 {
        self.now
    }

    /// The [`Access::tick`] of the latest request.
    #[inline]
    pub fn tick(&self) -> u64 {
        self.tick
    }

    /// The slot of an object, if it is resident.
    #[inline]
    pub fn slot(&self, object: ObjectId) -> Option<Slot> {
        self.places.value(object).checked_sub(FIRST_SLOT)
    }

    /// The object in a slot.
    #[inline]
    pub fn object(&self, slot: Slot) -> ObjectId {
        self.residents[slot].object
    }

    /// A resident's size in bytes.
    #[inline]
    pub fn size(&self, slot: Slot) -> u64 {
        self.residents[slot].size()
    }

    /// A resident's hits since it was stored, the current one included. It stops at about a million.
    #[inline]
    pub fn hits(&self, slot: Slot) -> u32 {
        self.residents[slot].hits()
    }

    /// The requests for a resident since it was stored, the one that stored it included.
    #[inline]
    pub(crate) fn requests(&self, slot: Slot) -> f64 {
        f64::from(self.hits(slot) + 1)
    }

    /// The space that a resident takes. It stays the same until the resident leaves.
    #[inline]
    pub fn space(&self, slot: Slot) -> u64 {
        self.space_for(self.size(slot))
    }

    /// The space that an object of this size would take.
    #[inline]
    pub fn space_for(&self, size: u64) -> u64 {
        self.sample.scale(self.footprint(size), size)
    }

    /// The real bytes that an object of this size takes, with overhead and rounding.
    #[inline]
    pub(crate) fn footprint(&self, size: u64) -> u64 {
        self.geometry.footprint(size)
    }

    pub(crate) fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// The number of objects that the residents stand for.
    pub(crate) fn represented(&self) -> u64 {
        self.represented
    }

    /// Moves to a sample in which every remaining resident takes the same space.
    pub(super) fn set_sample(&mut self, sample: Sample) {
        self.sample = sample;
        self.capacity = self.geometry.capacity_bytes / sample.one_in();
        self.represented = self.slots().map(|slot| u64::from(sample.weight(self.size(slot)))).sum();
    }

    /// The most residents that there have been at once.
    pub(crate) fn peak_count(&self) -> u32 {
        self.residents.len() as u32
    }

    #[inline]
    pub(crate) fn resident(&self, slot: Slot) -> &Resident {
        &self.residents[slot]
    }

    /// Every occupied slot, in no useful order.
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        (0..self.peak_count()).filter(|&slot| self.slot(self.object(slot)) == Some(slot))
    }

    /// Why an object that is not resident is absent.
    #[inline]
    pub(super) fn absence(&self, object: ObjectId) -> Absence {
        match self.places.value(object) {
            REFUSED => Absence::Refused,
            count if (1..=COUNT_CLASSES as u32).contains(&count) => {
                Absence::Evicted(count as usize)
            }
            _ => Absence::Unseen,
        }
    }

    #[inline]
    pub(super) fn set_absence(&mut self, object: ObjectId, absence: Absence) {
        *self.places.entry(object) = match absence {
            Absence::Unseen => 0,
            Absence::Refused => REFUSED,
            Absence::Evicted(count) => count as u32,
        };
    }

    #[inline]
    pub(super) fn add(&mut self, access: &Access) -> Slot {
        debug_assert!(self.slot(access.object).is_none(), "it is resident already");
        debug_assert!(access.size <= MAX_SIZE);
        let slot = self.free.pop().unwrap_or(self.peak_count());
        *self.residents.entry(slot) = Resident {
            object: access.object,
            usable_until: if access.modified == 0 { access.expires } else { 0 },
            packed: Resident::pack(access.size, access.count, 0),
        };
        *self.places.entry(access.object) = slot + FIRST_SLOT;
        self.used += self.space_for(access.size);
        self.represented += u64::from(self.sample.weight(access.size));
        slot
    }

    #[inline]
    pub(super) fn note_hit(&mut self, slot: Slot, access: &Access) {
        debug_assert_eq!(self.slot(access.object), Some(slot));
        let resident = &mut self.residents[slot];
        resident.packed = Resident::pack(resident.size(), access.count, resident.hits() + 1);
    }

    #[inline]
    pub(super) fn take(&mut self, slot: Slot, absence: Absence) -> Resident {
        let resident = self.residents[slot];
        debug_assert!(self.slot(resident.object) == Some(slot), "slot {slot} is free");
        self.set_absence(resident.object, absence);
        self.used -= self.space_for(resident.size());
        self.represented -= u64::from(self.sample.weight(resident.size()));
        self.free.push(slot);
        resident
    }

    #[inline]
    pub(crate) fn prefetch_place(&self, object: ObjectId) {
        self.places.prefetch(object);
    }

    #[inline]
    pub(crate) fn prefetch_resident(&self, slot: Slot) {
        self.residents.prefetch(slot);
    }

    /// Whether places, residents, free slots and the used space all agree.
    pub(crate) fn is_sound(&self) -> bool {
        let placed = self.places.iter().filter(|&&place| place >= FIRST_SLOT).count();
        let mut all: Vec<Slot> = self.slots().chain(self.free.iter().copied()).collect();
        all.sort_unstable();
        all.into_iter().eq(0..self.peak_count())
            && placed == self.count() as usize
            && self.slots().all(|slot| (1..=COUNT_CLASSES).contains(&self.resident(slot).count()))
            && self.slots().map(|slot| u128::from(self.space(slot))).sum::<u128>()
                == self.used.into()
    }
}
