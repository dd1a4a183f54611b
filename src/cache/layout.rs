//! Turns Squid's settings into the stores that a simulated cache is made of.

use serde::{Deserialize, Serialize};

use super::profile::{CacheDir, DirKind, Rules, SquidProfile};
use crate::units::{GB, KB};

/// The reply headers and swap metadata that Squid writes before an object's body.
const DISK_OVERHEAD_BYTES: u64 = 400;
/// The reply headers alone.
const MEMORY_OVERHEAD_BYTES: u64 = 300;
const MEMORY_PAGE_BYTES: u64 = 4 * KB;
/// What each page of the local memory cache costs on top of its data.
const PAGE_HEADER_BYTES: u64 = 40;
/// Squid keeps the icons of its directory listings in the local memory cache, for ever.
const ICON_PAGES: u64 = 54;
const SHARED_MEMORY_PAGE_BYTES: u64 = 32 * KB;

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

    /// What a `--size` or `--live-size` means under these rules.
    pub fn of_size(rules: &Rules, size_bytes: u64) -> Self {
        match rules {
            Rules::Trace => Self::exact(size_bytes),
            Rules::SquidDefaults => {
                Self { limit_is_guess: true, ..Self::files(&SquidProfile::default(), size_bytes) }
            }
            Rules::Squid(squid) => {
                let mut geometry = Self::files(squid, size_bytes);
                if let Some(largest) = squid.dirs.iter().map(|dir| dir.max_object_bytes).max() {
                    geometry.max_object_bytes = largest;
                }
                geometry
            }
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

    fn files(squid: &SquidProfile, size_bytes: u64) -> Self {
        let usable = u128::from(size_bytes) * u128::from(squid.swap_low_percent.min(100)) / 100;
        Self {
            overhead_bytes: DISK_OVERHEAD_BYTES,
            block_bytes: squid.block_bytes.clamp(1, GB),
            min_object_bytes: squid.min_object_bytes,
            max_object_bytes: squid.max_object_bytes,
            ..Self::exact(usable as u64)
        }
    }

    fn directory(squid: &SquidProfile, dir: &CacheDir) -> Self {
        let files = Self {
            min_object_bytes: dir.min_object_bytes.max(squid.min_object_bytes),
            max_object_bytes: dir.max_object_bytes,
            ..Self::files(squid, dir.capacity_bytes)
        };
        match dir.kind {
            DirKind::Files { .. } => files,
            DirKind::Rock { slot_bytes } => Self {
                capacity_bytes: dir.capacity_bytes,
                block_bytes: slot_bytes.clamp(1, GB),
                ..files
            },
        }
    }

    fn memory(squid: &SquidProfile) -> Self {
        let (page_bytes, pages) = match squid.memory_shared {
            true => (SHARED_MEMORY_PAGE_BYTES, squid.memory_bytes / SHARED_MEMORY_PAGE_BYTES),
            false => {
                let pages = squid.memory_bytes / (MEMORY_PAGE_BYTES + PAGE_HEADER_BYTES);
                (MEMORY_PAGE_BYTES, pages.saturating_sub(ICON_PAGES))
            }
        };
        Self {
            overhead_bytes: MEMORY_OVERHEAD_BYTES,
            block_bytes: page_bytes,
            min_object_bytes: squid.min_object_bytes,
            // `maximum_object_size` binds only the disks.
            max_object_bytes: squid.max_object_in_memory_bytes,
            evicts_once_a_second: !squid.memory_shared,
            ..Self::exact(pages * page_bytes)
        }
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
    /// A new object goes to the first of these that takes its size.
    pub disks: Vec<Tier>,
    /// In front of the disks, or alone.
    pub memory: Option<Tier>,
    /// Whether the memory copy goes when the disk copy is evicted, as it does with `ufs`.
    pub memory_follows_disk: bool,
    /// Whether the disk copy stays while there is one in memory, as it does with `rock`.
    pub memory_pins_disk: bool,
}

impl Layout {
    /// A what-if: one `cache_dir` of this size, behind the memory cache that Squid has.
    pub fn shadow(rules: &Rules, size_bytes: u64) -> Self {
        let disks = vec![Tier { geometry: Geometry::of_size(rules, size_bytes), policy: None }];
        match rules {
            Rules::Squid(squid) => Self::behind_memory(squid, disks, true),
            _ => Self { disks, memory: None, memory_follows_disk: true, memory_pins_disk: false },
        }
    }

    /// Squid as it is. Directories that differ only in size act as one.
    pub fn mirror(squid: &SquidProfile) -> Self {
        let mut disks: Vec<Tier> = Vec::new();
        for dir in &squid.dirs {
            let geometry = Geometry::directory(squid, dir);
            let policy = Some(directory_policy(dir).to_owned());
            let twin = disks.iter_mut().find(|disk| {
                let resized = Geometry { capacity_bytes: geometry.capacity_bytes, ..disk.geometry };
                disk.policy == policy && resized == geometry
            });
            match twin {
                Some(Tier { geometry: twin, .. }) => {
                    twin.capacity_bytes =
                        twin.capacity_bytes.saturating_add(geometry.capacity_bytes);
                }
                None => disks.push(Tier { geometry, policy }),
            }
        }
        let has_rock = squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Rock { .. }));
        let layout = Self::behind_memory(squid, disks, !has_rock && !squid.memory_shared);
        Self { memory_pins_disk: has_rock && !squid.memory_shared, ..layout }
    }

    fn behind_memory(squid: &SquidProfile, disks: Vec<Tier>, memory_follows_disk: bool) -> Self {
        let geometry = Geometry::memory(squid);
        // A memory cache that only ever holds what a disk holds changes no hit.
        let redundant = memory_follows_disk
            && disks.iter().any(|disk| {
                disk.geometry.min_object_bytes <= geometry.min_object_bytes
                    && disk.geometry.max_object_bytes >= geometry.max_object_bytes
            });
        let memory = (disks.is_empty() || (geometry.capacity_bytes > 0 && !redundant))
            .then(|| Tier { geometry, policy: Some(memory_behaviour(squid).to_owned()) });
        Self { disks, memory, memory_follows_disk, memory_pins_disk: false }
    }
}

/// The policy that stands for this Squid: that of its largest directory, or of its memory cache.
pub(crate) fn squid_policy(squid: &SquidProfile) -> &'static str {
    let largest = squid.dirs.iter().max_by_key(|dir| dir.capacity_bytes);
    largest.map_or(memory_policy(squid), directory_policy)
}

fn directory_policy(dir: &CacheDir) -> &'static str {
    match dir.kind {
        DirKind::Files { policy } => policy.name(),
        DirKind::Rock { .. } => "rock",
    }
}

/// GDSF weighs an object by its size on disk, so with no disk it acts as LFUDA does.
fn memory_behaviour(squid: &SquidProfile) -> &'static str {
    match memory_policy(squid) {
        "gdsf" if squid.dirs.is_empty() => "lfuda",
        policy => policy,
    }
}

fn memory_policy(squid: &SquidProfile) -> &'static str {
    if squid.memory_shared { "rock" } else { squid.memory_policy.name() }
}
