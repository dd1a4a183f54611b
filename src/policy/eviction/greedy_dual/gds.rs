//! GreedyDual-Size (Cao and Irani, in Balamash and Krunz).

use serde::{Deserialize, Serialize};

use super::{GreedyDual, Utility};
use crate::cache::Slot;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;
use crate::policy::common::{cost, cost_param, cost_per_byte};
use crate::policy::registry::{EvictionEntry, Speed};

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "gds",
    "Keeps small and recently requested objects: age + cost / size.",
    Speed::Logarithmic,
    |params, _| Ok(GreedyDual::boxed(Gds(cost(params)?))),
)
.paper("Balamash and Krunz")
.params(&[cost_param("requests")])
.memory(28, 0);

#[derive(Serialize, Deserialize)]
struct Gds(Cost);

impl Utility for Gds {
    fn utility(&mut self, _: Slot, access: &Access, _: &Contents) -> f64 {
        cost_per_byte(self.0, access)
    }
}

#[cfg(test)]
#[test]
fn hits_do_not_add_up() {
    use crate::engine::testing::outcomes;
    // b has utility 1/4 and a 1/5, however often it is asked for.
    assert_eq!(outcomes("gds", 10, "b:4 a:5 a:5 a:5 c:2 b:4"), "--HH-H");
    assert_eq!(outcomes("gdsf", 10, "b:4 a:5 a:5 a:5 c:2 b:4"), "--HH--");
}
