//! Which caches an engine simulates: the shadows asked for, the probes and the mirror.
//!
//! A *probe* is a small shadow that nobody sees. It fills long before a cache of the real size does,
//! and so shows what a policy is worth while the input is still short.

use super::settings::{EngineSettings, MAX_SHADOWS, ShadowSpec};
use super::shadow::Plan;
use crate::policy::registry::{PolicyError, Registry};

/// The real size over a probe's, and over that of the second `lru` probe that gives the scale.
const PROBE_DIVISORS: [u64; 2] = [16, 4];
/// The policy that the others are measured against.
pub(crate) const REFERENCE_POLICY: &str = "lru";

/// The shadows that `settings` ask for, then the probes, and then the mirror.
pub(super) fn plans(
    settings: &EngineSettings,
    registry: &Registry,
) -> Result<Vec<Plan>, PolicyError> {
    let asked = settings.shadows.len();
    if asked > MAX_SHADOWS {
        return Err(PolicyError(format!(
            "{asked} shadows are more than the limit of {MAX_SHADOWS}: name fewer policies or sizes"
        )));
    }
    let plan = |spec: ShadowSpec, is_probe: bool| Plan {
        layout: settings.rules.layout(spec.capacity_bytes),
        spec,
        is_mirror: false,
        is_probe,
    };
    let mut plans = Vec::from_iter(settings.shadows.iter().map(|spec| plan(spec.clone(), false)));
    let Some(real) = &settings.rules.real else { return Ok(plans) };
    let others = settings.shadows.iter().map(|spec| &spec.policy).chain([&real.policy]);
    let others = others.filter(|policy| needs_probe(policy, registry));
    let [small, large] = PROBE_DIVISORS.map(|divisor| real.capacity_bytes / divisor);
    let mut probes = Vec::from_iter(others.map(|policy| (without_limit(policy), small)));
    if probes.iter().any(|(policy, _)| *policy != real.policy) && asked > 0 && small > 0 {
        probes.extend([small, large].map(|size| (REFERENCE_POLICY.to_owned(), size)));
        for (policy, capacity_bytes) in probes {
            let spec = ShadowSpec { policy, capacity_bytes };
            if plans.iter().all(|plan| plan.spec != spec) {
                plans.push(plan(spec, true));
            }
        }
    }
    let spec = ShadowSpec { policy: real.policy.clone(), capacity_bytes: real.capacity_bytes };
    plans.push(Plan { spec, layout: real.layout.clone(), is_mirror: true, is_probe: false });
    Ok(plans)
}

/// Policies that know the future get no forecast, and `unbounded` never fills.
fn needs_probe(policy: &str, registry: &Registry) -> bool {
    let is_online = registry.parse(policy).is_ok_and(|policy| !policy.needs_future());
    is_online && !policy.ends_with("unbounded")
}

pub(crate) fn has_write_budget(policy: &str) -> bool {
    policy.to_ascii_lowercase().contains("/day")
}

/// The policy without any `max-size` rule or budget of writes, spelled so that equal ones compare equal.
pub(crate) fn without_limit(policy: &str) -> String {
    let policy = policy.to_ascii_lowercase().replace(' ', "");
    let rest =
        Vec::from_iter(policy.split('+').filter(|part| !part.starts_with("max-size"))).join("+");
    Vec::from_iter(rest.split(':').filter(|part| !has_write_budget(part))).join(":")
}
