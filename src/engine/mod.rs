//! The shadows. Nothing here knows a file, a socket or the wall clock.

mod budget;
mod cacheability;
pub(crate) mod clock;
mod curves;
pub(crate) mod defaults;
pub(crate) mod figures;
mod measure;
pub(crate) mod recorder;
mod retention;
pub(crate) mod settings;
mod shadow;
mod sites;
pub(crate) mod survey;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod threads;
mod totals;

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::curves::Curves;
use self::recorder::Recorder;
use self::settings::{EngineSettings, MAX_SHADOWS, ShadowSpec};
use self::shadow::{Plan, Shadow};
use self::sites::Sites;
use self::threads::ShadowThreads;
use self::totals::Totals;
use crate::cache::ObjectId;
use crate::cache::request::{Batch, Effect, Request, Served, SizeSource, Storable};
use crate::cache::sample::Sample;
use crate::cache::saved::{self, StateError};
use crate::cache::serve::{Demand, Visit};
use crate::policy::future::Future;
use crate::policy::registry::{PolicyError, Registry, Setting};

/// Each shadow serves up to this many visits in a row, which keeps its hot data in the processor's cache.
const RUN: usize = 4096;
/// How many requests ahead the two stages of prefetching look.
const BUCKET_AHEAD: usize = 16;
const OBJECT_AHEAD: usize = 8;

/// What an engine saves besides its URL cache and shadows.
#[derive(Default, Serialize, Deserialize)]
struct State {
    totals: Totals,
    curves: Curves,
    sites: Option<Sites>,
    first_time_ms: Option<u64>,
    unchecked_visits: u32,
    peak_resident_bytes: u64,
}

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
    real_limit_bytes: u64,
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
        let mut shadows = plans(settings)?.into_iter().map(build).collect::<Result<Vec<_>, _>>()?;
        for shadow in &mut shadows {
            if let Some(warm) = self.shadows.iter().position(|old| old.plan == shadow.plan) {
                *shadow = self.shadows.swap_remove(warm);
            }
        }
        self.shadows = shadows;
        self.set_budget(settings);
        let steered = settings.rules.asks_admission;
        self.recorder.infer_unstored(!steered);
        let sample = Sample::from_rate(settings.sample_rate);
        if sample.one_in() > self.recorder.sample.one_in() {
            self.thin_to(sample);
        }
        self.state.sites =
            settings.track_sites.then(|| self.state.sites.take().unwrap_or_default());
        self.real_limit_bytes = settings.rules.object_limit_bytes;
        Ok(())
    }

    /// Whether to keep off the machine's last core. It changes no result.
    pub fn leave_a_core(&mut self, leave: bool) {
        self.threads.leaves_a_core = leave;
    }

    /// Whether the machine has a core to spare for a backlog.
    pub fn has_second_core(&self) -> bool {
        self.threads.has_second_core()
    }

    pub fn feed(&mut self, batch: &Batch) {
        self.feed_from(|take| take(batch));
    }

    /// Feeds each batch that `source` gives, without waiting for the shadows between two.
    pub fn feed_from<T>(&mut self, source: impl FnOnce(&mut dyn FnMut(&Batch)) -> T) -> T {
        let result = source(&mut |batch| self.take_batch(batch));
        self.serve_visits();
        result
    }

    fn take_batch(&mut self, batch: &Batch) {
        let requests = &batch.requests[..];
        self.state.first_time_ms = self.state.first_time_ms.or(requests.first().map(|r| r.time_ms));
        for (at, request) in requests.iter().enumerate() {
            if let Some(ahead) = requests.get(at + BUCKET_AHEAD) {
                self.recorder.url_cache.prefetch_bucket(ahead.object_key());
            }
            if let Some(ahead) = requests.get(at + OBJECT_AHEAD) {
                let table = &self.recorder.url_cache;
                table.prefetch_object(table.guess(ahead.object_key()));
            }
            self.take(request);
        }
        batch.disk.iter().for_each(|event| self.state.totals.disk(&event.change));
        if let Some(sites) = &mut self.state.sites {
            for request in requests.iter().filter(|request| request.served == Served::Miss) {
                sites.missed(batch.url(request.url), request.bytes);
            }
        }
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &self.recorder)?;
        saved::put(out, &(&self.state, self.shadows.len()))?;
        self.shadows.iter().try_for_each(|shadow| shadow.save(out))
    }

    /// Reads an engine off the front of `bytes`, and applies `settings`, which [`Engine::new`] accepts.
    pub fn load(
        bytes: &mut &[u8],
        settings: &EngineSettings,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        let recorder: Recorder = saved::take(bytes)?;
        let (state, count): (State, usize) = saved::take(bytes)?;
        if !recorder.url_cache.is_sound()
            || !recorder.sample.is_sound()
            || !state.curves.is_sound()
            || count > MAX_SHADOWS + 1
        {
            return Err(StateError::because("the URL cache contradicts itself"));
        }
        let setting = Setting { seed: settings.seed, future: None };
        let shadows = (0..count).map(|_| Shadow::load(bytes, registry, recorder.sample, &setting));
        let shadows = shadows.collect::<Result<Vec<Shadow>, StateError>>()?;
        let mut engine = Self::assemble(recorder, shadows, state, setting);
        engine.reconfigure(settings, registry).map_err(StateError::because)?;
        Ok(engine)
    }

    fn assemble(recorder: Recorder, shadows: Vec<Shadow>, state: State, setting: Setting) -> Self {
        Self {
            recorder,
            shadows,
            state,
            setting,
            memory_bytes: 0,
            visits_per_check: 0,
            real_limit_bytes: 0,
            threads: ShadowThreads::default(),
            visits: Vec::with_capacity(RUN),
            forgotten: Vec::new(),
        }
    }

    #[inline]
    fn take(&mut self, request: &Request) {
        self.recorder.advance(request);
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
        let visit = self.recorder.record(id, request);
        if visit.demand == Demand::Invalidate {
            self.state.totals.uncacheable(request, visit.access.weight);
        } else {
            self.state.totals.cacheable(request, &visit, self.real_limit_bytes);
            self.state.curves.observe(&visit.access);
        }
        self.queue(visit);
    }

    /// The object's id, adding it to the URL cache if need be; `None` if it is outside the sample.
    #[inline]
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

/// The shadows that `settings` ask for, and then the mirror.
fn plans(settings: &EngineSettings) -> Result<Vec<Plan>, PolicyError> {
    let asked = settings.shadows.len();
    if asked > MAX_SHADOWS {
        return Err(PolicyError(format!(
            "{asked} shadows are more than the limit of {MAX_SHADOWS}: name fewer policies or sizes"
        )));
    }
    let plan = |spec: &ShadowSpec| Plan {
        spec: spec.clone(),
        layout: settings.rules.layout(spec.capacity_bytes),
        is_mirror: false,
    };
    let mut plans: Vec<Plan> = settings.shadows.iter().map(plan).collect();
    if let Some(real) = &settings.rules.real {
        let spec = ShadowSpec { policy: real.policy.clone(), capacity_bytes: real.capacity_bytes };
        plans.push(Plan { spec, layout: real.layout.clone(), is_mirror: true });
    }
    Ok(plans)
}
