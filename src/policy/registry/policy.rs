//! A policy as the user named it, ready to build caches.

use super::entry::{AdmissionEntry, Entry, EvictionEntry, Place, Setting};
use super::params::Params;
use super::{PolicyError, Registry};
use crate::cache::admission::Admission;
use crate::cache::layout::{Geometry, Layout, Tier};
use crate::cache::sample::Sample;
use crate::cache::serve::{Cache, MemoryRole};
use crate::cache::store::{Store, Watermarks};

/// A resident's record in the store, and an object's entry in the store's map of places.
const STORE_BYTES_PER_RESIDENT: u64 = 16;
const STORE_BYTES_PER_OBJECT: u64 = 4;

/// An admission rule with its name.
pub(crate) type NamedRule = (&'static str, Box<dyn Admission>);

/// A parsed `[ADMISSION+]EVICTION`.
#[derive(Clone)]
pub(crate) struct Policy {
    pub(super) admission: Vec<(AdmissionEntry, Params)>,
    pub(super) eviction: (EvictionEntry, Params),
    pub(super) watermarks: Watermarks,
}

impl Policy {
    /// Refuses a policy that cannot run in `place`, with the reason.
    pub fn require(&self, place: Place) -> Result<(), PolicyError> {
        fn check<T: ?Sized>(entry: &Entry<T>, place: Place) -> Result<(), PolicyError> {
            let fix = match entry.place {
                _ if entry.place >= place => return Ok(()),
                Place::Replay => "use it with `squid-lrv replay`",
                _ => "use it as a shadow, and see `squid-lrv policies` for those that can",
            };
            let role =
                if place == Place::Live { "be the live policy" } else { "run in the daemon" };
            Err(PolicyError(format!(
                "{} cannot {role}, because {}: {fix}",
                entry.name, entry.obstacle
            )))
        }
        self.admission.iter().try_for_each(|(entry, _)| check(entry, place))?;
        check(&self.eviction.0, place)
    }

    pub fn needs_future(&self) -> bool {
        self.eviction.0.place == Place::Replay
    }

    pub fn reads_headers(&self) -> bool {
        self.eviction.0.reads_headers
    }

    /// The memory that one store of this policy takes for each resident.
    pub fn bytes_per_resident(&self) -> u64 {
        STORE_BYTES_PER_RESIDENT + self.eviction.0.bytes_per_resident
    }

    /// The memory that one store of this policy takes for each object in the URL cache.
    pub fn bytes_per_object(&self) -> u64 {
        let rules: u64 = self.admission.iter().map(|(entry, _)| entry.bytes_per_object).sum();
        STORE_BYTES_PER_OBJECT + self.eviction.0.bytes_per_object + rules
    }

    pub fn build_admission(&self, setting: &Setting) -> Result<Vec<NamedRule>, PolicyError> {
        let rules = self.admission.iter();
        rules.map(|(entry, params)| Ok((entry.name, entry.build_rule(params, setting)?))).collect()
    }

    /// One store under the eviction policy.
    pub fn build_store(
        &self,
        geometry: Geometry,
        sample: Sample,
        setting: &Setting,
    ) -> Result<Store, PolicyError> {
        let (entry, params) = &self.eviction;
        let build =
            entry.build.ok_or_else(|| PolicyError(format!("{} has no store", entry.name)))?;
        let mut store = Store::new(geometry, sample, build(params, setting)?, self.watermarks);
        store.marker_seconds = entry.marker_seconds;
        Ok(store)
    }

    /// The same policy, for one of a cache's stores: see [`Params::disk_share`].
    fn for_store(&self, disk_share: Option<f64>) -> Self {
        let (entry, params) = &self.eviction;
        Self { eviction: (*entry, params.for_store(disk_share)), ..self.clone() }
    }

    /// A whole simulated cache. `unbounded` has none, unless an admission rule gives it work to do.
    pub fn build_cache(
        &self,
        registry: &Registry,
        layout: &Layout,
        sample: Sample,
        setting: &Setting,
    ) -> Result<Option<Cache>, PolicyError> {
        let admission: Vec<Box<dyn Admission>> =
            self.build_admission(setting)?.into_iter().map(|(_, rule)| rule).collect();
        let unbounded = self.eviction.0.build.is_none();
        if unbounded && admission.is_empty() {
            return Ok(None);
        }
        let limit = admission.iter().filter_map(|rule| rule.object_limit_bytes()).min();
        // A disk for the smaller objects keeps its own limit.
        let highest = layout.disks.iter().map(|tier| tier.geometry.max_object_bytes).max();
        let build = |tier: &Tier, disk_share: Option<f64>| {
            let mut geometry = tier.geometry;
            if unbounded {
                geometry = Geometry::exact(1 << 62);
            }
            if let (Some(limit), None) = (limit, &tier.policy)
                && highest == Some(tier.geometry.max_object_bytes)
            {
                (geometry.max_object_bytes, geometry.limit_is_guess) = (limit, false);
            }
            match tier.policy.as_deref().or(unbounded.then_some("fifo")) {
                Some(name) => registry.parse(name)?.build_store(geometry, sample, setting),
                None => self.for_store(disk_share).build_store(geometry, sample, setting),
            }
        };
        let bytes = |tier: &Tier| tier.geometry.capacity_bytes.max(1) as f64;
        let disk_bytes: f64 = layout.disks.iter().map(bytes).sum();
        let disks = layout.disks.iter().map(|tier| build(tier, Some(bytes(tier) / disk_bytes)));
        let disks = disks.collect::<Result<Vec<Store>, _>>()?;
        let (memory, memory_role) = match admission.iter().find_map(|rule| rule.staging_bytes()) {
            Some(bytes) => {
                let policy = if unbounded { &registry.parse("lru")? } else { self };
                let memory =
                    policy.for_store(None).build_store(Geometry::exact(bytes), sample, setting)?;
                (Some(memory), MemoryRole::Staging)
            }
            None => {
                let memory = layout.memory.as_ref().filter(|_| !unbounded);
                let memory = memory.map(|tier| build(tier, None)).transpose()?;
                let role = match (layout.memory_follows_disk, layout.memory_pins_disk) {
                    (true, _) => MemoryRole::FollowsDisk,
                    (_, true) => MemoryRole::PinsDisk,
                    _ => MemoryRole::Independent,
                };
                (memory, role)
            }
        };
        Ok(Some(Cache { admission, disks, memory, memory_role }))
    }
}
