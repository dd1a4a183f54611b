//! What squid.conf says of which objects Squid keeps, and for how long.

use std::ops::Range;

use super::Cause;
use crate::cache::request::TYPICAL_HEADER_BYTES;
use crate::squid::conf::Directive;
use crate::squid::model::Model;
use crate::squid::profile::{CacheDir, DirKind, SquidPolicy, SquidProfile, Workers};
use crate::units::KB;

/// What a typical object takes in a full memory cache, which favours small ones.
const IN_MEMORY_BYTES: u64 = 4 * KB;

/// What decides which object goes next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Keeping {
    #[default]
    Unknown,
    ByRecency,
    ByHits,
    /// By size and hits.
    BySize,
    /// A table in which a collision overwrites.
    BySlot,
    /// A local memory cache. Once full it drops many newcomers, large ones above all, whatever its policy.
    InMemory,
}

/// The default is for a Squid whose squid.conf is not known.
#[derive(Clone, Debug, Default)]
pub(super) struct Limits {
    pub is_known: bool,
    pub keeping: Keeping,
    /// What the smallest store that an object may go to holds; 0 if unknown.
    pub room_bytes: u64,
    pub memory_bytes: u64,
    block_bytes: u64,
    /// The share of objects that a `rock` cannot store, since a copy in memory holds their place.
    pub blocked_share: f32,
    /// The sizes that some disk takes, and those that the memory does.
    on_disk: Vec<Range<u64>>,
    in_memory: Range<u64>,
    pub workers: Workers,
    /// Whether any `cache`, `store_miss` or `send_hit` rule can deny.
    pub has_rules: bool,
    /// Whether such a rule depends on what no log shows, or a peer is `proxy-only`.
    pub has_open_rules: bool,
    /// Whether Squid asks our helper before it stores.
    pub asks_us: bool,
}

impl Limits {
    /// `is_steered` says that we evict for Squid, so that its own policy and size say nothing.
    pub fn of(today: &Model, is_steered: bool) -> Self {
        let squid = &today.profile;
        let sizes =
            |dir: &CacheDir| dir.min_object_bytes.max(squid.min_object_bytes)..dir.max_object_bytes;
        let on_disk = Vec::from_iter(squid.dirs.iter().map(sizes));
        let is_one_store =
            squid.workers == Workers::OneCache && on_disk.windows(2).all(|it| it[0] == it[1]);
        let smallest = squid.dirs.iter().map(|dir| dir.capacity_bytes).min();
        let size = if is_one_store {
            squid.capacity_bytes()
        } else {
            smallest.unwrap_or(squid.memory_bytes)
        };
        let slots = squid.dirs.iter().map(|dir| match dir.kind {
            DirKind::Rock { slot_bytes } => slot_bytes,
            DirKind::Files { .. } => squid.block_bytes,
        });
        let is_proxy_only = |it: &Directive| {
            it.name == "cache_peer" && it.args.iter().any(|arg| arg == "proxy-only")
        };
        let block_bytes = slots.max().unwrap_or(0);
        let pinned = if squid.memory_shared { 0 } else { squid.memory_bytes / IN_MEMORY_BYTES };
        let pinned_a_slot = match keeping(squid) {
            Keeping::BySlot => pinned as f32 * block_bytes as f32 / size.max(1) as f32,
            _ => 0.0,
        };
        Self {
            is_known: true,
            keeping: if is_steered { Keeping::BySize } else { keeping(squid) },
            room_bytes: if is_steered {
                0
            } else {
                size / 100 * u64::from(squid.swap_low_percent.min(100))
            },
            memory_bytes: squid.memory_bytes,
            block_bytes,
            blocked_share: pinned_a_slot / (1.0 + pinned_a_slot),
            on_disk,
            in_memory: squid.min_object_bytes
                ..squid.max_object_in_memory_bytes.min(squid.memory_bytes),
            workers: squid.workers,
            has_rules: !today.bars().iter().all(|list| list.allows_all()),
            has_open_rules: today.directives().iter().any(is_proxy_only)
                || today.bars().iter().any(|list| list.unanswerable().next().is_some()),
            asks_us: squid.helper_wired,
        }
    }

    /// At least the space that a body of this size takes.
    #[inline]
    pub fn space_bytes(&self, size: u64) -> u64 {
        size.saturating_add(self.block_bytes.max(4 * KB))
    }

    /// Why no store takes a body of this size, if none does.
    #[inline]
    pub fn misfit(&self, size: u64) -> Option<Cause> {
        let is_in_memory = self.in_memory.contains(&size.saturating_add(TYPICAL_HEADER_BYTES));
        if !self.is_known || is_in_memory { None } else { self.off_disk(size) }
    }

    /// Why no disk takes a body of this size, if there are disks and none does.
    #[inline]
    pub fn memory_only(&self, size: u64) -> Option<Cause> {
        if self.on_disk.is_empty() { None } else { self.off_disk(size) }
    }

    #[inline]
    fn off_disk(&self, size: u64) -> Option<Cause> {
        let size = size.saturating_add(TYPICAL_HEADER_BYTES);
        if self.on_disk.iter().any(|sizes| sizes.contains(&size)) {
            return None;
        }
        let is_small =
            size < self.in_memory.start || self.on_disk.iter().any(|sizes| size < sizes.start);
        Some(if is_small { Cause::TooSmall } else { Cause::TooLarge })
    }
}

fn keeping(squid: &SquidProfile) -> Keeping {
    let mut each = squid.dirs.iter().map(|dir| match dir.kind {
        DirKind::Files { policy: SquidPolicy::Lru } => Keeping::ByRecency,
        DirKind::Files { policy: SquidPolicy::Lfuda } => Keeping::ByHits,
        DirKind::Files { policy: SquidPolicy::Gdsf } => Keeping::BySize,
        DirKind::Rock { .. } => Keeping::BySlot,
    });
    match each.next() {
        Some(first) if each.all(|it| it == first) => first,
        Some(_) => Keeping::BySize,
        None if squid.memory_shared => Keeping::BySlot,
        None => Keeping::InMemory,
    }
}
