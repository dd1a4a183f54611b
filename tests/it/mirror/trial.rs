//! Sends paced, mixed traffic through a real Squid, and compares the mirror with what it did.
//!
//! `benches/mirror.rs` includes this file too.

use std::fs;

use serde_json::Value;

use crate::support::client::Tally;
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{squid_lrv, stdout_of};

/// Squid evicts once a second, so a small cache must be filled slowly.
const REQUESTS_PER_SECOND: u32 = 150;

#[derive(Clone, Debug)]
pub struct Trial {
    pub name: String,
    pub setup: Setup,
    /// Whether Squid's cache is full before the logs begin.
    pub warm: bool,
    /// Whether the traffic has variants of equal size, which only a disk cache's store.log shows.
    pub vary: bool,
}

impl Trial {
    pub fn new(policy: &'static str, disk_mb: u32, memory_mb: u32) -> Self {
        let name = format!("{policy}, {disk_mb} MB on disk, {memory_mb} MB in memory");
        let setup = Setup { policy, disk_mb, memory_mb, ..Setup::default() };
        Self { name, setup, warm: false, vary: true }
    }

    pub fn warm(self) -> Self {
        Self { name: format!("{}, warm", self.name), warm: true, ..self }
    }

    pub fn without_vary(self) -> Self {
        Self { name: format!("{}, no Vary", self.name), vary: false, ..self }
    }

    /// Returns the Squid, with its logs, and what the client saw in the time that they cover.
    pub fn run(&self, origin: &Origin, requests: usize, seed: u64) -> (Squid, Tally) {
        let squid = Squid::start(self.setup.clone());
        let before = if self.warm { requests / 3 } else { 0 };
        let traffic = Traffic { seed, requests, objects: 2500, mixed: true, ..Traffic::default() };
        let mut fetches = Traffic { requests: before + requests, ..traffic }.fetches(origin);
        for fetch in fetches.iter_mut().filter(|_| !self.vary) {
            fetch.url = fetch.url.replace("/Vary/", "/Cacheable/");
        }
        if self.warm {
            squid.client().play(&fetches[..before], REQUESTS_PER_SECOND);
            squid.wait_for_lines(before as u64);
            squid.rotate();
            fs::remove_file(squid.path("store.log.0")).unwrap();
        }
        let mut client = squid.client();
        client.play(&fetches[before..], REQUESTS_PER_SECOND);
        squid.wait_for_lines(requests as u64);
        (squid, client.tally)
    }
}

/// Replays the Squid's access log. squid.conf leads `replay` to store.log, if that is there.
pub fn replay(squid: &Squid) -> Value {
    let (log, conf) = (squid.path("access.log"), squid.conf());
    let mut command = squid_lrv(&["replay", &log, "--squid-conf", &conf, "--format", "json"]);
    serde_json::from_str(&stdout_of(command.args(["--policy", "lru", "--size", "1GB"]))).unwrap()
}

/// The mirror's error in the request and byte hit ratios, in points, as `replay` reports it.
pub fn error(json: &Value) -> [f64; 2] {
    ["hit_ratio", "byte_hit_ratio"].map(|name| 100.0 * json["mirror_error"][name].as_f64().unwrap())
}
