//! Reads `auto` as state format 1 has it.
//!
//! Its classes are ours without the recent requests and the kind of arrival, and its clock is the
//! tick. So its residents, their order, its waits and its counts all carry over.

use serde::Deserialize;

use super::Auto;
use super::admission::Writes;
use super::age::{AgePoint, ByAge};
use super::class::{Arrival, COUNTS, Class, GAPS, SIZES};
use super::clock::Clock;
use super::low_writes::LowWrites;
use super::model::{Traffic, Volume};
use super::returns::{ClassCounts, Pending, ReturnCounts, Wait};
use crate::cache::access::Cost;
use crate::cache::class_queues::ClassQueues;
use crate::cache::{ObjectId, Slot};
use crate::collections::column::Column;

#[derive(Deserialize)]
pub(super) struct SavedAuto {
    goal: Cost,
    low_writes: bool,
    waits: Vec<SavedWait>,
    _class_ids: Vec<u16>,
    classes: Vec<SavedClass>,
    hand: ObjectId,
    traffic: SavedTraffic,
    _valuation: SavedValuation,
    queues: ClassQueues,
    requests: u64,
    last_fit: u64,
    _next_revalue: u64,
    latest: (u64, ObjectId, u32),
    _newcomer: Option<(Slot, f32)>,
    has_evicted: bool,
}

#[derive(Deserialize)]
struct SavedWait {
    since: u32,
    typical_gap: f32,
    counted: AgePoint,
    class: u16,
}

#[derive(Deserialize)]
struct SavedClass {
    count_gap_size: [usize; 3],
    returns: ByAge,
    exposure: ByAge,
    pending: [Pending; 32],
}

#[derive(Deserialize)]
struct SavedTraffic {
    requests: f64,
    bytes: f64,
    _cost_and_saved: [f64; 2],
    /// The cost and the footprint, by size class.
    first_requests: [(f64, f64); SIZES],
}

/// All of it is worked out again from the counts.
#[derive(Deserialize)]
struct SavedValuation {
    _factors: [Vec<ByAge>; 4],
    _bytes_per_request_and_price: [f32; 2],
    _worths: Vec<(ByAge, f32)>,
    _first_request_value: f32,
    _densities: Vec<f32>,
    _tick: u32,
}

impl TryFrom<SavedAuto> for Auto {
    type Error = &'static str;

    fn try_from(saved: SavedAuto) -> Result<Self, Self::Error> {
        let classes = saved.classes.into_iter().map(SavedClass::convert);
        let classes: Vec<_> = classes.collect::<Option<_>>().ok_or("auto has no such class")?;
        let mut waits = Column::default();
        for (object, wait) in saved.waits.into_iter().enumerate() {
            let SavedWait { since, counted, class, .. } = wait;
            let typical_gap = AgePoint::of(wait.typical_gap as u32);
            *waits.entry(object as ObjectId) =
                Wait { since, typical_gap, recent: 0, counted, class };
        }
        let SavedTraffic { requests, bytes, first_requests, .. } = saved.traffic;
        let traffic = Traffic {
            requests,
            bytes,
            cost: if saved.goal == Cost::Bytes { bytes } else { requests },
            first_requests: first_requests.map(|(cost, footprint)| Volume {
                cost,
                bytes: footprint,
                footprint,
            }),
        };
        let writes =
            if saved.low_writes { Writes::Low(LowWrites::new(1.0)) } else { Writes::Normal };
        let mut auto = Auto {
            returns: ReturnCounts::from_parts(waits, classes, saved.hand),
            traffic,
            clock: Clock::reading(saved.latest.0),
            queues: saved.queues,
            requests: saved.requests,
            last_fit: saved.last_fit,
            latest: saved.latest,
            has_evicted: saved.has_evicted,
            ..Auto::new(saved.goal, writes)
        };
        auto.refit();
        auto.revalue();
        Ok(auto)
    }
}

impl SavedClass {
    fn convert(self) -> Option<ClassCounts> {
        let Self { count_gap_size: [count, gap, size], returns, exposure, pending } = self;
        (count < COUNTS && gap < GAPS && size < SIZES).then(|| {
            let first = Class::first(Arrival::Ordinary, size as u8);
            let class = Class { count: count as u8, gap: gap as u8, ..first };
            ClassCounts { class, returns, exposure, pending }
        })
    }
}
