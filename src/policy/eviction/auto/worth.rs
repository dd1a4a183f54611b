//! What a hazard makes an object worth: the hits to expect for the time that it stays.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::age::{AGE_STEPS, AGES, AgePoint, ByAge, bin_width};

/// Ages that are worked on side by side, which lets the compiler use vector instructions.
const LANES: usize = 4;

/// What can be expected of keeping an object through each age bin that it reaches.
pub(super) struct Expectation {
    /// The chance of a hit in the bin.
    chance: ByAge,
    /// The requests that pass, on average, before the hit or the end of the bin.
    stay: ByAge,
}

impl Expectation {
    pub fn of(hazard: &ByAge) -> Self {
        // The share of the bin that is waited is (1 - e^-h) / h, here from the series of e^h.
        let waited = hazard.map(|h| {
            let rest = 1.0 + h * (1.0 / 2.0 + h * (1.0 / 6.0 + h * (1.0 / 24.0 + h / 120.0)));
            rest / (1.0 + h * rest)
        });
        Self {
            chance: from_fn(|age| (hazard[age] * waited[age]).min(1.0)),
            stay: from_fn(|age| bin_width(age) * waited[age]),
        }
    }

    /// The chance of a hit for an object kept from the start of bin `from` to the end of bin `to`.
    pub fn chance(&self, from: usize, to: usize) -> f32 {
        1.0 - (from..=to).map(|age| 1.0 - self.chance[age]).product::<f32>()
    }

    /// The best ratio of hits to stay over any horizon, at each age. Every stay is `overhead` longer.
    ///
    /// Only the first `known` bins have evidence. No horizon that starts in them goes further, and
    /// any other is one bin long.
    pub fn worth(&self, overhead: f32, known: usize) -> Worth {
        let known = known.next_multiple_of(LANES).min(AGES);
        let mut bins: ByAge = from_fn(|age| self.chance[age] / (self.stay[age] + overhead));
        for (chunk, best) in bins[..known].as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let (mut waiting, mut hits, mut stay) =
                ([0f32; LANES], [0f32; LANES], [overhead; LANES]);
            for age in chunk * LANES..known {
                // Lane `n` is the object that starts at the chunk's bin `n`.
                let starting = (age - chunk * LANES) as u32;
                for lane in 0..LANES {
                    let waits = if lane as u32 == starting { 1.0 } else { waiting[lane] };
                    hits[lane] += waits * self.chance[age];
                    stay[lane] += waits * self.stay[age];
                    let (left, ratio) = (waits - waits * self.chance[age], hits[lane] / stay[lane]);
                    waiting[lane] = if left > 1e-6 { left } else { 0.0 };
                    best[lane] = if ratio > best[lane] { ratio } else { best[lane] };
                }
            }
        }
        // A bin's hazard is its average, so where worth falls, its start lies between the two bins.
        let roots = bins.map(f32::sqrt);
        Worth(from_fn(|age| (roots[age.saturating_sub(1)] * roots[age]).max(bins[age])))
    }

    /// What a newcomer earns if kept to the end of each bin. A hit that is `patience` requests
    /// away counts half.
    pub fn horizons(&self, overhead: f32, patience: f32) -> Horizons {
        let (mut waiting, mut hits, mut stay) = (1.0, 0.0, overhead);
        let mut horizons = Horizons::default();
        for age in 0..AGES {
            let delay = bin_width(age) + self.stay[age] / 2.0;
            hits += waiting * self.chance[age] * patience / (patience + delay);
            stay += waiting * self.stay[age];
            waiting = if waiting > 1e-6 { waiting * (1.0 - self.chance[age]) } else { 0.0 };
            (horizons.hits[age], horizons.stay[age]) = (hits, stay);
        }
        horizons
    }
}

/// Hits for each request of stay, at the start of each age bin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Worth(ByAge);

impl Worth {
    #[inline]
    pub fn at(&self, age: AgePoint) -> f32 {
        let within = f32::from(age.step()) / f32::from(AGE_STEPS);
        self.0[age.bin()] * (1.0 - within) + self.0[(age.bin() + 1) % AGES] * within
    }

    pub fn times(self, factor: f32) -> Self {
        Self(self.0.map(|worth| worth * factor))
    }
}

/// For each length of time that a newcomer might be kept, its chance of a hit and its mean stay.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Horizons {
    pub hits: ByAge,
    pub stay: ByAge,
}

impl Horizons {
    /// The best worth, net of a write that costs `price` hits. It is negative if no horizon repays
    /// the write. A hit also spares the write that a later miss would bring.
    #[inline]
    pub fn net_worth(&self, price: f32) -> f32 {
        let net: ByAge =
            from_fn(|age| (self.hits[age] - price * (1.0 - self.hits[age])) / self.stay[age]);
        net.into_iter().fold(f32::MIN, |best, net| if net > best { net } else { best })
    }
}
