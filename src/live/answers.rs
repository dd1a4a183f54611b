//! The questions that the live cache answers. None of them changes it.

use serde::{Deserialize, Serialize};

use super::entry::{CopyState, LastSeen};
use super::{Live, Victim};
use crate::cache::ObjectId;
use crate::cache::access::{Access, MAX_SIZE, NO_OBJECT};

/// A list of victims passes over at most this many whose URLs cannot be had.
const MOST_NAMELESS: usize = 100_000;

/// Why an object is admitted or refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Accepted,
    Held,
    Uncacheable,
    StrippedQuery,
    Unloggable,
    Unlogged,
    Behind,
    Suspended,
    Rule,
    LowValue,
    WriteBudget,
}

impl Reason {
    pub const ALL: [Self; 11] = [
        Self::Accepted,
        Self::Held,
        Self::Uncacheable,
        Self::StrippedQuery,
        Self::Unloggable,
        Self::Unlogged,
        Self::Behind,
        Self::Suspended,
        Self::Rule,
        Self::LowValue,
        Self::WriteBudget,
    ];

    pub fn admits(self) -> bool {
        !matches!(self, Self::Rule | Self::LowValue | Self::WriteBudget)
    }

    /// As in replies and metrics.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub fn meaning(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Accepted => ("accepted", "the policy wants it"),
            Self::Held => ("held", "the cache holds it, and a refusal would lose the copy"),
            Self::Uncacheable => {
                ("uncacheable", "it looked uncacheable, which is the cache's to judge")
            }
            Self::StrippedQuery => ("stripped_query", "the log hides its query"),
            Self::Unloggable => ("unloggable", "the log cannot spell its URL"),
            Self::Unlogged => {
                ("unlogged", "the cache asks about requests that the log does not show")
            }
            Self::Behind => ("behind", "a log is unread or unreadable"),
            Self::Suspended => ("suspended", "a guard has suspended steering"),
            Self::Rule => ("rule", "an admission rule refuses it"),
            Self::LowValue => ("low_value", "the policy expects too little from it"),
            Self::WriteBudget => {
                ("write_budget", "the last 24 hours have used up the write budget")
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decision {
    pub reason: Reason,
    /// The admission rule that refused.
    pub rule: Option<&'static str>,
}

impl Decision {
    pub fn admits(self) -> bool {
        self.reason.admits()
    }
}

impl From<Reason> for Decision {
    fn from(reason: Reason) -> Self {
        Self { reason, rule: None }
    }
}

/// What is known of one object. Whatever is not known is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ObjectReport {
    /// The requests for its present version.
    pub count: u32,
    /// Seconds from its last request to the last line of the log.
    pub age: Option<f32>,
    pub size: Option<u64>,
    /// `resident`, `doomed`, `unpurgeable`, `held`, `ghost` or `unknown`.
    pub state: String,
    pub class: Option<String>,
    pub value: Option<f64>,
    /// The eviction policy's own account.
    pub policy_reason: Option<String>,
}

impl Live {
    /// The key that the URL cache has for `url`, whose key is `key`.
    pub fn present_key(&self, key: u64, url: &[u8]) -> u64 {
        self.under_old_key(key, url).map_or(key, |object| self.recorder.url_cache[object].key())
    }

    /// Whether the real cache should store the object if it is asked for now.
    pub fn admit(&self, key: u64, size: Option<u64>) -> Decision {
        self.decide(self.object(key), size)
    }

    fn object(&self, key: u64) -> ObjectId {
        self.recorder.url_cache.find(key).unwrap_or(NO_OBJECT)
    }

    #[inline]
    pub(super) fn decide(&self, object: ObjectId, size: Option<u64>) -> Decision {
        let entry = self.copies.entry(object);
        match entry.last_seen() {
            _ if entry.copy().is_some() => Reason::Held.into(),
            LastSeen::Held | LastSeen::Unrequested | LastSeen::Listed => Reason::Held.into(),
            LastSeen::Uncacheable => Reason::Uncacheable.into(),
            LastSeen::Nothing => {
                let next = self.recorder.foresee(object);
                let size = size.unwrap_or(next.size).min(MAX_SIZE);
                self.decide_by_policy(&Access { size, ..next })
            }
        }
    }

    #[inline]
    pub(super) fn decide_by_policy(&self, access: &Access) -> Decision {
        let store = &self.policy.store;
        match self.policy.rules.iter().find(|(_, rule)| !rule.admits(access, store)) {
            Some(&(name, _)) => Decision { reason: Reason::Rule, rule: Some(name) },
            None if store.policy().admits(access, store.contents()) => Reason::Accepted.into(),
            None => Reason::LowValue.into(),
        }
    }

    /// The residents that the policy would evict next, first to go first, with their values.
    pub fn victims(&self, most: usize) -> Vec<(Victim, f64)> {
        let contents = self.policy.store.contents();
        let (mut victims, mut steps_left) = (Vec::new(), most.saturating_add(MOST_NAMELESS));
        self.policy.store.policy().preview(contents, &mut |slot, value| {
            let victim = self.victim(contents.object(slot));
            let named = victim.filter(|it| it.file.is_some() || it.url.is_some());
            victims.extend(named.filter(|_| victims.len() < most).map(|victim| (victim, value)));
            steps_left -= 1;
            victims.len() < most && steps_left > 0
        });
        victims
    }

    pub fn report(&self, key: u64) -> ObjectReport {
        let next = self.recorder.foresee(self.object(key));
        let known = next.object != NO_OBJECT;
        let entry = self.copies.entry(next.object);
        let state = match (entry.copy().map(|copy| copy.state), entry.last_seen()) {
            (Some(CopyState::Resident), _) => "resident",
            (Some(state), _) if state.is_doomed() => "doomed",
            (Some(state), _) if state.is_unpurgeable() => "unpurgeable",
            _ if !known => "unknown",
            (None, LastSeen::Nothing | LastSeen::Uncacheable) => "ghost",
            _ => "held",
        };
        let store = &self.policy.store;
        let view = store.policy().explain(&next, store.contents());
        let size = entry.copy().filter(|copy| !copy.state.is_unpurgeable()).map(|copy| copy.size);
        ObjectReport {
            count: if entry.last_seen() == LastSeen::Unrequested { 0 } else { next.count - 1 },
            age: known.then_some(next.gap),
            size: size.or((next.size > 0).then_some(next.size)),
            state: state.to_owned(),
            class: view.class,
            value: view.value,
            policy_reason: view.reason,
        }
    }
}
