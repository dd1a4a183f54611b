//! Runs the shadows that are only candidates for the advice on a sample, in an engine of their own.
//!
//! The mirror and its nearest sizes stay exact, and run in the sample too. The gap between the two
//! runs is most of the sample's error, and a forecast takes it off.

use super::figures::{Figures, ShadowFigures};
use super::settings::{EngineSettings, ShadowSpec};

/// So that the sample is thinned soon after it is due.
pub(super) const VISITS_PER_CHECK: u32 = 4096;

/// The settings of the exact engine and of the sampled one, if there is anything to sample.
pub(super) fn split(settings: &EngineSettings) -> Option<(EngineSettings, EngineSettings)> {
    let real =
        settings.rules.real.as_ref().filter(|_| settings.most_sampled_residents.is_some())?;
    let near = real.capacity_bytes / 2..=real.capacity_bytes.saturating_mul(2);
    let is_exact =
        |spec: &ShadowSpec| spec.policy == real.policy && near.contains(&spec.capacity_bytes);
    let whole = EngineSettings { most_sampled_residents: None, ..settings.clone() };
    let exact = EngineSettings {
        shadows: settings.shadows.iter().filter(|it| is_exact(it)).cloned().collect(),
        ..whole.clone()
    };
    let sampled = EngineSettings { track_sites: false, contents_list: None, ..whole };
    (exact.shadows.len() < sampled.shadows.len()).then_some((exact, sampled))
}

/// Puts the sampled engine's shadows among the exact one's, in the order that was asked for.
pub(super) fn merge(exact: &mut Figures, sampled: Figures) {
    let is_same = |a: &ShadowFigures, b: &ShadowFigures| {
        a.policy == b.policy && a.capacity_bytes == b.capacity_bytes
    };
    let twins = exact
        .shadows
        .iter()
        .filter_map(|it| Some((it, sampled.shadows.iter().find(|twin| is_same(it, twin))?)));
    let errors = Vec::from_iter(twins.chain(exact.mirror.iter().zip(&sampled.mirror)).map(
        |(exact, twin)| {
            let error =
                [0, 1].map(|measure| twin.course.missed[measure] - exact.course.missed[measure]);
            (exact.capacity_bytes as f64, error)
        },
    ));
    let merged = sampled.shadows.iter().map(|shadow| {
        let mut merged =
            exact.shadows.iter().find(|it| is_same(it, shadow)).cloned().unwrap_or_else(|| {
                let distance = |size: f64| (size / shadow.capacity_bytes as f64).ln().abs();
                let nearest = errors.iter().min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
                let mut shadow = shadow.clone();
                shadow.course.sample_error = nearest.map(|(_, error)| *error).unwrap_or_default();
                shadow
            });
        // Policies are compared period by period, and each engine has periods of its own.
        merged.course.periods.clone_from(&shadow.course.periods);
        merged
    });
    exact.shadows = merged.collect();
    if let (Some(mirror), Some(twin)) = (&mut exact.mirror, sampled.mirror) {
        mirror.course.periods = twin.course.periods;
    }
    exact.probes = sampled.probes;
    exact.sample_rate = exact.sample_rate.min(sampled.sample_rate);
}
