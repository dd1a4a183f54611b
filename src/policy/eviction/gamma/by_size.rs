//! Gamma(S)-LRU (Psounis et al., section 3.4): gamma falls with size, along the paper's curve.

use super::GammaLru;
use crate::policy::registry::{EvictionEntry, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gamma-size-lru",
    "Gamma-LRU with gamma falling from 0.2 at 1 KB to 0.05 at 250 KB, its size limit.",
    Speed::Logarithmic,
    |_, _| Ok(GammaLru::boxed(None)),
)
.paper("Psounis et al.")
.departures("The quadratic from 30 KB to 250 KB starts flat.")
.memory(24, 0);

const SMALL_BYTES: u64 = KB;
const TYPICAL_BYTES: u64 = 30 * KB;
pub(super) const LARGEST_BYTES: u64 = 250 * KB;

pub(super) fn gamma(size: u64) -> f64 {
    let along = |from: u64, to: u64| (size.clamp(from, to) - from) as f64 / (to - from) as f64;
    0.2 - 0.1 * along(SMALL_BYTES, TYPICAL_BYTES)
        - 0.05 * along(TYPICAL_BYTES, LARGEST_BYTES).powi(2)
}

#[cfg(test)]
#[test]
fn gamma_follows_the_papers_curve() {
    for (size, expected) in
        [(1, 0.2), (15_872, 0.15), (30 * KB, 0.1), (140 * KB, 0.0875), (250 * KB, 0.05)]
    {
        assert!((gamma(size) - expected).abs() < 1e-12, "{size}");
    }
    let script = "a:256000 b:256001 a:256000 b:256001";
    assert_eq!(crate::engine::testing::outcomes("gamma-size-lru", 1 << 20, script), "--H-");
}
