//! What the socket and the purger go by, and what they count.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use serde::{Serialize, Serializer};

use super::View;
use super::purger::Outcome;
use super::socket::protocol::COMMANDS;
use crate::config::settings::Settings;
use crate::live::{LiveSettings, Reason};
use crate::units::MB;

/// Past either of these, the live cache is too old to refuse or to purge by.
const MAX_LAG_SECONDS: f64 = 2.0;
const MAX_LAG_BYTES: u64 = 16 * MB;

impl Settings {
    pub fn live(&self, url_seed: u64) -> LiveSettings {
        LiveSettings {
            policy: self.live_policy.clone(),
            size_bytes: self.live_bytes,
            rules: self.engine.rules.clone(),
            has_store_log: !self.store_logs.is_empty(),
            purges: self.purge.is_some(),
            dry_run: self.purge.as_ref().is_some_and(|purge| purge.dry_run),
            memory_bytes: self.live_memory_bytes,
            url_cache_entries: self.engine.url_cache_entries,
            url_cache_order: self.engine.url_cache_order,
            url_seed,
        }
    }
}

impl View {
    pub fn lag_bytes(&self) -> u64 {
        self.logs.iter().map(|log| log.lag_bytes).fold(0, u64::saturating_add)
    }

    /// Whether Squid may have done much that we have not read.
    pub fn is_behind(&self) -> bool {
        (!self.caught_up && self.lag_bytes() > 0)
            || self.lag_seconds() > MAX_LAG_SECONDS
            || self.lag_bytes() > MAX_LAG_BYTES
            || self.logs.iter().any(|log| log.error.is_some())
    }
}

/// Counts since this process started.
#[derive(Debug, Default)]
pub(crate) struct Steering {
    pub(super) connections: AtomicU64,
    pub(super) open_connections: AtomicU64,
    pub(super) refused_connections: AtomicU64,
    requests: [AtomicU64; COMMANDS.len()],
    errors: AtomicU64,
    answers: [AtomicU64; Reason::ALL.len()],
    pub(super) helpers: AtomicU64,
    pub(super) fail_opens: AtomicU64,
    purges: [AtomicU64; Outcome::ALL.len()],
    purged_bytes: AtomicU64,
    pub(super) paused: Mutex<Option<&'static str>>,
}

/// The field names are the JSON interface.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SteeringFigures {
    pub socket: SocketFigures,
    /// The replies to `ADMIT`, with every reason listed.
    pub answers: Vec<Answers>,
    pub helper: HelperFigures,
    pub purges: PurgeFigures,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct SocketFigures {
    pub connections: u64,
    pub open_connections: u64,
    pub refused_connections: u64,
    #[serde(serialize_with = "as_map")]
    pub requests: Vec<(&'static str, u64)>,
    /// Lines that were no request.
    pub errors: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Answers {
    pub admit: bool,
    pub reason: &'static str,
    pub count: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct HelperFigures {
    pub connected: u64,
    /// Requests that helpers admitted for want of an answer. They tell us once they reach us again.
    pub fail_opens: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct PurgeFigures {
    #[serde(serialize_with = "as_map")]
    pub outcomes: Vec<(&'static str, u64)>,
    pub purged_bytes: u64,
    /// One of [`super::purger::PAUSES`].
    pub paused: Option<&'static str>,
}

impl Steering {
    /// Takes the command's place in [`COMMANDS`], or `None` for a line that was no request.
    pub(super) fn count_request(&self, command: Option<usize>) {
        command.map_or(&self.errors, |index| &self.requests[index]).fetch_add(1, Relaxed);
    }

    pub(super) fn count_answer(&self, reason: Reason) {
        self.answers[reason as usize].fetch_add(1, Relaxed);
    }

    pub(super) fn answers(&self) -> u64 {
        self.answers.iter().map(|answers| answers.load(Relaxed)).sum()
    }

    pub(super) fn count_purge(&self, outcome: Outcome, size: u64) {
        self.purges[outcome as usize].fetch_add(1, Relaxed);
        self.purged_bytes.fetch_add(if outcome == Outcome::Purged { size } else { 0 }, Relaxed);
    }

    pub fn figures(&self) -> SteeringFigures {
        let read = |counter: &AtomicU64| counter.load(Relaxed);
        let answers = Reason::ALL.map(|reason| Answers {
            admit: reason.admits(),
            reason: reason.name(),
            count: read(&self.answers[reason as usize]),
        });
        let outcomes = Outcome::ALL.map(|it| (it.name(), read(&self.purges[it as usize])));
        SteeringFigures {
            socket: SocketFigures {
                connections: read(&self.connections),
                open_connections: read(&self.open_connections),
                refused_connections: read(&self.refused_connections),
                requests: COMMANDS.into_iter().zip(self.requests.iter().map(read)).collect(),
                errors: read(&self.errors),
            },
            answers: answers.into(),
            helper: HelperFigures {
                connected: read(&self.helpers),
                fail_opens: read(&self.fail_opens),
            },
            purges: PurgeFigures {
                outcomes: outcomes.into(),
                purged_bytes: read(&self.purged_bytes),
                paused: *self.paused.lock(),
            },
        }
    }
}

fn as_map<S: Serializer>(pairs: &[(&'static str, u64)], out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(pairs.iter().copied())
}
