//! Eviction policies: one a file, grouped by how they find a victim.
//!
//! | folder | the victim is |
//! |---|---|
//! | `basic`, `stack`, `gamma` | at the end of one list, or where a hand points |
//! | `segmented` | at the end of one of a few lists that share the space |
//! | `lrv`, `auto`, `age_weighted` | the lowest of the heads of many queues |
//! | `priority`, `greedy_dual` | at the top of a heap |
//! | `first_fit` | the first in an order that is large enough for the newcomer |
//! | `random_sample` | the lowest of a random sample |
//! | `offline` | chosen with knowledge of future requests |

mod age_weighted;
mod auto;
mod basic;
mod first_fit;
mod gamma;
mod greedy_dual;
pub(crate) mod lrv;
mod offline;
mod priority;
mod random_sample;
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
    priority::size::ENTRY,
    priority::lfu::ENTRY,
    priority::lfu_perfect::ENTRY,
    greedy_dual::gdsfc::ENTRY,
    gamma::exact::ENTRY,
    gamma::fixed::ENTRY,
    gamma::by_size::ENTRY,
    offline::local_opt::ENTRY,
    first_fit::vsoc::ENTRY,
    age_weighted::log2_size::ENTRY,
    stack::lru_threshold::ENTRY,
    first_fit::lru_min::ENTRY,
    priority::hyper_g::ENTRY,
    priority::pitkow_recker::ENTRY,
    priority::lowest_latency::ENTRY,
    greedy_dual::cost_only::ENTRY,
    greedy_dual::gds::ENTRY,
    greedy_dual::pgds::ENTRY,
    greedy_dual::gd_star::ENTRY,
    random_sample::lnc::ENTRY,
    age_weighted::size_lru::ENTRY,
    priority::luv::ENTRY,
    priority::hybrid::ENTRY,
    age_weighted::mix::ENTRY,
    random_sample::logistic::ENTRY,
    stack::lru_s::ENTRY,
    stack::climb::ENTRY,
    stack::climb_s::ENTRY,
    random_sample::sampled::ENTRY,
    segmented::s3_fifo::ENTRY,
    basic::sieve::ENTRY,
    segmented::arc::ENTRY,
    segmented::w_tinylfu::ENTRY,
    random_sample::lhd::ENTRY,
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
