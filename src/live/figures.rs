//! What the live cache shows of itself. The field names are the JSON interface.

use serde::{Deserialize, Serialize};

use super::Live;
use super::ledger::Standing;

/// Objects, and the space that they take on Squid's disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Amount {
    pub objects: u64,
    pub bytes: u64,
}

// A log may claim any size. Sums that wrap still come back to zero.
impl Amount {
    pub(super) fn add(&mut self, bytes: u64) {
        *self = self.plus(Self { objects: 1, bytes });
    }

    pub(super) fn remove(&mut self, bytes: u64) {
        *self = Self { objects: self.objects - 1, bytes: self.bytes.wrapping_sub(bytes) };
    }

    fn plus(self, other: Self) -> Self {
        Self { objects: self.objects + other.objects, bytes: self.bytes.wrapping_add(other.bytes) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LiveCounters {
    pub requests: u64,
    /// Requests for a resident.
    pub hits: u64,
    pub bytes: u64,
    pub hit_bytes: u64,
    pub written_bytes: u64,
    pub evictions: u64,
    /// Doomed objects that were asked for before they were purged.
    pub rescues: u64,
    /// Objects that Squid stored and the memory bound left no room to follow.
    pub untracked: u64,
}

/// Copies that no PURGE of ours can remove.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Unpurgeable {
    pub vary: Amount,
    pub stripped_query: Amount,
    pub refused: Amount,
}

impl Unpurgeable {
    pub fn by_kind(&self) -> [(&'static str, Amount); 3] {
        [("vary", self.vary), ("stripped_query", self.stripped_query), ("refused", self.refused)]
    }

    pub fn total(&self) -> Amount {
        self.by_kind().into_iter().fold(Amount::default(), |sum, (_, amount)| sum.plus(amount))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LiveFigures {
    pub policy: String,
    /// As configured.
    pub capacity_bytes: u64,
    /// What that leaves below Squid's low watermark.
    pub budget_bytes: u64,
    /// The policy's residents.
    pub used_bytes: u64,
    pub objects: u64,
    /// False while the contents are simulated.
    pub follows_store_log: bool,
    #[serde(flatten)]
    pub counters: LiveCounters,
    /// Victims that Squid still holds.
    pub doomed: Amount,
    pub unpurgeable: Unpurgeable,
    /// Cached before we started, and known from a hit. They are among the residents or the doomed.
    pub inherited: Amount,
    /// The objects in the URL cache, and its bound.
    pub known_objects: u64,
    pub max_known_objects: u64,
}

impl Live {
    pub fn figures(&self) -> LiveFigures {
        let contents = self.judge.store.contents();
        let amount = |standing| self.ledger.amount(standing);
        LiveFigures {
            policy: self.settings.policy.clone(),
            capacity_bytes: self.settings.size_bytes,
            budget_bytes: contents.capacity(),
            used_bytes: contents.used(),
            objects: contents.count().into(),
            follows_store_log: self.follows_disk,
            counters: self.counters,
            doomed: amount(Standing::Doomed).plus(amount(Standing::Purging)),
            unpurgeable: self.unpurgeable(),
            inherited: if self.follows_disk { self.ledger.unfiled() } else { Amount::default() },
            known_objects: self.recorder.url_cache.len().into(),
            max_known_objects: self.recorder.url_cache.limit().into(),
        }
    }

    pub(super) fn unpurgeable(&self) -> Unpurgeable {
        Unpurgeable {
            vary: self.ledger.amount(Standing::Vary),
            stripped_query: self.ledger.amount(Standing::StrippedQuery),
            refused: self.ledger.amount(Standing::Refused),
        }
    }
}
