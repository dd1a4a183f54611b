//! Hash sampling that favours large objects.
//!
//! Plain sampling gets byte ratios wrong, because a few huge objects carry many of the bytes and
//! each is either in or out. So an object's chance grows with its size, up to certainty. It then
//! stands for fewer objects, and takes less of the scaled-down cache in proportion.

use serde::{Deserialize, Serialize};

use crate::units::KB;

/// Objects below this size are sampled at the base rate, which doubles as size does from here.
const ORDINARY_BYTES: u64 = 16 * KB;

/// Thinner samples would eat into the key bits that the index uses as tags.
const MAX_HALVINGS: u8 = 24;

/// Keeps a share of the objects that is a power of two. A thinner sample is a subset of a thicker
/// one, and in both an object takes the same space, unless it is large enough to be certain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sample {
    halvings: u8,
}

impl Sample {
    pub const ALL: Self = Self { halvings: 0 };

    /// The nearest sample to a rate in (0, 1].
    pub fn from_rate(rate: f64) -> Self {
        Self { halvings: ((-rate.log2()).round() as u8).min(MAX_HALVINGS) }
    }

    pub fn rate(self) -> f64 {
        1.0 / self.one_in() as f64
    }

    pub fn one_in(self) -> u64 {
        1 << self.halvings
    }

    #[inline]
    pub fn is_exact(self) -> bool {
        self.halvings == 0
    }

    pub fn is_sound(self) -> bool {
        self.halvings <= MAX_HALVINGS
    }

    /// Half as many objects, or `None` at the thinnest.
    pub fn thinner(self) -> Option<Self> {
        Some(Self { halvings: self.halvings + 1 }).filter(|thinner| thinner.is_sound())
    }

    /// How many objects of this size one sampled object stands for.
    #[inline]
    pub fn weight(self, size: u64) -> u32 {
        if self.is_exact() { 1 } else { 1 << self.halvings >> self.doublings(size) }
    }

    #[inline]
    pub fn includes(self, key: u64, size: u64) -> bool {
        u64::from(key as u32) * u64::from(self.weight(size)) < 1 << 32
    }

    /// The share of the scaled-down cache taken by an object of `size` that really takes `space`.
    #[inline]
    pub fn scale(self, space: u64, size: u64) -> u64 {
        if self.is_exact() { space } else { space >> self.doublings(size) }
    }

    /// How often an object's chance is doubled for its size.
    #[inline]
    fn doublings(self, size: u64) -> u32 {
        ((size / (ORDINARY_BYTES / 2)) | 1).ilog2().min(self.halvings.into())
    }
}
