//! Holds Squid to the live cache's budget, by sending PURGE for each doomed object.

mod request;

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

pub(crate) use self::request::{Proxy, Purge};
use super::Shared;
use crate::config::settings::PurgeSettings;
use crate::live::{Doomed, Live, PurgeResult};

/// Why the purger may be paused.
pub(crate) const PAUSES: [&str; 3] = ["behind", "refused", "unreachable"];

/// The pause after a failure. It doubles for as long as failures follow one another.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

/// How much unused rate may be saved up. Timers are too coarse to space every purge.
const BURST: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Purged,
    Absent,
    DryRun,
    /// The URL cannot be put in a request.
    Unsafe,
    Refused,
    Unreachable,
}

impl Outcome {
    pub const ALL: [Self; 6] =
        [Self::Purged, Self::Absent, Self::DryRun, Self::Unsafe, Self::Refused, Self::Unreachable];

    pub fn name(self) -> &'static str {
        match self {
            Self::Purged => "purged",
            Self::Absent => "absent",
            Self::DryRun => "dry_run",
            Self::Unsafe => "unsafe",
            Self::Refused => "refused",
            Self::Unreachable => "unreachable",
        }
    }
}

struct Purger {
    shared: Shared,
    proxy: Option<Proxy>,
    next_turn: Instant,
    /// Failures in a row.
    failures: u32,
    /// Whether Squid accepted the last purge.
    was_accepted: bool,
    dry_runs: u64,
}

/// It idles while the settings ask for no purges.
pub(crate) async fn run(shared: Shared) {
    let mut views = shared.views.clone();
    let next_turn = Instant::now();
    let mut purger =
        Purger { shared, proxy: None, next_turn, failures: 0, was_accepted: false, dry_runs: 0 };
    loop {
        let view = views.borrow_and_update().clone();
        let settings = view.settings.purge.as_ref();
        let is_held_up = settings.is_some() && view.is_behind();
        match settings.filter(|_| !is_held_up && purger.shared.live.read().has_doomed()) {
            Some(settings) => purger.purge_next(settings).await,
            None => {
                purger.pause(is_held_up.then_some(PAUSES[0]));
                // Only the logs doom objects, and the pump signals here after every round of lines.
                if views.changed().await.is_err() {
                    return;
                }
            }
        }
    }
}

impl Purger {
    async fn purge_next(&mut self, settings: &PurgeSettings) {
        let Some(doomed) = self.change(Live::take_doomed).await else { return };
        let outcome = self.send(&doomed, settings).await;
        self.shared.steering.count_purge(outcome, doomed.size);
        let result = match outcome {
            Outcome::Purged => Some(PurgeResult::Purged),
            Outcome::Absent => Some(PurgeResult::Absent),
            Outcome::DryRun => None,
            Outcome::Unsafe => Some(PurgeResult::Impossible),
            Outcome::Refused if self.was_accepted => Some(PurgeResult::Refused),
            Outcome::Refused | Outcome::Unreachable => Some(PurgeResult::Postponed),
        };
        if let Some(result) = result {
            self.change(|live| live.settle(&doomed, result)).await;
        }
        self.was_accepted = matches!(outcome, Outcome::Purged | Outcome::Absent);

        let now = Instant::now();
        if matches!(outcome, Outcome::Refused | Outcome::Unreachable) {
            self.pause(Some(outcome.name()));
            self.next_turn = now + LONGEST_PAUSE.min(FIRST_PAUSE * (1 << self.failures.min(16)));
            self.failures = self.failures.saturating_add(1);
        } else {
            self.pause(None);
            let earliest = self.next_turn.max(now.checked_sub(BURST).unwrap_or(now));
            self.next_turn = earliest + Duration::from_secs(1) / settings.per_second.max(1);
            self.failures = 0;
        }
        if self.next_turn > now {
            sleep_until(self.next_turn).await;
        } else {
            // A dry run waits for nothing else, and could not be stopped.
            tokio::task::yield_now().await;
        }
    }

    async fn send(&mut self, doomed: &Doomed, settings: &PurgeSettings) -> Outcome {
        let Some(purge) = Purge::of(&doomed.url) else { return Outcome::Unsafe };
        let via = settings.via;
        if settings.dry_run {
            self.dry_runs += 1;
            if self.dry_runs <= 10 || self.dry_runs.is_power_of_two() {
                // The journal has more readers than Squid's logs, so it gets no URL.
                let (number, size) = (self.dry_runs, doomed.size);
                tracing::info!("dry run: would send PURGE number {number}, for {size} bytes");
            }
            return Outcome::DryRun;
        }
        self.proxy.take_if(|proxy| proxy.address != via);
        let (outcome, problem) = match self.proxy.get_or_insert(Proxy::new(via)).send(&purge).await
        {
            Ok(200) => return Outcome::Purged,
            Ok(404) => return Outcome::Absent,
            Ok(status) => (Outcome::Refused, format!("it answers {status}")),
            Err(error) => (Outcome::Unreachable, error.to_string()),
        };
        // One failure alone may be about its URL, or a restart of Squid.
        if self.failures == 1 {
            tracing::warn!("cannot PURGE through {via}: {problem}; `squid-lrv check` says why");
        }
        outcome
    }

    fn pause(&self, reason: Option<&'static str>) {
        *self.shared.steering.paused.lock() = reason;
    }

    /// Waits for its turn without holding up answers or the daemon's exit.
    async fn change<T>(&self, change: impl Fn(&mut Live) -> T) -> T {
        loop {
            match self.shared.live.try_change(&change) {
                Some(result) => return result,
                None => sleep(Duration::from_millis(1)).await,
            }
        }
    }
}
