//! What LRV learns from the traffic: P(i), P(1, size) and D(t).

use serde::{Deserialize, Serialize};

use super::fit::{Fit, LONG_GAP, SHORT_GAP};
use crate::cache::access::Access;

/// Objects seen once are classed by size: under 512 bytes, then by powers of two up to 16 MB.
pub(crate) const SIZE_CLASSES: usize = 17;
/// P(i) levels off, so this count and all above it share a class.
pub(crate) const TOP_COUNT: usize = 10;
/// The size classes, then the counts from two up.
pub(super) const CLASSES: usize = SIZE_CLASSES + TOP_COUNT - 1;

#[inline]
fn size_class(size: u64) -> usize {
    ((size | 256).ilog2() as usize - 8).min(SIZE_CLASSES - 1)
}

/// The smallest size in a size class.
pub(crate) fn class_floor(class: usize) -> u64 {
    if class == 0 { 0 } else { 256 << class }
}

#[inline]
pub(crate) fn class_of(count: u32, size: u64) -> usize {
    if count <= 1 { size_class(size) } else { SIZE_CLASSES + (count as usize).min(TOP_COUNT) - 2 }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reaccesses {
    /// For each class, the objects that entered it and those of them that were asked for again.
    entered: [u64; CLASSES],
    returned: [u64; CLASSES],
    /// The paper's three accumulators.
    gaps: u64,
    short_gaps: u64,
    long_gaps: u64,
    /// The last good fit.
    fit: Option<Fit>,
}

impl Reaccesses {
    #[inline]
    pub fn observe(&mut self, access: &Access) {
        let weight = u64::from(access.weight);
        self.entered[class_of(access.count, access.size)] += weight;
        let repeats = weight * u64::from(access.count > 1);
        self.returned[class_of(access.count - 1, access.size)] += repeats;
        self.gaps += repeats;
        self.short_gaps += repeats * u64::from(access.gap <= SHORT_GAP);
        self.long_gaps += repeats * u64::from(access.gap <= LONG_GAP);
    }

    /// Fits D(t) again, and keeps the last fit if the traffic has none.
    pub fn refit(&mut self) {
        let share = |gaps: u64| gaps as f64 / self.gaps as f64;
        self.fit = Fit::through(share(self.short_gaps), share(self.long_gaps)).or(self.fit);
    }

    pub fn is_fitted(&self) -> bool {
        self.fit.is_some()
    }

    pub fn fit(&self) -> Fit {
        self.fit.unwrap_or_else(Fit::initial)
    }

    pub fn entered(&self, class: usize) -> u64 {
        self.entered[class]
    }

    /// The measured chance that an object in one of these classes is asked for again.
    pub fn measured(&self, classes: std::ops::Range<usize>) -> f64 {
        let sum = |counts: &[u64]| counts[classes.clone()].iter().map(|&n| n as f64).sum::<f64>();
        (sum(&self.returned) / sum(&self.entered).max(1.0)).min(1.0)
    }

    /// That chance for one class, by Laplace's rule, so that a new class is not written off.
    pub(super) fn probability(&self, class: usize) -> f32 {
        ((self.returned[class] as f64 + 1.0) / (self.entered[class] as f64 + 2.0)).min(1.0) as f32
    }
}
