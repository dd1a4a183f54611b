//! `auto:writes=SIZE/day` from the command line.

use std::fmt::Write as _;
use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{error_of, squid_lrv, stdout_of};

const MB: u64 = 1 << 20;

/// Twenty hours, with each object asked for four times in a row and then no more.
fn access_log() -> String {
    let mut log = String::new();
    for request in 0..7200 {
        let (second, object) = (1_700_000_000 + 10 * request, request / 4);
        let tag = if request % 4 == 0 { "TCP_MISS" } else { "TCP_HIT" };
        let reply = format!("{tag}/200 50000 GET http://example.org/{object}");
        writeln!(log, "{second}.000 5 10.0.0.1 {reply} - HIER_DIRECT/10.0.0.2 text/html").unwrap();
    }
    log
}

#[test]
fn the_budget_is_for_all_the_disks_together() {
    let dir = TempDir::new().unwrap();
    let (conf, log) = (dir.path().join("squid.conf"), dir.path().join("access.log"));
    fs::write(&conf, "cache_dir ufs /a 100 1 1\ncache_dir ufs /b 300 1 1\ncache_mem 0 MB\n")
        .unwrap();
    fs::write(&log, access_log()).unwrap();
    let mut command = squid_lrv(&["replay", "--format=json", "--size=400MB", "--squid-conf"]);
    command.args([conf, log]).arg("--policy=auto:writes=10MB/day");
    let json: Value = serde_json::from_str(&stdout_of(&mut command)).unwrap();
    let written = json["shadows"][0]["written_bytes"].as_u64().unwrap();
    assert!((5 * MB..=10 * MB).contains(&written), "{written}");
}

#[test]
fn a_budget_without_its_day_is_refused_with_an_example() {
    let dir = TempDir::new().unwrap();
    let trace = dir.path().join("trace");
    fs::write(&trace, "1 1 100\n2 1 100\n").unwrap();
    for writes in ["200GB", "200GB/week", "/day", "-1GB/day"] {
        let policy = format!("--policy=auto:writes={writes}");
        let error = error_of(squid_lrv(&["replay", "--size=1MB", &policy]).arg(&trace));
        assert!(error.contains("200GB/day"), "{error}");
    }
}
