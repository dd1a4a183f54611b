//! What a cache counts.
//!
//! Misses are counted and hits derived. In a sample, whether the hottest objects happen to be in
//! decides the hits, but hardly moves the misses.

use serde::{Deserialize, Serialize};

use super::amounts::Amounts;
use super::contents::{COUNT_CLASSES, Resident};
use super::request::TYPICAL_HEADER_BYTES;

/// Why a request missed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    FirstRequest,
    Expired,
    TooLarge,
    Refused,
    Evicted,
}

/// A total that stops at the top, since a log may claim any size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sum(pub u64);

impl Sum {
    #[inline]
    pub fn add(&mut self, amount: u64) {
        self.0 = self.0.saturating_add(amount);
    }

    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

/// Requests, with their bytes and what they cost to fetch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Load {
    pub requests: Sum,
    pub bytes: Sum,
    pub fetch_ms: Sum,
}

impl Load {
    /// One request that stands for `weight`.
    #[inline]
    pub fn of(weight: u32, bytes: u64, fetch_ms: u32) -> Self {
        let weight = u64::from(weight);
        Self {
            requests: Sum(weight),
            bytes: Sum(bytes.saturating_mul(weight)),
            fetch_ms: Sum(u64::from(fetch_ms) * weight),
        }
    }

    #[inline]
    pub fn add(&mut self, other: &Self) {
        self.requests.add(other.requests.0);
        self.bytes.add(other.bytes.0);
        self.fetch_ms.add(other.fetch_ms.0);
    }

    pub fn amounts(&self) -> Amounts {
        Amounts { requests: self.requests.0 as f64, bytes: self.bytes.0 as f64 }
    }

    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            requests: Sum(self.requests.since(earlier.requests)),
            bytes: Sum(self.bytes.since(earlier.bytes)),
            fetch_ms: Sum(self.fetch_ms.since(earlier.fetch_ms)),
        }
    }
}

/// The body bytes fetched for these misses, which fetched `unsent_bytes` more than they sent.
pub(crate) fn origin_bytes(missed: &Load, unsent_bytes: u64) -> u64 {
    let header_bytes = missed.requests.0.saturating_mul(TYPICAL_HEADER_BYTES);
    missed.bytes.0.saturating_sub(header_bytes).saturating_add(unsent_bytes)
}

/// Misses on cacheable objects, indexed by [`Miss`].
pub(crate) type MissLoads = [Load; 5];

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub misses: MissLoads,
    pub written_bytes: Sum,
    pub evicted_bytes: Sum,
    pub victim_hits: Sum,
    pub victim_hit_bytes: Sum,
    /// By the victim's access count less one.
    pub evictions: [Sum; COUNT_CLASSES],
    pub wrong_evictions: [Sum; COUNT_CLASSES],
    /// Fetched by misses beyond what their clients took: prefetches and finished aborts.
    #[serde(deserialize_with = "super::saved::since_2")]
    pub unsent_bytes: Sum,
    /// Misses that joined a running fetch, and cost the origin nothing.
    #[serde(deserialize_with = "super::saved::since_3")]
    pub joined: Load,
    /// Misses on a variant whose marker was gone.
    #[serde(deserialize_with = "super::saved::since_3")]
    pub stranded: Load,
}

impl Counters {
    #[inline]
    pub fn evicted(&mut self, victim: &Resident, weight: u32) {
        let (weight, hits) = (u64::from(weight), u64::from(victim.hits()));
        let bytes = victim.size() * weight;
        self.evictions[victim.count() - 1].add(weight);
        self.evicted_bytes.add(bytes);
        self.victim_hits.add(hits * weight);
        self.victim_hit_bytes.add(bytes.saturating_mul(hits));
    }
}
