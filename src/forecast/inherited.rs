//! What other rules would have made of the objects that Squid held before the log began.
//!
//! The forecaster allows for that past as the real Squid filed it. An edit that merges several copies into
//! one object, or keeps copies fresh, would also have hit on some first requests that missed.

use super::Range;
use super::constants::*;
use super::doubts::Doubts;
use crate::cache::amounts::Measure;
use crate::engine::figures::{Figures, ShadowFigures, Volume};

/// The hits to add. `spared` is the share of the refetches
/// within the log that the edit turns into hits.
pub(super) fn correction(
    doubts: &Doubts,
    spared: f64,
    edited: &Figures,
    control: &Figures,
    measure: Measure,
) -> Range {
    let (Some(ours), Some(real)) = (&edited.mirror, &control.mirror) else {
        return Range::default();
    };
    let amount = |volume: Volume| volume.amounts()[measure];
    let hits =
        |it: &ShadowFigures| amount(Volume { requests: it.tally.hits, bytes: it.tally.hit_bytes });
    // An edit that loses hits within the log loses inherited ones too, and may lose them faster.
    let lost_share = (2.0 * (1.0 - hits(ours) / hits(real).max(1.0))).clamp(0.0, 1.0);
    let low = -amount(control.actual.inherited) * lost_share;

    // Each copy is as likely to have been held as the one that was asked for.
    let [hit, missed] = [doubts.refiled_hits, doubts.refiled_misses].map(|it| it[measure]);
    let held = hit / (hit + missed).max(1.0);
    let merged = amount(real.misses.first_request) - amount(ours.misses.first_request);
    let merging = (merged / (hit + missed).max(1.0) / GENERAL_MERGING).clamp(0.0, 1.0);
    let at_most = 1.0 - (1.0 - held).powi(MOST_OTHER_COPIES);

    let stale = doubts.first_refetches[measure];
    Range {
        low,
        likely: OTHER_COPY_HELD * missed * merging * held + stale * spared * OLD_COPY,
        high: missed * merging.sqrt() * at_most + stale,
    }
}
