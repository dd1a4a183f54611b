//! The miss curve of a full cache near the real size, fitted to the start of the input.
//!
//! Sizes are in doublings from the real one. The curve's *slope* is the share of the misses that a
//! doubling removes, on a logarithmic scale, and its *bend* is the factor by which the slope grows
//! with each doubling. Under Zipf's law the bend is above 1, since hits rise at least as fast as the
//! logarithm of the size while the misses that are left dwindle. Where new content sets a floor to
//! the misses it is below 1.

use super::constants::*;

/// Three requests' worth of belief in an ordinary slope, for input that shows next to nothing.
const PRIOR: Observation = Observation { distance: -1.0, differing: 0.5, agreeing: 2.5 };

/// Nine in ten of a normal distribution lie within this many deviations.
pub(super) const NINE_IN_TEN: f64 = 1.645;

/// The requests of one period that the smaller of two caches missed: the real one, and one that is
/// `distance` doublings larger. They are counted in units that vary as single requests would.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub distance: f64,
    /// The larger cache hit these, and missed the others.
    pub differing: f64,
    pub agreeing: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Curve {
    pub slope: f64,
    pub bend: f64,
}

impl Curve {
    /// The misses at size `to` over those at size `from`.
    pub fn misses(self, from: f64, to: f64) -> f64 {
        (-self.slope * (reach(to, self.bend) - reach(from, self.bend))).exp()
    }

    /// The size that has `misses` times those of the real one.
    pub fn size_for(self, misses: f64) -> f64 {
        let (reach, rate) = (-misses.max(1e-12).ln() / self.slope, self.bend.ln());
        let size = if rate.abs() < 1e-6 { reach } else { (reach * rate).max(-1.0).ln_1p() / rate };
        size.clamp(-30.0, 30.0)
    }

    /// The power of time that the depth goes with. It grows at the rate of the misses.
    pub fn depth_exponent(self) -> f64 {
        (1.0 + self.slope / std::f64::consts::LN_2).min(2.5).recip()
    }
}

/// The integral of the slope from the real size to `size`, over the slope at the real size.
fn reach(size: f64, bend: f64) -> f64 {
    let (size, rate) = (size.clamp(-30.0, 30.0), bend.ln());
    if rate.abs() < 1e-6 { size } else { (size * rate).exp_m1() / rate }
}

/// The likely curve, and those at the two ends of each doubt about it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curves {
    pub likely: Curve,
    pub doubts: [[Curve; 2]; 2],
    /// How many independent requests the slope rests on.
    evidence: f64,
    /// How many times more the periods vary than chance alone would make them.
    pub dispersion: f64,
}

impl Curves {
    pub fn fit(observations: &[Observation]) -> Self {
        let top = observations.last().map_or(0.0, |last| last.distance.min(0.0));
        let within = |reach: f64| {
            let near =
                observations.iter().filter(|it| (top - reach..SLOPE_REACH).contains(&it.distance));
            Vec::from_iter(near.copied().chain([PRIOR]))
        };
        let (near, bend) = (within(SLOPE_REACH), likely_bend(&within(BEND_REACH)));
        let fit = |bend: f64| Curve { slope: best_slope(&near, bend), bend };
        let likely = fit(bend);
        let dispersion = dispersion(&near, likely);
        let evidence = near.iter().map(|it| it.differing).sum::<f64>() / dispersion;
        let bends = BEND_SPAN.map(|factor| fit(bend * factor));
        Self { likely, doubts: [bends, slopes(likely, evidence)], evidence, dispersion }
    }

    /// The likely curve, and then the two ends of each doubt.
    pub fn all(&self) -> [Curve; 5] {
        let [[a, b], [c, d]] = self.doubts;
        [self.likely, a, b, c, d]
    }

    /// Leans on `other` where there is little to go by. A few large objects can make up most bytes,
    /// and the curve of requests is then the better guide to that of bytes.
    pub fn leaning_on(self, other: &Self) -> Self {
        let borrowed = BORROWED_REQUESTS.min(other.evidence);
        let weight = borrowed / (borrowed + self.evidence);
        let blend = |ours: Curve, theirs: Curve| Curve {
            slope: ours.slope + weight * (theirs.slope - ours.slope),
            bend: ours.bend + weight * (theirs.bend - ours.bend),
        };
        let (likely, evidence) = (blend(self.likely, other.likely), self.evidence + borrowed / 2.0);
        let bends = [0, 1].map(|end| blend(self.doubts[0][end], other.doubts[0][end]));
        Self { likely, doubts: [bends, slopes(likely, evidence)], evidence, ..self }
    }
}

fn slopes(likely: Curve, evidence: f64) -> [Curve; 2] {
    let factor = (NINE_IN_TEN * (SLOPE_DRIFT.powi(2) + (evidence + 1.0).recip()).sqrt()).exp();
    [factor.recip(), factor].map(|factor| Curve { slope: likely.slope * factor, ..likely })
}

/// The chance that the larger cache hits what the smaller one missed.
fn chance(observation: &Observation, curve: Curve) -> f64 {
    let exposure = curve.slope * reach(observation.distance, curve.bend).abs();
    (-(-exposure).exp_m1()).clamp(1e-9, 1.0 - 1e-9)
}

/// By maximum likelihood. The score falls as the slope rises, so halving finds its zero.
fn best_slope(observations: &[Observation], bend: f64) -> f64 {
    let (mut low, mut high) = (1e-4f64, 4.0f64);
    for _ in 0..20 {
        let slope = (low * high).sqrt();
        let score = observations.iter().map(|it| {
            let exposure = reach(it.distance, bend).abs() + 1e-9;
            exposure * (it.differing / (slope * exposure).exp_m1() - it.agreeing)
        });
        *(if score.sum::<f64>() > 0.0 { &mut low } else { &mut high }) = slope;
    }
    (low * high).sqrt()
}

/// The mean of the posterior, over a grid of three deviations each way.
fn likely_bend(observations: &[Observation]) -> f64 {
    let grid = Vec::from_iter((-12..=12).map(|step| {
        let deviations = f64::from(step) / 4.0;
        let bend = USUAL_BEND * (deviations * BEND_DEVIATION).exp();
        let curve = Curve { slope: best_slope(observations, bend), bend };
        let likelihood = observations.iter().map(|it| {
            let chance = chance(it, curve);
            it.differing * chance.ln() + it.agreeing * (1.0 - chance).ln()
        });
        (deviations, likelihood.sum::<f64>(), dispersion(observations, curve))
    }));
    let dispersion = grid.iter().map(|point| point.2).fold(f64::INFINITY, f64::min);
    let belief = |&(deviations, likelihood, _): &(f64, f64, f64)| {
        BEND_EVIDENCE * likelihood / dispersion - deviations.powi(2) / 2.0
    };
    let best = grid.iter().map(belief).fold(f64::NEG_INFINITY, f64::max);
    let weighted = |value: fn(f64) -> f64| -> f64 {
        grid.iter().map(|point| (belief(point) - best).exp() * value(point.0)).sum()
    };
    // However long the input, the bend under the real size is not the bend above it.
    let deviations = (weighted(|deviations| deviations) / weighted(|_| 1.0)).clamp(-1.5, 1.5);
    USUAL_BEND * (deviations * BEND_DEVIATION).exp()
}

/// Pearson's statistic over its degrees of freedom, and at least 1.
fn dispersion(observations: &[Observation], curve: Curve) -> f64 {
    let residuals = Vec::from_iter(observations.iter().filter_map(|it| {
        let chance = chance(it, curve);
        let expected = (it.differing + it.agreeing) * chance;
        (expected > 2.0).then(|| (it.differing - expected).powi(2) / (expected * (1.0 - chance)))
    }));
    (residuals.iter().sum::<f64>() / (residuals.len().max(2) - 1) as f64).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn_from(curve: Curve, requests: f64) -> Vec<Observation> {
        let observe = |quarter: i32| {
            let blank = Observation { distance: f64::from(quarter) / 4.0, ..PRIOR };
            let differing = requests * chance(&blank, curve);
            Observation { differing, agreeing: requests - differing, ..blank }
        };
        (-24..-3).map(observe).collect()
    }

    #[test]
    fn a_curve_is_recovered_from_its_own_observations() {
        for (slope, bend) in [(0.05, 1.3), (0.2, 1.1), (0.4, 1.5)] {
            let fitted = Curves::fit(&drawn_from(Curve { slope, bend }, 1e6)).likely;
            assert!((fitted.slope / slope - 1.0).abs() < 0.05, "{fitted:?}");
            assert!((fitted.bend / bend - 1.0).abs() < 0.03, "{fitted:?}");
        }
    }

    #[test]
    fn less_evidence_leaves_more_doubt() {
        let spread = |requests: f64| {
            let [low, high] =
                Curves::fit(&drawn_from(Curve { slope: 0.1, bend: 1.3 }, requests)).doubts[1];
            high.slope / low.slope
        };
        assert!(spread(3.0) > 2.0 * spread(3000.0));
        assert!(Curves::fit(&[]).likely.slope.is_finite());
    }
}
