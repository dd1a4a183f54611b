//! The what-ifs that run when the user names none.

use super::settings::ShadowSpec;

/// Squid's three policies, and ours.
pub(crate) const POLICIES: &[&str] = &["lru", "gdsf", "lfuda", "lrv", "auto", "auto:writes=low"];

/// From a quarter to four times the present size.
pub(crate) fn sizes(present_bytes: u64) -> Vec<u64> {
    [1, 2, 4, 8, 16].map(|quarters| (present_bytes.saturating_mul(quarters) / 4).max(1)).to_vec()
}

/// Every pair of a policy and a size, once each.
pub(crate) fn pairs(policies: &[impl AsRef<str>], sizes: &[u64]) -> Vec<ShadowSpec> {
    let mut seen = std::collections::HashSet::new();
    let all = policies.iter().flat_map(|policy| sizes.iter().map(|&size| (policy.as_ref(), size)));
    all.filter(|&pair| seen.insert(pair))
        .map(|(policy, capacity_bytes)| ShadowSpec { policy: policy.to_owned(), capacity_bytes })
        .collect()
}
