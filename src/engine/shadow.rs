//! One simulated cache and its counters.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::settings::ShadowSpec;
use super::totals::Totals;
use crate::cache::counters::Counters;
use crate::cache::layout::Layout;
use crate::cache::sample::Sample;
use crate::cache::saved::{self, StateError};
use crate::cache::serve::{Cache, Demand, Visit};
use crate::policy::registry::{Place, Policy, PolicyError, Registry, Setting};

/// All that a shadow is built from. A shadow stays warm for as long as its plan stays the same.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub spec: ShadowSpec,
    pub layout: Layout,
    pub is_mirror: bool,
}

pub(super) struct Shadow {
    pub plan: Plan,
    pub policy: Policy,
    /// `None` for `unbounded`.
    pub cache: Option<Cache>,
    pub counters: Counters,
    /// The engine's totals when the shadow was added.
    pub baseline: Totals,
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
        Ok(Self { plan, policy, cache, counters: Counters::default(), baseline })
    }

    pub fn serve(&mut self, visits: &[Visit], sample: Sample) {
        if let Some(cache) = &mut self.cache {
            return cache.serve_all(visits, sample, &mut self.counters);
        }
        for visit in visits.iter().filter(|visit| visit.demand != Demand::Invalidate) {
            if let Some(miss) = visit.unavoidable_miss() {
                self.counters.misses[miss as usize].add(&visit.load());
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

    /// The memory that its residents have taken at their peak, which is never given back.
    pub fn peak_resident_bytes(&self) -> u64 {
        let stores = self.cache.iter().flat_map(Cache::stores);
        let peak: u64 = stores.map(|store| u64::from(store.contents().peak_count())).sum();
        peak * self.policy.bytes_per_resident()
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &(&self.plan, &self.counters, &self.baseline))?;
        self.cache.iter().try_for_each(|cache| cache.save(out))
    }

    pub fn load(
        bytes: &mut &[u8],
        registry: &Registry,
        sample: Sample,
        setting: &Setting,
    ) -> Result<Self, StateError> {
        let (plan, counters, baseline): (Plan, Counters, Totals) = saved::take(bytes)?;
        let tiers = || plan.layout.disks.iter().chain(&plan.layout.memory);
        if !tiers().all(|tier| tier.geometry.is_sound()) {
            return Err(StateError::because("a cache has an impossible shape"));
        }
        let fresh = Self::new(plan, registry, sample, setting, baseline);
        let mut shadow = Self { counters, ..fresh.map_err(StateError::because)? };
        shadow.cache.iter_mut().try_for_each(|cache| cache.load(bytes))?;
        Ok(shadow)
    }
}
