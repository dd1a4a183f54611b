//! GreedyDual-Size-Frequency: GD-SF in Psounis et al., and Squid's `heap GDSF`.
//!
//! As in Squid, the size includes headers and metadata, and the count restarts at each insertion.

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::Slot;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gdsf",
    "Keeps small, often requested objects: age + count / size. Squid's `heap GDSF`.",
    Speed::Logarithmic,
    |_, _| Ok(GreedyDual::boxed(Gdsf)),
)
.paper("Psounis et al. (GD-SF)")
.loses_markers_after(0.5)
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Gdsf;

impl Utility for Gdsf {
    fn utility(&mut self, slot: Slot, _: &Access, contents: &Contents) -> f64 {
        let size = contents.size(slot) + contents.geometry().overhead_bytes;
        contents.requests(slot) / size.max(1) as f64
    }
}

#[cfg(test)]
#[test]
fn a_large_object_goes_despite_its_hit() {
    // a has utility 2/8 and b 1/2, so c displaces a.
    let outcomes = crate::engine::testing::outcomes("gdsf", 10, "b:2 a:8 a:8 c:2 b:2 a:8");
    assert_eq!(outcomes, "--H-H-");
}
