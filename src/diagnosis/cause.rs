//! The causes of a miss, and counts by cause.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Both;

macro_rules! causes {
    ($($(#[$doc:meta])* $variant:ident = $label:literal,)*) => {
        /// Why a request was no hit. Saved state depends on the order.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub(crate) enum Cause { $($(#[$doc])* #[serde(rename = $label)] $variant,)* }

        impl Cause {
            pub const ALL: [Self; [$($label),*].len()] = [$(Self::$variant,)*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }
        }
    };
}

causes! {
    /// No earlier request in the log fetched the object.
    FirstRequest = "first_request",
    Changed = "changed",
    Evicted = "evicted",
    /// The reply's headers or its status forbid storing it.
    Uncacheable = "uncacheable",
    /// A `cache`, `store_miss` or `send_hit` rule.
    Denied = "denied",
    Ranges = "ranges",
    /// `range_offset_limit` fetches whole files that are then not kept.
    Prefetch = "prefetch",
    Simultaneous = "simultaneous",
    /// Unchanged files that are fetched again because they count as stale.
    Stale = "stale",
    Mirrors = "mirrors",
    TooLarge = "too_large",
    TooSmall = "too_small",
    /// Workers that each have a cache of their own, or spoil each other's.
    Workers = "workers",
    /// The same file under a new query.
    SignedUrls = "signed_urls",
    Authorization = "authorization",
    Reloads = "reloads",
    Vary = "vary",
    Aborted = "aborted",
    Method = "method",
    HostCheck = "host_check",
    Tunnels = "tunnels",
    /// A repeat that was not evicted, and missed for a reason that the logs do not show.
    NeverHits = "never_hits",
}

/// Requests and their bytes, counted exactly.
pub(crate) type Traffic = Both<u64>;

impl std::ops::AddAssign for Traffic {
    #[inline]
    fn add_assign(&mut self, more: Self) {
        *self = Self::each(|it| self[it].saturating_add(more[it]));
    }
}

impl std::iter::Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self::each(|it| sum[it].saturating_add(part[it])))
    }
}

/// The requests that hit, and those that did not, by cause.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ByCause {
    pub hits: Traffic,
    misses: [Traffic; Cause::ALL.len()],
}

impl ByCause {
    /// `None` is a hit.
    #[inline]
    pub fn add(&mut self, cause: Option<Cause>, volume: Traffic) {
        *cause.map_or(&mut self.hits, |cause| &mut self.misses[cause as usize]) += volume;
    }

    pub fn iter(&self) -> impl Iterator<Item = (Cause, Traffic)> {
        Cause::ALL.into_iter().zip(self.misses)
    }

    pub fn missed(&self) -> Traffic {
        self.misses.into_iter().sum()
    }

    pub fn all(&self) -> Traffic {
        [self.hits, self.missed()].into_iter().sum()
    }
}

impl Index<Cause> for ByCause {
    type Output = Traffic;

    fn index(&self, cause: Cause) -> &Traffic {
        &self.misses[cause as usize]
    }
}

impl IndexMut<Cause> for ByCause {
    fn index_mut(&mut self, cause: Cause) -> &mut Traffic {
        &mut self.misses[cause as usize]
    }
}

impl std::ops::AddAssign<&Self> for ByCause {
    fn add_assign(&mut self, more: &Self) {
        self.hits += more.hits;
        more.iter().for_each(|(cause, volume)| self[cause] += volume);
    }
}
