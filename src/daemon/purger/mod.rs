//! Holds Squid to the live cache's budget, by purging each doomed object.

mod confirmation;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use self::confirmation::LOOK_INTERVAL;
use super::Shared;
use super::guards::Alert;
use super::victim_url::{self, Named, Unnamed};
use crate::config::settings::{PurgeSettings, Settings};
use crate::live::{Live, PurgeResult, Victim};
use crate::squid::purge::{Client, Reply, SafeUrl};

/// Why the purger may be paused.
pub(crate) const PAUSES: [&str; 4] = ["behind", "suspended", "refused", "unreachable"];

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
    /// The URL cannot be read, or cannot be put in a request.
    Unsafe,
    Variant,
    Refused,
    Unreachable,
}

impl Outcome {
    pub const ALL: [Self; 7] = [
        Self::Purged,
        Self::Absent,
        Self::DryRun,
        Self::Unsafe,
        Self::Variant,
        Self::Refused,
        Self::Unreachable,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Purged => "purged",
            Self::Absent => "absent",
            Self::DryRun => "dry_run",
            Self::Unsafe => "unsafe",
            Self::Variant => "vary",
            Self::Refused => "refused",
            Self::Unreachable => "unreachable",
        }
    }
}

struct Purger {
    shared: Shared,
    client: Option<Client>,
    next_turn: Instant,
    /// Failures in a row.
    failures: u32,
    /// Whether Squid accepted the last purge.
    was_accepted: bool,
    dry_runs: u64,
    /// The drops that store.log has yet to confirm, and when each was sent.
    unconfirmed: Vec<(Victim, Instant)>,
    next_look: Instant,
    last_confirmed: Option<Instant>,
}

/// It idles while the settings ask for no purges.
pub(crate) async fn run(shared: Shared) {
    let mut views = shared.views.clone();
    let mut purger = Purger {
        shared,
        client: None,
        next_turn: Instant::now(),
        failures: 0,
        was_accepted: false,
        dry_runs: 0,
        unconfirmed: Vec::new(),
        next_look: Instant::now(),
        last_confirmed: None,
    };
    loop {
        let view = views.borrow_and_update().clone();
        let (purge, now) = (view.settings.purge.as_ref(), Instant::now());
        let bar = purge.and_then(|_| purger.shared.steering.bar_to_purging(now.into()));
        purger.confirm(&view.settings, bar.is_none()).await;
        match purge.filter(|_| bar.is_none() && purger.shared.live.figures().has_doomed) {
            Some(_) if purger.next_turn > now => {
                sleep_until(purger.next_turn.min(now + LOOK_INTERVAL)).await;
            }
            Some(purge) => {
                purger.purge_next(purge, &view.settings).await;
                // A dry run waits for nothing else, and could not be stopped.
                tokio::task::yield_now().await;
            }
            None => {
                purger.pause(bar);
                // The main loop signals here after every round that may have doomed an object.
                // A bar can lift without that, as when a long snapshot ends.
                let changed = match bar.is_some() || !purger.unconfirmed.is_empty() {
                    true => timeout(LOOK_INTERVAL, views.changed()).await.unwrap_or(Ok(())),
                    false => views.changed().await,
                };
                if changed.is_err() {
                    return;
                }
            }
        }
    }
}

impl Purger {
    async fn purge_next(&mut self, purge: &PurgeSettings, settings: &Settings) {
        let Some(victim) = self.change(Live::take_doomed).await else {
            // The settings in this view may be older than the live cache's.
            return sleep(BURST).await;
        };
        let naming = self.shared.live.naming();
        let Named { url, mark } = match victim_url::find(&victim, &naming, settings) {
            Ok(named) => named,
            Err(why) => {
                let fate = match why {
                    Unnamed::Vanished => (Outcome::Absent, PurgeResult::PurgedSilently),
                    Unnamed::Variant(_) => (Outcome::Variant, PurgeResult::Variant),
                    Unnamed::Unreadable => (Outcome::Unsafe, PurgeResult::Impossible),
                };
                return self.settle(victim, Some(fate), purge).await;
            }
        };
        let fate = match self.send(&victim, &[&url[..], &mark].concat(), purge, settings).await {
            // Its file is there, so this Squid has respelled the mark.
            Some((Outcome::Absent, _)) if !mark.is_empty() => {
                Some((Outcome::Variant, PurgeResult::Variant))
            }
            fate => fate,
        };
        self.settle(victim, fate, purge).await;
        if mark.is_empty() || fate.is_some_and(|(outcome, _)| outcome != Outcome::Purged) {
            return;
        }
        // Squid finds a URL's variants by its marker, which therefore leaves with the last of them.
        let is_sibling = |relative: &Victim| match victim_url::find(relative, &naming, settings) {
            Ok(Named { url: its_url, .. }) | Err(Unnamed::Variant(its_url)) => its_url == url,
            Err(_) => false,
        };
        if !self.change(|live| live.relatives(&url)).await.iter().any(is_sibling)
            && let Some(marker) = self.change(|live| live.take_marker(&url)).await
        {
            let fate = self.send(&marker, &url, purge, settings).await;
            self.settle(marker, fate, purge).await;
        }
    }

    async fn settle(
        &mut self,
        victim: Victim,
        fate: Option<(Outcome, PurgeResult)>,
        purge: &PurgeSettings,
    ) {
        let now = Instant::now();
        match fate {
            Some((outcome, result)) => {
                self.change(|live| live.settle(&victim, result)).await;
                self.shared.steering.count_purge(outcome, victim.size);
                if !matches!(outcome, Outcome::Refused | Outcome::Unreachable) {
                    self.succeed();
                }
            }
            None => {
                self.unconfirmed.push((victim, now));
                // After a failure the next waits until this one is confirmed.
                if self.failures > 0 {
                    self.next_turn = now + LONGEST_PAUSE;
                }
            }
        }
        let earliest = self.next_turn.max(now.checked_sub(BURST).unwrap_or(now));
        self.next_turn = earliest + Duration::from_secs(1) / purge.per_second.max(1);
    }

    /// `None` if it is for store.log to say what became of the victim.
    async fn send(
        &mut self,
        victim: &Victim,
        url: &[u8],
        purge: &PurgeSettings,
        settings: &Settings,
    ) -> Option<(Outcome, PurgeResult)> {
        let Some(url) = SafeUrl::of(url) else {
            return Some((Outcome::Unsafe, PurgeResult::Impossible));
        };
        let (via, method) = (purge.via, purge.via.method());
        if purge.dry_run {
            self.dry_runs += 1;
            if self.dry_runs <= 10 || self.dry_runs.is_power_of_two() {
                // The journal has more readers than Squid's logs, so it gets no URL.
                let (number, size) = (self.dry_runs, victim.size);
                tracing::info!("dry run: would send {method} number {number}, for {size} bytes");
            }
            return Some((Outcome::DryRun, PurgeResult::Skipped));
        }
        self.client.take_if(|client| client.route() != via);
        let reply = self.client.get_or_insert_with(|| Client::new(via)).purge(url).await;
        // A refusal just after a success is about its URL. Any other is about every URL.
        let refused = if self.was_accepted { PurgeResult::Refused } else { PurgeResult::Postponed };
        self.was_accepted =
            matches!(reply, Ok(Reply::Gone | Reply::GoneUnlogged | Reply::NotHeld | Reply::Taken));
        let (outcome, result, problem) = match reply {
            Ok(Reply::Taken) if victim.file.is_some_and(|it| settings.logs_removal_of(it)) => {
                return None;
            }
            Ok(Reply::Taken) => return Some((Outcome::Purged, PurgeResult::PurgedSilently)),
            Ok(Reply::Gone) => return Some((Outcome::Purged, PurgeResult::Purged)),
            Ok(Reply::GoneUnlogged) => {
                self.shared.steering.cleared.fetch_add(1, Relaxed);
                return Some((Outcome::Purged, PurgeResult::PurgedSilently));
            }
            Ok(Reply::NotHeld) => return Some((Outcome::Absent, PurgeResult::Absent)),
            Ok(Reply::Forwarded) => {
                self.shared.steering.gate.was_forwarded.store(true, Relaxed);
                tracing::warn!("{}", Alert::Forwarded.text());
                (Outcome::Refused, PurgeResult::Postponed, "it is passed on".to_owned())
            }
            Ok(Reply::Refused(code)) => (Outcome::Refused, refused, format!("it answers {code}")),
            Ok(Reply::Unanswered) => (Outcome::Refused, refused, "it does not answer".to_owned()),
            Err(error) => (Outcome::Unreachable, PurgeResult::Postponed, error.to_string()),
        };
        self.fail(outcome, settings, &problem);
        Some((outcome, result))
    }

    fn succeed(&mut self) {
        if std::mem::take(&mut self.failures) > 0 {
            self.next_turn = Instant::now();
        }
        self.pause(None);
    }

    fn fail(&mut self, outcome: Outcome, settings: &Settings, problem: &str) {
        // One failure alone may be about its URL, or a restart of Squid.
        if let (1, Some(PurgeSettings { via, .. })) = (self.failures, &settings.purge) {
            tracing::warn!("cannot purge through {via}: {problem}; `squid-lrv check` says why");
        }
        self.pause(Some(outcome.name()));
        let pause = LONGEST_PAUSE.min(FIRST_PAUSE * (1 << self.failures.min(16)));
        (self.next_turn, self.failures) = (Instant::now() + pause, self.failures.saturating_add(1));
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
