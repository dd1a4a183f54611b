//! The two measures of a cache: requests, and their bytes.

use std::ops::{Add, AddAssign, Index, IndexMut, Mul, Sub};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    Requests,
    Bytes,
}

/// One value for each measure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Both<T> {
    pub requests: T,
    pub bytes: T,
}

/// Requests and their bytes, or shares of each. Under sampling both are estimates.
pub(crate) type Amounts = Both<f64>;

impl<T> Both<T> {
    #[inline]
    pub fn each(mut value: impl FnMut(Measure) -> T) -> Self {
        Self { requests: value(Measure::Requests), bytes: value(Measure::Bytes) }
    }

    #[inline]
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Both<U> {
        Both { requests: change(self.requests), bytes: change(self.bytes) }
    }

    pub fn any(self, mut holds: impl FnMut(T) -> bool) -> bool {
        holds(self.requests) || holds(self.bytes)
    }
}

impl Amounts {
    /// A request of this many bytes that stands for `weight` like it.
    #[inline]
    pub fn of(weight: f64, bytes: u64) -> Self {
        Self { requests: weight, bytes: weight * bytes as f64 }
    }

    /// The larger of its shares of the requests and of the bytes.
    pub fn share_of(self, all: Self) -> f64 {
        (self.requests / all.requests.max(1.0)).max(self.bytes / all.bytes.max(1.0))
    }
}

impl<T> Index<Measure> for Both<T> {
    type Output = T;

    #[inline]
    fn index(&self, measure: Measure) -> &T {
        match measure {
            Measure::Requests => &self.requests,
            Measure::Bytes => &self.bytes,
        }
    }
}

impl<T> IndexMut<Measure> for Both<T> {
    #[inline]
    fn index_mut(&mut self, measure: Measure) -> &mut T {
        match measure {
            Measure::Requests => &mut self.requests,
            Measure::Bytes => &mut self.bytes,
        }
    }
}

impl Add for Amounts {
    type Output = Self;

    #[inline]
    fn add(self, more: Self) -> Self {
        Self::each(|it| self[it] + more[it])
    }
}

impl AddAssign for Amounts {
    #[inline]
    fn add_assign(&mut self, more: Self) {
        *self = *self + more;
    }
}

impl Sub for Amounts {
    type Output = Self;

    fn sub(self, taken: Self) -> Self {
        Self::each(|it| self[it] - taken[it])
    }
}

impl Mul<f64> for Amounts {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        self.map(|amount| amount * factor)
    }
}

impl std::iter::Sum for Amounts {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::default(), Add::add)
    }
}
