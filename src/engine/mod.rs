//! The shadows. Nothing here knows a file, a socket or the wall clock.

mod budget;
mod cacheability;
mod candidates;
pub(crate) mod clock;
mod curves;
pub(crate) mod defaults;
pub(crate) mod figures;
mod measure;
pub(crate) mod plans;
pub(crate) mod preload;
pub(crate) mod recorder;
mod seeding;
pub(crate) mod settings;
mod shadow;
mod state;
pub(crate) mod survey;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod threads;
mod totals;
pub(crate) mod warm_up;
mod windows;
mod worker;

use std::sync::Arc;

use self::budget::Thickening;
use self::plans::plans;
use self::preload::SharedList;
use self::recorder::Recorder;
pub(crate) use self::seeding::Seed;
use self::settings::EngineSettings;
use self::shadow::{Plan, Shadow};
use self::state::State;
use self::threads::ShadowThreads;
use self::warm_up::RealLimits;
use self::worker::Worker;
use crate::cache::ObjectId;
use crate::cache::layout::Geometry;
use crate::cache::request::{Batch, DiskEvent, Effect, Request, Served, SizeSource, Storable};
use crate::cache::sample::Sample;
use crate::cache::serve::{Demand, Visit};
use crate::cache::url_cache::UrlCacheOrder;
use crate::collections::cpu;
use crate::policy::future::Future;
use crate::policy::registry::{PolicyError, Registry, Setting};

/// Each shadow serves up to this many visits in a row, which keeps its hot data in the processor's cache.
const RUN: usize = 4096;
/// How many requests ahead the three stages of prefetching look. Another core wrote the requests.
const REQUEST_AHEAD: usize = 32;
const BUCKET_AHEAD: usize = 16;
const OBJECT_AHEAD: usize = 8;

/// Runs every shadow on one stream of requests.
pub(crate) struct Engine {
    recorder: Recorder,
    /// The mirror, if there is one, is the last.
    shadows: Vec<Shadow>,
    state: State,
    setting: Setting,
    memory_bytes: u64,
    /// The budget is checked by a count of visits, and so at the same points however input is batched.
    visits_per_check: u32,
    /// The sample that the settings ask for. The one in use is never thicker.
    thickest: Sample,
    /// Set in an engine of candidates, whose sample is chosen for accuracy.
    most_mirror_residents: Option<u32>,
    samples_for_speed: bool,
    /// `None` while the worker has them, too.
    candidates: Option<Box<Self>>,
    candidates_worker: Worker<Option<Box<Self>>>,
    /// Empty between calls.
    candidates_input: candidates::Input,
    /// Set if the URL cache grows with the residents: the most that it may hold, and its order.
    url_cache_growth: Option<(u32, UrlCacheOrder)>,
    real_limits: RealLimits,
    is_steered: bool,
    /// How much of the input the forecasts cover, if not all, and when the next window opens.
    span_ms: Option<u64>,
    next_window_ms: u64,
    /// How the real cache's disk stores an object.
    disk: Geometry,
    contents_list: Option<SharedList>,
    /// When the list begins, if that is still to come.
    list_due_ms: Option<u64>,
    /// A batch's requests under the list's names; its content means nothing between calls.
    renamed: Vec<Request>,
    threads: ShadowThreads,
    /// Visits that the shadows have yet to serve; empty between calls.
    visits: Vec<Visit>,
    forgotten: Vec<ObjectId>,
}

impl Engine {
    /// An engine that refuses policies which need the future.
    pub fn new(settings: &EngineSettings, registry: &Registry) -> Result<Self, PolicyError> {
        Self::foreseeing(settings, registry, None)
    }

    /// `future` comes from a [`survey::Survey`] of exactly the requests that will be fed.
    pub fn foreseeing(
        settings: &EngineSettings,
        registry: &Registry,
        future: Option<Arc<Future>>,
    ) -> Result<Self, PolicyError> {
        if let Some((exact, sampled)) = candidates::split(settings) {
            let mut candidates = Self::foreseeing(&sampled, registry, future.clone())?;
            candidates.most_mirror_residents = settings.most_sampled_residents;
            candidates.set_budget(&sampled);
            return Ok(Self::foreseeing(&exact, registry, future)?.beside(candidates, settings));
        }
        let sample = Sample::from_rate(settings.sample_rate);
        let recorder = Recorder::new(1, settings.url_cache_order, sample, &settings.rules);
        let setting = Setting { seed: settings.seed, future };
        let mut engine = Self::assemble(recorder, Vec::new(), State::default(), setting);
        engine.reconfigure(settings, registry)?;
        Ok(engine)
    }

    /// Applies new settings, keeping the shadows that they leave unchanged. On error nothing changes.
    pub fn reconfigure(
        &mut self,
        settings: &EngineSettings,
        registry: &Registry,
    ) -> Result<(), PolicyError> {
        let build = |plan: Plan| {
            let baseline = self.state.totals.clone();
            Shadow::new(plan, registry, self.recorder.sample, &self.setting, baseline)
        };
        let shadows =
            plans(settings, registry)?.into_iter().map(build).collect::<Result<Vec<_>, _>>()?;
        let limits = RealLimits::of(&settings.rules);
        let (has_news, refill) = self.replace_shadows(shadows, limits);
        self.set_budget(settings);
        let steered = settings.rules.asks_admission;
        self.thickest = Sample::from_rate(settings.sample_rate);
        if self.thickest.one_in() > self.recorder.sample.one_in() {
            self.thin_to(self.thickest);
        }
        (self.real_limits, self.is_steered) = (limits, steered || settings.is_purged);
        self.span_ms = settings.span_ms;
        self.disk = settings.rules.disk;
        self.contents_list = settings.contents_list.clone().or(self.contents_list.take());
        if has_news || !self.state.warm_up.has_begun() {
            self.restart_window();
        }
        if let Some(held) = refill {
            self.state.warm_up.note_preload(held);
        }
        self.schedule_window();
        Ok(())
    }

    /// Whether it has had no request yet.
    pub fn is_at_start(&self) -> bool {
        self.state.first_time_ms.is_none()
    }

    /// Whether to keep off the machine's last core. It changes no result.
    pub fn leave_a_core(&mut self, leave: bool) {
        self.threads.leaves_a_core = leave;
    }

    /// Whether the machine has a core to spare for a backlog.
    pub fn has_second_core(&self) -> bool {
        self.threads.has_second_core()
    }

    /// How many requests this one stands for in the figures, or 0 if the sample leaves it out.
    #[inline]
    pub fn weight(&self, request: &Request, url: &[u8]) -> u32 {
        let (sample, size) = (self.recorder.sample, request.size.saturating_add(1024));
        if sample.is_exact() || request.size_source == SizeSource::Unknown {
            return 1;
        }
        let key =
            Request { key: self.listed_key(url).unwrap_or(request.key), ..*request }.object_key();
        if sample.includes(key, size) { sample.weight(size) } else { 0 }
    }

    pub fn feed(&mut self, batch: &Batch) {
        self.take_batch(batch);
        self.settle();
    }

    /// Waits for the shadows to serve all that was taken. It comes before any look at them.
    pub fn settle(&mut self) {
        self.serve_visits();
        self.candidates().into_iter().for_each(Self::serve_visits);
    }

    /// As [`Self::feed`], without waiting for the shadows.
    pub fn take_batch(&mut self, batch: &Batch) {
        if let (None, Some(first)) = (self.state.first_time_ms, batch.requests.first()) {
            self.preload(first);
        }
        if self.list_due_ms.is_some() && self.take_across_list(batch) {
            return;
        }
        let mut renamed = std::mem::take(&mut self.renamed);
        let requests = if self.state.list_salt.is_some() {
            let key = |it: &Request| self.listed_key(batch.url(it.url)).unwrap_or(it.key);
            renamed.clear();
            renamed.extend(batch.requests.iter().map(|it| Request { key: key(it), ..*it }));
            &renamed
        } else {
            &batch.requests
        };
        self.feed_candidates(requests, &batch.disk);
        self.take_in_order(requests, &batch.disk);
        self.renamed = renamed;
    }

    fn take_in_order(&mut self, requests: &[Request], disk: &[DiskEvent]) {
        self.state.first_time_ms = self.state.first_time_ms.or(requests.first().map(|r| r.time_ms));
        let mut taken = 0;
        for event in disk {
            let until = (event.after as usize).clamp(taken, requests.len());
            self.take_first(until - taken, &requests[taken..]);
            self.take_disk(event);
            taken = until;
        }
        self.take_first(requests.len() - taken, &requests[taken..]);
    }

    /// The requests after the first `count` are only prefetched for.
    #[inline(never)]
    fn take_first(&mut self, count: usize, requests: &[Request]) {
        // A thin sample has a small URL cache, and skips most requests.
        let prefetches = self.most_mirror_residents.is_none();
        for (at, request) in requests[..count].iter().enumerate() {
            cpu::prefetch(requests.as_ptr().wrapping_add(at + REQUEST_AHEAD));
            if prefetches && let Some(ahead) = requests.get(at + BUCKET_AHEAD) {
                let urls = &self.recorder.url_cache;
                urls.prefetch_bucket(ahead.object_key());
                urls.prefetch_object(urls.guess(requests[at + OBJECT_AHEAD].object_key()));
            }
            self.take(request);
        }
    }

    fn take_disk(&mut self, event: &DiskEvent) {
        self.state.totals.disk(&event.change);
        self.state.warm_up.count_disk(&event.change, &self.real_limits);
    }

    fn assemble(recorder: Recorder, shadows: Vec<Shadow>, state: State, setting: Setting) -> Self {
        Self {
            recorder,
            shadows,
            state,
            setting,
            memory_bytes: 0,
            visits_per_check: 0,
            thickest: Sample::ALL,
            most_mirror_residents: None,
            samples_for_speed: false,
            candidates: None,
            candidates_worker: Worker::default(),
            candidates_input: candidates::Input::default(),
            url_cache_growth: None,
            real_limits: RealLimits::default(),
            is_steered: false,
            span_ms: None,
            next_window_ms: u64::MAX,
            disk: Geometry::exact(0),
            contents_list: None,
            list_due_ms: None,
            renamed: Vec::new(),
            threads: ShadowThreads::default(),
            visits: Vec::with_capacity(RUN),
            forgotten: Vec::new(),
        }
    }

    #[inline(always)]
    fn take(&mut self, request: &Request) {
        self.recorder.advance(request);
        if self.recorder.clock.elapsed_ms() >= self.next_window_ms {
            self.roll_windows();
        }
        self.state.totals.request(request);
        let key = request.object_key();
        if request.storable == Storable::No {
            self.state.totals.uncacheable(request, 1);
            if request.effect != Effect::None
                && let Some(id) = self.recorder.url_cache.find(key)
            {
                let visit = self.recorder.invalidate(id);
                self.queue(visit);
            }
            return;
        }
        let Some(id) = self.identify(key, request) else { return };
        if self.state.list_salt.is_some() {
            self.correct_listed_size(id, request);
        }
        let mut visit = self.recorder.record(id, request);
        if let Some(Thickening { counted, .. }) = self.state.thickening {
            let size = visit.access.size;
            visit.access.weight =
                if counted.includes(key, size) { counted.weight(size) } else { 0 };
        }
        if visit.demand == Demand::Invalidate {
            self.state.totals.uncacheable(request, visit.access.weight);
            return self.queue(visit);
        }
        visit.marker = self.state.warm_up.marker(request, &self.real_limits);
        self.state.totals.cacheable(request, &visit, self.real_limits.object_limit_bytes);
        self.state.curves.observe(&visit.access);
        self.queue(visit);
        if request.served != Served::Unknown {
            self.count_in_windows(request, &visit);
        }
    }

    /// The object's id, adding it to the URL cache if need be; `None` if it is outside the sample.
    #[inline(always)]
    fn identify(&mut self, key: u64, request: &Request) -> Option<ObjectId> {
        let sample = self.recorder.sample;
        // Size decides who is in, so a line that may understate it is still looked up.
        let may_be_known = sample.is_exact()
            || request.size_source == SizeSource::Unknown
            || sample.includes(key, request.size.saturating_add(1024));
        if !may_be_known {
            return None;
        }
        if let Some(id) = self.recorder.url_cache.find(key) {
            return Some(id);
        }
        if sample.includes(key, request.size) && self.recorder.url_cache.is_full() {
            self.serve_visits();
            self.make_room();
        }
        self.recorder
            .sample
            .includes(key, request.size)
            .then(|| self.recorder.url_cache.insert(key))
    }

    #[inline(always)]
    fn queue(&mut self, visit: Visit) {
        cpu::prefetch_end(&self.visits);
        self.visits.push(visit);
        self.state.unchecked_visits += 1;
        if self.state.unchecked_visits >= self.visits_per_check {
            self.serve_visits();
            self.check_budget();
        } else if self.visits.len() == RUN {
            self.threads.start(&mut self.shadows, &mut self.visits, self.recorder.sample);
        }
    }

    /// Brings the shadows up to date. While feeding, it comes before any look at them.
    #[inline(never)]
    fn serve_visits(&mut self) {
        self.threads.serve(&mut self.shadows, &mut self.visits, self.recorder.sample);
    }
}
