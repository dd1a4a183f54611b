//! What `auto` has learned, frozen between two fits so that values keep their order.

use serde::{Deserialize, Serialize};

use super::age::{AGES, AgePoint};
use super::class::{Arrival, Class, SIZES};
use super::hazard::Hazards;
use super::returns::{ClassCounts, ClassId};
use super::worth::{Expectation, Horizons, Worth};

/// Space that an object takes is refilled only as fast as new objects arrive. So every stay is
/// lengthened by the time in which traffic brings the object's size this many times over.
const REFILLS: f32 = 1.5;

/// The sums of some requests' costs, sizes and footprints.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Volume {
    pub cost: f64,
    pub bytes: f64,
    pub footprint: f64,
}

/// Recent traffic, fading as the counts of returns do.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Traffic {
    pub requests: f64,
    pub bytes: f64,
    pub cost: f64,
    /// By size class.
    pub first_requests: [Volume; SIZES],
}

impl Traffic {
    pub fn fade(&mut self, keep: f64) {
        let firsts = self.first_requests.iter_mut();
        let firsts = firsts.flat_map(|sum| [&mut sum.cost, &mut sum.bytes, &mut sum.footprint]);
        let totals = [&mut self.requests, &mut self.bytes, &mut self.cost];
        firsts.chain(totals).for_each(|total| *total *= keep);
    }
}

/// First requests of all sizes as one, because the helper cannot know their sizes.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct FirstRequests {
    pub horizons: Horizons,
    /// Their cost over their footprint, and their bytes over their cost.
    pub density: f32,
    pub bytes_per_cost: f32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Predictor {
    hazards: Hazards,
    bytes_per_request: f32,
    /// Of all requests.
    pub cost_per_byte: f32,
    /// The clock at the fit, which is the greatest age that there is evidence of.
    oldest_age: f32,
    /// By [`ClassId`]. [`Predictor::cover`] keeps it as long as the list of classes.
    worths: Vec<Worth>,
    /// As `worths`; `None` for a class whose writes have no price.
    horizons: Vec<Option<Box<Horizons>>>,
    prices_writes: bool,
    /// By [`Arrival`]; empty until there has been a first request.
    first_requests: Vec<FirstRequests>,
}

impl Predictor {
    /// Nothing is known of ages above `clock`, so that is as far ahead as a write is made to pay.
    pub fn fit(
        classes: &[ClassCounts],
        traffic: &Traffic,
        clock: u64,
        prices_writes: bool,
    ) -> Self {
        let mut model = Self {
            hazards: Hazards::fit(classes),
            bytes_per_request: (traffic.bytes / traffic.requests.max(1.0)).max(1.0) as f32,
            cost_per_byte: (traffic.cost.max(1.0) / traffic.bytes.max(1.0)) as f32,
            oldest_age: clock.max(1) as f32,
            worths: Vec::with_capacity(classes.len()),
            horizons: Vec::with_capacity(classes.len()),
            prices_writes,
            first_requests: Vec::new(),
        };
        model.cover(classes);
        let pools = Arrival::ALL.iter().filter_map(|&arrival| model.pool(arrival, traffic));
        model.first_requests = pools.collect();
        model
    }

    /// Values the classes that came into use since the fit.
    #[inline]
    pub fn cover(&mut self, classes: &[ClassCounts]) {
        while let Some(counts) = classes.get(self.worths.len()) {
            self.add(counts.class);
        }
    }

    #[inline]
    pub fn worth(&self, class: ClassId, age: u32) -> f32 {
        self.worths[class].at(AgePoint::of(age))
    }

    /// A newcomer's worth, net of a write that costs `price` hits on it.
    #[inline]
    pub fn net_worth(&self, class: ClassId, price: f32) -> f32 {
        match &self.horizons[class] {
            Some(horizons) if price > 0.0 => horizons.net_worth(price),
            _ => self.worth(class, 0),
        }
    }

    #[inline]
    pub fn first_requests(&self, arrival: Arrival) -> Option<&FirstRequests> {
        self.first_requests.get(arrival as usize)
    }

    pub fn expectation(&self, class: Class) -> Expectation {
        Expectation::of(&self.hazards.of(class))
    }

    fn add(&mut self, class: Class) {
        let expectation = self.expectation(class);
        let known = AgePoint::of(self.oldest_age as u32).bin() + 1;
        self.worths
            .push(expectation.worth(self.overhead(class), known).times(worth_share(class.arrival)));
        let is_priced = self.prices_writes || class.arrival.is_crawl();
        self.horizons.push(is_priced.then(|| Box::new(self.horizons_of(class, &expectation))));
    }

    fn overhead(&self, class: Class) -> f32 {
        REFILLS * class.typical_bytes() / self.bytes_per_request
    }

    pub fn horizons_of(&self, class: Class, expectation: &Expectation) -> Horizons {
        let horizons = expectation.horizons(self.overhead(class), self.oldest_age);
        Horizons { stay: horizons.stay.map(|stay| stay / worth_share(class.arrival)), ..horizons }
    }

    fn pool(&self, arrival: Arrival, traffic: &Traffic) -> Option<FirstRequests> {
        let sum = |field: fn(&Volume) -> f64| traffic.first_requests.iter().map(field).sum::<f64>();
        let (cost, footprint) = (sum(|size| size.cost), sum(|size| size.footprint));
        if cost < 1.0 || footprint < 1.0 {
            return None;
        }
        let mut pooled = Horizons::default();
        for (size, volume) in traffic.first_requests.iter().enumerate() {
            let class = Class::first(arrival, size as u8);
            let horizons = self.horizons_of(class, &self.expectation(class));
            for age in 0..AGES {
                pooled.hits[age] += (volume.cost / cost) as f32 * horizons.hits[age];
                pooled.stay[age] += (volume.footprint / footprint) as f32 * horizons.stay[age];
            }
        }
        let (density, bytes_per_cost) = (cost / footprint, sum(|size| size.bytes) / cost);
        Some(FirstRequests {
            horizons: pooled,
            density: density as f32,
            bytes_per_cost: bytes_per_cost as f32,
        })
    }
}

/// The share of its learned worth that a class is given. A crawl's objects wait while the clock is
/// slow, and so stay for longer than it shows.
fn worth_share(arrival: Arrival) -> f32 {
    if arrival.is_crawl() { arrival.pace() } else { 1.0 }
}
