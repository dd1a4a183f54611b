//! The Prometheus exposition. No label takes its value from a log line: a site is one that
//! the operator has listed.

mod caches;
mod causes;
mod changes;
mod forecasts;
mod health;
mod peaks;
mod scrape;
mod steering;

use parking_lot::Mutex;
use prometheus::TextEncoder;
use prometheus::proto::MetricType;

use self::peaks::Peaks;
use self::scrape::Scrape;
use super::Shared;

#[derive(Default)]
pub(super) struct Exporter {
    /// `None` before the first scrape with counters.
    peaks: Mutex<Option<Peaks>>,
}

impl Exporter {
    /// The text of one scrape.
    pub fn scrape(&self, shared: &Shared, with_counters: bool) -> prometheus::Result<String> {
        let families = self.collect(shared, with_counters).0.into_iter().map(|family| family.proto);
        let families =
            families.filter(|it| with_counters || it.get_field_type() == MetricType::GAUGE);
        // The encoder refuses a family that has no series yet.
        let families = Vec::from_iter(families.filter(|family| !family.get_metric().is_empty()));
        TextEncoder::new().encode_to_string(&families)
    }

    fn collect(&self, shared: &Shared, with_counters: bool) -> Scrape {
        let view = shared.view();
        let mut figures = view.figures.clone();
        // Before then the counters are low, which would be taken for a fresh start.
        if with_counters {
            let folder = view.settings.state_dir.as_ref().filter(|_| view.snapshots.enabled);
            let open = || Peaks::open(folder.map(|it| &**it.value()), view.snapshots.restored);
            self.peaks.lock().get_or_insert_with(open).hold(&mut figures);
        }
        let mut scrape = Scrape::default();
        caches::squid(&mut scrape, &figures, &view.input);
        causes::all(&mut scrape, &view.findings);
        changes::all(&mut scrape, &view.changes);
        caches::simulations(&mut scrape, &figures);
        caches::scales(&mut scrape, &figures);
        forecasts::all(&mut scrape, &view.evidence());
        caches::learned(&mut scrape, &figures);
        steering::all(&mut scrape, shared, &view);
        health::logs(&mut scrape, &view);
        health::upkeep(&mut scrape, &view);
        scrape
    }
}
