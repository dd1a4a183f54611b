//! The curves of Rizzo and Vicisano's paper, measured on this traffic.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::figures::{GapPoint, Learned, LivePoint, SizeClassPoint};
use crate::cache::access::Access;
use crate::policy::eviction::lrv::model::{
    Reaccesses, SIZE_CLASSES, TOP_COUNT, class_floor, class_of,
};

/// The live-document size is kept at up to this many moments, evenly spaced.
const MOMENTS: usize = 128;
/// As in the policy, a fit that fails leaves the last good one, so fit along the way.
const REFIT_TICKS: u64 = 1 << 16;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Curves {
    model: Reaccesses,
    next_fit_tick: u64,
    /// Entry `i` counts gaps below 2^i seconds and not below half that.
    gaps: [u64; 32],
    /// The change in the live-document size at each moment, in wrapping arithmetic.
    live_changes: Vec<u64>,
    /// Moments are 2^`spacing_bits` seconds apart.
    spacing_bits: u32,
}

impl Default for Curves {
    fn default() -> Self {
        Self {
            model: Reaccesses::default(),
            next_fit_tick: REFIT_TICKS,
            gaps: [0; 32],
            live_changes: vec![0; MOMENTS],
            spacing_bits: 0,
        }
    }
}

impl Curves {
    #[inline]
    pub fn observe(&mut self, access: &Access) {
        self.model.observe(access);
        if access.tick >= self.next_fit_tick {
            self.next_fit_tick = access.tick + REFIT_TICKS;
            self.model.refit();
        }
        let weight = u64::from(access.weight) * u64::from(access.count > 1);
        self.gaps[(u32::BITS - (access.gap as u32).leading_zeros()).min(31) as usize] += weight;

        // The object was live at every moment between its previous request and this one.
        let (from, to) = ((access.now - f64::from(access.gap)) as u32, access.now as u32);
        while (to >> self.spacing_bits) as usize + 1 >= MOMENTS {
            self.widen();
        }
        for (second, change) in [(from, 1), (to, u64::MAX)] {
            let sum = &mut self.live_changes[(second >> self.spacing_bits) as usize + 1];
            *sum = sum.wrapping_add((access.size * weight).wrapping_mul(change));
        }
    }

    /// Drops every other moment.
    #[cold]
    fn widen(&mut self) {
        let mut wider = vec![0u64; MOMENTS];
        for (moment, change) in self.live_changes.iter().enumerate() {
            wider[moment.div_ceil(2)] = wider[moment.div_ceil(2)].wrapping_add(*change);
        }
        self.live_changes = wider;
        self.spacing_bits += 1;
    }

    pub fn is_sound(&self) -> bool {
        self.live_changes.len() == MOMENTS && self.spacing_bits < 31
    }

    pub fn live_documents(&self, clock: &Clock) -> Vec<LivePoint> {
        let start_ms = clock.latest_ms().saturating_sub(clock.elapsed_ms());
        let mut bytes = 0u64;
        let points = self.live_changes.iter().zip(0u64..).map(|(change, moment)| {
            bytes = bytes.wrapping_add(*change);
            ((moment << self.spacing_bits) * 1000, bytes)
        });
        points
            .take_while(|&(offset_ms, _)| offset_ms <= clock.elapsed_ms())
            .map(|(offset_ms, bytes)| LivePoint { time_ms: start_ms + offset_ms, bytes })
            .collect()
    }

    pub fn learned(&self) -> Learned {
        let mut model = self.model.clone();
        model.refit();
        let fit = model.fit();
        let by_count =
            (2..=TOP_COUNT as u32).map(|count| class_of(count, 0)..class_of(count, 0) + 1);
        let by_size = (0..SIZE_CLASSES).filter(|&class| model.entered(class) > 0);
        let all_gaps: f64 = self.gaps.iter().map(|&gaps| gaps as f64).sum();
        let octaves = self.gaps.iter().rposition(|&gaps| gaps > 0).map_or(0, |last| last + 1);
        let mut shorter = 0.0;
        Learned {
            c: fit.c,
            tau1_seconds: fit.tau1,
            tau2_seconds: fit.tau2,
            fitted: model.is_fitted(),
            reaccess_by_count: std::iter::once(0..SIZE_CLASSES)
                .chain(by_count)
                .map(|classes| model.measured(classes))
                .collect(),
            reaccess_by_size: by_size
                .map(|class| SizeClassPoint {
                    from_bytes: class_floor(class),
                    objects: model.entered(class),
                    probability: model.measured(class..class + 1),
                })
                .collect(),
            gaps: (0..octaves)
                .map(|octave| {
                    shorter += self.gaps[octave] as f64;
                    let seconds = (octave as f64).exp2();
                    let fitted = 1.0 - fit.survival(seconds);
                    GapPoint { seconds, measured: shorter / all_gaps, fitted }
                })
                .collect(),
        }
    }
}
