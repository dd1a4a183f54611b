//! What an engine is asked to simulate.

use serde::{Deserialize, Serialize};

use super::preload::SharedList;
use crate::cache::layout::{Layout, RealCache, StoreRules};
use crate::cache::url_cache::UrlCacheOrder;
use crate::units::MB;

/// The most shadows that one engine runs.
pub(crate) const MAX_SHADOWS: usize = 1024;

/// The default memory budget of the shadows and their URL cache.
pub(crate) const DEFAULT_MEMORY_BYTES: u64 = 512 * MB;

/// A sample is enough for the forecasts if it has between this many of the mirror's objects and half
/// as many. The error of a hit ratio falls with the root of their number, and the time rises with it.
pub(crate) const ENOUGH_RESIDENTS: u32 = 6000;

/// One what-if.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ShadowSpec {
    /// `[ADMISSION+]EVICTION`, as the user typed it.
    pub policy: String,
    pub capacity_bytes: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EngineSettings {
    pub shadows: Vec<ShadowSpec>,
    /// The stores of those shadows that are not one disk behind the real memory cache.
    pub layouts: Vec<(ShadowSpec, Layout)>,
    /// Other caches that the real one could be. They are simulated, and not listed as shadows.
    pub configurations: Vec<RealCache>,
    pub rules: StoreRules,
    /// Whether we evict for the real cache.
    pub is_purged: bool,
    /// How much of the latest input the forecasts cover, if not all of it.
    pub span_ms: Option<u64>,
    /// The shadows switch to a hash sample to stay within this.
    pub memory_bytes: u64,
    /// A bound on the URL cache below the one that `memory_bytes` sets.
    pub url_cache_entries: Option<u32>,
    pub url_cache_order: UrlCacheOrder,
    /// The share of objects to start with, in (0, 1].
    pub sample_rate: f64,
    /// Seeds the randomised policies. It is not the secret seed of the URL hash.
    pub seed: u64,
    /// Whether the figures are to name the sites that miss most.
    pub track_sites: bool,
    /// What the real cache held. It is read at the first request, and needs URLs in the batches.
    pub contents_list: Option<SharedList>,
    /// If set, all but the mirror and half its size run on a sample that has at most this many
    /// of the mirror's objects. Such an engine cannot be saved.
    pub most_sampled_residents: Option<u32>,
    /// Whether a sample, once the budget has forced one, is thinned to what the forecasts need.
    pub samples_for_speed: bool,
}

impl EngineSettings {
    pub fn new(shadows: Vec<ShadowSpec>, rules: impl Into<StoreRules>) -> Self {
        Self {
            shadows,
            layouts: Vec::new(),
            configurations: Vec::new(),
            rules: rules.into(),
            is_purged: false,
            span_ms: None,
            memory_bytes: DEFAULT_MEMORY_BYTES,
            url_cache_entries: None,
            url_cache_order: UrlCacheOrder::default(),
            sample_rate: 1.0,
            seed: 0,
            track_sites: false,
            contents_list: None,
            most_sampled_residents: None,
            samples_for_speed: false,
        }
    }
}
