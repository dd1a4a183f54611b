//! Counts, for each class and age, how many objects came back and how many could have.
//!
//! Counting only those that came back would make every class look certain to return. So a hand
//! sweeps the URL cache and counts the time that the others have waited so far.

use serde::{Deserialize, Serialize};

use super::age::{AGE_STEPS, AGES, AgePoint, ByAge};
use super::class::{Arrival, Class};
use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::collections::column::Column;
use crate::collections::steps;

/// An object's typical gap is the mean of about this many recent ones.
const GAPS_REMEMBERED: u32 = 4;
/// One request in [`Wait::recent`].
const ONE_RECENT: u16 = 256;

/// A class's place in [`ReturnCounts::classes`].
pub(super) type ClassId = usize;

/// An object's wait for its next request.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Wait {
    /// The low half of the clock at its last request.
    pub since: u32,
    /// Zero until it has had two requests.
    pub typical_gap: AgePoint,
    /// Its requests as of the last, each faded by its age, in units of [`ONE_RECENT`].
    pub recent: u16,
    /// The age up to which the wait is counted.
    pub counted: AgePoint,
    /// Its [`ClassId`] plus one; 0 if the object is unknown.
    pub class: u16,
}

impl Wait {
    #[inline]
    pub fn class(&self) -> Option<ClassId> {
        usize::from(self.class).checked_sub(1)
    }
}

/// What was counted in one age bin since the last fit. A stretch of waiting is counted as its end
/// less its start, so it costs two entries however many bins it spans.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Pending {
    returns: u32,
    ends: i32,
    steps: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct ClassCounts {
    pub class: Class,
    /// The objects that came back at each age.
    pub returns: ByAge,
    /// The waiting done at each age, where one object that waits through the whole bin counts 1.
    pub exposure: ByAge,
    pub pending: [Pending; AGES],
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct ReturnCounts {
    waits: Column<Wait>,
    /// By [`Class::number`], the [`ClassId`] plus one, or 0 for a class not yet used.
    ids: Column<u16>,
    /// The classes in use, each once.
    pub classes: Vec<ClassCounts>,
    hand: ObjectId,
}

impl ReturnCounts {
    /// Takes waits that refer to `classes`.
    pub fn from_parts(waits: Column<Wait>, classes: Vec<ClassCounts>, hand: ObjectId) -> Self {
        let mut ids = Column::default();
        for (id, counts) in classes.iter().enumerate() {
            *ids.entry(counts.class.number()) = id as u16 + 1;
        }
        Self { waits, ids, classes, hand }
    }

    /// The number of objects that the hand has to visit.
    pub fn objects(&self) -> u64 {
        self.waits.len() as u64
    }

    #[inline]
    pub fn wait(&self, object: ObjectId) -> Wait {
        self.waits.value(object)
    }

    /// The time since the object's last request, or since it was preloaded. `None` for a new object.
    #[inline]
    pub fn age(&self, access: &Access, now: u32) -> Option<u32> {
        let wait = self.wait(access.object);
        let is_preloaded = |id: ClassId| self.classes[id].class.arrival == Arrival::Preloaded;
        let known = wait.class().filter(|&id| access.count > 1 || is_preloaded(id));
        known.map(|_| now.wrapping_sub(wait.since))
    }

    #[inline]
    pub fn id(&self, class: Class) -> Option<ClassId> {
        usize::from(self.ids.value(class.number())).checked_sub(1)
    }

    /// The id of a class, which is put in use if it was not.
    #[inline]
    pub fn open(&mut self, class: Class) -> ClassId {
        self.id(class).unwrap_or_else(|| self.add(class))
    }

    /// The class in which a request that is not yet recorded would put its object, and the wait
    /// that it would start, less the class's id. A recent request counts half after `half_life`.
    #[inline]
    pub fn classify(
        &self,
        access: &Access,
        arrival: Arrival,
        now: u32,
        half_life: f32,
    ) -> (Class, Wait) {
        let last = self.wait(access.object);
        let mut next = Wait { since: now, recent: ONE_RECENT, ..Wait::default() };
        if access.count <= 1 || last.class == 0 {
            // What Squid held at the start may come with a count, though with no gap.
            let count = if arrival == Arrival::Preloaded { access.count } else { 1 };
            return (Class::of(arrival, count, next.typical_gap, 0, access.size), next);
        }
        let (gap, typical) = (now.wrapping_sub(last.since) as f32, last.typical_gap.requests());
        let gaps = if typical == 0.0 { 1 } else { GAPS_REMEMBERED.min(access.count - 1) };
        next.typical_gap = AgePoint::of((typical + (gap - typical) / gaps as f32) as u32);
        let faded = f32::from(last.recent) * halved(gap / half_life);
        next.recent = (faded as u16).saturating_add(ONE_RECENT);
        let recent = u32::from(next.recent / ONE_RECENT);
        (Class::of(arrival, access.count, next.typical_gap, recent, access.size), next)
    }

    /// Counts an object's wait up to `now`, and whether it ended in a return.
    #[inline]
    pub fn end_wait(&mut self, object: ObjectId, now: u32, returned: bool) {
        if let Some(id) = self.wait(object).class() {
            let (pending, wait) = (&mut self.classes[id].pending, &mut self.waits[object]);
            count_waiting(pending, wait, now);
            pending[wait.counted.bin()].returns += u32::from(returned);
        }
    }

    /// Starts an object's next wait, once any last one is ended. Gives its new class.
    #[inline]
    pub fn start_wait(
        &mut self,
        access: &Access,
        arrival: Arrival,
        now: u32,
        half_life: f32,
    ) -> ClassId {
        let (class, next) = self.classify(access, arrival, now, half_life);
        let id = self.open(class);
        *self.waits.entry(access.object) = Wait { class: id as u16 + 1, ..next };
        id
    }

    /// Ends an object's wait without a verdict.
    pub fn forget(&mut self, object: ObjectId, now: u32) {
        if self.wait(object).class().is_some() {
            self.end_wait(object, now, false);
            self.waits[object] = Wait::default();
        }
    }

    /// Counts the waiting of the next few objects.
    pub fn sweep(&mut self, objects: u32, now: u32) {
        let known = self.waits.len() as u32;
        steps::count(objects as usize);
        for _ in 0..objects.min(known) {
            self.hand = if self.hand + 1 < known { self.hand + 1 } else { 0 };
            let wait = &mut self.waits[self.hand];
            if let Some(id) = wait.class() {
                count_waiting(&mut self.classes[id].pending, wait, now);
            }
        }
    }

    /// Multiplies the totals by `keep`, and adds what is pending.
    pub fn fade_and_add(&mut self, keep: f32) {
        // A floor keeps old totals from sinking into subnormal floats, which are slow.
        let fade = |total: f32| if total < 1e-6 { 0.0 } else { total * keep };
        for counts in &mut self.classes {
            let mut passing = 0;
            for (age, pending) in std::mem::take(&mut counts.pending).iter().enumerate().rev() {
                let waited = (passing + pending.steps) as f32 / f32::from(AGE_STEPS);
                counts.exposure[age] = fade(counts.exposure[age]) + waited;
                counts.returns[age] = fade(counts.returns[age]) + pending.returns as f32;
                passing += i64::from(pending.ends) * i64::from(AGE_STEPS);
            }
        }
    }

    #[inline]
    pub fn prefetch(&self, object: ObjectId) {
        self.waits.prefetch(object);
    }

    #[cold]
    fn add(&mut self, class: Class) -> ClassId {
        let (returns, exposure) = ([0.0; AGES], [0.0; AGES]);
        self.classes.push(ClassCounts { class, returns, exposure, pending: Default::default() });
        *self.ids.entry(class.number()) = self.classes.len() as u16;
        self.classes.len() - 1
    }
}

/// 2 to the power of `-times`, on straight lines between the whole powers.
#[inline]
fn halved(times: f32) -> f32 {
    f32::from_bits(((127.0 - times.min(30.0)) * (1 << 23) as f32) as i32 as u32)
}

#[inline]
fn count_waiting(pending: &mut [Pending; AGES], wait: &mut Wait, now: u32) {
    let age = AgePoint::of(now.wrapping_sub(wait.since)).max(wait.counted);
    for (point, sign) in [(wait.counted, -1), (age, 1)] {
        let bin = &mut pending[point.bin()];
        bin.ends += sign;
        bin.steps += i64::from(sign) * i64::from(point.step());
    }
    wait.counted = age;
}
