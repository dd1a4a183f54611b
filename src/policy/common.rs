//! Parameters and formulas that several policies and admission rules use.

use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::collections::hash::scatter;
use crate::policy::registry::{Param, Params, PolicyError};

/// Why a policy that refuses objects by size cannot be live.
pub(super) const NEEDS_SIZE: &str = "it admits by size, which the helper is not told";

/// The `cost` parameter, with this default.
pub(super) const fn cost_param(default: &'static str) -> Param {
    Param::new("cost", default, "what a miss costs: `bytes`, `requests` or `time`")
}

pub(super) fn cost(params: &Params) -> Result<Cost, PolicyError> {
    params.choice("cost", Cost::NAMES)
}

/// A number within `range`, or `None` for `auto`.
pub(super) fn number_or_auto(
    params: &Params,
    name: &str,
    range: std::ops::RangeInclusive<f64>,
) -> Result<Option<f64>, PolicyError> {
    if params.text(name).eq_ignore_ascii_case("auto") {
        return Ok(None);
    }
    let wanted = format!("`auto` or a number from {} to {}", range.start(), range.end());
    params.number(name, range).map(Some).map_err(|_| params.invalid(name, &wanted))
}

/// A size that is safe to divide by.
#[inline]
pub(super) fn divisor(size: u64) -> f64 {
    size.max(1) as f64
}

/// The cost of a miss, for each byte that the object takes.
#[inline]
pub(super) fn cost_per_byte(cost: Cost, access: &Access) -> f64 {
    cost.of(access) / divisor(access.size)
}

/// Whether the object fits with no eviction.
pub(super) fn fits_now(access: &Access, contents: &Contents) -> bool {
    contents.used() + contents.space_for(access.size) <= contents.capacity()
}

/// A uniform number in [0, 1) for this request, for decisions that may not change any state.
pub(super) fn uniform_draw(seed: u64, access: &Access) -> f64 {
    (scatter(scatter(seed) ^ access.tick) >> 11) as f64 / (1u64 << 53) as f64
}
