//! Estimates the rate at which each class comes back at each age.
//!
//! Most classes have seen too little to stand alone. So a class's hazard is a product of factors
//! that it shares with others, from the coarsest to the finest, each fitted to what the coarser
//! ones leave unexplained and drawn towards 1 where the evidence is thin.

use serde::{Deserialize, Serialize};

use super::age::{AGES, ByAge};
use super::class::{Arrival, COUNTS, Class, GAPS, RECENTS, SIZES};
use super::returns::ClassCounts;
use crate::collections::column::Column;

/// With no evidence, this share comes back within each doubling of age.
const PRIOR_HAZARD: f32 = 0.05;
/// The same for objects that came in a surge, which have to earn their place.
const PRIOR_SURGE_HAZARD: f32 = 0.0005;
/// The returns that an age bin needs before its own evidence outweighs its neighbours'.
const BIN_RETURNS: f32 = 32.0;

/// One way to group classes. No group mixes two kinds of [`Arrival`].
struct Level {
    group: fn(Class) -> usize,
    /// The returns that a group needs before its own evidence outweighs the coarser levels'.
    prior_returns: f32,
    /// The weight of the evidence from one age bin away.
    neighbour: f32,
}

const LEVELS: [Level; 5] = [
    Level { group: |_| 0, prior_returns: 1.0, neighbour: 0.3 },
    Level { group: |class| class.count.into(), prior_returns: 4.0, neighbour: 0.3 },
    Level {
        group: |class| usize::from(class.recent) * COUNTS + usize::from(class.count),
        prior_returns: 8.0,
        neighbour: 0.3,
    },
    Level {
        // Seen once, twice, three or four times, or more.
        group: |class| {
            usize::from(class.count.min(4) / 2 + class.count.min(1)) * GAPS + usize::from(class.gap)
        },
        prior_returns: 8.0,
        neighbour: 0.3,
    },
    Level {
        group: |class| usize::from(class.count.min(1)) * SIZES + usize::from(class.size),
        prior_returns: 8.0,
        neighbour: 0.6,
    },
];

/// The factors of one level's groups. A group that is not in use has the factor 1.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Factors {
    /// By [`Level::key`], the group's place in `factors` plus one, or 0.
    places: Column<u16>,
    factors: Vec<ByAge>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Hazards([Factors; LEVELS.len()]);

impl Hazards {
    pub fn fit(classes: &[ClassCounts]) -> Self {
        let mut hazards: Vec<ByAge> = classes.iter().map(|counts| prior(counts.class)).collect();
        Self(LEVELS.each_ref().map(|level| level.fit(classes, &mut hazards)))
    }

    /// The expected returns of one object that waits through each whole bin.
    pub fn of(&self, class: Class) -> ByAge {
        let mut hazard = prior(class);
        for (level, fitted) in LEVELS.iter().zip(&self.0) {
            if let Some(place) = usize::from(fitted.places.value(level.key(class))).checked_sub(1) {
                multiply(&mut hazard, &fitted.factors[place]);
            }
        }
        hazard.map(|hazard| hazard.clamp(1e-9, 1e3))
    }
}

fn prior(class: Class) -> ByAge {
    [if class.arrival.is_surge() { PRIOR_SURGE_HAZARD } else { PRIOR_HAZARD }; AGES]
}

impl Level {
    fn key(&self, class: Class) -> u32 {
        ((self.group)(class) * Arrival::ALL.len() + class.arrival as usize) as u32
    }

    /// Fits this level to what `hazards` leave unexplained, and multiplies it into them.
    fn fit(&self, classes: &[ClassCounts], hazards: &mut [ByAge]) -> Factors {
        let mut places = Column::<u16>::default();
        let mut groups: Vec<(ByAge, ByAge)> = Vec::with_capacity(COUNTS * RECENTS);
        for (counts, hazard) in classes.iter().zip(&*hazards) {
            let place = places.entry(self.key(counts.class));
            if *place == 0 {
                groups.push(([0.0; AGES], [0.0; AGES]));
                *place = groups.len() as u16;
            }
            let (seen, expected) = &mut groups[usize::from(*place) - 1];
            for age in 0..AGES {
                seen[age] += counts.returns[age];
                expected[age] += counts.exposure[age] * hazard[age];
            }
        }
        let factors = Vec::from_iter(groups.iter().map(|(seen, due)| self.factor(seen, due)));
        for (counts, hazard) in classes.iter().zip(hazards) {
            multiply(hazard, &factors[usize::from(places[self.key(counts.class)]) - 1]);
        }
        Factors { places, factors }
    }

    /// Seen over expected, drawn towards the same ratio over the neighbouring ages.
    fn factor(&self, seen: &ByAge, expected: &ByAge) -> ByAge {
        let (seen_nearby, expected_nearby) = (self.blur(seen), self.blur(expected));
        std::array::from_fn(|age| {
            let nearby = (seen_nearby[age] + self.prior_returns)
                / (expected_nearby[age] + self.prior_returns);
            let weight = BIN_RETURNS * nearby.min(1.0);
            (seen[age] + weight) / (expected[age] + weight / nearby)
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
