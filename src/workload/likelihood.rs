//! The alphas under which a trace is most likely, as an alternative to the paper's equations.
//!
//! The equations count pairs of equal requests, so a few hot objects decide the alphas for all.
//! Here each request counts once. The model is a mixture of a draw by popularity and a repeat from
//! each band of distances, and expectation-maximisation finds the mixture's weights.

use std::ops::Range;

/// The requests weighed, spread evenly over the trace. They give beta to about 0.003.
const PROBES: usize = 100_000;
const ROUNDS: usize = 200;

/// Distances less one, in bands that grow by half. The alphas of a band are equal.
pub(crate) fn bands(history: usize) -> impl Iterator<Item = Range<usize>> {
    let from =
        move |start: usize| (start < history).then(|| start..history.min(start + start / 2 + 1));
    std::iter::successors(from(0), move |band| from(band.end))
}

/// `popularity` gives an object's share of `objects`, the trace.
pub(super) fn alphas(objects: &[u32], history: usize, popularity: impl Fn(u32) -> f64) -> Vec<f64> {
    let history = history.min(objects.len() / 2);
    let bands: Vec<Range<usize>> = bands(history).collect();
    // For each probe: its chance if drawn by popularity, and if repeated from each band.
    let mut chances = Vec::new();
    for at in (history..objects.len()).step_by(objects.len().div_ceil(PROBES).max(1)) {
        let object = objects[at];
        chances.push(popularity(object));
        chances.extend(bands.iter().map(|band| {
            let earlier = &objects[at - band.end..at - band.start];
            earlier.iter().filter(|&&other| other == object).count() as f64 / band.len() as f64
        }));
    }
    let sources = bands.len() + 1;
    let mut weights = vec![1.0 / sources as f64; sources];
    for _ in 0..ROUNDS {
        // Half a request is credited to popularity, which keeps beta above 0.
        let mut credit = vec![0.0; sources];
        credit[0] = 0.5;
        for probe in chances.chunks(sources) {
            let parts = || probe.iter().zip(&weights).map(|(chance, weight)| chance * weight);
            let scale = 1.0 / parts().sum::<f64>();
            credit.iter_mut().zip(parts()).for_each(|(credit, part)| *credit += part * scale);
        }
        let total: f64 = credit.iter().sum();
        weights = credit.iter().map(|credit| credit / total).collect();
    }
    let spread = |(band, weight): (&Range<usize>, &f64)| {
        std::iter::repeat_n(weight / band.len() as f64, band.len())
    };
    bands.iter().zip(&weights[1..]).flat_map(spread).collect()
}
