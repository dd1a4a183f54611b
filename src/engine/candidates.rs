//! Runs the shadows that are only candidates for the advice on a sample, in an engine of their own.
//!
//! The mirror and half its size stay exact, and run in the sample too. The gap between the two
//! runs is most of the sample's error, and a forecast takes it off.

use super::Engine;
use super::figures::{Figures, ShadowFigures};
use super::settings::{EngineSettings, ShadowSpec};
use super::shadow::Shadow;
use super::worker::Work;
use crate::cache::layout::{Layout, Tier};
use crate::cache::request::{DiskEvent, Request};

/// So that the sample is thinned soon after it is due.
pub(super) const VISITS_PER_CHECK: u32 = 4096;

/// The probes have nothing to add once the smallest shadows have fetched this many times their size.
const TURNOVERS_WITHOUT_PROBES: f64 = 8.0;

/// The exact engine's URL cache starts with room for this many objects, and then has this many for
/// each resident. The forecasts need no older ghosts, so a longer log takes no more memory.
const FIRST_URL_CACHE_ENTRIES: u32 = 1 << 20;
const ENTRIES_PER_RESIDENT: u32 = 6;

/// Fewer requests are not worth handing to another thread.
const SHARED_REQUESTS: usize = 256;

#[derive(Default)]
pub(super) struct Input {
    requests: Vec<Request>,
    disk: Vec<DiskEvent>,
    list_salt: Option<u64>,
}

impl Work for Option<Box<Engine>> {
    type Job = Input;

    fn run(&mut self, input: &mut Input) {
        if let Some(candidates) = self {
            candidates.state.list_salt = input.list_salt;
            candidates.take_in_order(&input.requests, &input.disk);
        }
        input.requests.clear();
        input.disk.clear();
    }
}

impl Engine {
    /// This engine, which is to stay exact, with the engine of its candidates.
    pub(super) fn beside(mut self, mut candidates: Self, settings: &EngineSettings) -> Self {
        candidates.leave_a_core(true);
        let (most, order) = (self.recorder.url_cache.limit(), settings.url_cache_order);
        if settings.url_cache_entries.is_none() {
            self.recorder.url_cache.configure(most.min(FIRST_URL_CACHE_ENTRIES), order);
            self.url_cache_growth = Some((most, order));
        }
        Self { candidates: Some(Box::new(candidates)), ..self }
    }

    /// Doubles a full URL cache that its residents have outgrown, if the budget allows. Says whether it did.
    pub(super) fn grow_url_cache(&mut self) -> bool {
        let limit = self.recorder.url_cache.limit();
        let is_outgrown = self.most_residents() > limit / ENTRIES_PER_RESIDENT;
        let growth = self.url_cache_growth.filter(|&(most, _)| is_outgrown && limit < most);
        growth
            .inspect(|&(most, order)| {
                self.recorder.url_cache.configure(most.min(limit.saturating_mul(2)), order)
            })
            .is_some()
    }

    /// Feeds the candidates, on a thread of their own if there is a core for it.
    pub(super) fn feed_candidates(&mut self, requests: &[Request], disk: &[DiskEvent]) {
        let is_lent = self.candidates_worker.has_work();
        if self.candidates.is_none() && !is_lent {
            return;
        }
        let is_shared = is_lent || requests.len() >= SHARED_REQUESTS && self.has_second_core();
        let input = &mut self.candidates_input;
        input.requests.extend_from_slice(requests);
        input.disk.extend_from_slice(disk);
        input.list_salt = self.state.list_salt;
        if is_shared {
            self.candidates_worker.start(&mut self.candidates, input);
        } else {
            self.candidates.run(input);
        }
    }

    /// The engine of the candidates, once it has had all that was fed.
    pub(super) fn candidates(&mut self) -> Option<&mut Self> {
        self.candidates_worker.take_back(&mut self.candidates);
        self.candidates.as_deref_mut()
    }

    /// Only an engine of candidates may, since a reload would bring them back cold.
    pub(super) fn drop_spent_probes(&mut self) {
        let Some(mirror) = self.shadows.last().filter(|_| self.most_mirror_residents.is_some())
        else {
            return;
        };
        let quarter_bytes = mirror.plan.spec.capacity_bytes / 4;
        let is_small =
            |it: &&Shadow| !it.plan.is_probe && it.plan.spec.capacity_bytes == quarter_bytes;
        let fetched = self.shadows.iter().filter(is_small).map(|it| it.missed_for_space().bytes);
        if fetched
            .reduce(f64::min)
            .is_some_and(|bytes| bytes > TURNOVERS_WITHOUT_PROBES * quarter_bytes as f64)
        {
            self.shadows.retain(|shadow| !shadow.plan.is_probe);
        }
    }
}

/// The settings of the exact engine and of the sampled one, if there is anything to sample.
pub(super) fn split(settings: &EngineSettings) -> Option<(EngineSettings, EngineSettings)> {
    let real =
        settings.rules.real.as_ref().filter(|_| settings.most_sampled_residents.is_some())?;
    let near = real.capacity_bytes / 2..=real.capacity_bytes;
    let is_exact =
        |spec: &ShadowSpec| spec.policy == real.policy && near.contains(&spec.capacity_bytes);
    // Today's directories at today's size are the mirror over again.
    let shape = |layout: &Layout| {
        let disks = layout.disks.iter().map(|disk| Tier { policy: None, ..disk.clone() });
        Layout { disks: disks.collect(), ..layout.clone() }
    };
    let is_mirror = |spec: &ShadowSpec| {
        let named = settings.layouts.iter().find(|(named, _)| named == spec);
        named.map_or_else(|| settings.rules.layout(spec.capacity_bytes), |it| shape(&it.1))
            == shape(&real.layout)
    };
    let whole = EngineSettings { most_sampled_residents: None, ..settings.clone() };
    let exact = EngineSettings {
        shadows: settings
            .shadows
            .iter()
            .filter(|it| is_exact(it) && !is_mirror(it))
            .cloned()
            .collect(),
        ..whole.clone()
    };
    let sampled = EngineSettings { contents_list: None, configurations: Vec::new(), ..whole };
    (exact.shadows.len() < sampled.shadows.len()).then_some((exact, sampled))
}

/// Puts the sampled engine's shadows among the exact one's, in the order that was asked for.
pub(super) fn merge(exact: &mut Figures, sampled: Figures) {
    let is_same = |a: &ShadowFigures, b: &ShadowFigures| {
        a.policy == b.policy && a.capacity_bytes == b.capacity_bytes
    };
    let twins = exact
        .shadows
        .iter()
        .filter_map(|it| Some((it, sampled.shadows.iter().find(|twin| is_same(it, twin))?)));
    let errors = Vec::from_iter(twins.chain(exact.mirror.iter().zip(&sampled.mirror)).map(
        |(exact, twin)| {
            let error = twin.in_window.missed - exact.in_window.missed;
            (exact.capacity_bytes as f64, error)
        },
    ));
    let merged = sampled.shadows.iter().map(|shadow| {
        let mut merged = exact
            .shadows
            .iter()
            .chain(&exact.mirror)
            .find(|it| is_same(it, shadow))
            .cloned()
            .unwrap_or_else(|| {
                let distance = |size: f64| (size / shadow.capacity_bytes as f64).ln().abs();
                let nearest = errors.iter().min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
                let mut shadow = shadow.clone();
                shadow.in_window.sample_error =
                    nearest.map(|(_, error)| *error).unwrap_or_default();
                shadow
            });
        // Policies are compared period by period, and each engine has periods of its own.
        merged.in_window.periods.clone_from(&shadow.in_window.periods);
        merged
    });
    exact.shadows = merged.collect();
    if let (Some(mirror), Some(twin)) = (&mut exact.mirror, sampled.mirror) {
        mirror.in_window.periods = twin.in_window.periods;
    }
    exact.probes = sampled.probes;
    exact.sample_rate = exact.sample_rate.min(sampled.sample_rate);
}
