//! Whether the live cache may be acted on just now. The main loop writes it, and no reader locks.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::time::{Duration, Instant};

use super::View;
use super::guards::{Alert, Alerts};
use super::steering::Steering;
use crate::live::Reason;
use crate::squid::helper::MAX_LOGGED_URL_BYTES;
use crate::squid::log::url;
use crate::units::MB;

/// Past either of these, the live cache is too old to refuse or to purge by.
const MAX_LAG: Duration = Duration::from_secs(2);
const MAX_LAG_BYTES: u64 = 16 * MB;

#[derive(Debug, Default)]
pub(super) struct Gate {
    /// These five are as of the latest view.
    hides_queries: AtomicBool,
    misspells: AtomicBool,
    cuts_urls: AtomicBool,
    is_behind: AtomicBool,
    requests: AtomicU64,
    /// Whether what Squid held at the start has yet to be adopted.
    pub awaits_adoption: AtomicBool,
    /// Whether an inventory is due, so that the live cache may count objects that are gone.
    pub awaits_inventory: AtomicBool,
    /// Whether a drop has gone beyond Squid since the last reload.
    pub was_forwarded: AtomicBool,
    alerts: AtomicU16,
}

impl Gate {
    /// Call it before the view is published, so that no answer contradicts `STATUS`.
    pub fn follow(&self, view: &View) {
        let misspells = view.settings.access_logs.iter().any(|log| !log.format.spells_exactly());
        self.hides_queries.store(view.settings.hides_queries(), Release);
        self.cuts_urls.store(!view.settings.logs_whole_urls(), Release);
        self.misspells.store(misspells, Release);
        self.is_behind.store(view.is_behind(), Release);
        self.requests.store(view.figures.actual.tally.requests, Relaxed);
    }

    pub fn raise_only(&self, alerts: Alerts) {
        self.alerts.store(alerts.0, Release);
    }

    /// The requests that the logs have shown.
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }
}

impl Steering {
    pub(super) fn alerts(&self, now: Instant) -> Alerts {
        Alerts(self.gate.alerts.load(Acquire))
            .with(Alert::Stalled, self.heartbeat.is_stalled(now))
            .with(Alert::Forwarded, self.gate.was_forwarded.load(Acquire))
    }

    /// Why this URL, spelled as the log would spell it, must be admitted whatever the policy says.
    pub(super) fn bar_to_refusing(&self, url: &[u8], now: Instant) -> Option<Reason> {
        let misspells = || self.gate.misspells.load(Acquire) && url::is_ambiguous(url);
        // Squid leaves a user name and password out of the URL that it logs.
        let has_login = || url::without_credentials(url).len() < url.len();
        if url::has_query(url) && self.gate.hides_queries.load(Acquire) {
            Some(Reason::StrippedQuery)
        } else if self.gate.cuts_urls.load(Acquire)
            || url.len() > MAX_LOGGED_URL_BYTES
            || has_login()
            || misspells()
        {
            Some(Reason::Unloggable)
        } else if self.is_behind(now) {
            Some(Reason::Behind)
        } else {
            self.alerts(now).iter().any(Alert::stops_refusals).then_some(Reason::Suspended)
        }
    }

    /// Why nothing may be purged, as one of [`super::purger::PAUSES`].
    pub(super) fn bar_to_purging(&self, now: Instant) -> Option<&'static str> {
        if self.is_behind(now) || self.gate.awaits_inventory.load(Acquire) {
            Some("behind")
        } else {
            self.alerts(now).iter().any(Alert::stops_purges).then_some("suspended")
        }
    }

    fn is_behind(&self, now: Instant) -> bool {
        self.gate.is_behind.load(Acquire)
            || self.gate.awaits_adoption.load(Acquire)
            || self.heartbeat.silence(now) > MAX_LAG
    }
}

impl View {
    pub fn lag_bytes(&self) -> u64 {
        self.logs.iter().map(|log| log.lag_bytes).fold(0, u64::saturating_add)
    }

    /// Whether Squid may have done much that we have not read.
    fn is_behind(&self) -> bool {
        (!self.caught_up && self.lag_bytes() > 0)
            || self.lag_seconds() > MAX_LAG.as_secs_f64()
            || self.lag_bytes() > MAX_LAG_BYTES
            || self.logs.iter().any(|log| log.error.is_some())
    }
}
