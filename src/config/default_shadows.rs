//! The shadows that the advice needs, for a user who names none.

use std::collections::HashSet;

use crate::engine::defaults;
use crate::engine::settings::ShadowSpec;
use crate::squid::layout::squid_policy;
use crate::squid::profile::Rules;
use crate::units::{GB, KB, MB, format_bytes};

/// The object size limits to try, where they differ from today's.
const LIMITS: [(u64, &str); 3] = [(512 * KB, "512KB"), (64 * MB, "64MB"), (GB, "1GB")];

/// Around today's size if it is known. If not, a range that ends where all the traffic would fit,
/// or one that suits most Squids if `unique_bytes` is unknown too.
pub(crate) fn default_sizes(rules: &Rules, unique_bytes: Option<u64>) -> Vec<u64> {
    if let Rules::Squid(squid) = rules
        && squid.capacity_bytes() > 0
    {
        let mut sizes = defaults::sizes(squid.capacity_bytes());
        // A first disk cache is usually far larger than the memory cache.
        sizes.extend(squid.dirs.is_empty().then(|| squid.capacity_bytes().saturating_mul(16)));
        return sizes;
    }
    let largest = unique_bytes.unwrap_or(64 * GB).clamp(KB, 1 << 60).next_power_of_two();
    // cache_dir counts in whole megabytes.
    let least = if *rules == Rules::Trace { 1 } else { MB };
    let mut sizes = Vec::from([8, 6, 4, 2, 0].map(|halvings| (largest >> halvings).max(least)));
    sizes.dedup();
    sizes
}

/// The default policies at each size, and Squid's own policy under other object size limits.
pub(crate) fn default_shadows(rules: &Rules, sizes: &[u64]) -> Vec<ShadowSpec> {
    let mut shadows = defaults::pairs(defaults::POLICIES, sizes);
    let (policy, disk_bytes) = match rules {
        Rules::Trace => return shadows,
        Rules::SquidDefaults => ("lru", None),
        // The only disk cache that workers can share.
        Rules::Squid(squid) if squid.dirs.is_empty() && squid.source.views.len() > 1 => {
            ("rock", None)
        }
        Rules::Squid(squid) if squid.dirs.is_empty() && !squid.memory_shared => ("lru", None),
        Rules::Squid(squid) => {
            (squid_policy(squid), (!squid.dirs.is_empty()).then(|| squid.capacity_bytes()))
        }
    };
    if !defaults::POLICIES.contains(&policy) {
        shadows.extend(defaults::pairs(&[policy], sizes));
    }
    // Each shadow costs time, so where today's size is known, limits are tried there and at the top.
    let is_wanted = |size: &&u64| {
        disk_bytes.is_none_or(|today| **size == today) || sizes.iter().all(|other| other <= size)
    };
    let today_bytes = rules.stores().geometry(0).max_object_bytes;
    for &size in sizes.iter().filter(is_wanted) {
        // Of the limits that a cache of this size cannot reach, one stands for all.
        let reachable = LIMITS.iter().take_while(|&&(limit, _)| limit < size).count();
        let limits = LIMITS.iter().take(reachable + 1).filter(|&&(limit, _)| limit != today_bytes);
        let policies = limits.map(|(_, limit)| format!("max-size:limit={limit}+{policy}"));
        shadows.extend(defaults::pairs(&Vec::from_iter(policies), &[size]));
    }
    let mut seen = HashSet::new();
    shadows.retain(|it| seen.insert((it.policy.clone(), it.capacity_bytes)));
    shadows
}

/// `auto` at today's size under budgets from a sixty-fourth of a drive write a day to sixty-four.
pub(crate) fn write_budget_shadows(rules: &Rules) -> Vec<ShadowSpec> {
    let Rules::Squid(squid) = rules else { return Vec::new() };
    let size_bytes = squid.capacity_bytes();
    let budgets = (0..7).map(|step| (size_bytes / 64).saturating_mul(1 << (2 * step)));
    let budgets = budgets.filter(|bytes| (KB..1 << 50).contains(bytes) && !squid.dirs.is_empty());
    let policies =
        budgets.map(|bytes| format!("auto:writes={}/day", format_bytes(bytes).replace(' ', "")));
    defaults::pairs(&Vec::from_iter(policies), &[size_bytes])
}

/// Fewer, for the daemon, which shares its host with Squid: Squid's policies, `auto` and one higher
/// limit as above, and the rest at the middle size only.
pub(crate) fn default_daemon_shadows(rules: &Rules, sizes: &[u64]) -> Vec<ShadowSpec> {
    let middle = sizes.get(sizes.len().saturating_sub(1) / 2);
    let mut shadows = default_shadows(rules, sizes);
    shadows.retain(|it| {
        matches!(&*it.policy, "lru" | "gdsf" | "lfuda" | "rock" | "auto")
            || it.policy.starts_with("max-size:limit=64MB+")
            || Some(&it.capacity_bytes) == middle
    });
    shadows
}
