//! `model fit` and `model generate`, with `replay` as the judge of what they write.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{error_of, open_dir, side_by_side, squid_lrv, stdout_of};

fn command(folder: &Path, line: &str) -> Command {
    let mut command = squid_lrv(&line.split_whitespace().collect::<Vec<_>>());
    command.current_dir(folder);
    command
}

fn run(folder: &Path, line: &str) -> String {
    stdout_of(&mut command(folder, line))
}

fn replay(folder: &Path, flags: &str) -> Value {
    serde_json::from_str(&run(folder, &format!("replay --format json {flags}"))).unwrap()
}

#[test]
fn a_shorter_run_gives_the_middle_column_of_table_4() {
    let dir = open_dir();
    let workload = "--objects 10000 --zipf 0.5 --beta 0.75 --median-size 1 --size-spread 0";
    run(dir.path(), &format!("model generate -n 600000 {workload} -o t.tr"));
    // A short run starts cold, and a fit of it flatters local-opt, so the margin is a point.
    let paper =
        [("local-opt", 47.98), ("gamma-lru", 44.87), ("gamma-lru-fixed", 44.87), ("lru", 38.55)];
    side_by_side(paper, |(policy, expected)| {
        let json = replay(dir.path(), &format!("t.tr --size 1000 --policy {policy}"));
        let percent = 100.0 * json["shadows"][0]["hit_ratio"].as_f64().unwrap();
        assert!((percent - expected).abs() < 1.0, "{policy} hits {percent}%");
    });
}

#[test]
fn a_squid_log_fits_and_its_twin_has_the_same_length_and_hits() {
    let dir = open_dir();
    let dir = dir.path();
    let workload = "-n 100000 --objects 3000 --zipf 0.5 --beta 0.6 --history 20 --one-timers 0.2";
    run(dir, &format!("model generate {workload} --format squid --squid-size 20MB -o a.log"));
    let real = replay(dir, "a.log --policy lru --size 20MB");
    assert_eq!([&real["input"]["unparsed"], &real["actual"]["requests"]], [0, 100_000]);
    let ratio = |json: &Value| json["hits"].as_f64().unwrap() / json["requests"].as_f64().unwrap();
    assert!((ratio(&real["actual"]) - ratio(&real["shadows"][0])).abs() < 0.005);

    let summary = run(dir, "model fit a.log -o model.json");
    assert!(summary.contains("Correlation: ") && summary.contains("Popularity: "), "{summary}");
    let model: Value = serde_json::from_slice(&fs::read(dir.join("model.json")).unwrap()).unwrap();
    assert!((model["beta"].as_f64().unwrap() - 0.6).abs() < 0.01, "{summary}");

    run(dir, "model generate --model model.json --format squid -o twin.log");
    let twin = replay(dir, "twin.log --policy lru --size 20MB");
    assert_eq!(twin["actual"]["requests"], 100_000);
    assert!((ratio(&twin["shadows"][0]) - ratio(&real["shadows"][0])).abs() < 0.01);
}

#[test]
fn the_binary_format_holds_the_same_requests_and_their_next_ones() {
    let dir = open_dir();
    let dir = dir.path();
    let text = run(dir, "model generate -n 2000");
    assert_ne!(text, run(dir, "model generate -n 2000 --seed 2"));
    fs::write(dir.join("t.tr"), &text).unwrap();
    run(dir, "model generate -n 2000 --format oracle -o t.oracleGeneral");
    let shadows = |file| replay(dir, &format!("{file} --policy lru --size 5%"))["shadows"].clone();
    assert_eq!(shadows("t.tr"), shadows("t.oracleGeneral"));

    let ids: Vec<&str> = text.lines().map(|line| line.split(' ').nth(1).unwrap()).collect();
    for (at, record) in fs::read(dir.join("t.oracleGeneral")).unwrap().chunks(24).enumerate() {
        let next = (at + 1..ids.len()).find(|&later| ids[later] == ids[at]);
        assert_eq!(record[16..], next.map_or(-1, |later| later as i64 + 1).to_le_bytes());
    }
}

#[test]
fn mistakes_are_named_and_no_input_is_overwritten() {
    let dir = open_dir();
    fs::write(dir.path().join("t.tr"), "1 1 1\n").unwrap();
    for (line, message) in [
        ("generate --beta 2", "beta must be"),
        ("generate --squid-size 1GB", "--format squid"),
        ("generate --model t.tr", "not a file that `model fit` wrote"),
        ("generate --model t.tr --zipf 1", "cannot be used with"),
        ("generate -n 1 -o missing/t.tr", "cannot write missing/t.tr"),
        ("fit missing.log", "missing.log"),
        ("fit t.tr -o ./t.tr", "would overwrite"),
    ] {
        let error = error_of(&mut command(dir.path(), &format!("model {line}")));
        assert!(error.contains(message), "{line}: {error}");
    }
    assert_eq!(fs::read_to_string(dir.path().join("t.tr")).unwrap(), "1 1 1\n");
}
