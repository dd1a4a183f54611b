//! The live cache: the one that the socket answers from, and whose victims the purger removes.
//!
//! It differs from a shadow in that the real cache has the last word. Where that reports on its
//! disk, objects come and go as it says; elsewhere they are simulated. [`Copies`] lists all that the
//! real cache holds, and the policy's store holds those worth keeping within the budget.

mod answers;
mod copies;
mod disk_events;
mod entry;
mod families;
mod figures;
mod format_1;
mod handle;
mod inventory;
mod limits;
mod naming;
mod purges;
mod recent_answers;
mod reconfigure;
mod requests;
mod residents;
mod state;
#[cfg(test)]
mod tests;
mod writes;

use std::sync::Arc;

pub(crate) use self::answers::{Decision, ObjectReport, Reason};
use self::copies::Copies;
use self::figures::LiveCounters;
pub(crate) use self::figures::{Amount, LiveFigures};
pub(crate) use self::handle::LiveHandle;
pub(crate) use self::inventory::{Coverage, DirSet, Inventory, ListedObject};
use self::limits::Limits;
pub(crate) use self::naming::KeyScheme;
pub(crate) use self::purges::{PurgeResult, Victim};
use self::recent_answers::RecentAnswers;
use self::writes::DayOfWrites;
pub(crate) use self::writes::WriteRoom;
use crate::cache::ObjectId;
use crate::cache::admission::Admission;
use crate::cache::layout::{Geometry, StoreRules};
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::cache::url_cache::{MAX_OBJECTS, UrlCacheOrder};
use crate::engine::recorder::Recorder;
use crate::policy::registry::{Place, Policy, PolicyError, Registry, Setting};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LiveSettings {
    /// `[ADMISSION+]EVICTION`, as the user typed it.
    pub policy: String,
    /// The budget, stated as the real cache's size is.
    pub size_bytes: u64,
    pub rules: StoreRules,
    /// Whether the input reports what is written to the disk and removed from it.
    pub has_disk_events: bool,
    /// Whether it reports every removal, so that a file written twice shows that one was missed.
    pub reports_all_removals: bool,
    /// Whether one process owns every directory, so that it does not matter which log names a file.
    pub has_one_owner: bool,
    /// Whether the input cuts the URLs of requests short.
    pub hides_queries: bool,
    /// Whether a purger takes the victims.
    pub purges: bool,
    /// Whether it only counts them. Any change of settings hands the doomed to it afresh.
    pub dry_run: bool,
    /// `None` allows whatever it takes to follow `most_objects`.
    pub memory_bytes: Option<u64>,
    /// The most objects that the real cache can hold.
    pub most_objects: u64,
    /// The bound that holds even if `memory_bytes` is `None`.
    pub spare_memory_bytes: u64,
    pub url_cache_entries: Option<u32>,
    pub url_cache_order: UrlCacheOrder,
    pub naming: KeyScheme,
}

/// The admission rules, and the store that the eviction policy runs.
struct LivePolicy {
    rules: Vec<(&'static str, Box<dyn Admission>)>,
    store: Store,
}

impl LivePolicy {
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
    limits: Limits,
    /// Its URL cache has every object that has a copy, under a key from [`KeyScheme`].
    recorder: Recorder,
    /// Its residents are exactly the copies in the state `Resident`, with the same sizes.
    policy: LivePolicy,
    copies: Copies,
    /// It has one answer for each object whose entry names one, and no others.
    recent_answers: Arc<RecentAnswers>,
    counters: LiveCounters,
    /// The policy has been told their sum.
    writes: DayOfWrites,
    /// Whether the real cache says what it holds. If not, no copy has a file.
    follows_disk: bool,
    coverage: Coverage,
    /// Whether a copy has been left out for want of memory since the last inventory or reload.
    overflowed: bool,
    /// It rises with each sign that `copies` is wrong, and falls with each sign that it is right.
    doubt: u32,
    /// Whether `doubt` has passed its limit since the last inventory.
    wants_inventory: bool,
    /// Whether objects from format 1 of the state may still be under the hash of their URL.
    has_old_keys: bool,
    /// The most refusals in a row after which this policy has been seen to let an object in.
    longest_refusal: u16,
    /// Victims or forgotten ghosts on their way out; empty between steps.
    scratch: Vec<ObjectId>,
}

impl Live {
    fn new(settings: &LiveSettings, registry: &Registry) -> Result<Self, PolicyError> {
        let recorder = Recorder::new(1, settings.url_cache_order, Sample::ALL, &settings.rules);
        let mut live = Self::with_recorder(settings, registry, recorder)?;
        live.tell_writes();
        live.publish_all_answers();
        Ok(live)
    }

    fn with_recorder(
        settings: &LiveSettings,
        registry: &Registry,
        mut recorder: Recorder,
    ) -> Result<Self, PolicyError> {
        let policy = registry.parse(&settings.policy)?;
        let geometry = settings.rules.geometry(settings.size_bytes);
        // `limits` bounds it, since its own bound would push out objects that have copies.
        recorder.url_cache.configure(MAX_OBJECTS, settings.url_cache_order);
        Ok(Self {
            settings: settings.clone(),
            limits: Limits::new(settings, &policy),
            recorder,
            policy: LivePolicy::new(&policy, geometry)?,
            copies: Copies::new(geometry),
            recent_answers: Arc::new(RecentAnswers::new(0, Vec::new())),
            counters: LiveCounters::default(),
            writes: DayOfWrites::default(),
            follows_disk: settings.has_disk_events && settings.rules.has_disk(),
            coverage: Coverage::default(),
            overflowed: false,
            doubt: 0,
            wants_inventory: false,
            has_old_keys: false,
            longest_refusal: 1,
            scratch: Vec::new(),
        })
    }

    /// Checks every invariant that the fields state. It takes time in proportion to the objects.
    fn is_sound(&self) -> bool {
        let (url_cache, contents) = (&self.recorder.url_cache, self.policy.store.contents());
        let is_consistent = |(object, copy): (ObjectId, entry::StoredCopy)| {
            let is_resident = copy.state == entry::CopyState::Resident;
            object < url_cache.span()
                && url_cache[object].count > 0
                && contents.slot(object).map(|slot| contents.size(slot))
                    == is_resident.then_some(copy.size)
                && (self.follows_disk || copy.file.is_none())
        };
        self.copies.is_sound()
            && self.copies.iter().all(is_consistent)
            && self.copies.amount(entry::CopyState::Resident).objects == u64::from(contents.count())
            && self.scratch.is_empty()
    }
}
