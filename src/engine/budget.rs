//! Keeps the URL cache and the shadows within the memory budget.
//!
//! Half is for the URL cache, which forgets ghosts when it is full. Half is for residents, which cannot
//! be forgotten without changing the answer, so when they outgrow it the sample gets thinner. It
//! gets thicker again when there is room to spare.

use serde::{Deserialize, Serialize};

use super::settings::{ENOUGH_RESIDENTS, EngineSettings};
use super::shadow::Shadow;
use super::{Engine, candidates};
use crate::cache::access::Access;
use crate::cache::contents::Resident;
use crate::cache::counters::Miss;
use crate::cache::sample::Sample;
use crate::cache::url_cache::{BYTES_PER_OBJECT, MAX_OBJECTS};

/// Below this many objects a sample means little, so a tiny budget is overrun instead.
const FEWEST_OBJECTS: u32 = 1024;

/// A sample is thinned for speed only once it has had this many requests.
const ENOUGH_REQUESTS: f64 = 20_000.0;

/// The objects that the URL cache's half of the budget can hold.
fn affordable_objects(memory_bytes: u64, shadows: &[Shadow]) -> u32 {
    let each = BYTES_PER_OBJECT + shadows.iter().map(Shadow::bytes_per_object).sum::<u64>();
    (memory_bytes / 2 / each).clamp(FEWEST_OBJECTS.into(), MAX_OBJECTS.into()) as u32
}

/// The sample has been doubled, and the objects that joined it are still cold. They take their space
/// in the shadows, but are not counted yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Thickening {
    pub counted: Sample,
    until_requests: u64,
}

impl Engine {
    pub(super) fn set_budget(&mut self, settings: &EngineSettings) {
        (self.memory_bytes, self.samples_for_speed) =
            (settings.memory_bytes, settings.samples_for_speed);
        // Between two checks, residents can overrun the budget by about a thirty-second.
        let per_visit: u64 = self.shadows.iter().map(|it| it.policy.bytes_per_resident()).sum();
        self.visits_per_check =
            (self.memory_bytes / 32 / per_visit.max(1)).clamp(256, 1 << 20) as u32;
        if self.most_mirror_residents.is_some() {
            self.visits_per_check = self.visits_per_check.min(candidates::VISITS_PER_CHECK);
        }
        let limit = affordable_objects(settings.memory_bytes, &self.shadows);
        let limit = limit.min(settings.url_cache_entries.unwrap_or(u32::MAX));
        self.recorder.url_cache.configure(limit, settings.url_cache_order);
    }

    /// Thins the sample if the residents have grown past their half, and thickens it if they have
    /// shrunk to an eighth.
    #[cold]
    pub(super) fn check_budget(&mut self) {
        self.state.unchecked_visits = 0;
        self.drop_spent_probes();
        let peak_bytes: u64 = self.shadows.iter().map(Shadow::peak_resident_bytes).sum();
        let grew = peak_bytes > std::mem::replace(&mut self.state.peak_resident_bytes, peak_bytes);
        // Slots that thinning freed are never given back, but are used again. The peak alone would
        // thin once more each time that a reload adds a shadow, so it then has some slack.
        let bytes: u64 = self.shadows.iter().map(Shadow::resident_bytes).sum();
        let (half, residents) = (self.memory_bytes / 2, self.most_residents());
        let slack = if self.state.warm_up.began_after > 0 { half / 4 } else { 0 };
        let is_held_over = peak_bytes > half + slack && bytes > half / 4 * 3;
        let is_over = grew && (bytes > half || is_held_over) && residents > FEWEST_OBJECTS;
        let mirror = self.shadows.last().filter(|shadow| shadow.plan.is_mirror);
        let mirrored = mirror.map_or(0, Shadow::residents);
        let (sample, warm_up) = (self.recorder.sample, &self.state.warm_up);
        let requests =
            self.state.totals.requests.0.saturating_sub(warm_up.began_after) as f64 * sample.rate();
        let has_seen_enough =
            self.samples_for_speed && !sample.is_exact() && requests > ENOUGH_REQUESTS;
        let most = self.most_mirror_residents.or(has_seen_enough.then_some(ENOUGH_RESIDENTS));
        let is_more_than_needed = most.is_some_and(|most| mirrored > most);
        let is_enough = self.samples_for_speed && mirrored > ENOUGH_RESIDENTS / 3;
        if is_over || is_more_than_needed {
            self.thin();
        } else if let Some(thickening) = &self.state.thickening {
            if self.state.totals.requests.0 >= thickening.until_requests {
                self.state.thickening = None;
            }
        } else if !is_enough && bytes < half / 4 && residents < self.recorder.url_cache.limit() / 8
        {
            self.thicken();
        }
    }

    /// The sample that the figures are estimated from.
    pub(super) fn counted_sample(&self) -> Sample {
        self.state.thickening.as_ref().map_or(self.recorder.sample, |it| it.counted)
    }

    fn thicken(&mut self) {
        let counted = self.recorder.sample;
        if counted.one_in() <= self.thickest.one_in() || self.most_mirror_residents.is_some() {
            return;
        }
        // The objects that join are as warm as the others once they have had as many requests, or,
        // if that is sooner, enough to fill the largest shadow twice.
        let totals = &self.state.totals;
        let largest = self.shadows.iter().map(|it| it.plan.spec.capacity_bytes).max().unwrap_or(0);
        let first_bytes = totals.unavoidable[Miss::FirstRequest as usize].bytes.0;
        let share = (2.0 * largest as f64 / first_bytes.max(1) as f64).min(1.0);
        let until_requests =
            totals.requests.0.saturating_add((totals.requests.0 as f64 * share) as u64);
        self.state.thickening = Some(Thickening { counted, until_requests });
        self.resample(Sample::from_rate(counted.rate() * 2.0));
    }

    /// Frees records in a full URL cache.
    pub(super) fn make_room(&mut self) {
        if self.grow_url_cache() {
            return;
        }
        // Policies learn from ghosts, so residents may not crowd them out.
        if self.most_residents() > (self.recorder.url_cache.limit() / 2).max(FEWEST_OBJECTS / 2) {
            self.thin();
        }
        let mut forgotten = std::mem::take(&mut self.forgotten);
        while self.recorder.url_cache.is_full() {
            let caches = || self.shadows.iter().filter_map(|shadow| shadow.cache.as_ref());
            let wanted = (self.recorder.url_cache.limit() as usize / 256).clamp(1, 512);
            self.recorder.url_cache.reclaim(
                wanted,
                |id| caches().any(|cache| cache.holds(id)),
                &mut forgotten,
            );
            for cache in self.shadows.iter_mut().filter_map(|shadow| shadow.cache.as_mut()) {
                forgotten.iter().for_each(|&id| cache.forget(id));
            }
            forgotten.clear();
        }
        self.forgotten = forgotten;
    }

    pub(super) fn most_residents(&self) -> u32 {
        self.shadows.iter().map(Shadow::residents).max().unwrap_or(0)
    }

    fn thin(&mut self) {
        if let Some(sample) = self.recorder.sample.thinner() {
            self.thin_to(sample);
        }
    }

    pub(super) fn thin_to(&mut self, sample: Sample) {
        self.state.thickening = None;
        self.resample(sample);
    }

    fn resample(&mut self, sample: Sample) {
        let mut caches: Vec<_> = self.shadows.iter_mut().filter_map(|s| s.cache.as_mut()).collect();
        self.recorder
            .url_cache
            .thin_to(sample, |id| caches.iter_mut().for_each(|cache| cache.forget(id)));
        self.recorder.sample = sample;
        let recall = |resident: &Resident| Access {
            size: resident.size(),
            expires: resident.usable_until,
            ..self.recorder.recall(resident.object)
        };
        caches.iter_mut().for_each(|cache| cache.resample(sample, &recall));
    }
}
