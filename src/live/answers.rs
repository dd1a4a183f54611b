//! The questions that the live cache answers. None of them changes it.

use serde::{Deserialize, Serialize};

use super::ledger::{Note, Standing};
use super::{Judge, Live};
use crate::cache::access::{Access, MAX_SIZE, NO_OBJECT};
use crate::collections::hash::url_key;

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
    Rule,
    LowValue,
}

impl Reason {
    pub const ALL: [Self; 9] = [
        Self::Accepted,
        Self::Held,
        Self::Uncacheable,
        Self::StrippedQuery,
        Self::Unloggable,
        Self::Unlogged,
        Self::Behind,
        Self::Rule,
        Self::LowValue,
    ];

    pub fn admits(self) -> bool {
        !matches!(self, Self::Rule | Self::LowValue)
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
            Self::Held => ("held", "Squid holds it, and a refusal would lose the copy"),
            Self::Uncacheable => {
                ("uncacheable", "it looked uncacheable, which is Squid's to judge")
            }
            Self::StrippedQuery => ("stripped_query", "the log hides its query"),
            Self::Unloggable => ("unloggable", "the log cannot spell its URL"),
            Self::Unlogged => ("unlogged", "Squid asks about requests that the log does not show"),
            Self::Behind => ("behind", "a log is unread or unreadable"),
            Self::Rule => ("rule", "an admission rule refuses it"),
            Self::LowValue => ("low_value", "the policy expects too little from it"),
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Victim {
    pub url: String,
    pub size: u64,
    pub value: f64,
}

/// What is known of one object. Whatever is not known is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Portrait {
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

impl Judge {
    pub(super) fn decide(&self, access: &Access) -> Decision {
        let store = &self.store;
        match self.rules.iter().find(|(_, rule)| !rule.admits(access, store)) {
            Some(&(name, _)) => Decision { reason: Reason::Rule, rule: Some(name) },
            None if store.policy().admits(access, store.contents()) => Reason::Accepted.into(),
            None => Reason::LowValue.into(),
        }
    }
}

impl Live {
    /// The key of a URL that is spelled as the native log spells it.
    pub fn key(&self, url: &[u8]) -> u64 {
        url_key(url, self.settings.url_seed)
    }

    /// Whether the URL cache has the object.
    pub fn knows(&self, key: u64) -> bool {
        self.recorder.url_cache.find(key).is_some()
    }

    /// Whether Squid should store the object if it is asked for now.
    pub fn admit(&self, key: u64, size: Option<u64>) -> Decision {
        let next = self.recorder.foresee(key);
        match self.ledger.note(next.object) {
            _ if self.ledger.has_any(next.object) => Reason::Held.into(),
            Note::Held | Note::Unrequested => Reason::Held.into(),
            Note::Uncacheable => Reason::Uncacheable.into(),
            Note::None => {
                self.judge.decide(&Access { size: size.unwrap_or(next.size).min(MAX_SIZE), ..next })
            }
        }
    }

    /// The residents that the policy would evict next, first to go first.
    pub fn victims(&self, most: usize) -> Vec<Victim> {
        let contents = self.judge.store.contents();
        let mut victims = Vec::new();
        self.judge.store.policy().preview(contents, &mut |slot, value| {
            if victims.len() < most
                && let Some(id) = self.ledger.of_object(contents.object(slot))
            {
                // JSON has no infinity.
                let (holding, value) = (self.ledger.get(id), value.clamp(f64::MIN, f64::MAX));
                victims.push(Victim { url: printable(&holding.url), size: holding.size, value });
            }
            victims.len() < most
        });
        victims
    }

    pub fn portrait(&self, key: u64) -> Portrait {
        let next = self.recorder.foresee(key);
        let known = next.object != NO_OBJECT;
        let holding = self.ledger.of_object(next.object).map(|id| self.ledger.get(id));
        let note = self.ledger.note(next.object);
        let state = match holding.map(|holding| holding.standing) {
            Some(Standing::Resident) => "resident",
            Some(Standing::Doomed | Standing::Purging) => "doomed",
            None if self.ledger.has_unpurgeable(next.object) => "unpurgeable",
            None if !known => "unknown",
            None if matches!(note, Note::None | Note::Uncacheable) => "ghost",
            _ => "held",
        };
        let store = &self.judge.store;
        let view = store.policy().explain(&next, store.contents());
        Portrait {
            count: if note == Note::Unrequested { 0 } else { next.count - 1 },
            age: known.then_some(next.gap),
            size: holding.map(|holding| holding.size).or((next.size > 0).then_some(next.size)),
            state: state.to_owned(),
            class: view.class,
            value: view.value,
            policy_reason: view.reason,
        }
    }
}

/// A URL as text that is safe in a terminal: control characters and stray bytes become `%XX`.
pub(crate) fn printable(url: &[u8]) -> String {
    let mut text = String::with_capacity(url.len());
    let escape = |bytes: &[u8]| bytes.iter().map(|byte| format!("%{byte:02X}")).collect::<String>();
    for chunk in url.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character.is_control() {
                true => text += &escape(character.encode_utf8(&mut [0; 4]).as_bytes()),
                false => text.push(character),
            }
        }
        text += &escape(chunk.invalid());
    }
    text
}
