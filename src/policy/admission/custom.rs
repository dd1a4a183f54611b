//! Admission rules from outside the crate.

use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::cache::admission::Admission;
use crate::cache::contents::Contents;
use crate::cache::saved::{Saved, StateError};
use crate::cache::store::Store;

/// Decides whether an object that missed is stored.
///
/// Users put a rule before any eviction policy, as in `sparing+lru`. Like a policy, it reads no
/// file and no clock, so the same requests always give the same answers.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use squid_lrv::{Access, AdmissionRule, AdmissionRuleEntry, Contents, Registry, Speed};
///
/// /// Once the cache is half full, it stores only objects that have been asked for before.
/// #[derive(Serialize, Deserialize)]
/// struct Sparing;
///
/// impl AdmissionRule for Sparing {
///     fn admits(&self, access: &Access, contents: &Contents) -> bool {
///         access.count > 1 || contents.used() < contents.capacity() / 2
///     }
/// }
///
/// let idea = "Keeps half of the cache for objects that are asked for again.";
/// let entry =
///     AdmissionRuleEntry::new("sparing", idea, Speed::Constant, |_, _| Ok(Box::new(Sparing)));
/// // Pass this to `squid_lrv::main`.
/// let registry = Registry::standard().with_admission(entry);
/// ```
pub trait AdmissionRule: Saved + Send + Sync {
    /// Whether to store the object in the cache that has these contents.
    ///
    /// A live rule is also asked before an object is fetched, with no call to `observe`. The size
    /// may then be unknown (0), and the id above any that the rule has seen. A rule that needs the
    /// size should be declared [`shadow_only`](crate::Entry::shadow_only).
    fn admits(&self, access: &Access, contents: &Contents) -> bool;

    /// Sees every cacheable request, before it is known to hit or miss.
    fn observe(&mut self, _access: &Access) {}

    /// The id of an object will next mean another: drop any record of it.
    fn forget(&mut self, _object: ObjectId) {}
}

/// Lets a cache use an [`AdmissionRule`].
pub(crate) struct Custom(pub Box<dyn AdmissionRule>);

impl Admission for Custom {
    fn admits(&self, access: &Access, store: &Store) -> bool {
        self.0.admits(access, store.contents())
    }

    fn observe(&mut self, access: &Access) {
        self.0.observe(access);
    }

    fn forget(&mut self, object: ObjectId) {
        self.0.forget(object);
    }
}

impl Saved for Custom {
    fn save(&self) -> Result<Vec<u8>, StateError> {
        self.0.save()
    }

    fn load(&mut self, bytes: &[u8]) -> Result<(), StateError> {
        self.0.load(bytes)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::engine::Engine;
    use crate::engine::settings::EngineSettings;
    use crate::engine::testing::{batch, settings, zipf};
    use crate::policy::registry::{AdmissionRuleEntry, Place, Registry, Speed};

    /// `delayed`, with counts of its own, which are right only if every hook reaches it.
    #[derive(Default, Serialize, Deserialize)]
    struct Counting(BTreeMap<ObjectId, u32>);

    impl AdmissionRule for Counting {
        fn admits(&self, access: &Access, _: &Contents) -> bool {
            self.0.get(&access.object) > Some(&1)
        }

        fn observe(&mut self, access: &Access) {
            *self.0.entry(access.object).or_default() += 1;
        }

        fn forget(&mut self, object: ObjectId) {
            self.0.remove(&object);
        }
    }

    fn entry(name: &'static str) -> AdmissionRuleEntry {
        AdmissionRuleEntry::new(name, "", Speed::Constant, |_, _| Ok(Box::new(Counting::default())))
    }

    #[test]
    fn a_copy_of_delayed_equals_it_through_forgetting_and_restarts() {
        let registry = Registry::standard().with_admission(entry("counting"));
        let requests: Vec<_> = zipf(2000, 0.8, 1).take(3000).collect();
        let [custom, built_in] = ["counting+lru", "delayed+lru"].map(|policy| {
            let settings =
                EngineSettings { url_cache_entries: Some(300), ..settings(policy, 1 << 20) };
            let mut engine = Engine::new(&settings, &registry).unwrap();
            for part in requests.chunks(500) {
                engine.feed(&batch(part));
                let mut saved = Vec::new();
                engine.save(&mut saved).unwrap();
                engine = Engine::load(&mut &saved[..], &settings, &registry).unwrap();
            }
            let figures = engine.figures();
            assert!(figures.url_cache.forgotten > 0 && figures.shadows[0].tally.hits > 0);
            (figures.shadows[0].tally.hits, figures.shadows[0].written_bytes)
        });
        assert_eq!(custom, built_in);
    }

    #[test]
    fn it_replaces_a_built_in_rule_of_its_name_and_keeps_its_own_limits() {
        let registry =
            Registry::standard().with_admission(entry("delayed").shadow_only("I say so"));
        assert_eq!(registry.admission.len(), Registry::standard().admission.len());
        let refusal = registry.parse("delayed+lru").unwrap().require(Place::Live).unwrap_err();
        assert!(refusal.to_string().contains("because I say so"), "{refusal}");
    }
}
