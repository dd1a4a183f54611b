//! Hash sampling that favours large objects.
//!
//! Plain sampling gets byte ratios wrong, because a few huge objects carry many of the bytes and
//! each is either in or out. So an object's chance grows with its size, up to certainty. It then
//! stands for fewer objects, and takes less of the scaled-down cache in proportion.

use serde::{Deserialize, Serialize};

use crate::units::KB;

/// Objects up to this size are sampled at the base rate.
const ORDINARY_BYTES: u64 = 16 * KB;

/// Thinner samples would eat into the key bits that the index uses as tags.
const MAX_ONE_IN: u32 = 1 << 24;

/// Keeps one ordinary object in `one_in`. A thinner sample is a subset of a thicker one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sample {
    one_in: u32,
}

impl Sample {
    pub const ALL: Self = Self { one_in: 1 };

    pub fn from_rate(rate: f64) -> Self {
        Self { one_in: ((1.0 / rate).round() as u32).clamp(1, MAX_ONE_IN) }
    }

    pub fn rate(self) -> f64 {
        1.0 / f64::from(self.one_in)
    }

    pub fn one_in(self) -> u64 {
        self.one_in.max(1).into()
    }

    #[inline]
    pub fn is_exact(self) -> bool {
        self.one_in <= 1
    }

    /// About two thirds as many objects, or `None` at the thinnest.
    pub fn thinner(self) -> Option<Self> {
        let one_in = self.one_in.saturating_add(self.one_in.div_ceil(2));
        (one_in <= MAX_ONE_IN).then_some(Self { one_in })
    }

    /// How many objects of this size one sampled object stands for.
    #[inline]
    pub fn weight(self, size: u64) -> u32 {
        if self.is_exact() || size <= ORDINARY_BYTES {
            return self.one_in;
        }
        (self.one_in() * ORDINARY_BYTES).div_ceil(size) as u32
    }

    #[inline]
    pub fn includes(self, key: u64, size: u64) -> bool {
        u64::from(key as u32) * u64::from(self.weight(size)) < 1 << 32
    }

    /// The share of the scaled-down cache taken by an object of `size` that really takes `space`.
    #[inline]
    pub fn scale(self, space: u64, size: u64) -> u64 {
        if self.is_exact() || size <= ORDINARY_BYTES {
            return space;
        }
        space * u64::from(self.weight(size)) / self.one_in()
    }
}
