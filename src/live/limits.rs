//! How much the live cache may remember.

use super::LiveSettings;
use super::copies::BYTES_PER_OBJECT;
use crate::cache::url_cache::{self, MAX_OBJECTS};
use crate::policy::registry::Policy;

/// Policies learn from ghosts, so the URL cache keeps at least one for this many copies.
const COPIES_PER_GHOST: u64 = 8;

/// Below this many objects the URL cache is of no use, so a tiny memory bound is overrun instead.
const FEWEST_OBJECTS: u64 = 1024;

/// Without a memory bound, the URL cache has room for twice the objects that the real cache can
/// hold, but within this range. It grows further only for the objects that are really there.
const USUAL_OBJECTS: (u64, u64) = (1_500_000, 3_400_000);

/// A URL's share of its map and of the allocator's overhead.
const BYTES_PER_URL: u64 = 64;
/// Without a memory bound, URLs that must be kept may be this long on average.
const MEAN_URL_BYTES: u64 = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// The objects that the URL cache may hold however few have copies.
    objects: u64,
    /// For the copies, with their URLs and their share of the ghosts.
    copy_bytes: u64,
    bytes_per_copy: u64,
}

impl Limits {
    pub fn new(settings: &LiveSettings, policy: &Policy) -> Self {
        let per_ghost = url_cache::BYTES_PER_OBJECT + BYTES_PER_OBJECT + policy.bytes_per_object();
        let bytes_per_copy = per_ghost + per_ghost / COPIES_PER_GHOST + policy.bytes_per_resident();
        let entries = settings.url_cache_entries.map(u64::from);
        let (objects, copy_bytes) = match settings.memory_bytes {
            Some(bytes) => {
                let affordable = (bytes / 3 / per_ghost).max(FEWEST_OBJECTS);
                (affordable.min(entries.unwrap_or(u64::MAX)), bytes - bytes / 3)
            }
            None => {
                let (least, most) = USUAL_OBJECTS;
                let usual = settings.most_objects.saturating_mul(2).clamp(least, most);
                let each = bytes_per_copy + BYTES_PER_URL + MEAN_URL_BYTES;
                let needed = settings.most_objects.max(most).saturating_mul(each);
                (entries.unwrap_or(usual), needed.min(settings.spare_memory_bytes))
            }
        };
        Self { objects, copy_bytes, bytes_per_copy }
    }

    /// The objects that the URL cache may hold while there are this many copies.
    #[inline]
    pub fn objects(&self, copies: u64) -> u64 {
        self.objects.max(with_ghosts(copies)).min(u64::from(MAX_OBJECTS / 16 * 15))
    }

    /// Whether so many copies fit, with so many URLs of so many bytes in all.
    #[inline]
    pub fn allow(&self, copies: u64, urls: u64, url_bytes: u64) -> bool {
        copies < u64::from(MAX_OBJECTS / 4 * 3)
            && copies * self.bytes_per_copy + urls * BYTES_PER_URL + url_bytes <= self.copy_bytes
    }
}

fn with_ghosts(copies: u64) -> u64 {
    copies.saturating_add(copies / COPIES_PER_GHOST + 1)
}
