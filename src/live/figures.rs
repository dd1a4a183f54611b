//! What the live cache shows of itself. The field names are the JSON interface.

use serde::{Deserialize, Serialize};

use super::Live;
use super::entry::CopyState;
use crate::cache::saved;

/// Objects, and the space that they take on the real cache's disk.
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

    pub(super) fn plus(self, other: Self) -> Self {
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
    /// Stored objects that the memory bound left no room to follow.
    pub untracked: u64,
    /// Objects that an inventory found, and that we had not seen stored.
    #[serde(default, deserialize_with = "saved::since_2")]
    pub adopted: u64,
    /// The times that the real cache turned out to have lost objects without a word.
    #[serde(default, deserialize_with = "saved::since_2")]
    pub contradictions: u64,
    /// Repeated requests that we kept from being hits, and that a shadow takes for uncacheable.
    #[serde(default, deserialize_with = "saved::since_2")]
    pub starved: Amount,
    /// Real hits on objects that neither the log nor an inventory had shown, so no shadow has them.
    #[serde(default, deserialize_with = "saved::since_2")]
    pub unforeseen_hits: Amount,
}

/// Copies that no purge of ours can remove.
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
    /// What that leaves below the real cache's low watermark.
    pub budget_bytes: u64,
    /// The policy's residents.
    pub used_bytes: u64,
    pub objects: u64,
    /// False while the contents are simulated.
    pub follows_store_log: bool,
    #[serde(flatten)]
    pub counters: LiveCounters,
    /// Victims that the real cache still holds.
    pub doomed: Amount,
    pub unpurgeable: Unpurgeable,
    /// The part of those that the budget leaves no room for.
    #[serde(default)]
    pub beyond_budget_bytes: u64,
    /// Cached before we started, and known from a hit. They are among the residents or the doomed.
    pub inherited: Amount,
    /// The objects in the URL cache, and its bound.
    pub known_objects: u64,
    pub max_known_objects: u64,
    /// The objects whose URLs are kept in memory, since their files cannot be read.
    #[serde(default)]
    pub urls_kept: u64,
    /// Whether the memory bound has left an object out since the last inventory or reload.
    #[serde(default)]
    pub overflowed: bool,
    /// What the real cache has written in the last 24 hours of its log.
    #[serde(default)]
    pub written_last_day_bytes: u64,
    /// The policy's limit on that.
    #[serde(default)]
    pub write_budget_bytes: Option<u64>,
    /// Whether any copy is ready to be handed to the purger.
    #[serde(skip)]
    pub has_doomed: bool,
    /// Whether the copies are known to be wrong, and an inventory could set them right.
    #[serde(skip)]
    pub wants_inventory: bool,
}

impl Live {
    pub fn figures(&self) -> LiveFigures {
        let contents = self.policy.store.contents();
        let amount = |state| self.copies.amount(state);
        LiveFigures {
            policy: self.settings.policy.clone(),
            capacity_bytes: self.settings.size_bytes,
            budget_bytes: contents.capacity(),
            used_bytes: contents.used(),
            objects: contents.count().into(),
            follows_store_log: self.follows_disk,
            counters: self.counters,
            doomed: amount(CopyState::Doomed).plus(amount(CopyState::Purging)),
            unpurgeable: self.unpurgeable(),
            beyond_budget_bytes: self.unpurgeable().total().bytes - self.reserved_bytes(),
            inherited: if self.follows_disk { self.copies.unfiled() } else { Amount::default() },
            known_objects: self.recorder.url_cache.len().into(),
            max_known_objects: self.limits.objects(self.copies.count()),
            urls_kept: self.copies.url_totals().0,
            overflowed: self.overflowed,
            written_last_day_bytes: self.writes.bytes(),
            write_budget_bytes: self.policy.store.policy().write_budget(),
            has_doomed: amount(CopyState::Doomed).objects > 0,
            wants_inventory: self.wants_inventory,
        }
    }

    pub(super) fn unpurgeable(&self) -> Unpurgeable {
        Unpurgeable {
            vary: self.copies.amount(CopyState::Variant),
            stripped_query: self.copies.amount(CopyState::StrippedQuery),
            refused: self.copies.amount(CopyState::Refused),
        }
    }
}
