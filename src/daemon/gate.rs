//! Whether the live cache may be acted on just now. The main loop writes it, and no reader locks.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::time::{Duration, Instant};

use super::View;
use super::guards::{Alert, Alerts};
use super::steering::Steering;
use crate::live::{LiveHandle, Reason, WriteRoom};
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
    pub has_write_budget: AtomicBool,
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
        let is_stalled = self.heartbeat.is_stalled(now);
        Alerts(self.gate.alerts.load(Acquire))
            .with(Alert::Stalled, is_stalled)
            .with(Alert::WriteBudget, is_stalled && self.gate.has_write_budget.load(Acquire))
            .with(Alert::Forwarded, self.gate.was_forwarded.load(Acquire))
    }

    /// The URL that the live cache knows this one by, and the answer if that is not the policy's
    /// to give. `url` is spelled as the log would spell it.
    pub(super) fn screen<'a>(
        &self,
        url: &'a [u8],
        live: &LiveHandle,
        now: Instant,
    ) -> (&'a [u8], Option<Reason>) {
        let logged = if self.gate.hides_queries.load(Acquire) { url::stripped(url) } else { url };
        let (naming, room) = (live.naming(), live.write_room());
        // A store ID may leave the query out. A write budget goes by what is left of the URL.
        let is_hidden = || {
            let name = naming.name(logged);
            (naming.is_cut_short)(&name) || name != naming.name(url)
        };
        let misspells = || self.gate.misspells.load(Acquire) && url::is_ambiguous(logged);
        // Squid leaves a user name and password out of the URL that it logs.
        let has_login = || url::without_credentials(logged).len() < logged.len();
        let is_stripped = url::has_query(url) && self.gate.hides_queries.load(Acquire);
        let is_unloggable = self.gate.cuts_urls.load(Acquire)
            || logged.len() > MAX_LOGGED_URL_BYTES
            || has_login()
            || misspells();
        let reason = if is_stripped && room == WriteRoom::Unlimited && is_hidden() {
            Some(Reason::StrippedQuery)
        } else if is_unloggable && room != WriteRoom::Spent {
            Some(Reason::Unloggable)
        } else if self.is_behind(now) {
            Some(Reason::Behind)
        } else if self.alerts(now).iter().any(Alert::stops_refusals) {
            Some(Reason::Suspended)
        } else {
            (room == WriteRoom::Spent).then_some(Reason::WriteBudget)
        };
        (logged, reason)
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
