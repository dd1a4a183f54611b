//! The linear system of section 2.1, which ties the alphas to the correlations at each distance.
//!
//! Divided by its diagonal it is a Yule-Walker system, so Levinson's recursion solves it for every
//! history up to h in O(h^2). A correlation at distance i is (c(i) - sum p^2) / (1 - sum p^2).

/// The correlation at the distance just past `alphas` that they alone would give.
fn predicted(alphas: &[f64], correlations: &[f64]) -> f64 {
    alphas.iter().zip(correlations[..alphas.len()].iter().rev()).map(|(a, c)| a * c).sum()
}

/// Sets each alpha to `(alpha + weight x its mirror image) x scale`.
fn reflect(alphas: &mut [f64], weight: f64, scale: f64) {
    for near in 0..alphas.len().div_ceil(2) {
        let far = alphas.len() - 1 - near;
        let (a, b) = (alphas[near], alphas[far]);
        (alphas[near], alphas[far]) = ((a + weight * b) * scale, (b + weight * a) * scale);
    }
}

/// The alphas that give these correlations. `each` sees the solution for every history on the way.
/// The result is shorter than the input if no stationary process has such correlations.
pub(super) fn solve(correlations: &[f64], mut each: impl FnMut(&[f64])) -> Vec<f64> {
    let mut alphas = Vec::with_capacity(correlations.len());
    let mut unexplained = 1.0;
    for correlation in correlations {
        let last = (correlation - predicted(&alphas, correlations)) / unexplained;
        if last.is_nan() || last.abs() >= 1.0 {
            break;
        }
        reflect(&mut alphas, -last, 1.0);
        alphas.push(last);
        unexplained *= 1.0 - last * last;
        each(&alphas);
    }
    alphas
}

/// The inverse of [`solve`], for alphas that add up to less than 1.
fn correlations(alphas: &[f64]) -> Vec<f64> {
    let mut alphas = alphas.to_vec();
    let mut lasts = Vec::with_capacity(alphas.len());
    while let Some(last) = alphas.pop() {
        reflect(&mut alphas, last, 1.0 / (1.0 - last * last));
        lasts.push(last);
    }
    let mut correlations = Vec::with_capacity(lasts.len());
    let mut unexplained = 1.0;
    for &last in lasts.iter().rev() {
        correlations.push(predicted(&alphas, &correlations) + last * unexplained);
        reflect(&mut alphas, -last, 1.0);
        alphas.push(last);
        unexplained *= 1.0 - last * last;
    }
    correlations
}

/// The alphas whose correlations are `factor` times those of these. If there are none, as when
/// nearly every request is for a one-timer, the alphas stay as they are.
pub(super) fn scaled(alphas: &[f64], factor: f64) -> Vec<f64> {
    if factor != 1.0 {
        let correlations: Vec<f64> = correlations(alphas).iter().map(|c| c * factor).collect();
        let scaled = without_negatives(solve(&correlations, |_| ()));
        if scaled.len() == alphas.len() && scaled.iter().sum::<f64>() < 1.0 {
            return scaled;
        }
    }
    alphas.to_vec()
}

/// Cancels each negative alpha, which is noise, against its neighbours. The sum stays the same,
/// unless it is negative.
pub(super) fn without_negatives(mut alphas: Vec<f64>) -> Vec<f64> {
    let mut debt = 0.0;
    for at in (0..alphas.len()).chain((0..alphas.len()).rev()) {
        let balance = alphas[at] - debt;
        (alphas[at], debt) = (balance.max(0.0), (-balance).max(0.0));
    }
    alphas
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn solutions_satisfy_the_papers_equations(
            alphas in proptest::collection::vec(0.0..0.04f64, 1..24),
        ) {
            let c = correlations(&alphas);
            for i in 0..alphas.len() {
                let at = |j: usize| if i == j { 1.0 } else { c[i.abs_diff(j) - 1] };
                let sum: f64 = alphas.iter().enumerate().map(|(j, alpha)| alpha * at(j)).sum();
                assert!((sum - c[i]).abs() < 1e-9);
            }
            let solved = solve(&c, |_| ());
            assert_eq!(solved.len(), alphas.len());
            assert!(solved.iter().zip(&alphas).all(|(a, b)| (a - b).abs() < 1e-9));
        }
    }

    #[test]
    fn negative_alphas_are_paid_for_by_their_neighbours() {
        assert_eq!(without_negatives(vec![4.0, -1.0, 3.0, 1.0, -2.0]), [4.0, 0.0, 1.0, 0.0, 0.0]);
    }
}
