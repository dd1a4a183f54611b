//! A request as policies see it.

use serde::{Deserialize, Serialize};

use super::ObjectId;

/// Larger sizes are clamped to this, a terabyte less one byte.
pub(crate) const MAX_SIZE: u64 = (1 << 40) - 1;

/// [`Access::object`] in a question about an object that the URL cache does not know.
pub(crate) const NO_OBJECT: ObjectId = ObjectId::MAX;

/// A fetch that was not timed is taken to need this, plus a millisecond for each KB.
pub(crate) const DEFAULT_LATENCY_MS: u32 = 100;

#[inline]
pub(crate) fn default_fetch_ms(size: u64) -> u32 {
    DEFAULT_LATENCY_MS + (size.min(MAX_SIZE) >> 10) as u32
}

/// A cacheable request, with what the URL cache knows of its object.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Access {
    /// The object asked for.
    pub object: ObjectId,
    /// The requests for this version of the object, this one included. It stops at 65,535.
    pub count: u32,
    /// The object's size in bytes.
    pub size: u64,
    /// How many requests came before this one, cacheable or not.
    pub tick: u64,
    /// Seconds since the input began. It never goes backwards.
    pub now: f64,
    /// Seconds since the object's previous request; 0 if `count` is 1.
    pub gap: f32,
    /// What a miss costs in time: as logged, or a default from the size.
    pub fetch_ms: u32,
    /// How many objects like it this one stands for in a sample; 1 when there is no sampling.
    pub(crate) weight: u32,
    /// The request's time, Expires and Last-Modified in epoch seconds; the last two are 0 if unknown.
    pub(crate) epoch: u32,
    pub(crate) expires: u32,
    pub(crate) modified: u32,
}

/// What a miss is taken to cost, and so what a policy tries to save.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cost {
    Bytes,
    Requests,
    Time,
}

impl Cost {
    /// The names that users type.
    pub const NAMES: &[(&str, Self)] =
        &[("bytes", Self::Bytes), ("requests", Self::Requests), ("time", Self::Time)];

    /// Always positive.
    #[inline]
    pub fn of(self, access: &Access) -> f64 {
        match self {
            Self::Bytes => access.size.max(1) as f64,
            Self::Requests => 1.0,
            Self::Time => f64::from(access.fetch_ms.max(1)),
        }
    }
}

/// A time in four bytes. It counts thirty-seconds of a second, and wraps after four years.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp(u32);

impl Stamp {
    #[inline]
    pub fn from_ms(ms: u64) -> Self {
        Self((ms.wrapping_mul(4) / 125) as u32)
    }

    pub fn earlier_by(self, seconds: u64) -> Self {
        Self(self.0.wrapping_sub(seconds.wrapping_mul(32) as u32))
    }

    #[inline]
    pub fn seconds_since(self, earlier: Self) -> f32 {
        self.0.wrapping_sub(earlier.0) as f32 / 32.0
    }
}

/// A size as a float of five bits of exponent and eleven of mantissa, rounded down.
#[inline]
pub(crate) fn pack_size(size: u64) -> u16 {
    let size = size.min(MAX_SIZE);
    let shift = (size | 2048).ilog2() - 11;
    ((u64::from(shift) << 11) + (size >> shift)) as u16
}

#[inline]
pub(crate) fn unpack_size(packed: u16) -> u64 {
    let shift = (packed >> 11).saturating_sub(1);
    u64::from(packed - (shift << 11)) << shift
}
