//! What fetching whole files for ranges may cost the origin beyond the simulation.

use super::Range;
use super::constants::{MOST_RANGES_A_MISS, MOST_UNSTORED, PARTS_DOUBT};
use crate::engine::figures::ShadowFigures;
use crate::engine::warm_up::WarmUp;

/// The space between a store's usual low watermark and its size, over the space under it.
const HEADROOM: f64 = 1.0 / 9.0;

/// Squid evicts once a second, and until then stores nothing in a directory that a large file has
/// filled. Each further range then fetches its file anew.
pub(super) fn refetched_bytes(shadow: &ShadowFigures, warm_up: &WarmUp) -> f64 {
    let (files, headroom_bytes) = (warm_up.prefetched, HEADROOM * shadow.in_window.usable_bytes);
    let crowding = files.bytes / files.requests.max(1.0) / headroom_bytes.max(1.0);
    MOST_UNSTORED * files.bytes * crowding.min(2.0).powi(2)
}

pub(super) fn widened(origin: Range<u64>, shadow: &ShadowFigures, warm_up: &WarmUp) -> Range<u64> {
    let missed_bytes = shadow.tally.bytes.saturating_sub(shadow.tally.hit_bytes);
    let unsent_share = 1.0 - (missed_bytes as f64 / shadow.origin_bytes.max(1) as f64).min(1.0);
    let unsized_ranges = warm_up.unsized_prefetches * MOST_RANGES_A_MISS;
    let unsized_share = (unsized_ranges / warm_up.prefetched.requests.max(1.0)).min(1.0);
    let guessed_bytes = origin.likely as f64 * unsent_share * unsized_share;
    let more_bytes = PARTS_DOUBT * guessed_bytes + refetched_bytes(shadow, warm_up);
    Range {
        low: origin.low.saturating_sub(guessed_bytes as u64),
        high: origin.high.saturating_add(more_bytes as u64),
        ..origin
    }
}
