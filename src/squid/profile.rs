//! The settings of a Squid that decide what its cache holds.

use serde::{Deserialize, Serialize};

use super::syntax::Source;
use crate::units::{KB, MB};

/// One of Squid's replacement policies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum SquidPolicy {
    /// `lru` or `heap LRU`.
    #[default]
    Lru,
    Gdsf,
    Lfuda,
}

impl SquidPolicy {
    /// The one with this name in the registry.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Lru, Self::Gdsf, Self::Lfuda].into_iter().find(|policy| policy.name() == name)
    }

    /// Its name in the registry.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Gdsf => "gdsf",
            Self::Lfuda => "lfuda",
        }
    }

    /// As squid.conf spells it.
    pub fn directive_value(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Gdsf => "heap GDSF",
            Self::Lfuda => "heap LFUDA",
        }
    }
}

/// How a `cache_dir` lays objects out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DirKind {
    /// `ufs`, `aufs` or `diskd`.
    Files {
        policy: SquidPolicy,
    },
    Rock {
        slot_bytes: u64,
    },
}

/// One `cache_dir` line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CacheDir {
    pub kind: DirKind,
    pub capacity_bytes: u64,
    pub min_object_bytes: u64,
    pub max_object_bytes: u64,
    /// The arguments as squid.conf has them, macros included.
    pub written: Vec<String>,
}

/// How the workers share the requests and the cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Workers {
    /// One worker, several with one store, or back ends that CARP gives each URL to one of.
    #[default]
    OneCache,
    /// A request goes to any of `count` workers, which see only their own copies of the objects
    /// over `shared_bytes`.
    Separate { count: u32, shared_bytes: u64 },
}

/// Squid's cache, as squid.conf describes it. The default is Squid's own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SquidProfile {
    pub dirs: Vec<CacheDir>,
    pub swap_low_percent: u8,
    pub swap_high_percent: u8,
    /// The block size of the file system under the directories.
    pub block_bytes: u64,
    pub min_object_bytes: u64,
    pub max_object_bytes: u64,
    pub memory_bytes: u64,
    pub memory_policy: SquidPolicy,
    pub max_object_in_memory_bytes: u64,
    /// Whether workers share the memory cache, which then ignores `memory_policy`.
    pub memory_shared: bool,
    /// Whether squid.conf asks our helper before it stores.
    pub helper_wired: bool,
    pub workers: Workers,
    /// How many local memory caches of `memory_bytes` there are; at least 1.
    pub memory_caches: u32,
    #[serde(skip)]
    pub source: Source,
}

impl Default for SquidProfile {
    fn default() -> Self {
        Self {
            dirs: Vec::new(),
            swap_low_percent: 90,
            swap_high_percent: 95,
            block_bytes: 4 * KB,
            min_object_bytes: 0,
            max_object_bytes: 4 * MB,
            memory_bytes: 256 * MB,
            memory_policy: SquidPolicy::Lru,
            max_object_in_memory_bytes: 512 * KB,
            memory_shared: false,
            helper_wired: false,
            workers: Workers::OneCache,
            memory_caches: 1,
            source: Source::default(),
        }
    }
}

impl SquidProfile {
    /// Such a Squid keeps no reply with `Vary`.
    pub(crate) fn shares_only_memory(&self) -> bool {
        self.memory_shared && self.memory_bytes > 0 && self.dirs.is_empty()
    }

    /// Whether a helper renames objects.
    pub fn has_store_ids(&self) -> bool {
        self.source.has_store_ids
    }

    /// The size of the disk cache, or of the memory cache if there is no other.
    pub fn capacity_bytes(&self) -> u64 {
        if self.dirs.is_empty() {
            return self.memory_bytes.saturating_mul(self.memory_caches.into());
        }
        self.dirs.iter().fold(0, |sum: u64, dir| sum.saturating_add(dir.capacity_bytes))
    }
}

/// Which rules the caches follow.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "a run has only a few")]
pub(crate) enum Rules {
    /// Exact capacity, no size limit, no rounding.
    Trace,
    /// Squid's logs without its settings: Squid's defaults, and no mirror.
    SquidDefaults,
    /// Squid's logs and its settings.
    Squid(SquidProfile),
}
