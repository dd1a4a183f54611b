//! Learns from store.log what became of each drop, since Squid's reply does not say.

use std::time::Duration;

use tokio::time::Instant;

use super::{Outcome, Purger};
use crate::config::settings::Settings;
use crate::daemon::victim_url::{self, Unnamed};
use crate::live::{PurgeResult, Victim};

/// The time between two looks at the unconfirmed drops.
pub(super) const LOOK_INTERVAL: Duration = Duration::from_millis(100);

/// Squid flushes store.log once a second, and nothing is judged while we lag by more than two.
const PATIENCE: Duration = Duration::from_secs(5);

/// A drop that fails within this time of one that worked fails for a reason of its own.
const LATELY: Duration = Duration::from_secs(60);

impl Purger {
    /// `is_current` says that the logs have been read, so that their silence means something.
    pub(super) async fn confirm(&mut self, settings: &Settings, is_current: bool) {
        let now = Instant::now();
        if self.unconfirmed.is_empty() || now < self.next_look {
            return;
        }
        self.next_look = now + LOOK_INTERVAL;
        let sent = std::mem::take(&mut self.unconfirmed);
        let victims = || sent.iter().map(|(victim, _)| victim);
        let waits = self.change(|live| Vec::from_iter(victims().map(|it| live.is_purging(it))));
        let (waits, mut is_in_vain) = (waits.await, false);
        if waits.contains(&false) {
            self.last_confirmed = Some(now);
            self.succeed();
        }
        for ((victim, since), waits) in sent.into_iter().zip(waits) {
            let (outcome, result) = match waits {
                false => (Outcome::Purged, PurgeResult::Purged),
                true if is_current && now - since >= PATIENCE => self.judge(&victim, settings),
                true => {
                    self.unconfirmed.push((victim, since));
                    continue;
                }
            };
            is_in_vain |= result == PurgeResult::Postponed;
            if waits {
                self.change(|live| live.settle(&victim, result)).await;
            }
            self.shared.steering.count_purge(outcome, victim.size);
        }
        if is_in_vain {
            self.fail(Outcome::Refused, settings, "store.log shows no removal");
        } else if self.unconfirmed.is_empty() && self.was_accepted {
            self.succeed();
        }
    }

    /// store.log has not shown the victim leave. Its swap file tells whether it is still there.
    fn judge(&self, victim: &Victim, settings: &Settings) -> (Outcome, PurgeResult) {
        let found = victim_url::find(victim, &self.shared.live.naming(), settings);
        if victim.url.is_some() || matches!(found, Err(Unnamed::Vanished)) {
            (Outcome::Absent, PurgeResult::Absent)
        } else if self.last_confirmed.is_some_and(|then| then.elapsed() < LATELY) {
            (Outcome::Refused, PurgeResult::Refused)
        } else {
            (Outcome::Refused, PurgeResult::Postponed)
        }
    }
}
