//! SLRU's admission (Aggarwal et al., in Balamash and Krunz): a full cache takes a newcomer only if
//! an auxiliary cache of names knows it, and it is popular enough to make up for its victims.
//!
//! Our choices: the auxiliary cache holds the objects of the latest requests, `span` of them for
//! each resident. Popular enough means that its dynamic frequency, 1 / the requests since its last,
//! exceeds the sum of those of the victims that the policy lists.

use serde::{Deserialize, Serialize};

use super::Admission;
use crate::cache::ObjectId;
use crate::cache::access::Access;
use crate::cache::store::Store;
use crate::collections::column::Column;
use crate::collections::steps;
use crate::policy::common::{NEEDS_SIZE, fits_now};
use crate::policy::registry::{AdmissionEntry, Param, Speed};

pub(super) const ENTRY: AdmissionEntry = AdmissionEntry::new(
    "auxiliary",
    "A full cache stores only a recently seen object that outweighs its victims.",
    Speed::Constant,
    |params, _| {
        Ok(Box::new(Auxiliary {
            earlier_requests: params.integer("hits", 1..=1000)? as u32,
            span: params.number("span", 0.0..=1e6)?,
            requests: 0,
            last: Column::default(),
            distance: None,
        }))
    },
)
.paper("Balamash and Krunz (SLRU)")
.params(&[
    Param::new("hits", "1", "the earlier requests that an object needs"),
    Param::new("span", "10", "the requests remembered, for each resident"),
])
.departures(
    "A newcomer's 1 / (requests since its last) must exceed the sum of its victims'. At most 64 \
     victims are weighed.",
)
.shadow_only(NEEDS_SIZE)
.memory(0, 4);

const MOST_VICTIMS: usize = 64;

#[derive(Serialize, Deserialize)]
struct Auxiliary {
    earlier_requests: u32,
    span: f64,
    /// It wraps, and skips 0.
    requests: u32,
    /// The number of each object's last request; 0 if it has had none.
    last: Column<u32>,
    /// From the current request back to the one before for its object.
    distance: Option<u32>,
}

impl Auxiliary {
    fn since(&self, request: u32) -> u32 {
        self.requests.wrapping_sub(request).max(1)
    }
}

impl Admission for Auxiliary {
    fn observe(&mut self, access: &Access) {
        self.requests = self.requests.wrapping_add(1).max(1);
        let last = std::mem::replace(self.last.entry(access.object), self.requests);
        self.distance = (last > 0).then(|| self.since(last));
    }

    fn admits(&self, access: &Access, store: &Store) -> bool {
        let contents = store.contents();
        if fits_now(access, contents) {
            return true;
        }
        let Some(distance) = self.distance.map(f64::from) else { return false };
        if access.count <= self.earlier_requests
            || distance > self.span * f64::from(contents.count())
        {
            return false;
        }
        let mut need = contents.used() + contents.space_for(access.size) - contents.capacity();
        let (mut gain, mut victims) = (1.0 / distance, 0);
        store.policy().preview(contents, &mut |slot, _| {
            steps::count(1);
            gain -= 1.0 / f64::from(self.since(self.last.value(contents.object(slot))));
            (need, victims) = (need.saturating_sub(contents.space(slot)), victims + 1);
            need > 0 && gain > 0.0 && victims < MOST_VICTIMS
        });
        gain > 0.0
    }

    fn forget(&mut self, object: ObjectId) {
        *self.last.entry(object) = 0;
    }
}

#[cfg(test)]
#[test]
fn a_newcomer_must_be_known_and_outweigh_its_victim() {
    use crate::engine::testing::outcomes;
    // a fills free space at once. b is then stored at its second request, with 1 / 1 against 1 / 3.
    assert_eq!(outcomes("auxiliary+lru", 1, "a a b b b"), "-H--H");
    // Here b has 1 / 2 against the 1 / 1 of a.
    assert_eq!(outcomes("auxiliary+lru", 1, "a b a b a b"), "--H-H-");
    assert_eq!(outcomes("auxiliary:span=1+lru", 1, "a b x b y b"), "------");
}
