//! `range_offset_limit` and `quick_abort_*`: when Squid fetches more than its client takes.

use super::acl::{Acls, Asked, Condition};
use super::signature;
use crate::cache::request::Detail;
use crate::squid::conf::{Directive, last, named};
use crate::units::KB;

/// How far Squid reads ahead of its client: `read_ahead_gap`.
const READ_AHEAD_BYTES: u64 = 16 * KB;

/// When a fetch goes on after its last client has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct QuickAbort {
    /// `None` for `-1`: always.
    min_bytes: Option<u64>,
    max_bytes: u64,
    percent: u64,
}

impl QuickAbort {
    pub const DEFAULT: Self = Self { min_bytes: Some(16 * KB), max_bytes: 16 * KB, percent: 95 };

    /// `None` if that depends on a size that is not known.
    pub fn finishes(&self, taken_bytes: u64, size: Option<u64>) -> Option<bool> {
        let Some(min_bytes) = self.min_bytes else { return Some(true) };
        let (size, read) = (size?, taken_bytes.saturating_add(READ_AHEAD_BYTES));
        let left = size.saturating_sub(read);
        let is_nearly_done = u128::from(read) * 100 > u128::from(size) * u128::from(self.percent);
        Some(left == 0 || left < min_bytes || left <= self.max_bytes && is_nearly_done)
    }
}

/// What Squid asks the origin for, when it misses a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fetch {
    Range,
    /// From the first byte, for as long as `quick_abort_*` let it.
    FromStart,
    Whole,
    /// The log lacks the range's offset, or cannot answer an ACL.
    Unknown,
}

#[derive(Debug)]
pub(crate) struct Ranges {
    /// The first that matches counts. `None` is no limit.
    limits: Vec<(Option<u64>, Condition)>,
    pub quick_abort: QuickAbort,
    pub signature: u64,
}

impl Ranges {
    pub(super) const DIRECTIVES: &str =
        "range_offset_limit quick_abort_min quick_abort_max quick_abort_pct";

    pub(super) fn read(
        directives: &[Directive],
        acls: &mut Acls<'_>,
        faults: &mut Vec<String>,
    ) -> Self {
        let mut limits = Vec::new();
        for directive in named(directives, "range_offset_limit") {
            match directive.size(0, 1) {
                Ok((limit, names)) => limits.push((limit, acls.condition(names))),
                Err(error) => faults.push(error.to_string()),
            }
        }
        let mut size = |name| {
            let size = last(directives, name)?.size(0, KB);
            size.map_err(|error| faults.push(error.to_string())).ok().map(|(bytes, _)| bytes)
        };
        let percent = last(directives, "quick_abort_pct").and_then(|it| it.integer(0).ok());
        let default = QuickAbort::DEFAULT;
        let quick_abort = QuickAbort {
            min_bytes: size("quick_abort_min").unwrap_or(default.min_bytes),
            max_bytes: size("quick_abort_max").map_or(default.max_bytes, |it| it.unwrap_or(0)),
            percent: percent.map_or(default.percent, |percent| percent.max(0) as u64),
        };
        let meaning: Vec<_> =
            limits.iter().map(|(limit, when)| (limit, when.signature())).collect();
        let signature = signature(&format!("{meaning:?}{quick_abort:?}"), 0);
        Self { limits, quick_abort, signature }
    }

    pub fn are_default(&self) -> bool {
        self.limits.iter().all(|(limit, _)| *limit == Some(0))
            && self.quick_abort == QuickAbort::DEFAULT
    }

    /// Whether the log answers every ACL that [`Self::fetch`] may ask.
    pub fn is_sure(&self, asked: &Asked<'_>) -> bool {
        self.limits.iter().all(|(_, condition)| condition.is_sure(asked))
    }

    pub fn fetch(&self, asked: &Asked<'_>, range: &Detail, size: Option<u64>) -> Fetch {
        for (limit, condition) in &self.limits {
            let Some(matches) = condition.matches(asked) else { return Fetch::Unknown };
            return match (*limit, range.first_byte) {
                _ if !matches => continue,
                (None, _) => Fetch::Whole,
                (Some(0), _) => Fetch::Range,
                _ if range.is_suffix => Fetch::Range,
                (Some(limit), Some(first)) if first > limit => Fetch::Range,
                (Some(limit), None) if size.is_none_or(|size| size > limit) => Fetch::Unknown,
                (Some(_), _) => Fetch::FromStart,
            };
        }
        Fetch::Range
    }
}
