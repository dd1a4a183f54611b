//! Plays traffic through a Squid, and gathers what Squid and the daemon made of it.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::client::{Fetch, Tally};
use crate::support::daemon::Daemon;
use crate::support::squid::{Setup, Squid, admission_lines, drop_lines, htcp_lines, purge_lines};
use crate::support::{free_address, wait_until};

/// A helper's flag that keeps a loaded machine from making it fail open.
pub const PATIENT: &str = "--deadline-ms=60000";

/// The client pauses this often, until the daemon has read and purged all that it can. On an idle
/// machine it nearly has; on a loaded one the figures would otherwise depend on the load.
const STRIDE: usize = 50;

/// A way to evict.
#[derive(Clone, Copy, Debug)]
pub enum Via {
    Drop,
    Htcp,
    Purge,
}

impl Via {
    /// A Squid that takes purges this way, and the value for `--purge-via`.
    pub fn start(self, setup: Setup) -> (Squid, String) {
        let htcp = free_address();
        let lines = match self {
            Self::Drop => drop_lines(),
            Self::Htcp => htcp_lines(htcp.port()),
            Self::Purge => purge_lines(),
        };
        let squid = Squid::start(Setup { extra: format!("{}\n{lines}", setup.extra), ..setup });
        let route = match self {
            Self::Drop => format!("drop://{}", squid.address),
            Self::Htcp => format!("htcp://{htcp}"),
            Self::Purge => squid.address.to_string(),
        };
        (squid, route)
    }
}

/// The purges with this outcome in a `STATUS`.
pub fn purges(status: &Value, outcome: &str) -> u64 {
    status["steering"]["purges"]["outcomes"][outcome].as_u64().unwrap()
}

#[derive(Clone, Debug)]
pub struct Trial<'a> {
    pub setup: Setup,
    /// The live policy, which is also the only shadow.
    pub policy: &'a str,
    pub live_mb: u32,
    pub admits: bool,
    pub purges: bool,
    pub via: Via,
    pub per_second: u32,
    /// Whether the client pauses for the daemon after each stride.
    pub waits: bool,
}

pub struct Outcome {
    pub squid: Tally,
    pub shadow: Tally,
    /// The bodies that Squid wrote to disk.
    pub written_bytes: u64,
    /// The space in use on Squid's disk after each stride.
    pub disk_bytes: Vec<u64>,
    pub status: Value,
}

impl Trial<'_> {
    pub fn run(&self, fetches: &[Fetch]) -> Outcome {
        let helper = if self.admits { admission_lines(PATIENT) } else { String::new() };
        let extra = format!("{}\n{helper}", self.setup.extra);
        let (squid, via) = self.via.start(Setup { extra, ..self.setup.clone() });
        let size = format!("{}MB", self.live_mb);
        let mut args = vec!["--live", self.policy, "--policy", self.policy];
        args.extend(["--live-size", &size, "--size", &size]);
        args.extend(["--purge-via", &via, "--purge-rate", "2000"].iter().filter(|_| self.purges));
        let daemon = Daemon::beside(&squid, &args).caught_up();

        let (mut client, mut disk_bytes) = (squid.client(), Vec::new());
        for stride in fetches.chunks(STRIDE) {
            let start = Instant::now();
            if !self.waits {
                client.play(stride, self.per_second);
                disk_bytes.push(squid.disk_bytes());
                continue;
            }
            client.play(stride, self.per_second * 2);
            daemon.wait_for_status("the daemon to keep up", |status| {
                let live = &status["live"];
                live["requests"] == client.tally.requests
                    && (!self.purges || live["doomed"]["objects"] == 0)
            });
            // Squid has another process delete its files.
            wait_until("Squid to delete what it released", || {
                !self.purges || squid.disk_files() as i64 <= files_in_journal(&squid)
            });
            disk_bytes.push(squid.disk_bytes());
            let due = Duration::from_secs(STRIDE as u64) / self.per_second;
            thread::sleep(due.saturating_sub(start.elapsed()));
        }
        let status = daemon.wait_for_requests(client.tally.requests);
        assert_eq!(Tally::from_json(&status["actual"]), client.tally);
        Outcome {
            squid: client.tally,
            shadow: Tally::from_json(&status["shadows"][0]),
            written_bytes: status["actual"]["written_bytes"].as_u64().unwrap(),
            disk_bytes,
            status,
        }
    }
}

/// Additions less deletions. store.log would not do, as it does not show an HTCP CLR.
fn files_in_journal(squid: &Squid) -> i64 {
    let journal = std::fs::read(squid.path("cache/swap.state")).unwrap();
    let count =
        |operation| journal.chunks(72).filter(|record| record[0] == operation).count() as i64;
    count(1) - count(2)
}

impl Outcome {
    pub fn assert_near_the_shadow(&self) {
        self.assert_within(1.5);
    }

    pub fn assert_within(&self, points: f64) {
        let (squid, shadow) = (self.squid.points(), self.shadow.points());
        println!("request and byte hits: Squid {squid:.2?}, the shadow {shadow:.2?}");
        assert!(self.squid.distance(&self.shadow) <= points, "{}", self.status);
    }

    pub fn assert_within_the_budget(&self) {
        let budget = self.status["live"]["budget_bytes"].as_u64().unwrap();
        let most = *self.disk_bytes.iter().max().unwrap();
        println!("at most {most} bytes on disk, of a budget of {budget}");
        assert!(most <= budget && most > budget / 10 * 9, "{}", self.status);
    }
}

/// A Squid that evicts down to 9% of `disk_mb`.
///
/// Squid evicts once a second. With the usual watermarks a cache of a few MB overflows in between,
/// and fails to store much of what it should.
pub fn with_headroom(disk_mb: u32) -> Setup {
    Setup { disk_mb, extra: "cache_swap_low 9\ncache_swap_high 10".into(), ..Setup::default() }
}

/// With `delayed+lrv`, Squid writes at most half of what it writes alone and follows the shadow.
pub fn check_delayed_admission(fetches: &[Fetch], setup: Setup, per_second: u32) {
    let size_mb = setup.disk_mb;
    let roomy = Setup { disk_mb: size_mb * 2, ..setup.clone() };
    let steered = Trial {
        setup,
        policy: "delayed+lrv",
        live_mb: size_mb,
        admits: true,
        purges: false,
        via: Via::Htcp,
        per_second,
        waits: true,
    };
    let trials = [
        Trial { admits: false, ..steered.clone() },
        Trial { setup: roomy, purges: true, ..steered.clone() },
        steered,
    ];
    let outcomes = crate::support::side_by_side(trials, |trial| trial.run(fetches));
    let alone = outcomes[0].written_bytes;
    for steered in &outcomes[1..] {
        println!("Squid wrote {} bytes, and {alone} alone", steered.written_bytes);
        assert!(steered.written_bytes <= alone / 2);
        steered.assert_near_the_shadow();
    }
}

/// An `lru` Squid that is purged for `lrv` follows that shadow, within the budget.
pub fn check_purging(fetches: &[Fetch], live_mb: u32, per_second: u32) {
    crate::support::side_by_side([Via::Htcp, Via::Purge], |via| {
        let outcome = Trial { via, ..purging(live_mb, per_second) }.run(fetches);
        println!("{via:?}: {}", outcome.status["steering"]["purges"]);
        outcome.assert_near_the_shadow();
        outcome.assert_within_the_budget();
    });
}

/// An `lru` Squid with four times the budget, which is purged for `lrv`.
pub fn purging(live_mb: u32, per_second: u32) -> Trial<'static> {
    Trial {
        setup: Setup { disk_mb: live_mb * 4, ..Setup::default() },
        policy: "lrv",
        live_mb,
        admits: false,
        purges: true,
        via: Via::Htcp,
        per_second,
        waits: true,
    }
}
