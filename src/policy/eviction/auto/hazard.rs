//! Estimates the rate at which each class comes back at each age, and what that makes it worth.
//!
//! Most classes have seen too little to stand alone. So a class's hazard is a product of factors
//! that it shares with others, from the coarsest to the finest, each fitted to what the coarser
//! ones leave unexplained and drawn towards 1 where the evidence is thin.

use serde::{Deserialize, Serialize};

use super::class::{AGE_STEPS, AGES, AgePoint, COUNTS, Class, GAPS, SIZES};
use super::ledger::Account;

/// One number for each age bin.
pub(super) type ByAge = [f32; AGES];

/// With no evidence, this share comes back within each doubling of age.
const PRIOR_HAZARD: f32 = 0.05;

struct Level {
    groups: usize,
    group: fn(Class) -> usize,
    /// The returns that a group needs before its own evidence outweighs the coarser levels'.
    prior_returns: f32,
    /// The weight of the evidence from one age bin away.
    neighbour: f32,
}

const LEVELS: [Level; 4] = [
    Level { groups: 1, group: |_| 0, prior_returns: 1.0, neighbour: 0.3 },
    Level { groups: COUNTS, group: |class| class.count, prior_returns: 4.0, neighbour: 0.3 },
    Level {
        groups: COUNTS * GAPS,
        group: |class| class.count * GAPS + class.gap,
        prior_returns: 8.0,
        neighbour: 0.3,
    },
    Level {
        groups: 2 * SIZES,
        group: |class| 2 * class.size + usize::from(class.is_first_request()),
        prior_returns: 8.0,
        neighbour: 0.6,
    },
];

/// The factors of each level's groups.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Hazards([Vec<ByAge>; LEVELS.len()]);

impl Hazards {
    pub fn fit(accounts: &[Account]) -> Self {
        let mut hazards = vec![[PRIOR_HAZARD; AGES]; accounts.len()];
        Self(LEVELS.each_ref().map(|level| {
            let mut seen = vec![[0.0; AGES]; level.groups];
            let mut expected = seen.clone();
            for (account, hazard) in accounts.iter().zip(&hazards) {
                let group = (level.group)(account.class);
                for age in 0..AGES {
                    seen[group][age] += account.returns[age];
                    expected[group][age] += account.exposure[age] * hazard[age];
                }
            }
            let factors: Vec<ByAge> = seen
                .iter()
                .zip(&expected)
                .map(|(seen, expected)| level.factor(seen, expected))
                .collect();
            for (account, hazard) in accounts.iter().zip(&mut hazards) {
                multiply(hazard, &factors[(level.group)(account.class)]);
            }
            factors
        }))
    }

    /// The expected returns of one object that waits through each whole bin.
    pub fn of(&self, class: Class) -> ByAge {
        let mut hazard = [PRIOR_HAZARD; AGES];
        for (level, factors) in LEVELS.iter().zip(&self.0) {
            multiply(&mut hazard, &factors[(level.group)(class)]);
        }
        hazard.map(|hazard| hazard.clamp(1e-9, 1e3))
    }
}

impl Level {
    fn factor(&self, seen: &ByAge, expected: &ByAge) -> ByAge {
        let (seen, expected) = (self.blur(seen), self.blur(expected));
        std::array::from_fn(|age| {
            (seen[age] + self.prior_returns) / (expected[age] + self.prior_returns)
        })
    }

    fn blur(&self, values: &ByAge) -> ByAge {
        let (mut blurred, mut from_below, mut from_above) = (*values, 0.0, 0.0);
        for (up, down) in (0..AGES).zip((0..AGES).rev()) {
            blurred[up] += from_below;
            blurred[down] += from_above;
            from_below = self.neighbour * (from_below + values[up]);
            from_above = self.neighbour * (from_above + values[down]);
        }
        blurred
    }
}

fn multiply(product: &mut ByAge, factor: &ByAge) {
    product.iter_mut().zip(factor).for_each(|(product, factor)| *product *= factor);
}

/// What can be expected of keeping an object through each age bin that it reaches.
pub(super) struct Outlook {
    /// The chance of a hit in the bin.
    chance: ByAge,
    /// The requests that pass, on average, before the hit or the end of the bin.
    stay: ByAge,
}

impl Outlook {
    pub fn of(hazard: &ByAge) -> Self {
        let chance = hazard.map(|hazard| -(-hazard).exp_m1());
        let stay = std::array::from_fn(|age| (1u64 << age) as f32 * chance[age] / hazard[age]);
        Self { chance, stay }
    }

    /// The expected hits and stay of an object kept from the start of bin `from` to each later end.
    pub fn horizons(&self, from: usize) -> impl Iterator<Item = (f32, f32)> {
        (from..AGES).scan((0.0, 0.0), |(hits, stay): &mut (f32, f32), age| {
            let waiting = 1.0 - *hits;
            *hits += waiting * self.chance[age];
            *stay += waiting * self.stay[age];
            Some((*hits, *stay))
        })
    }

    /// The best ratio of hits to stay over any horizon, at each age. Every stay is `overhead` longer.
    pub fn worth(&self, overhead: f32) -> Worth {
        let best = |from: usize| {
            self.horizons(from).map(|(hits, stay)| hits / (stay + overhead)).fold(0.0, f32::max)
        };
        let bins: ByAge = std::array::from_fn(best);
        // A bin's hazard is its average, so where worth falls, its start lies between the two bins.
        Worth(std::array::from_fn(|age| {
            (bins[age.saturating_sub(1)].sqrt() * bins[age].sqrt()).max(bins[age])
        }))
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
}
