//! Keeps the URL cache and the shadows within the memory budget.
//!
//! Half is for the URL cache, which forgets ghosts when it is full. Half is for residents, which cannot
//! be forgotten without changing the answer, so when they outgrow it the sample gets thinner.

use super::Engine;
use super::settings::EngineSettings;
use super::shadow::Shadow;
use crate::cache::access::Access;
use crate::cache::contents::Resident;
use crate::cache::sample::Sample;
use crate::cache::url_cache::{BYTES_PER_OBJECT, MAX_OBJECTS};

/// Below this many objects a sample means little, so a tiny budget is overrun instead.
const FEWEST_OBJECTS: u32 = 1024;

/// The objects that the URL cache's half of the budget can hold.
fn affordable_objects(memory_bytes: u64, shadows: &[Shadow]) -> u32 {
    let each = BYTES_PER_OBJECT + shadows.iter().map(Shadow::bytes_per_object).sum::<u64>();
    (memory_bytes / 2 / each).clamp(FEWEST_OBJECTS.into(), MAX_OBJECTS.into()) as u32
}

impl Engine {
    pub(super) fn set_budget(&mut self, settings: &EngineSettings) {
        self.memory_bytes = settings.memory_bytes;
        // Between two checks, residents can overrun the budget by about a thirty-second.
        let per_visit: u64 = self.shadows.iter().map(|it| it.policy.bytes_per_resident()).sum();
        self.visits_per_check =
            (self.memory_bytes / 32 / per_visit.max(1)).clamp(256, 1 << 20) as u32;
        let limit = affordable_objects(settings.memory_bytes, &self.shadows);
        let limit = limit.min(settings.url_cache_entries.unwrap_or(u32::MAX));
        self.recorder.url_cache.configure(limit, settings.url_cache_order);
    }

    /// Thins the sample if the residents have grown past their half.
    #[cold]
    pub(super) fn check_budget(&mut self) {
        self.state.unchecked_visits = 0;
        let peak_bytes: u64 = self.shadows.iter().map(Shadow::peak_resident_bytes).sum();
        let grew = peak_bytes > std::mem::replace(&mut self.state.peak_resident_bytes, peak_bytes);
        if grew && peak_bytes > self.memory_bytes / 2 && self.most_residents() > FEWEST_OBJECTS {
            self.thin();
        }
    }

    /// Frees records in a full URL cache.
    pub(super) fn make_room(&mut self) {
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

    fn most_residents(&self) -> u32 {
        self.shadows.iter().map(Shadow::residents).max().unwrap_or(0)
    }

    fn thin(&mut self) {
        if let Some(sample) = self.recorder.sample.thinner() {
            self.thin_to(sample);
        }
    }

    pub(super) fn thin_to(&mut self, sample: Sample) {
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
