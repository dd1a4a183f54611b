//! What Squid would have done unsteered: the mirror's figures, less the error that the mirror had
//! while Squid was left alone.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;

/// Evidence fades by a factor of e in so many requests.
const MEMORY_REQUESTS: f64 = 1e6;

/// So many of the mirror's hits show half of its error. Fewer could differ by chance.
const CONVINCING_HITS: f64 = 100.0;

/// A mirror that seems further off than this was measured on a Squid that was not itself.
const CREDIBLE: (f64, f64) = (0.25, 4.0);

/// Fewer misses than this do not show how much of them Squid stores.
const CONVINCING_MISSES: f64 = 200.0;

/// Fading sums.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Baseline {
    /// Squid's hits and the mirror's.
    real: Amounts,
    own: Amounts,
    /// Squid's misses while nothing was refused, and the bytes that it wrote for them.
    missed: Amounts,
    written_bytes: f64,
}

impl Baseline {
    pub fn take_hits(&mut self, requests: f64, real: Amounts, own: Amounts) {
        let kept = (-requests / MEMORY_REQUESTS).exp();
        (self.real, self.own) = (self.real * kept + real, self.own * kept + own);
    }

    pub fn take_writes(&mut self, missed: Amounts, written_bytes: f64) {
        let kept = (-missed.requests.abs() / MEMORY_REQUESTS).exp();
        self.missed = self.missed * kept + missed;
        self.written_bytes = self.written_bytes * kept + written_bytes;
    }

    /// Squid's hits for each of the mirror's. It is 1 until it has been measured.
    pub fn hits_per_mirror_hit(&self) -> Amounts {
        let trust = self.own.requests.max(0.0) / (self.own.requests.abs() + CONVINCING_HITS);
        Amounts::each(|it| {
            let error = (self.real[it] - self.own[it]) / self.own[it].max(1.0);
            (1.0 + trust * error).clamp(CREDIBLE.0, CREDIBLE.1)
        })
    }

    /// The share of the bytes of its misses that Squid writes. The mirror cannot say: a reply that
    /// we refused looks like one that no cache may store.
    pub fn write_share(&self) -> Option<f64> {
        let is_measured = self.missed.requests >= CONVINCING_MISSES && self.written_bytes > 0.0;
        is_measured.then(|| self.written_bytes / self.missed.bytes.max(self.written_bytes))
    }
}
