//! What is compared of two lines, to tell whether they are about one request.

use crate::cache::request::UNKNOWN_ELAPSED;
use crate::collections::hash::url_key;
use crate::squid::log::record::{Outcome, Record};
use crate::squid::log::url;

/// How far the clocks of a front end and a back end may differ, rounding included.
const HOP_MS: u64 = 3;

/// Two requests for a URL that end this close together could have been logged alike by chance.
const NEAR_MS: u64 = 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct LineSummary {
    /// Of the URL without its query, which only some formats have.
    pub(super) url_hash: u64,
    pub(super) line_hash: u64,
    pub(super) time_ms: u64,
    elapsed_ms: u32,
    /// Of the hierarchy code, if the format has it.
    route_hash: Option<u32>,
    outcome: Outcome,
    pub(super) whole_seconds: bool,
    /// It went to a parent proxy, and whether as to one of several that share the load.
    pub(super) to_parent: bool,
    pub(super) is_balanced: bool,
    /// Errors and tunnels are often alike by chance, so only requests to the cache are evidence.
    pub(super) is_evidence: bool,
}

impl LineSummary {
    pub fn of(record: &Record<'_>, line: &[u8], is_evidence: bool) -> Self {
        let code = record.hierarchy.strip_prefix(b"TIMEOUT_").unwrap_or(record.hierarchy);
        let is_balanced = matches!(
            code,
            b"CARP" | b"SOURCEHASH_PARENT" | b"USERHASH_PARENT" | b"ROUNDROBIN_PARENT"
        );
        Self {
            url_hash: url_key(url::stripped(record.url), 0),
            line_hash: url_key(line.trim_ascii(), 0),
            time_ms: record.time_ms,
            elapsed_ms: record.elapsed_ms,
            route_hash: (!code.is_empty()).then(|| url_key(code, 0) as u32),
            outcome: record.tag.outcome,
            whole_seconds: record.hints.whole_seconds,
            to_parent: is_balanced || code.ends_with(b"_PARENT"),
            is_balanced,
            is_evidence,
        }
    }

    /// The last moment at which the request may have ended.
    pub(super) fn latest_ms(&self) -> u64 {
        self.time_ms + if self.whole_seconds { 999 } else { 0 }
    }

    pub(super) fn is_precise(&self) -> bool {
        !self.whole_seconds && self.elapsed_ms != UNKNOWN_ELAPSED
    }

    pub(super) fn is_hit(&self) -> bool {
        self.outcome.is_hit()
    }

    pub(super) fn is_near(&self, other: &Self) -> bool {
        self.ends_within(other, NEAR_MS)
    }

    fn ends_within(&self, other: &Self, ms: u64) -> bool {
        self.time_ms <= other.latest_ms() + ms && other.time_ms <= self.latest_ms() + ms
    }

    pub(super) fn takes_another_route(&self, other: &Self) -> bool {
        self.route_hash.zip(other.route_hash).is_some_and(|(own, other)| own != other)
    }

    /// Whether one Squid could have written both lines for one request.
    pub(super) fn is_same_request(&self, other: &Self) -> bool {
        let elapsed = [self.elapsed_ms, other.elapsed_ms];
        let outcomes = [self.outcome, other.outcome];
        self.ends_within(other, 0)
            && (elapsed[0] == elapsed[1] || elapsed.contains(&UNKNOWN_ELAPSED))
            && (outcomes[0] == outcomes[1] || outcomes.contains(&Outcome::Unlogged))
            && !self.takes_another_route(other)
    }

    /// Whether `back` could be this request, as the parent that it was passed to logged it.
    pub(super) fn encloses(&self, back: &Self) -> bool {
        let start_ms = |it: &Self| it.time_ms.saturating_sub(it.elapsed_ms.into());
        let is_timed = self.is_precise() && back.is_precise();
        self.to_parent
            && !back.is_balanced
            && back.time_ms <= self.latest_ms() + HOP_MS
            && (!is_timed || start_ms(back) + HOP_MS >= start_ms(self))
    }
}
