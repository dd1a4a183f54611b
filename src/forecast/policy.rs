//! What a policy is worth beyond its reach, as the doublings of size that would gain LRU as much.
//!
//! A policy has no say until its cache is full, and then takes a few turnovers to show its worth.
//! The probes are small enough to get there. A gain in points does not carry over from their size
//! to the real one, but a gain in doublings roughly does.

use super::constants::*;
use super::curve::NINE_IN_TEN;
use crate::cache::amounts::Measure;
use crate::engine::figures::{Figures, ShadowFigures};
use crate::engine::plans::{REFERENCE_POLICY, probed_as};

/// In doublings.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Worth {
    pub likely: f64,
    /// From `likely` down to the low end of the range, and up to the high end.
    pub doubt: [f64; 2],
}

/// Most policies are somewhat better than LRU, and some are far better or worse.
const UNMEASURED: Worth = Worth { likely: USUAL_WORTH, doubt: USUAL_WORTH_DOUBT };

/// The share of its worth that a policy shows after `turnovers` of its cache, filling included.
pub(super) fn shown(turnovers: f64) -> f64 {
    -(-(turnovers - 1.0).max(0.0) / SETTLING_TURNOVERS).exp_m1()
}

/// The share of another policy's worth that is left in the contents that it chose.
pub(super) fn lingering(policy: &str, turnovers: f64) -> f64 {
    match probed_as(policy) {
        None => (2.0 - turnovers).clamp(0.0, 1.0),
        Some(_) => 1.0 - shown(turnovers),
    }
}

/// A shadow's turnovers halfway through each period, if it began empty.
pub(super) fn turnovers(shadow: &ShadowFigures) -> impl Iterator<Item = f64> {
    let in_window = &shadow.in_window;
    in_window.periods.iter().scan((0.0, 0.0), |(fetched, depth_before), &(depth, missed)| {
        let halfway = f64::max(*fetched + missed.bytes / 2.0, (*depth_before + depth) / 2.0);
        (*fetched, *depth_before) = (*fetched + missed.bytes, depth);
        Some(halfway / in_window.usable_bytes.max(1.0))
    })
}

/// `policy` is the name of a family. `unit` is as for [`super::past::Past::unit`], and `is_preloaded` says that all but the probes began full.
pub(super) fn worth(
    figures: &Figures,
    policy: &str,
    measure: Measure,
    unit: f64,
    is_preloaded: bool,
) -> Worth {
    let Some(policy) = probed_as(policy) else { return Worth::default() };
    let of = |name: &str| {
        let all = figures.shadows.iter().chain(&figures.probes);
        let mut found = Vec::from_iter(all.filter(|it| it.policy.eq_ignore_ascii_case(name)));
        found.sort_by_key(|it| it.capacity_bytes);
        found
    };
    let references = of(REFERENCE_POLICY);
    let mut best = UNMEASURED;
    // The larger ones began with the pick of the real cache's contents, which flatters their policy.
    for probe in of(policy).into_iter().take(if is_preloaded { 1 } else { usize::MAX }) {
        let size = probe.capacity_bytes;
        let same = references.iter().find(|it| it.capacity_bytes == size);
        let larger =
            references.iter().rfind(|it| it.capacity_bytes > size && it.capacity_bytes / 5 < size);
        let is_settled = turnovers(probe).last().is_some_and(|it| it >= ENOUGH_TURNOVERS);
        if let (Some(same), Some(larger), true) = (same, larger, is_settled || best == UNMEASURED) {
            let began_full =
                is_preloaded && !figures.probes.iter().any(|it| std::ptr::eq(it, *larger));
            best = measured([probe, same, larger], measure, unit, began_full).unwrap_or(best);
        }
    }
    best
}

/// `began_full` is said of `larger`.
fn measured(
    [probe, same, larger]: [&ShadowFigures; 3],
    measure: Measure,
    unit: f64,
    began_full: bool,
) -> Option<Worth> {
    let (mut missed, mut settled, mut doublings) = ([0.0; 3], 0.0, 0.0);
    for (at, turnovers) in turnovers(same).enumerate() {
        let [ours, theirs, larger_ones] =
            [probe, same, larger].map(|it| it.in_window.periods.get(at));
        let (depth, weight) = (theirs?.0, theirs?.1[measure]);
        if turnovers < FEWEST_TURNOVERS {
            continue;
        }
        missed =
            [missed[0] + ours?.1[measure], missed[1] + weight, missed[2] + larger_ones?.1[measure]];
        settled += weight * shown(turnovers);
        // The larger cache is no larger than what it has been given.
        let filled =
            larger.in_window.usable_bytes.min(if began_full { f64::INFINITY } else { depth });
        doublings += weight * (filled / same.in_window.usable_bytes).log2().max(0.1);
    }
    let [ours, theirs, larger_ones] = missed;
    let scale = (theirs - larger_ones) / unit;
    if scale < 5.0 || ours.min(larger_ones) <= 0.0 {
        return None;
    }
    let factor = doublings / settled;
    let seen = (factor * (theirs / ours).ln() / (theirs / larger_ones).ln()).clamp(-3.0, 3.0);
    let chance = NINE_IN_TEN * factor / scale.sqrt() / 2.0;
    // The less a probe has seen, the more it leans on what is usual.
    let trust = (1.0 + (chance / UNMEASURED.doubt[0]).powi(2)).recip();
    let likely =
        trust * seen * if seen < 0.0 { LOSS_KEPT } else { GAIN_KEPT } + (1.0 - trust) * USUAL_WORTH;
    let [below, above] = UNMEASURED.doubt.map(|usual| {
        (WORTH_DOUBT + WORTH_DOUBT_SHARE * likely.abs()).hypot(usual * (1.0 - trust).sqrt())
    });
    Some(Worth {
        likely,
        doubt: [below + (likely - seen).clamp(0.0, 0.5), above + (-likely).max(0.0)],
    })
}
