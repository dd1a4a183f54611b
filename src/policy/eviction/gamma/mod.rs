//! Gamma-LRU (Psounis et al., section 3.2): a request moves an object only part of the way up.
//!
//! Of K positions from the bottom, a newcomer takes gamma x K, and a hit at p moves up by gamma x
//! (K - p). Both round up. Recent objects then sit low in the stack, and popular ones high.
//!
//! Our choice: objects differ in size, so K is the number of residents at the time.

pub(super) mod by_size;
pub(super) mod exact;
pub(super) mod fixed;

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::treaps::Treaps;
use crate::policy::eviction::preview_in_order;
use crate::policy::registry::{Param, Params, PolicyError};

const GAMMA: Param =
    Param::new("gamma", "0.1", "the share of the way to the top: 1 is LRU, and near 0 is like LFU");

fn gamma(params: &Params) -> Result<f64, PolicyError> {
    params.number("gamma", 1e-9..=1.0)
}

/// The exact form, on a tree that knows each resident's position.
#[derive(Serialize, Deserialize)]
struct GammaLru {
    /// `None` makes it depend on the size.
    gamma: Option<f64>,
    stack: Treaps,
}

impl GammaLru {
    fn boxed(gamma: Option<f64>) -> Box<dyn Eviction> {
        Box::new(Self { gamma, stack: Treaps::counted() })
    }

    /// Places a resident that was at `position`, counted from 1; a newcomer was at 0.
    fn raise(&mut self, slot: Slot, position: u32, contents: &Contents) {
        let gamma = self.gamma.unwrap_or_else(|| by_size::gamma(contents.size(slot)));
        // The margin keeps a product that should be whole from rounding up.
        let rise = (gamma * f64::from(contents.count() - position) * (1.0 - 1e-12)).ceil() as u32;
        debug_assert!((1..=contents.count()).contains(&(position + rise)));
        self.stack.insert_at(0, slot, position + rise - 1);
    }
}

impl Eviction for GammaLru {
    fn admits(&self, access: &Access, _: &Contents) -> bool {
        self.gamma.is_some() || access.size <= by_size::LARGEST_BYTES
    }

    fn insert(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        self.raise(slot, 0, contents);
    }

    fn hit(&mut self, slot: Slot, _: &Access, contents: &Contents) {
        let below = self.stack.position(slot);
        self.stack.remove(0, slot);
        self.raise(slot, below + 1, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.stack.remove(0, slot);
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        let slot = self.stack.lowest(0)?;
        self.stack.remove(0, slot);
        Some(slot)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        preview_in_order(self.stack.iter(0), visit);
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.stack.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, _: &Contents) -> Vec<Slot> {
        self.stack.self_check()
    }
}
