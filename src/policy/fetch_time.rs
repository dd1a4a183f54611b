//! The path to an object's server, as far as one logged fetch time shows it.
//!
//! The papers measure each server's latency and bandwidth. A log has one time for both, so we split
//! it in the proportions of the default fetch time: a fetch that took twice the default for its size
//! had twice the latency and half the bandwidth.

use crate::cache::access::{Access, default_fetch_ms};

/// The time that a reply of `size` bytes would take from the same server. A size of 0 gives the
/// time to connect.
pub(super) fn transfer_ms(access: &Access, size: u64) -> f64 {
    let slowness = f64::from(access.fetch_ms.max(1)) / f64::from(default_fetch_ms(access.size));
    slowness * f64::from(default_fetch_ms(size))
}
