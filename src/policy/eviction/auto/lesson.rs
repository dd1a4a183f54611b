//! What `auto` has learned, frozen between two fits so that values keep their order.

use serde::{Deserialize, Serialize};

use super::class::{AGES, AgePoint, Class, SIZES};
use super::hazard::{Hazards, Outlook, Worth};
use super::ledger::Account;

/// Space that an object takes is refilled only as fast as new objects arrive. So every stay is
/// lengthened by the time in which traffic brings the object's size this many times over.
const REFILLS: f32 = 2.0;

/// With `writes=low`, the share of the hits given up to avoid all writes, pro rata.
const HITS_FOR_WRITES: f32 = 1.0 / 6.0;

/// Recent traffic, fading as the ledger does.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Traffic {
    pub requests: f64,
    pub bytes: f64,
    /// The cost of all requests, and of those that hit.
    pub cost: f64,
    pub saved: f64,
    /// By size class, the cost and the footprint of first requests.
    pub first_requests: [(f64, f64); SIZES],
}

impl Traffic {
    pub fn fade(&mut self, keep: f64) {
        let firsts = self.first_requests.iter_mut().flat_map(|(cost, space)| [cost, space]);
        let totals = [&mut self.requests, &mut self.bytes, &mut self.cost, &mut self.saved];
        firsts.chain(totals).for_each(|total| *total *= keep);
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Lesson {
    hazards: Hazards,
    bytes_per_request: f32,
    /// What a write costs, in hits on the object written.
    write_price: f32,
    /// For each of the ledger's accounts, worth by age, and a newcomer's worth net of its write.
    accounts: Vec<(Worth, f32)>,
    /// The value of storing a first request, whose size the helper cannot know.
    pub first_request_value: f32,
}

impl Lesson {
    pub fn learn(accounts: &[Account], traffic: &Traffic, spare_writes: bool) -> Self {
        let hits_per_write = traffic.saved / (traffic.cost - traffic.saved).max(1.0);
        let mut lesson = Self {
            hazards: Hazards::fit(accounts),
            bytes_per_request: (traffic.bytes / traffic.requests.max(1.0)).max(1.0) as f32,
            write_price: if spare_writes { HITS_FOR_WRITES * hits_per_write as f32 } else { 0.0 },
            accounts: Vec::with_capacity(accounts.len()),
            first_request_value: f32::INFINITY,
        };
        lesson.cover(accounts);
        if spare_writes {
            lesson.first_request_value = lesson.value_first_requests(traffic);
        }
        lesson
    }

    /// Values the accounts that were opened since the fit.
    #[inline]
    pub fn cover(&mut self, accounts: &[Account]) {
        while let Some(account) = accounts.get(self.accounts.len()) {
            let outlook = self.outlook(account.class);
            let worth = outlook.worth(self.overhead(account.class));
            let net = if self.write_price == 0.0 {
                worth.at(AgePoint::default())
            } else {
                let horizons = self.net_horizons(account.class, &outlook);
                horizons.map(|(gain, stay)| gain / stay).fold(f32::MIN, f32::max)
            };
            self.accounts.push((worth, net));
        }
    }

    #[inline]
    pub fn worth(&self, account: usize, age: u32) -> f32 {
        self.accounts[account].0.at(AgePoint::of(age))
    }

    #[inline]
    pub fn newcomer_worth(&self, account: usize) -> f32 {
        self.accounts[account].1
    }

    pub fn outlook(&self, class: Class) -> Outlook {
        Outlook::of(&self.hazards.of(class))
    }

    fn overhead(&self, class: Class) -> f32 {
        REFILLS * class.typical_bytes() / self.bytes_per_request
    }

    /// A newcomer's gain net of its write, and its stay. A hit also spares the write of a later miss.
    fn net_horizons(&self, class: Class, outlook: &Outlook) -> impl Iterator<Item = (f32, f32)> {
        let (price, overhead) = (self.write_price, self.overhead(class));
        outlook.horizons(0).map(move |(hits, stay)| (hits - price * (1.0 - hits), stay + overhead))
    }

    /// First requests are admitted or refused together, so their classes are pooled.
    fn value_first_requests(&self, traffic: &Traffic) -> f32 {
        let mut pooled = [(0.0, f64::MIN_POSITIVE); AGES];
        for (size, &(cost, space)) in traffic.first_requests.iter().enumerate() {
            let class = Class { count: 0, gap: 0, size };
            for (sum, (gain, stay)) in
                pooled.iter_mut().zip(self.net_horizons(class, &self.outlook(class)))
            {
                *sum = (sum.0 + cost * f64::from(gain), sum.1 + space * f64::from(stay));
            }
        }
        pooled.iter().map(|(gain, stay)| (gain / stay) as f32).fold(f32::MIN, f32::max)
    }
}
