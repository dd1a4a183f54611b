//! From simulated figures and the real ones to a range that should hold the truth nine times in ten.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Range<T = f64> {
    pub low: T,
    pub likely: T,
    pub high: T,
}

/// What the real cache would have scored on the logged requests, had it had a setting all along.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Forecast {
    pub hit_ratio: Range,
    pub byte_hit_ratio: Range,
    /// Body bytes fetched for those requests.
    pub origin_bytes: Range<u64>,
}
