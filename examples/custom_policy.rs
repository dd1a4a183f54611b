//! `squid-lrv` with one more policy: `mru`, which evicts the most recently used object.
//!
//! It suits traffic that loops over more than the cache holds, where LRU never hits.
//!
//!     cargo run --example custom_policy -- replay access.log --policy lru,mru --size 1GB

use std::collections::BTreeSet;
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use squid_lrv::{Access, Contents, Eviction, EvictionEntry, Registry, Slot, Speed};

/// Deriving serde's traits is all that it takes for the daemon to save and restore the policy.
#[derive(Default, Serialize, Deserialize)]
struct Mru {
    /// The residents, by the tick of their last request.
    order: BTreeSet<(u64, Slot)>,
    /// That tick for each slot. Slots are dense, so a vector will do.
    ticks: Vec<u64>,
}

impl Eviction for Mru {
    fn insert(&mut self, slot: Slot, access: &Access, _: &Contents) {
        self.ticks.resize(self.ticks.len().max(slot as usize + 1), 0);
        self.ticks[slot as usize] = access.tick;
        self.order.insert((access.tick, slot));
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.remove(slot, contents);
        self.insert(slot, access, contents);
    }

    fn remove(&mut self, slot: Slot, _: &Contents) {
        self.order.remove(&(self.ticks[slot as usize], slot));
    }

    fn evict(&mut self, _: u64, _: Option<&Access>, _: &Contents) -> Option<Slot> {
        self.order.pop_last().map(|(_, slot)| slot)
    }

    fn preview(&self, contents: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        self.order.iter().rev().all(|&(tick, slot)| visit(slot, (contents.tick() - tick) as f64));
    }
}

fn main() -> ExitCode {
    let idea = "Evicts the object that was asked for last.";
    let mru =
        EvictionEntry::new("mru", idea, Speed::Logarithmic, |_, _| Ok(Box::new(Mru::default())));
    squid_lrv::main(Registry::standard().with(mru.memory(40, 0)))
}
