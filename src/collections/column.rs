//! A vector that grows on demand.

use std::ops::{Deref, Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::{cpu, pages};

/// One value for each slot or object id, like a column of a table whose rows are those numbers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column<T>(Vec<T>);

impl<T: Clone + Default> Column<T> {
    /// The value at `at`, after filling any gap up to it with defaults.
    #[inline]
    pub fn entry(&mut self, at: u32) -> &mut T {
        if at as usize >= self.0.len() {
            self.grow_to(at as usize + 1);
        }
        &mut self.0[at as usize]
    }

    /// A copy of the value at `at`, or the default if none was ever set.
    #[inline]
    pub fn value(&self, at: u32) -> T {
        self.0.get(at as usize).cloned().unwrap_or_default()
    }

    #[inline]
    fn grow_to(&mut self, len: usize) {
        if len > self.0.capacity() {
            // Doubling would overshoot the memory budget; large blocks grow in place anyway.
            pages::reserve(&mut self.0, len + len / 8 + 16);
        }
        self.0.resize(len, T::default());
    }
}

impl<T> Column<T> {
    #[inline]
    pub fn prefetch(&self, at: u32) {
        let value = self.0.as_ptr().wrapping_add(at as usize);
        cpu::prefetch(value);
        // A value of such a size may lie across two cache lines.
        if !size_of::<T>().is_power_of_two() {
            cpu::prefetch(value.wrapping_add(1).wrapping_byte_sub(1));
        }
    }
}

impl<T> Deref for Column<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> Index<u32> for Column<T> {
    type Output = T;

    #[inline]
    fn index(&self, at: u32) -> &T {
        &self.0[at as usize]
    }
}

impl<T> IndexMut<u32> for Column<T> {
    #[inline]
    fn index_mut(&mut self, at: u32) -> &mut T {
        &mut self.0[at as usize]
    }
}
