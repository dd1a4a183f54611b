//! Eviction policies: one a file, grouped by family.

mod auto;
mod banded;
mod basic;
mod fitting;
mod gamma;
mod greedy_dual;
mod keyed;
pub(crate) mod lrv;
mod offline;
pub(crate) mod parts;
mod sampling;
mod segmented;
mod stack;

use crate::cache::Slot;
pub(crate) use crate::cache::eviction::{Eviction, Explanation};
use crate::policy::registry::EvictionEntry;

/// Every built-in policy, in the order in which they are listed to users.
pub(crate) const CATALOGUE: &[EvictionEntry] = &[
    auto::ENTRY,
    lrv::ENTRY,
    basic::lru::ENTRY,
    basic::fifo::ENTRY,
    basic::unbounded::ENTRY,
    basic::rock::ENTRY,
    greedy_dual::gdsf::ENTRY,
    greedy_dual::lfuda::ENTRY,
    basic::random::ENTRY,
    keyed::size::ENTRY,
    keyed::lfu::ENTRY,
    keyed::lfu_perfect::ENTRY,
    greedy_dual::gdsfc::ENTRY,
    gamma::exact::ENTRY,
    gamma::fixed::ENTRY,
    gamma::by_size::ENTRY,
    offline::local_opt::ENTRY,
    fitting::vsoc::ENTRY,
    banded::log2_size::ENTRY,
    stack::lru_threshold::ENTRY,
    fitting::lru_min::ENTRY,
    keyed::hyper_g::ENTRY,
    keyed::pitkow_recker::ENTRY,
    keyed::lowest_latency::ENTRY,
    greedy_dual::plain::ENTRY,
    greedy_dual::gds::ENTRY,
    greedy_dual::pgds::ENTRY,
    greedy_dual::gd_star::ENTRY,
    sampling::lnc::ENTRY,
    banded::size_lru::ENTRY,
    keyed::luv::ENTRY,
    keyed::hybrid::ENTRY,
    banded::mix::ENTRY,
    sampling::logistic::ENTRY,
    stack::lru_s::ENTRY,
    stack::climb::ENTRY,
    stack::climb_s::ENTRY,
    sampling::sampled::ENTRY,
    segmented::s3_fifo::ENTRY,
    basic::sieve::ENTRY,
    segmented::arc::ENTRY,
    segmented::w_tinylfu::ENTRY,
    sampling::lhd::ENTRY,
    offline::belady::ENTRY,
    offline::belady_size::ENTRY,
];

/// Previews slots that have an order but no value: each is valued by its place in line.
pub(crate) fn preview_in_order(
    slots: impl Iterator<Item = Slot>,
    visit: &mut dyn FnMut(Slot, f64) -> bool,
) {
    for (place, slot) in slots.enumerate() {
        if !visit(slot, place as f64) {
            return;
        }
    }
}

#[cfg(test)]
mod tests;
