//! The scale on which `auto` measures age: requests on its own clock, by powers of two.

use serde::{Deserialize, Serialize};

/// The number of age bins.
pub(super) const AGES: usize = 32;
/// The steps into which [`AgePoint`] divides a bin.
pub(super) const AGE_STEPS: u16 = 256;

/// One number for each age bin.
pub(super) type ByAge = [f32; AGES];

/// The requests that a bin spans.
#[inline]
pub(super) fn bin_width(bin: usize) -> f32 {
    f32::from_bits((127 + bin as u32) << 23)
}

/// An age on the logarithmic scale: bin `b` runs from 2^b - 1 to 2^(b+1) - 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct AgePoint(u16);

impl AgePoint {
    /// The exponent and the top of the mantissa of a float are just such a scale.
    #[inline]
    pub fn of(age: u32) -> Self {
        let bits = ((age.min(1 << 30) + 1) as i32 as f32).to_bits();
        Self(((bits - 1f32.to_bits()) >> 15) as u16)
    }

    /// The inverse of [`AgePoint::of`], to within a step.
    #[inline]
    pub fn requests(self) -> f32 {
        f32::from_bits((u32::from(self.0) << 15) + 1f32.to_bits()) - 1.0
    }

    #[inline]
    pub fn bin(self) -> usize {
        usize::from(self.0 / AGE_STEPS) % AGES
    }

    #[inline]
    pub fn step(self) -> u16 {
        self.0 % AGE_STEPS
    }
}
