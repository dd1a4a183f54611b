//! LNC-R-W3-U (Shim et al., in Balamash and Krunz): profit = (r x d - u x c) / size.
//!
//! The request rate r is k / (the time since the k-th last request x size^b), d is a moving average
//! of the fetch time, u the rate of validations and c the time that one takes.
//!
//! Our choices: k is up to 3, and request times outlive eviction. The size in r is in units of 8
//! KB, so that r stays comparable with u. A changed object is a new one to us, so u comes from one
//! reply: the inverse of its lifetime, or else of its age. c is the time to connect. The paper's
//! O(n) search is replaced by a sample.

use serde::{Deserialize, Serialize};

use super::{CANNOT_LIST_VICTIMS, LowestOfSample, ValueFunction, samples_param};
use crate::cache::access::{Access, Stamp};
use crate::cache::contents::Contents;
use crate::cache::{ObjectId, Slot};
use crate::collections::column::Column;
use crate::collections::random_set::RandomSet;
use crate::policy::common::divisor;
use crate::policy::fetch_time::transfer_ms;
use crate::policy::registry::{EvictionEntry, Param, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "lnc-r-w3-u",
    "Keeps the objects that save the most delay for each byte, less validations.",
    Speed::Constant,
    |params, setting| {
        let b = params.number("b", 0.0..=2.0)?;
        let lnc = Lnc { b, recent: Column::default(), profits: Column::default() };
        LowestOfSample::boxed(lnc, 0, params, setting)
    },
)
.paper("Balamash and Krunz")
.params(&[
    Param::new("b", "1.3", "how fast the request rate is taken to fall with size"),
    samples_param("64"),
])
.departures(
    "A sample replaces the O(n) search. k is up to 3, the validation rate comes from the latest \
     reply alone, and a validation takes the time to connect.",
)
.shadow_only(CANNOT_LIST_VICTIMS)
.reads_headers()
.memory(20, 20);

const K: usize = 3;
const TYPICAL_BYTES: f64 = 8.0 * KB as f64;
/// The weight of a new fetch time in the moving average.
const SMOOTHING: f32 = 0.25;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct RecentRequests {
    /// The last `known` requests, newest first.
    requests: [Stamp; K],
    known: u8,
    fetch_ms: f32,
}

/// The profit is `gain / (the seconds from since to now) - loss`.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Profit {
    gain: f32,
    loss: f32,
    since: Stamp,
}

#[derive(Serialize, Deserialize)]
struct Lnc {
    b: f64,
    /// By object.
    recent: Column<RecentRequests>,
    /// By slot.
    profits: Column<Profit>,
}

fn stamp(seconds: f64) -> Stamp {
    Stamp::from_ms((seconds * 1000.0) as u64)
}

fn validations_per_second(access: &Access) -> f64 {
    let seconds = match (access.expires, access.modified) {
        (0, 0) => return 0.0,
        (0, modified) => access.epoch.saturating_sub(modified),
        (expires, _) => expires.saturating_sub(access.epoch),
    };
    1.0 / f64::from(seconds.max(1))
}

impl ValueFunction for Lnc {
    fn observe(&mut self, access: &Access, _: &Contents, _: &mut RandomSet) {
        let recent = self.recent.entry(access.object);
        let weight = if recent.known == 0 { 1.0 } else { SMOOTHING };
        recent.fetch_ms += weight * (access.fetch_ms.max(1) as f32 - recent.fetch_ms);
        recent.requests.rotate_right(1);
        recent.requests[0] = stamp(access.now);
        recent.known = (recent.known + 1).min(K as u8);
    }

    fn touch(&mut self, slot: Slot, access: &Access, _: &Contents) {
        let RecentRequests { requests, known, fetch_ms } = self.recent.value(access.object);
        let size = divisor(access.size);
        let gain = f64::from(f32::from(known) * fetch_ms) / (size / TYPICAL_BYTES).powf(self.b);
        let loss = validations_per_second(access) * transfer_ms(access, 0);
        let since = requests[usize::from(known.saturating_sub(1))];
        *self.profits.entry(slot) =
            Profit { gain: (gain / size) as f32, loss: (loss / size) as f32, since };
    }

    fn value(&self, slot: Slot, contents: &Contents) -> f64 {
        let Profit { gain, loss, since } = self.profits[slot];
        // A trace may give time in whole seconds.
        (gain / stamp(contents.now()).seconds_since(since).max(1.0) - loss).into()
    }

    fn forget(&mut self, object: ObjectId) {
        *self.recent.entry(object) = RecentRequests::default();
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::{outcomes, outcomes_of, script, settings};

    #[test]
    fn the_rate_is_taken_over_the_last_three_requests() {
        // At 100 s, a has 3 / 99 and b 1 / 20, though a is both more recent and more frequent.
        assert_eq!(outcomes("lnc-r-w3-u", 2, "a@1 a b@80 a@99 c b"), "-H-H-H");
        assert_eq!(outcomes("lnc-r-w3-u", 2, "a@1 a b@50 a@99 c b"), "-H-H--");
    }

    #[test]
    fn validations_eat_the_profit() {
        let mut requests = script("a:8192@10 b:8192@20 c:8192@30 a:8192");
        assert_eq!(outcomes_of(&settings("lnc-r-w3-u", 16_384), &requests), "----");
        requests[1].expires = 25;
        assert_eq!(outcomes_of(&settings("lnc-r-w3-u", 16_384), &requests), "---H");
    }
}
