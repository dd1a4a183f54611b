//! Forecasts for a Squid that was full before its logs began.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::client::{Fetch, Tally};
use crate::support::daemon::Daemon;
use crate::support::logs::replay;
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{open_dir, read_text, side_by_side, squid_lrv, stdout_of};

const MEASURES: [&str; 2] = ["hit_ratio", "byte_hit_ratio"];
const CACHE_MB: u64 = 320;

/// The low end, the likely value and the high end, in points.
pub fn range(forecast: &Value, measure: &str) -> [f64; 3] {
    ["low", "likely", "high"]
        .map(|end| 100.0 * forecast[measure][end].as_f64().expect("a forecast"))
}

/// Requires both ranges to hold the truth, and to be under `widest` points wide.
#[track_caller]
pub fn assert_holds(forecast: &Value, truth: [f64; 2], widest: f64) {
    for (measure, truth) in MEASURES.into_iter().zip(truth) {
        let [low, _, high] = range(forecast, measure);
        assert!(
            (low..=high).contains(&truth) && high - low < widest,
            "{measure} was {truth}: {forecast}"
        );
    }
}

/// A new Squid that is set up as `before` was, with the lines of the advice applied.
pub fn advised(before: &Squid, setup: Setup, advice: &Value) -> Squid {
    let mut after = Squid::prepare(setup);
    let mut conf = read_text(after.conf());
    for line in advice["squid_conf"].as_array().unwrap() {
        let line = line.as_str().unwrap().replace(&before.path(""), &after.path("")) + "\n";
        match line.strip_prefix("# remove: ") {
            Some(old) => {
                assert!(conf.contains(old), "{old}");
                conf = conf.replacen(old, "", 1);
            }
            None => conf += &line,
        }
    }
    fs::write(after.conf(), conf).unwrap();
    after.launch();
    after
}

fn shadow<'a>(json: &'a Value, policy: &str, megabytes: u64) -> &'a Value {
    let is_it = |it: &&Value| it["policy"] == policy && it["capacity_bytes"] == megabytes << 20;
    json["shadows"].as_array().unwrap().iter().find(is_it).unwrap()
}

/// The last twentieth of the log of a simulated Squid.
fn tail(megabytes: u64) -> Vec<String> {
    let arguments = format!(
        "model generate -n 200000 --objects 120000 --zipf 0.7 --beta 0.9 --rate 1 --format squid \
         --squid-size {megabytes}MB --max-size 4000000"
    );
    let log = stdout_of(&mut squid_lrv(&Vec::from_iter(arguments.split_whitespace())));
    log.lines().skip(190_000).map(|line| format!("{line}\n")).collect()
}

fn points(lines: &[String]) -> [f64; 2] {
    let mut tally = Tally::default();
    for line in lines {
        let bytes: u64 = line.split_whitespace().nth(4).unwrap().parse().unwrap();
        let hit = u64::from(line.contains("TCP_HIT"));
        (tally.requests, tally.bytes) = (tally.requests + 1, tally.bytes + bytes);
        (tally.hits, tally.hit_bytes) = (tally.hits + hit, tally.hit_bytes + hit * bytes);
    }
    tally.points()
}

fn replay_in(dir: &Path, log: &str, megabytes: u64, more: &[&str]) -> Value {
    let [path, conf] =
        ["access.log", "squid.conf"].map(|name| dir.join(name).display().to_string());
    fs::write(&path, log).unwrap();
    fs::write(
        &conf,
        format!("cache_dir aufs {} {megabytes} 16 256\ncache_mem 0 MB\n", dir.display()),
    )
    .unwrap();
    replay(&[&[&path, "--squid-conf", &conf], more].concat())
}

#[test]
fn a_short_log_of_a_full_cache_gives_ranges_that_hold() {
    let dir = open_dir();
    let json = replay_in(dir.path(), &tail(CACHE_MB).concat(), CACHE_MB, &[]);
    for megabytes in [CACHE_MB / 2, CACHE_MB * 2, CACHE_MB * 4] {
        assert_holds(&shadow(&json, "lru", megabytes)["forecast"], points(&tail(megabytes)), 25.0);
    }
    assert_eq!([&json["advice"]["verdict"], &json["start"]], ["change", "warm"]);
    assert!(json["ceiling"]["hits"].as_u64() >= json["actual"]["hits"].as_u64());
    assert!(json["mirror_error"]["hit_ratio"].as_f64() < Some(-0.1), "{}", json["mirror_error"]);

    let alone = replay(&[dir.path().join("access.log").to_str().unwrap()]);
    assert_eq!(alone["advice"]["verdict"], "cannot_tell");
}

#[test]
fn a_bad_swap_state_gives_a_note_and_the_forecast_from_the_log() {
    let (dir, log) = (open_dir(), tail(CACHE_MB).concat());
    let flags = ["--policy", "lru", "--size", "640MB"];
    let missing = replay_in(dir.path(), &log, CACHE_MB, &flags);
    for (bytes, cause) in [
        (None, "No such file"),
        (Some(vec![b'x'; 7200]), "swap.state"),
        (Some(vec![3; 30]), "swap.state"),
    ] {
        bytes.iter().for_each(|bytes| fs::write(dir.path().join("swap.state"), bytes).unwrap());
        let json = replay_in(dir.path(), &log, CACHE_MB, &flags);
        let note = json["assumptions"]["swap_state"].as_str().unwrap();
        assert!(note.contains(cause) && note.ends_with("from the log alone."), "{note}");
        assert!(
            json["shadows"][0]["forecast"].is_object() && json["shadows"] == missing["shadows"]
        );
    }
}

#[test]
fn hits_that_no_past_can_explain_count_against_the_mirror() {
    // The cache turns over a hundred times, and all along a third of the new objects hit.
    let line = |at: u64| {
        let tag = if at.is_multiple_of(3) { "TCP_HIT" } else { "TCP_MISS" };
        format!(
            "{}.000 1 ::1 {tag}/200 9000 GET http://a.example/{at} - HIER_NONE/- -\n",
            1_700_000_000 + at
        )
    };
    let json = replay_in(open_dir().path(), &String::from_iter((0..16_000).map(line)), 2, &[]);
    for error in ["mirror_error", "unexplained_error"] {
        assert!(json[error]["hit_ratio"].as_f64() < Some(-0.3), "{}", json[error]);
    }
    assert!(json["actual"]["inherited"]["requests"].as_u64() < Some(100));
    assert_eq!(json["advice"]["verdict"], "cannot_tell");
    assert!(json["advice"]["trust"].as_str().unwrap().starts_with("low"));
}

#[test]
fn a_cache_that_holds_all_the_traffic_is_kept() {
    let arguments = "model generate -n 40000 --objects 500 --one-timers 0 --format squid --squid-size 320MB --max-size 100000";
    let log = stdout_of(&mut squid_lrv(&Vec::from_iter(arguments.split(' '))));
    assert_eq!(replay_in(open_dir().path(), &log, CACHE_MB, &[])["advice"]["verdict"], "keep");
}

#[test]
fn a_full_squid_scores_what_replay_and_the_daemon_forecast() {
    const BEFORE: usize = 9000;
    const LOGGED: usize = 1000;
    let origin = Origin::start();
    let traffic = Traffic {
        requests: BEFORE + LOGGED,
        objects: 9000,
        one_timers: 0.1,
        median_bytes: 2000,
        ..Traffic::default()
    };
    let fetches = traffic.fetches(&origin);
    let play = |squid: &Squid, fetches: &[Fetch]| {
        let mut client = squid.client();
        // Squid evicts once a second, so a small cache that is filled fast holds more than it should.
        let (early, late) = fetches.split_at(fetches.len().saturating_sub(LOGGED));
        client.play(early, 300);
        client.play(late, 80);
        client.tally
    };
    let setup = Setup { disk_mb: 6, ..Setup::default() };
    let squid = Squid::start(setup.clone());
    play(&squid, &fetches[..BEFORE]);
    squid.wait_for_lines(BEFORE as u64);
    // swap.state counts in whole seconds.
    std::thread::sleep(std::time::Duration::from_secs(2));
    squid.rotate();
    for rotated in ["access.log.0", "store.log.0"] {
        fs::remove_file(squid.path(rotated)).unwrap();
    }
    let daemon = Daemon::beside(&squid, &[]);
    let today = play(&squid, &fetches[BEFORE..]);
    let status = daemon.wait_for_requests(LOGGED as u64);
    let replayed = replay(&["--squid-conf", &squid.conf()]);
    let from_log = replay(&["--squid-conf", &squid.conf(), "--swap-state", &squid.path("missing")]);

    for json in [&status, &replayed] {
        assert_eq!(
            [&json["start"], &json["advice"]["verdict"]],
            ["full", "change"],
            "{}",
            json["advice"]
        );
        assert!(
            Tally::from_json(&json["mirror"]).distance(&today) < 1.0,
            "{}",
            json["mirror_error"]
        );
    }
    assert!(Tally::from_json(&from_log["mirror"]).distance(&today) > 5.0);

    let advice = [&status, &replayed, &from_log].map(|json| &json["advice"]);
    let mut distinct = Vec::from(advice);
    distinct.dedup_by_key(|it| &it["squid_conf"]);
    side_by_side(distinct, |lines| {
        let after = advised(&squid, setup.clone(), lines);
        play(&after, &fetches[..BEFORE]);
        let scored = play(&after, &fetches[BEFORE..]).points();
        assert!(scored[0] > today.points()[0] + 2.0, "{scored:?} from {today:?} with {lines}");
        for advice in advice.iter().filter(|it| it["squid_conf"] == lines["squid_conf"]) {
            println!("{}: {scored:.1?} in {}", advice["headline"], advice["forecast"]);
            assert_holds(&advice["forecast"], scored, 30.0);
        }
    });
}
