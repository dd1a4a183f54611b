//! The classes into which `auto` sorts objects, and the scale on which it measures age.

use serde::{Deserialize, Serialize};

use crate::units::format_bytes;

/// Access counts: 1, 2, 3, 4, and then by powers of two.
pub(super) const COUNTS: usize = 10;
/// Typical gaps between an object's requests, by powers of four.
pub(super) const GAPS: usize = 14;
/// Sizes: under 512 bytes, and then by powers of four.
pub(super) const SIZES: usize = 10;
pub(super) const CLASSES: usize = COUNTS * GAPS * SIZES;

/// Ages are counted in requests, and binned by powers of two.
pub(super) const AGES: usize = 32;
/// The steps into which [`AgePoint`] divides a bin.
pub(super) const AGE_STEPS: u16 = 256;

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

    #[inline]
    pub fn bin(self) -> usize {
        usize::from(self.0 / AGE_STEPS) % AGES
    }

    #[inline]
    pub fn step(self) -> u16 {
        self.0 % AGE_STEPS
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Class {
    pub count: usize,
    pub gap: usize,
    pub size: usize,
}

impl Class {
    #[inline]
    pub fn of(count: u32, typical_gap: f32, size: u64) -> Self {
        let count = if count <= 4 { count.saturating_sub(1) } else { (count - 1).ilog2() + 2 };
        Self {
            count: (count as usize).min(COUNTS - 1),
            gap: (AgePoint::of(typical_gap as u32).bin() / 2).min(GAPS - 1),
            size: (((size | 128).ilog2() as usize - 7) / 2).min(SIZES - 1),
        }
    }

    #[inline]
    pub fn number(self) -> usize {
        (self.count * GAPS + self.gap) * SIZES + self.size
    }

    pub fn is_first_request(self) -> bool {
        self.count == 0
    }

    /// The geometric middle of the class's sizes.
    pub fn typical_bytes(self) -> f32 {
        (256u64 << (2 * self.size)) as f32
    }

    pub fn describe(self) -> String {
        let size = match self.size {
            0 => "under 512 B".to_owned(),
            size => format!("from {}", format_bytes(128 << (2 * size))),
        };
        let gap = 2u64 << (2 * self.gap);
        match self.count {
            0 => format!("seen once, {size}"),
            count @ 1..4 => format!("seen {} times, about every {gap} requests, {size}", count + 1),
            count => {
                format!("seen over {} times, about every {gap} requests, {size}", 1 << (count - 2))
            }
        }
    }
}
