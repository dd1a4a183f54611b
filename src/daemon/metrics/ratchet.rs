//! Keeps estimated counters from falling.
//!
//! Under sampling, hits are the exact total less the estimated misses, which can dip. Prometheus
//! would take a dip for a restart, and count the whole value again.

use std::collections::HashMap;

use crate::engine::figures::{Figures, Tally};

/// The highest values that have been exported for one cache.
#[derive(Clone, Copy, Default)]
struct Peak {
    tally: Tally,
    saved_ms: u64,
}

impl Peak {
    fn hold(mut self, tally: &mut Tally, saved_ms: &mut u64) -> Self {
        // Requests are exact, so fewer of them mean that the cache really began again.
        if tally.requests < self.tally.requests {
            self = Self::default();
        }
        tally.hits = tally.hits.max(self.tally.hits);
        tally.hit_bytes = tally.hit_bytes.max(self.tally.hit_bytes);
        *saved_ms = self.saved_ms.max(*saved_ms);
        Self { tally: *tally, saved_ms: *saved_ms }
    }
}

#[derive(Default)]
pub(super) struct Ratchet {
    /// By whether it is the mirror, its policy and its size.
    shadows: HashMap<(bool, String, u64), Peak>,
    ceiling: Peak,
}

impl Ratchet {
    /// Raises any counter that is below what an earlier call left it at.
    pub fn hold(&mut self, figures: &mut Figures) {
        let earlier = std::mem::take(&mut self.shadows);
        let mirror = figures.mirror.iter_mut().map(|mirror| (true, mirror));
        for (is_mirror, shadow) in figures.shadows.iter_mut().map(|it| (false, it)).chain(mirror) {
            let key = (is_mirror, shadow.policy.clone(), shadow.capacity_bytes);
            let peak = earlier.get(&key).copied().unwrap_or_default();
            let peak = if shadow.sampled { peak } else { Peak::default() };
            self.shadows.insert(key, peak.hold(&mut shadow.tally, &mut shadow.saved_ms));
        }
        self.ceiling = self.ceiling.hold(&mut figures.ceiling, &mut 0);
    }
}

#[cfg(test)]
#[test]
fn a_dip_is_hidden_and_a_fresh_start_is_not() {
    use crate::engine::figures::ShadowFigures;

    let mut ratchet = Ratchet::default();
    let exported = [(100, 50), (101, 42), (120, 55), (10, 1)].map(|(requests, hits)| {
        let tally = Tally { requests, hits, bytes: requests, hit_bytes: hits };
        let shadow = ShadowFigures { tally, saved_ms: hits, sampled: true, ..Default::default() };
        let mut figures = Figures { shadows: vec![shadow], ceiling: tally, ..Figures::default() };
        ratchet.hold(&mut figures);
        let shadow = &figures.shadows[0];
        [shadow.tally.hits, shadow.tally.hit_bytes, shadow.saved_ms, figures.ceiling.hits]
    });
    assert_eq!(exported, [[50; 4], [50; 4], [55; 4], [1; 4]]);
}
