//! The live cache: the one that the socket answers from, and whose victims the purger removes.
//!
//! It differs from a shadow in that Squid has the last word. Where store.log shows a disk cache,
//! objects come and go as it says; elsewhere they are simulated. The policy's store holds the ones
//! worth keeping within the budget, and the [`Ledger`] holds all that Squid has.

mod answers;
mod figures;
mod follow;
mod handle;
mod ledger;
mod purges;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use self::answers::{Decision, Portrait, Reason, Victim, printable};
use self::figures::LiveCounters;
pub(crate) use self::figures::{Amount, LiveFigures};
pub(crate) use self::handle::LiveHandle;
use self::ledger::Ledger;
pub(crate) use self::purges::{Doomed, PurgeResult};
use crate::cache::ObjectId;
use crate::cache::admission::Admission;
use crate::cache::layout::Geometry;
use crate::cache::layout::StoreRules;
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::cache::url_cache::UrlCacheOrder;
use crate::cache::url_cache::{BYTES_PER_OBJECT, MAX_OBJECTS};
use crate::engine::recorder::Recorder;
use crate::policy::registry::{Place, Policy, PolicyError, Registry, Setting};

/// Below this many objects the URL cache is of no use, so a tiny memory bound is overrun instead.
const FEWEST_OBJECTS: u64 = 1024;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LiveSettings {
    /// `[ADMISSION+]EVICTION`, as the user typed it.
    pub policy: String,
    /// The budget, as a `cache_dir` would state it.
    pub size_bytes: u64,
    pub rules: StoreRules,
    pub has_store_log: bool,
    /// Whether a purger takes the victims.
    pub purges: bool,
    /// Whether it only counts them. Any change of settings hands the doomed to it afresh.
    pub dry_run: bool,
    /// A third is for the URL cache, and the rest for what Squid holds, URLs included.
    pub memory_bytes: u64,
    pub url_cache_entries: Option<u32>,
    pub url_cache_order: UrlCacheOrder,
    /// The seed of the URL hash.
    pub url_seed: u64,
}

/// A policy at work.
struct Judge {
    rules: Vec<(&'static str, Box<dyn Admission>)>,
    store: Store,
}

impl Judge {
    fn new(policy: &Policy, geometry: Geometry) -> Result<Self, PolicyError> {
        policy.require(Place::Live)?;
        let setting = Setting::default();
        let store = policy.build_store(geometry, Sample::ALL, &setting)?;
        Ok(Self { rules: policy.build_admission(&setting)?, store })
    }

    fn forget(&mut self, object: ObjectId) {
        self.store.forget(object);
        self.rules.iter_mut().for_each(|(_, rule)| rule.forget(object));
    }
}

pub(crate) struct Live {
    settings: LiveSettings,
    recorder: Recorder,
    /// Its residents are exactly the ledger's holdings that stand as residents.
    judge: Judge,
    ledger: Ledger,
    counters: LiveCounters,
    /// Whether store.log says what Squid holds.
    follows_disk: bool,
    /// Victims or forgotten ghosts on their way out; empty between steps.
    scratch: Vec<ObjectId>,
}

impl Live {
    fn new(settings: &LiveSettings, registry: &Registry) -> Result<Self, PolicyError> {
        let recorder = Recorder::new(1, settings.url_cache_order, Sample::ALL, &settings.rules);
        Self::with_history(settings, registry, recorder)
    }

    fn with_history(
        settings: &LiveSettings,
        registry: &Registry,
        mut recorder: Recorder,
    ) -> Result<Self, PolicyError> {
        let policy = registry.parse(&settings.policy)?;
        let geometry = settings.rules.geometry(settings.size_bytes);
        let judge = Judge::new(&policy, geometry)?;

        let history_bytes = settings.memory_bytes / 3;
        let each = BYTES_PER_OBJECT + ledger::BYTES_PER_OBJECT + policy.bytes_per_object();
        let affordable = (history_bytes / each).clamp(FEWEST_OBJECTS, MAX_OBJECTS.into()) as u32;
        let objects = affordable.min(settings.url_cache_entries.unwrap_or(u32::MAX));
        recorder.url_cache.configure(objects, settings.url_cache_order);
        recorder.url_cache.presize();
        let room = ledger::Room {
            // Policies learn from ghosts, so holdings may not crowd them out.
            holdings: objects - objects / 4,
            bytes: settings.memory_bytes - history_bytes,
            policy_bytes_each: policy.bytes_per_resident(),
        };
        let has_disk = settings.rules.has_disk();
        Ok(Self {
            settings: settings.clone(),
            recorder,
            judge,
            ledger: Ledger::new(geometry, room),
            counters: LiveCounters::default(),
            follows_disk: settings.has_store_log && has_disk,
            scratch: Vec::new(),
        })
    }
}
