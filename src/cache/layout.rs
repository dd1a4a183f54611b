//! The stores that a simulated cache is made of.

use serde::{Deserialize, Serialize};

use crate::units::GB;

/// The space that a store has, and how objects use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Geometry {
    /// What residents may fill: for a `cache_dir`, its size up to the low watermark.
    pub capacity_bytes: u64,
    pub overhead_bytes: u64,
    pub block_bytes: u64,
    pub min_object_bytes: u64,
    pub max_object_bytes: u64,
    /// The limit is only Squid's default, and gives way to what Squid is seen to cache.
    pub limit_is_guess: bool,
    /// Squid's local memory cache does, and so when it is full it turns most newcomers away.
    pub evicts_once_a_second: bool,
}

impl Default for Geometry {
    fn default() -> Self {
        Self::exact(0)
    }
}

impl Geometry {
    /// No overhead, no rounding and no limits.
    pub fn exact(capacity_bytes: u64) -> Self {
        Self {
            capacity_bytes,
            overhead_bytes: 0,
            block_bytes: 1,
            min_object_bytes: 0,
            max_object_bytes: u64::MAX,
            limit_is_guess: false,
            evicts_once_a_second: false,
        }
    }

    /// The bytes that an object of this size takes.
    #[inline]
    pub fn footprint(&self, size: u64) -> u64 {
        let (written, spare) = (size + self.overhead_bytes, self.block_bytes - 1);
        if self.block_bytes & spare == 0 {
            return (written + spare) & !spare;
        }
        written.next_multiple_of(self.block_bytes)
    }

    /// Whether a deserialised geometry is safe to compute with.
    pub fn is_sound(&self) -> bool {
        (1..=GB).contains(&self.block_bytes) && self.overhead_bytes <= GB
    }
}

/// One store, and the eviction policy that runs it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tier {
    pub geometry: Geometry,
    /// `None` stands for the shadow's own policy.
    pub policy: Option<String>,
}

/// The stores of one simulated cache.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Layout {
    /// A new object goes to the first of these that takes its size, or to a later one that does
    /// and has no higher limit.
    pub disks: Vec<Tier>,
    /// In front of the disks, or alone.
    pub memory: Option<Tier>,
    /// Whether the memory copy goes when the disk copy is evicted, as it does with `ufs`.
    pub memory_follows_disk: bool,
    /// Whether the disk copy stays while there is one in memory, as it does with `rock`.
    pub memory_pins_disk: bool,
}

impl Layout {
    /// Leaves out a memory cache that can change no hit.
    pub fn new(disks: Vec<Tier>, memory: Option<Tier>, memory_follows_disk: bool) -> Self {
        let is_needed = |Tier { geometry, .. }: &Tier| {
            let holds_it_all = |disk: &Tier| {
                disk.geometry.min_object_bytes <= geometry.min_object_bytes
                    && disk.geometry.max_object_bytes >= geometry.max_object_bytes
            };
            let is_redundant = memory_follows_disk && disks.iter().any(holds_it_all);
            disks.is_empty() || (geometry.capacity_bytes > 0 && !is_redundant)
        };
        let memory = memory.filter(is_needed);
        Self { disks, memory, memory_follows_disk, memory_pins_disk: false }
    }
}

/// The real cache, as the mirror simulates it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RealCache {
    pub policy: String,
    pub capacity_bytes: u64,
    pub layout: Layout,
}

/// All that the simulation is told of the cache that served the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct StoreRules {
    /// The disk of a shadow, but for its capacity.
    pub disk: Geometry,
    /// The share of a disk's stated size that residents may fill.
    pub usable_percent: u8,
    /// The memory cache in front of a shadow's disk.
    pub memory: Option<Tier>,
    /// `None` if its settings are unknown.
    pub real: Option<RealCache>,
    /// The largest object that it may keep.
    pub object_limit_bytes: u64,
    /// Whether it asks us before it stores.
    pub asks_admission: bool,
}

impl StoreRules {
    /// Exact capacity, no size limit, no rounding.
    pub fn exact() -> Self {
        Self {
            disk: Geometry::exact(0),
            usable_percent: 100,
            memory: None,
            real: None,
            object_limit_bytes: u64::MAX,
            asks_admission: false,
        }
    }

    /// What a `--size` or `--live-size` means.
    pub fn geometry(&self, size_bytes: u64) -> Geometry {
        let usable = u128::from(size_bytes) * u128::from(self.usable_percent.min(100)) / 100;
        Geometry { capacity_bytes: usable as u64, ..self.disk }
    }

    /// A shadow: one disk of this size, behind the real memory cache.
    pub fn layout(&self, size_bytes: u64) -> Layout {
        let disks = vec![Tier { geometry: self.geometry(size_bytes), policy: None }];
        Layout::new(disks, self.memory.clone(), true)
    }

    /// Whether the real cache is known to have a disk.
    pub fn has_disk(&self) -> bool {
        self.real.as_ref().is_some_and(|real| !real.layout.disks.is_empty())
    }
}
