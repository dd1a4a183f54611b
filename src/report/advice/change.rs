//! A shadow as a change to Squid: what differs from today, what it needs, and what it gains.

use super::today::{Shares, Today};
use crate::engine::figures::ShadowFigures;
use crate::report::words::listed;
use crate::squid::profile::SquidPolicy;
use crate::units::{MB, format_bytes, parse_bytes};

/// What it takes to make Squid follow a policy, from the least trouble to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::report) enum Means {
    SquidConf,
    Helper,
    Purger,
    HelperAndPurger,
}

impl Means {
    pub fn needs_helper(self) -> bool {
        matches!(self, Self::Helper | Self::HelperAndPurger)
    }

    pub fn needs_purger(self) -> bool {
        self >= Self::Purger
    }

    pub fn phrase(self) -> &'static str {
        match self {
            Self::SquidConf => "only squid.conf",
            Self::Helper => "squid-lrv's helper",
            Self::Purger => "squid-lrv's purger",
            Self::HelperAndPurger => "squid-lrv's helper and purger",
        }
    }
}

/// Parts a `max-size` rule, which is Squid's `maximum_object_size`, from the rest of a policy.
pub(in crate::report) fn split_limit(policy: &str) -> (Option<u64>, String) {
    let policy = policy.to_ascii_lowercase().replace(' ', "");
    let limit = |part: &str| parse_bytes(part.strip_prefix("max-size:limit=")?).ok();
    let rest = Vec::from_iter(policy.split('+').filter(|part| limit(part).is_none()));
    (policy.split('+').filter_map(limit).min(), rest.join("+"))
}

#[derive(Clone, Debug)]
pub(in crate::report) struct Change<'a> {
    pub shadow: &'a ShadowFigures,
    /// The shadow's policy without its object size limit.
    pub policy: String,
    /// The eviction policy, if it is one of Squid's own.
    pub native: Option<SquidPolicy>,
    pub means: Means,
    /// A `maximum_object_size` other than today's.
    pub new_limit_bytes: Option<u64>,
    pub resizes: bool,
    pub changes_policy: bool,
    pub gain: Shares,
}

impl<'a> Change<'a> {
    /// `None` if this Squid cannot be made to do what the shadow does, or does it already.
    pub fn of(shadow: &'a ShadowFigures, today: &Today) -> Option<Self> {
        let (limit_bytes, policy) = split_limit(&shadow.policy);
        let eviction = policy.rsplit('+').next()?;
        let natives = [SquidPolicy::Lru, SquidPolicy::Gdsf, SquidPolicy::Lfuda];
        let native = natives.into_iter().find(|native| native.name() == eviction);
        // rock ignores policies, and logs no evictions that a purger could count on.
        if shadow.capacity_bytes < MB || today.is_rock() != (policy == "rock") {
            return None;
        }
        let refuses = eviction != policy || shadow.misses.refused.requests > 0;
        let means = match (native.is_some() || policy == "rock", refuses) {
            (true, false) => Means::SquidConf,
            _ if !shadow.can_be_live => return None,
            (true, true) => Means::Helper,
            (false, false) => Means::Purger,
            (false, true) => Means::HelperAndPurger,
        };
        let change = Self {
            shadow,
            native,
            means,
            new_limit_bytes: limit_bytes.filter(|&limit| limit != today.limit_bytes),
            resizes: !today.has_disk() || shadow.capacity_bytes != today.shadow.capacity_bytes,
            changes_policy: !policy.eq_ignore_ascii_case(&today.shadow.policy),
            gain: Shares::between(&today.shadow.tally, &shadow.tally),
            policy,
        };
        (change.settings() > 0).then_some(change)
    }

    /// How many of the size, the limit and the policy it changes.
    pub fn settings(&self) -> usize {
        let changed = [self.resizes, self.new_limit_bytes.is_some(), self.changes_policy];
        changed.into_iter().filter(|&changed| changed).count()
    }

    /// Whether it clearly gains in one measure, whatever it does to the other.
    pub fn gains(&self, margin: Shares) -> bool {
        self.gain.hits > margin.hits || self.gain.bytes > margin.bytes
    }

    /// The change as an order: `grow the cache to 4 GB and use heap LFUDA`.
    pub fn order(&self, today: &Today) -> String {
        let size = format_bytes(self.shadow.capacity_bytes);
        let grows = self.shadow.capacity_bytes > today.shadow.capacity_bytes;
        let resize = self.resizes.then(|| match (today.has_disk(), grows) {
            (false, _) => format!("add a disk cache of {size}"),
            (true, true) => format!("grow the cache to {size}"),
            (true, false) => format!("shrink the cache to {size}"),
        });
        let limit = self.new_limit_bytes.map(|limit| {
            let verb = if limit > today.limit_bytes { "raise" } else { "lower" };
            format!("{verb} the object size limit to {}", format_bytes(limit))
        });
        let policy = self.changes_policy.then(|| match (self.means, self.native) {
            (Means::SquidConf, Some(native)) => format!("use Squid's {}", directive_value(native)),
            _ => format!("steer Squid with {}", self.policy),
        });
        listed(&Vec::from_iter([resize, limit, policy].into_iter().flatten()))
    }
}

/// As `cache_replacement_policy` spells it.
pub(super) fn directive_value(policy: SquidPolicy) -> &'static str {
    match policy {
        SquidPolicy::Lru => "lru",
        SquidPolicy::Gdsf => "heap GDSF",
        SquidPolicy::Lfuda => "heap LFUDA",
    }
}
