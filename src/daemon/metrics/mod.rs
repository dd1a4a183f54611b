//! The Prometheus exposition. No label takes its value from a log line.

mod caches;
mod health;
mod ratchet;
mod sheet;
mod steering;

use parking_lot::Mutex;
use prometheus::TextEncoder;
use prometheus::proto::MetricType;

use self::ratchet::Ratchet;
use self::sheet::Sheet;
use super::Shared;

#[derive(Default)]
pub(super) struct Exporter {
    ratchet: Mutex<Ratchet>,
}

impl Exporter {
    /// The text of one scrape.
    pub fn scrape(&self, shared: &Shared, with_counters: bool) -> prometheus::Result<String> {
        let families = self.sheet(shared).0.into_iter().map(|family| family.proto);
        let families =
            families.filter(|it| with_counters || it.get_field_type() == MetricType::GAUGE);
        // The encoder refuses a family that has no series yet.
        let families = Vec::from_iter(families.filter(|family| !family.get_metric().is_empty()));
        TextEncoder::new().encode_to_string(&families)
    }

    fn sheet(&self, shared: &Shared) -> Sheet {
        let view = shared.view();
        let mut figures = view.figures.clone();
        self.ratchet.lock().hold(&mut figures);
        let mut sheet = Sheet::default();
        caches::squid(&mut sheet, &figures, &view.input);
        caches::simulations(&mut sheet, &figures);
        caches::scales(&mut sheet, &figures);
        caches::learned(&mut sheet, &figures);
        steering::all(&mut sheet, shared, &view);
        health::logs(&mut sheet, &view);
        health::upkeep(&mut sheet, &view);
        sheet
    }
}
