//! Keeps one copy of what several configurations have in common.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// The values that are in use, by a digest of what each was made from.
pub(crate) struct Shared<T: ?Sized>(Mutex<(BTreeMap<u128, Weak<T>>, usize)>);

impl<T: ?Sized> Shared<T> {
    pub const fn new() -> Self {
        Self(Mutex::new((BTreeMap::new(), 0)))
    }

    pub fn get_or_make<E>(
        &self,
        digest: u128,
        make: impl FnOnce() -> Result<Arc<T>, E>,
    ) -> Result<Arc<T>, E> {
        if let Some(value) = self.0.lock().0.get(&digest).and_then(Weak::upgrade) {
            return Ok(value);
        }
        let value = make()?;
        let (values, next_sweep) = &mut *self.0.lock();
        if values.len() >= *next_sweep {
            values.retain(|_, value| value.strong_count() > 0);
            *next_sweep = 2 * values.len();
        }
        values.insert(digest, Arc::downgrade(&value));
        Ok(value)
    }
}

/// Adds `bytes` to a digest.
pub(crate) fn digest(so_far: u128, bytes: &[u8]) -> u128 {
    xxhash_rust::xxh3::xxh3_128_with_seed(bytes, (so_far >> 64) as u64 ^ so_far as u64)
}
