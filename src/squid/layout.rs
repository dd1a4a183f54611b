//! Turns Squid's settings into the stores that a simulated cache is made of.

use super::profile::{CacheDir, DirKind, Rules, SquidProfile};
use crate::cache::layout::{Geometry, Layout, RealCache, StoreRules, Tier};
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

impl Rules {
    /// These rules as the data that the engine and the live cache take.
    pub fn stores(&self) -> StoreRules {
        let defaults = SquidProfile::default();
        let squid = match self {
            Self::Trace => return StoreRules::exact(),
            Self::SquidDefaults => &defaults,
            Self::Squid(squid) => squid,
        };
        let is_known = matches!(self, Self::Squid(_));
        let on_disk = squid.dirs.iter().map(|dir| dir.max_object_bytes).max();
        let max_object_bytes = on_disk.unwrap_or(squid.max_object_bytes);
        let is_memory_only = is_known && squid.dirs.is_empty();
        StoreRules {
            disk: Geometry { max_object_bytes, limit_is_guess: !is_known, ..files(squid, 0) },
            usable_percent: squid.swap_low_percent,
            memory: is_known.then(|| memory_tier(squid)),
            real: is_known.then(|| RealCache {
                policy: squid_policy(squid).to_owned(),
                capacity_bytes: squid.capacity_bytes(),
                layout: mirror(squid),
            }),
            object_limit_bytes: if is_memory_only {
                squid.max_object_in_memory_bytes
            } else {
                max_object_bytes
            },
            asks_admission: squid.helper_wired,
        }
    }
}

impl From<Rules> for StoreRules {
    fn from(rules: Rules) -> Self {
        rules.stores()
    }
}

fn files(squid: &SquidProfile, size_bytes: u64) -> Geometry {
    let usable = u128::from(size_bytes) * u128::from(squid.swap_low_percent.min(100)) / 100;
    Geometry {
        overhead_bytes: DISK_OVERHEAD_BYTES,
        block_bytes: squid.block_bytes.clamp(1, GB),
        min_object_bytes: squid.min_object_bytes,
        max_object_bytes: squid.max_object_bytes,
        ..Geometry::exact(usable as u64)
    }
}

fn directory(squid: &SquidProfile, dir: &CacheDir) -> Geometry {
    let files = Geometry {
        min_object_bytes: dir.min_object_bytes.max(squid.min_object_bytes),
        max_object_bytes: dir.max_object_bytes,
        ..files(squid, dir.capacity_bytes)
    };
    match dir.kind {
        DirKind::Files { .. } => files,
        DirKind::Rock { slot_bytes } => Geometry {
            capacity_bytes: dir.capacity_bytes,
            block_bytes: slot_bytes.clamp(1, GB),
            ..files
        },
    }
}

fn memory(squid: &SquidProfile) -> Geometry {
    let (page_bytes, pages) = match squid.memory_shared {
        true => (SHARED_MEMORY_PAGE_BYTES, squid.memory_bytes / SHARED_MEMORY_PAGE_BYTES),
        false => {
            let pages = squid.memory_bytes / (MEMORY_PAGE_BYTES + PAGE_HEADER_BYTES);
            (MEMORY_PAGE_BYTES, pages.saturating_sub(ICON_PAGES))
        }
    };
    Geometry {
        overhead_bytes: MEMORY_OVERHEAD_BYTES,
        block_bytes: page_bytes,
        min_object_bytes: squid.min_object_bytes,
        // `maximum_object_size` binds only the disks.
        max_object_bytes: squid.max_object_in_memory_bytes,
        evicts_once_a_second: !squid.memory_shared,
        ..Geometry::exact((pages * page_bytes).saturating_mul(squid.memory_caches.into()))
    }
}

fn memory_tier(squid: &SquidProfile) -> Tier {
    Tier { geometry: memory(squid), policy: Some(memory_behaviour(squid).to_owned()) }
}

/// Squid as it is. Directories that differ only in size act as one.
fn mirror(squid: &SquidProfile) -> Layout {
    let mut disks: Vec<Tier> = Vec::new();
    for dir in &squid.dirs {
        let geometry = directory(squid, dir);
        let policy = Some(directory_policy(dir).to_owned());
        let twin = disks.iter_mut().find(|disk| {
            let resized = Geometry { capacity_bytes: geometry.capacity_bytes, ..disk.geometry };
            disk.policy == policy && resized == geometry
        });
        match twin {
            Some(Tier { geometry: twin, .. }) => {
                twin.capacity_bytes = twin.capacity_bytes.saturating_add(geometry.capacity_bytes);
            }
            None => disks.push(Tier { geometry, policy }),
        }
    }
    let has_rock = squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Rock { .. }));
    let layout = Layout::new(disks, Some(memory_tier(squid)), !has_rock && !squid.memory_shared);
    Layout { memory_pins_disk: has_rock && !squid.memory_shared, ..layout }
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
