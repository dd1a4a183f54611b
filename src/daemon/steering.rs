//! What the socket and the purger go by, and what they count.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::Mutex;
use serde::{Serialize, Serializer};

use super::adoption::InventoryFigures;
use super::gate::Gate;
use super::guards::{Acts, Breaker, Gain};
use super::heartbeat::Heartbeat;
use super::purger::Outcome;
use super::socket::protocol::COMMANDS;
use crate::cache::amounts::Amounts;
use crate::live::Reason;
use crate::units::format_bytes;

/// Its counts begin with this process. An answer to `ADMIT` takes none of its locks.
#[derive(Debug, Default)]
pub(crate) struct Steering {
    pub(super) gate: Gate,
    pub(super) heartbeat: Heartbeat,
    pub(super) inventory: Mutex<InventoryFigures>,
    /// As of the latest view. It is saved, and so outlasts the process.
    pub(super) breaker: Mutex<Breaker>,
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
    /// The objects that HTCP has removed, and the memory that the running Squid has lost to that.
    pub(super) cleared: AtomicU64,
    pub(super) squid_lost_bytes: AtomicU64,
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
    /// Those that are raised.
    pub alerts: Vec<AlertFigures>,
    pub gain: Gain,
    /// Squid's hits for each of the mirror's while it was not steered. The gain allows for it.
    pub hits_per_mirror_hit: Amounts,
    pub breaker_trips: u64,
    pub inventory: InventoryFigures,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct AlertFigures {
    pub name: &'static str,
    pub text: &'static str,
}

impl SteeringFigures {
    /// `None` until Squid has been steered beside a mirror.
    pub fn gain_in_words(&self) -> Option<String> {
        let Gain { requests, bytes, hits, hit_bytes, written_bytes, unsteered_written_bytes } =
            self.gain;
        let verb = |amount: f64| if amount.round() < 0.0 { "lost" } else { "gained" };
        let points = |amount: f64, of: u64| 100.0 * amount.round() / of.max(1) as f64 + 0.0;
        let [written, unsteered] =
            [written_bytes, unsteered_written_bytes].map(|bytes| format_bytes(bytes as u64));
        let writes = match unsteered_written_bytes >= 1.0 {
            true => format!(" Squid wrote {written}, and would have written about {unsteered}."),
            false => String::new(),
        };
        (requests > 0).then(|| {
            format!(
                "In {requests} requests it has {} {:.0} hits ({:+.1} points) and {} {} ({:+.1} \
                 points), against a simulation of Squid's own policy.{writes}",
                verb(hits),
                hits.abs(),
                points(hits, requests),
                verb(hit_bytes),
                format_bytes(hit_bytes.abs().round() as u64),
                points(hit_bytes, bytes),
            )
        })
    }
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
    pub squid_lost_bytes: u64,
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

    pub(super) fn acts(&self) -> Acts {
        let refusals = Reason::ALL.into_iter().filter(|reason| !reason.admits());
        Acts {
            refusals: refusals.map(|reason| self.answers[reason as usize].load(Relaxed)).sum(),
            purges: self.purges[Outcome::Purged as usize].load(Relaxed),
        }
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
        let alerts = self.alerts(Instant::now()).iter();
        let breaker = self.breaker.lock().clone();
        SteeringFigures {
            alerts: alerts.map(|it| AlertFigures { name: it.name(), text: it.text() }).collect(),
            gain: breaker.gain,
            hits_per_mirror_hit: breaker.hits_per_mirror_hit(),
            breaker_trips: breaker.trips,
            inventory: self.inventory.lock().clone(),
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
                squid_lost_bytes: read(&self.squid_lost_bytes),
                paused: *self.paused.lock(),
            },
        }
    }
}

fn as_map<S: Serializer>(pairs: &[(&'static str, u64)], out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(pairs.iter().copied())
}
