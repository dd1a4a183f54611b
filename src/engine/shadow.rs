//! One simulated cache and its counters.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::settings::ShadowSpec;
use super::totals::Totals;
use crate::cache::amounts::Amounts;
use crate::cache::contents::Contents;
use crate::cache::counters::{Counters, Miss};
use crate::cache::layout::Layout;
use crate::cache::sample::Sample;
use crate::cache::saved::{self, StateError};
use crate::cache::serve::{Cache, Demand, Visit};
use crate::cache::store::Store;
use crate::policy::registry::{Place, Policy, PolicyError, Registry, Setting};

/// All that a shadow is built from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub spec: ShadowSpec,
    pub layout: Layout,
    pub is_mirror: bool,
    #[serde(deserialize_with = "saved::since_2")]
    pub is_probe: bool,
    /// It is one of [`super::settings::EngineSettings::configurations`].
    #[serde(deserialize_with = "saved::since_3")]
    pub is_configuration: bool,
}

pub(super) struct Shadow {
    pub plan: Plan,
    pub policy: Policy,
    /// `None` for `unbounded`.
    pub cache: Option<Cache>,
    pub counters: Counters,
    /// The engine's totals when the shadow was added.
    pub baseline: Totals,
    pub marks: WindowMarks,
    /// One for each of the later windows.
    pub later_marks: Vec<WindowMarks>,
}

/// A shadow's counters at moments of the window that the forecasts cover.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct WindowMarks {
    /// All its misses before the window.
    pub missed_before: Amounts,
    /// Its misses for want of space or of a past, at the start of each period.
    pub periods: Vec<Amounts>,
    /// No longer used, but a part of the saved form.
    pub unused: u64,
}

impl Shadow {
    pub fn new(
        plan: Plan,
        registry: &Registry,
        sample: Sample,
        setting: &Setting,
        baseline: Totals,
    ) -> Result<Self, PolicyError> {
        let policy = registry.parse(&plan.spec.policy)?;
        policy.require(if setting.future.is_some() { Place::Replay } else { Place::Shadow })?;
        let cache = policy.build_cache(registry, &plan.layout, sample, setting)?;
        Ok(Self {
            plan,
            policy,
            cache,
            counters: Counters::default(),
            baseline,
            marks: WindowMarks::default(),
            later_marks: Vec::new(),
        })
    }

    /// Whether the two are the same cache in the same role, however their plans spell it.
    pub fn is_like(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.plan, &other.plan);
        let role = |plan: &Plan| (plan.is_mirror, plan.is_probe, plan.is_configuration);
        let shape = |shadow: &Self| {
            let (layout, cache) = (&shadow.plan.layout, shadow.cache.as_ref()?);
            let policies = layout.disks.iter().chain(&layout.memory).map(|it| it.policy.clone());
            let geometries = cache.stores().map(|store| *store.contents().geometry());
            Some((Vec::from_iter(policies), Vec::from_iter(geometries), cache.memory_role))
        };
        ours.spec == theirs.spec && role(ours) == role(theirs) && shape(self) == shape(other)
    }

    /// The disks, or the memory cache if it is alone.
    pub fn main_stores(&self) -> impl Iterator<Item = &Store> {
        self.cache.iter().flat_map(|cache| cache.stores().take(cache.disks.len().max(1)))
    }

    /// See [`Store::marker_seconds`].
    pub fn marker_seconds(&self) -> Option<f32> {
        self.main_stores().find_map(|store| store.marker_seconds)
    }

    pub fn used_bytes(&self, sample: Sample) -> u64 {
        let used: u64 = self.main_stores().map(|store| store.contents().used()).sum();
        used.saturating_mul(sample.one_in())
    }

    /// The misses that a larger cache with a longer past might have spared.
    pub fn missed_for_space(&self) -> Amounts {
        let misses = [Miss::FirstRequest, Miss::Evicted, Miss::Refused];
        let all: Amounts =
            misses.iter().map(|&it| self.counters.misses[it as usize].amounts()).sum();
        all - self.counters.stranded.amounts()
    }

    pub fn serve(&mut self, visits: &[Visit], sample: Sample) {
        if let Some(cache) = &mut self.cache {
            return cache.serve_all(visits, sample, &mut self.counters);
        }
        for visit in visits.iter().filter(|visit| visit.demand != Demand::Invalidate) {
            if let Some(miss) = visit.unavoidable_miss() {
                self.counters.misses[miss as usize].add(&visit.load());
                self.counters.unsent_bytes.add(visit.unsent_bytes());
                let stored = u64::from(visit.whole) * u64::from(visit.access.weight);
                self.counters.written_bytes.add(stored * visit.access.size);
            }
        }
    }

    /// The memory that the shadow takes for each object in the URL cache.
    pub fn bytes_per_object(&self) -> u64 {
        self.cache.iter().flat_map(Cache::stores).count() as u64 * self.policy.bytes_per_object()
    }

    /// The most residents that one of its stores has now.
    pub fn residents(&self) -> u32 {
        let stores = self.cache.iter().flat_map(Cache::stores);
        stores.map(|store| store.contents().count()).max().unwrap_or(0)
    }

    /// The memory that its residents take now.
    pub fn resident_bytes(&self) -> u64 {
        self.bytes_for(Contents::count)
    }

    /// The memory that its residents have taken at their peak, which is never given back.
    pub fn peak_resident_bytes(&self) -> u64 {
        self.bytes_for(Contents::peak_count)
    }

    fn bytes_for(&self, residents: fn(&Contents) -> u32) -> u64 {
        let stores = self.cache.iter().flat_map(Cache::stores);
        stores.map(|store| u64::from(residents(store.contents()))).sum::<u64>()
            * self.policy.bytes_per_resident()
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &(&self.plan, &self.counters, &self.baseline, &self.marks))?;
        saved::put(out, &self.later_marks)?;
        self.cache.iter().try_for_each(|cache| cache.save(out))
    }

    pub fn load(
        bytes: &mut &[u8],
        registry: &Registry,
        sample: Sample,
        setting: &Setting,
    ) -> Result<Self, StateError> {
        let (plan, counters, baseline): (Plan, Counters, Totals) = saved::take(bytes)?;
        let marks = if saved::version() < 2 { WindowMarks::default() } else { saved::take(bytes)? };
        let later_marks = if saved::version() < 3 { Vec::new() } else { saved::take(bytes)? };
        let tiers = || plan.layout.disks.iter().chain(&plan.layout.memory);
        if !tiers().all(|tier| tier.geometry.is_sound()) {
            return Err(StateError::because("a cache has an impossible shape"));
        }
        let fresh = Self::new(plan, registry, sample, setting, baseline);
        let mut shadow =
            Self { counters, marks, later_marks, ..fresh.map_err(StateError::because)? };
        shadow.cache.iter_mut().try_for_each(|cache| cache.load(bytes))?;
        Ok(shadow)
    }
}
