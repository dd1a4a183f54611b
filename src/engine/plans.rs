//! Which caches an engine simulates: the shadows asked for, the probes and the mirror.
//!
//! A *probe* is a small shadow that nobody sees. It fills long before a cache of the real size does,
//! and so shows what a policy is worth while the input is still short.

use super::settings::{EngineSettings, MAX_SHADOWS, ShadowSpec};
use super::shadow::Plan;
use crate::cache::layout::RealCache;
use crate::policy::registry::{Outline, PolicyError, Registry};

/// The real size over a probe's, and over that of the second `lru` probe that gives the scale.
const PROBE_DIVISORS: [u64; 2] = [16, 4];
/// The policy that the others are measured against.
pub(crate) const REFERENCE_POLICY: &str = "lru";

/// The policy whose probe shows what this family is worth. The forecasts work out for themselves what
/// GDSF makes of sizes and `rock` of chance, which leaves GDSF's counts to measure, as LFUDA has them.
pub(crate) fn probed_as(family: &str) -> Option<&str> {
    match family {
        REFERENCE_POLICY | "rock" => None,
        "gdsf" => Some("lfuda"),
        _ => Some(family),
    }
}

/// The shadows that `settings` ask for, then the configurations, the probes and the mirror.
pub(super) fn plans(
    settings: &EngineSettings,
    registry: &Registry,
) -> Result<Vec<Plan>, PolicyError> {
    let asked = settings.shadows.len() + settings.configurations.len();
    if asked > MAX_SHADOWS {
        return Err(PolicyError(format!(
            "{asked} shadows are more than the limit of {MAX_SHADOWS}: name fewer policies or sizes"
        )));
    }
    let plan = |spec: ShadowSpec, is_probe: bool| Plan {
        layout: match settings.layouts.iter().find(|(named, _)| *named == spec) {
            Some((_, layout)) => layout.clone(),
            None => settings.rules.layout(spec.capacity_bytes),
        },
        spec,
        is_mirror: false,
        is_probe,
        is_configuration: false,
    };
    let real_plan = |cache: &RealCache, is_mirror: bool| Plan {
        spec: ShadowSpec { policy: cache.policy.clone(), capacity_bytes: cache.capacity_bytes },
        layout: cache.layout.clone(),
        is_mirror,
        is_probe: false,
        is_configuration: !is_mirror,
    };
    let mut plans = Vec::from_iter(settings.shadows.iter().map(|spec| plan(spec.clone(), false)));
    plans.extend(settings.configurations.iter().map(|it| real_plan(it, false)));
    let Some(real) = &settings.rules.real else { return Ok(plans) };
    let others = plans.iter().map(|plan| &plan.spec.policy).chain([&real.policy]);
    let others = others.filter(|policy| needs_probe(policy, registry));
    let [small, large] = PROBE_DIVISORS.map(|divisor| real.capacity_bytes / divisor);
    let families = Vec::from_iter(others.map(|policy| Outline::of(policy).family));
    let probed = families.iter().filter_map(|family| probed_as(family));
    let mut probes = Vec::from_iter(probed.map(|policy| (policy.to_owned(), small)));
    if families.iter().any(|it| *it != real.policy) && !probes.is_empty() && small > 0 {
        probes.extend([small, large].map(|size| (REFERENCE_POLICY.to_owned(), size)));
        for (policy, capacity_bytes) in probes {
            let spec = ShadowSpec { policy, capacity_bytes };
            if plans.iter().all(|plan| plan.spec != spec || plan.is_configuration) {
                plans.push(plan(spec, true));
            }
        }
    }
    plans.push(real_plan(real, true));
    Ok(plans)
}

/// Policies that know the future get no forecast, and `unbounded` never fills.
fn needs_probe(policy: &str, registry: &Registry) -> bool {
    let is_online = registry.parse(policy).is_ok_and(|policy| !policy.needs_future());
    is_online && !policy.ends_with("unbounded")
}
