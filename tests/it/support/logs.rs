//! Made-up logs, for tests that need no Squid, and what `replay` makes of logs.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64;
use serde_json::Value;

use super::{squid_lrv, stdout_of};

/// The logs of a Squid that never evicts. They are the same each time.
pub struct Logs {
    pub requests: u64,
    random: Pcg64,
    popularity: Zipf<f64>,
    stored: HashSet<u64>,
}

pub struct Lines {
    pub access: String,
    pub store: String,
}

impl Logs {
    pub fn new(objects: u32) -> Self {
        let popularity = Zipf::new(objects.into(), 0.8).unwrap();
        Self { requests: 0, random: Pcg64::seed_from_u64(1), popularity, stored: HashSet::new() }
    }

    /// The lines of the next `requests`.
    pub fn next(&mut self, requests: u64) -> Lines {
        let (mut access, mut store) = (String::new(), String::new());
        for _ in 0..requests {
            let time_ms = 1_700_000_000_000 + 130 * self.requests;
            self.requests += 1;
            let time = format!("{}.{:03}", time_ms / 1000, time_ms % 1000);
            let object = self.random.sample(self.popularity) as u64;
            let (url, size) =
                (format!("http://example.org/{object}"), 500 + object * 7919 % 30_000);
            let is_new = self.stored.insert(object);
            if is_new {
                let dates = "1700000000 1690000000        -1";
                let entry = format!("00 {object:08X} {object:032X}  200 {dates} image/png");
                writeln!(store, "{time} SWAPOUT {entry} {size}/{size} GET {url}").unwrap();
            }
            let (tag, bytes) = (if is_new { "TCP_MISS" } else { "TCP_HIT" }, size + 300);
            let route = "- HIER_DIRECT/198.51.100.7 image/png";
            writeln!(access, "{time}     42 192.0.2.10 {tag}/200 {bytes} GET {url} {route}")
                .unwrap();
        }
        Lines { access, store }
    }
}

pub fn append(path: impl AsRef<Path>, text: &str) {
    let mut file = File::options().create(true).append(true).open(path).unwrap();
    file.write_all(text.as_bytes()).unwrap();
}

/// The JSON of `replay` with these arguments.
#[track_caller]
pub fn replay(args: &[&str]) -> Value {
    serde_json::from_str(&stdout_of(squid_lrv(&["replay", "--format", "json"]).args(args))).unwrap()
}

/// Requires a daemon's `STATUS` to have the same counters as a replay.
#[track_caller]
pub fn assert_same_figures(status: &Value, replayed: &Value) {
    for key in ["lines", "records", "unparsed", "excluded", "store_lines", "joined"] {
        assert_eq!(status["input"][key], replayed["input"][key], "input.{key}");
    }
    assert!(replayed["shadows"][0]["hits"].as_u64() > Some(0), "{replayed}");
    for key in ["actual", "mirror", "shadows"] {
        assert_eq!(status[key], replayed[key], "{key}");
    }
}
