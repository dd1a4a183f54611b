//! What a change of squid.conf was worth, by `compare` and by the daemon, and the history.

use std::collections::HashSet;
use std::fs;

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::client::Tally;
use crate::support::daemon::Daemon;
use crate::support::logs::{append, replay};
use crate::support::origin::Origin;
use crate::support::prometheus::reading;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{error_of, open_dir, read_text, side_by_side, squid_lrv, stdout_of};

const RATIOS: [&str; 2] = ["hit_ratio", "byte_hit_ratio"];

/// The low end, the likely value and the high end of both ratios, in points.
fn points(effect: &Value) -> [[f64; 3]; 2] {
    let end =
        |ratio: &str, end: &str| effect[ratio][end].as_f64().unwrap_or_else(|| panic!("{effect}"));
    RATIOS.map(|ratio| ["low", "likely", "high"].map(|it| 100.0 * end(ratio, it)))
}

#[track_caller]
fn assert_near(effect: &Value, truth: [f64; 2]) {
    for ([low, likely, high], truth) in points(effect).into_iter().zip(truth) {
        assert!((likely - truth).abs() <= 2.0 && high - low < 12.0, "{truth} against {effect}");
    }
}

#[test]
fn the_effect_on_a_real_squid_is_that_against_one_left_alone_across_a_restart() {
    const DENY: &str = "acl odd urlpath_regex [13579]$\ncache deny odd";
    let origin = Origin::start();
    let traffic = Traffic { requests: 1500, objects: 300, ..Traffic::default() };
    let mut fetches = traffic.fetches(&origin);
    // The traffic gets worse as the configuration gets better.
    let worse = Traffic { seed: 2, requests: 400, one_timers: 1.0, ..traffic }.fetches(&origin);
    worse.into_iter().enumerate().for_each(|(at, fetch)| fetches.insert(600 + 3 * at, fetch));
    let (before, after) = fetches.split_at(600);

    let setup = Setup { disk_mb: 4, extra: DENY.to_owned(), ..Setup::default() };
    let runs = side_by_side([true, false], |is_changed| {
        let mut squid = Squid::start(setup.clone());
        let play = |squid: &Squid, fetches| {
            let mut client = squid.client();
            client.play(fetches, 160);
            client.tally
        };
        if !is_changed {
            play(&squid, before);
            return (play(&squid, after), None);
        }
        let (old, new) = (squid.path("before.conf"), squid.path("lifted.conf"));
        let text = read_text(squid.conf());
        fs::write(&old, &text).unwrap();
        fs::write(&new, text.replace(DENY, "")).unwrap();
        let mut daemon = Daemon::beside(&squid, &["--what-if", &new]);
        play(&squid, before);
        daemon.wait_for_requests(600);

        // An edit that Squid has not loaded is not today's, even after a reload.
        fs::write(squid.conf(), text.replace("cache 4 1 4", "cache 9 1 4")).unwrap();
        daemon.wait_for_status("the edit", |it| it["pending_change"].is_string());
        daemon.process.signal(Signal::SIGHUP);
        let status = daemon.wait_for_status("the reload", |it| it["reloads"]["successes"] == 1);
        assert!(status["pending_change"].as_str().unwrap().contains("has not loaded it"));
        assert_eq!(status["mirror"]["capacity_bytes"], 4 << 20);

        std::thread::sleep(std::time::Duration::from_secs(1));
        squid.reconfigure("");
        // What it reads before it notices the edit counts for the old squid.conf.
        daemon.wait_for_status("the change", |it| it["changes"][0].is_object());
        let mut client = squid.client();
        client.play(&after[..500], 160);
        daemon.wait_for_requests(1100);
        assert!(daemon.process.end(Signal::SIGTERM).success());
        client.play(&after[500..800], 160);
        let daemon = Daemon::beside(&squid, &[]);
        client.play(&after[800..], 160);
        let status = daemon.wait_for_requests(fetches.len() as u64);

        let at = status["changes"][0]["at"].to_string();
        let args = ["compare", "--at", &at, "--before-conf", &old, "--format", "json"];
        let compared = stdout_of(squid_lrv(&args).args(["--squid-conf", &squid.conf()]));
        (client.tally, Some((status, serde_json::from_str::<Value>(&compared).unwrap())))
    });

    let [(changed, Some((status, compared))), (alone, None)] = &runs[..] else { unreachable!() };
    let truth = [0, 1].map(|it| changed.points()[it] - alone.points()[it]);
    let [change] = &status["changes"].as_array().unwrap()[..] else { panic!("{status}") };
    println!("{truth:?}: {change}");
    assert!(truth[0] > 10.0, "{truth:?}");
    assert_near(&change["effect"], truth);
    assert_near(&compared["effect"], truth);
    assert_eq!(Tally::from_json(&change["after"]), *changed);
    assert!(change["verdict"] == "gained" && points(&change["forecast"])[0][2] > 10.0, "{change}");
    assert!(change["text"].as_str().unwrap().contains("; we forecast +"), "{change}");
    assert_eq!(status["history_changes"][0], change["at"]);
    assert_eq!(status["pending_change"], Value::Null);
}

/// Writes the native log of a Squid with room for everything, which has no cache.log.
struct Paper {
    dir: TempDir,
    random: Pcg64,
    /// What it holds, and what it would hold had it never denied a site.
    held: [HashSet<String>; 2],
    requests: u64,
}

impl Paper {
    const START: u64 = 1_700_000_000;
    const STEP_SECONDS: u64 = 100;
    const DENY: &str = "acl cdn dstdomain cdn.example\ncache deny cdn\n";

    fn new() -> Self {
        let paper = Self {
            dir: open_dir(),
            random: Pcg64::seed_from_u64(1),
            held: Default::default(),
            requests: 0,
        };
        paper.configure("squid.conf", "");
        paper.configure("before.conf", "");
        append(paper.path("access.log"), "");
        paper
    }

    fn path(&self, name: &str) -> String {
        self.dir.path().join(name).display().to_string()
    }

    fn configure(&self, name: &str, lines: &str) {
        let log = self.path("access.log");
        let text = format!("cache_dir ufs /none 500 1 1\naccess_log stdio:{log} squid\n{lines}");
        fs::write(self.path(name), text).unwrap();
    }

    fn now(&self) -> u64 {
        Self::START + Self::STEP_SECONDS * self.requests
    }

    /// Returns the points of hits that denying cost. `personal` is the share of a site that never hits.
    fn play(&mut self, requests: u64, denies: bool, personal: f64) -> f64 {
        let (mut lines, mut lost) = (String::new(), 0);
        for _ in 0..requests {
            let host = match self.random.random_bool(personal) {
                true => "app",
                false => ["cdn", "www", "www"][self.random.random_range(0..3)],
            };
            let url = format!("http://{host}.example/{}.png", self.random.random_range(0..120));
            let is_kept = host != "app" && !(denies && host == "cdn");
            let is_hit = is_kept && !self.held[0].insert(url.clone());
            lost += u64::from(host != "app" && !self.held[1].insert(url.clone()) && !is_hit);
            lines += &Self::line(self.now(), &url, is_hit);
            self.requests += 1;
        }
        append(self.path("access.log"), &lines);
        100.0 * lost as f64 / requests as f64
    }

    fn line(seconds: u64, url: &str, is_hit: bool) -> String {
        let (tag, peer) = if is_hit { ("HIT", "NONE/-") } else { ("MISS", "DIRECT/192.0.2.9") };
        format!("{seconds}.000 9 ::1 TCP_{tag}/200 9000 GET {url} - HIER_{peer} image/png\n")
    }

    fn daemon(&self, args: &[&str]) -> Daemon {
        let own = ["--squid-conf", &self.path("squid.conf"), "--from-start"];
        Daemon::start(self.dir.path(), &[&own[..], args].concat())
    }
}

#[test]
fn traffic_alone_shows_that_an_edit_is_loaded_and_a_loss_is_raised_for_a_week() {
    let mut squid = Paper::new();
    let daemon = squid.daemon(&["--site", "cdn.example"]);
    squid.play(1500, false, 0.0);
    daemon.wait_for_requests(squid.requests);
    squid.configure("squid.conf", Paper::DENY);
    daemon.wait_for_status("the edit", |it| it["pending_change"].is_string());
    squid.play(600, false, 0.0);
    let status = daemon.wait_for_requests(squid.requests);
    assert!(status["changes"][0].is_null() && status["pending_change"].is_string(), "{status}");

    let at = squid.now();
    let lost = squid.play(900, true, 0.0);
    let is_whole = |it: &Value| it["changes"][0]["after"]["requests"] == 900;
    let status = daemon.wait_for_status("the change", is_whole);
    let change = &status["changes"][0];
    assert_near(&change["effect"], [-lost; 2]);
    assert!(change["at"] == at && change["verdict"] == "lost", "{change}");
    assert!(daemon.ask("SUMMARY").contains("ALERT") && daemon.stderr().contains("has lost"));
    let metrics = daemon.get("/metrics");
    assert_eq!(reading(&metrics, r#"lrv_change_verdict{verdict="lost"}"#), Some(1.0));
    let logged = read_text(squid.path("access.log")).matches("//cdn.").count() as f64;
    assert_eq!(reading(&metrics, r#"lrv_site_requests_total{site="cdn.example"}"#), Some(logged));
    assert!(!format!("{metrics}{status}").contains("www.example"));

    squid.play(6000, true, 0.0);
    let status = daemon.wait_for_requests(squid.requests);
    let change = &status["changes"][0];
    assert_eq!(change["after"]["requests"], 7 * 86_400 / Paper::STEP_SECONDS);
    assert!(change["measuring"] == false && !daemon.ask("SUMMARY").contains("ALERT"), "{change}");
}

#[test]
fn a_reload_takes_up_an_edit_at_once_and_a_comment_is_no_change() {
    let mut squid = Paper::new();
    let mut daemon = squid.daemon(&[]);
    squid.play(500, false, 0.0);
    daemon.wait_for_requests(squid.requests);
    for (lines, reloads) in [("# A comment.\n", 1), (Paper::DENY, 2)] {
        squid.configure("squid.conf", lines);
        daemon.process.signal(Signal::SIGHUP);
        let status =
            daemon.wait_for_status("the reload", |it| it["reloads"]["successes"] == reloads);
        assert_eq!(status["history_changes"].as_array().unwrap().len(), reloads - 1);
        assert_eq!(status["pending_change"], Value::Null);
    }
    let lost = squid.play(500, true, 0.0);
    daemon.wait_for_requests(squid.requests);
    daemon.process.end(Signal::SIGKILL);
    let status = squid.daemon(&[]).wait_for_requests(squid.requests);
    assert_near(&status["changes"][0]["effect"], [-lost; 2]);
}

#[test]
fn compare_answers_or_says_what_it_lacks() {
    let mut squid = Paper::new();
    squid.play(1000, false, 0.4);
    let at = squid.now();
    // Squid's ratio rises although the change loses.
    let lost = squid.play(1000, true, 0.0);
    squid.configure("squid.conf", Paper::DENY);
    let (old, new) = (squid.path("before.conf"), squid.path("squid.conf"));
    let compare = |at: u64| {
        squid_lrv(&[
            "compare",
            "--at",
            &at.to_string(),
            "--before-conf",
            &old,
            "--squid-conf",
            &new,
        ])
    };
    let answer: Value = serde_json::from_str(&stdout_of(compare(at).arg("--format=json"))).unwrap();
    assert_near(&answer["effect"], [-lost; 2]);
    assert!(answer["after"]["hits"].as_u64() > answer["before"]["hits"].as_u64(), "{answer}");
    let text = stdout_of(compare(at).env("TZ", "UTC"));
    assert!(text.starts_with("Since 2023-11-16 02:00:00 UTC this change has lost"), "{text}");

    let log = squid.path("access.log");
    for (mut command, expected) in [
        (compare(5), "is before the logs"),
        (compare(squid.now()), "is after the logs"),
        (compare(Paper::START + 1000), "too little log before"),
        (compare(squid.now() - 1000), "too little log after"),
        (squid_lrv(&["compare", "--at", "1", &log]), "give --squid-conf"),
        (squid_lrv(&["compare", "--at", "1", "--squid-conf", &new]), "needs --before-conf"),
        (squid_lrv(&["compare", "--at", "soon", &log]), "seconds since the epoch"),
        (squid_lrv(&["compare", &log]), "--at"),
    ] {
        let error = error_of(&mut command);
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn the_misses_of_a_shrunk_cache_are_evictions_and_so_are_the_effect() {
    let paper = Paper::new();
    let (mut random, mut lines) = (Pcg64::seed_from_u64(1), String::new());
    // The objects by their last use. Each takes 12 KB, and 8 MB hold 614 of them.
    let (mut order, mut lost) = (Vec::new(), 0);
    for at in 0..6000 {
        let object = random.random_range(0..1200);
        let depth = order.iter().rev().position(|&it| it == object);
        order.retain(|&it| it != object);
        order.push(object);
        let is_hit = depth.is_some_and(|depth| at < 3000 || depth < 614);
        lost += u32::from(depth.is_some() && !is_hit);
        lines +=
            &Paper::line(Paper::START + at, &format!("http://www.example/{object}.png"), is_hit);
    }
    append(paper.path("access.log"), &lines);
    let (old, new) = (paper.path("before.conf"), paper.path("squid.conf"));
    fs::write(&new, read_text(&old).replace(" 500 ", " 8 ")).unwrap();
    let at = (Paper::START + 3000).to_string();
    let args =
        ["compare", "--at", &at, "--before-conf", &old, "--squid-conf", &new, "--format=json"];
    let answer: Value = serde_json::from_str(&stdout_of(&mut squid_lrv(&args))).unwrap();
    assert_near(&answer["effect"], [-f64::from(lost) / 30.0; 2]);
}

#[test]
fn replay_has_a_history_of_any_stretch_and_suspects_new_settings_but_not_new_traffic() {
    let mut squid = Paper::new();
    squid.play(2000, false, 0.4);
    squid.play(2000, false, 0.0);
    let (at, log) = (squid.now(), squid.path("access.log"));
    squid.play(2000, true, 0.0);
    let replay =
        |args: &[&str]| replay(&[&[&log, "--policy", "lru", "--size", "1GB"], args].concat());

    let whole = replay(&[]);
    let suspected = whole["suspected_change"].as_u64().unwrap();
    assert!(suspected.abs_diff(at) <= 200 * Paper::STEP_SECONDS, "{suspected} for {at}");
    assert!(whole["notes"].to_string().contains(&format!("compare --at {suspected}")));
    let early = replay(&["--until", &at.to_string()]);
    assert_eq!(early["suspected_change"], Value::Null);
    let part = replay(&["--since", "2023-11-16T02:00:00Z", "--until", &at.to_string()]);

    for (replayed, requests) in [(whole, 6000), (early, 4000), (part, 3000)] {
        let periods = replayed["history"].as_array().unwrap();
        let sum = |key| periods.iter().map(|it| it[key].as_u64().unwrap()).sum::<u64>();
        assert_eq!([sum("requests"), replayed["input"]["lines"].as_u64().unwrap()], [requests; 2]);
        assert_eq!(replayed["actual"]["hit_bytes"], sum("saved_bytes"));
        let causes = periods.iter().flat_map(|it| it["causes"].as_array().unwrap());
        let missed: u64 = causes.map(|it| it["requests"].as_u64().unwrap()).sum();
        assert_eq!(missed, requests - sum("hits"));
    }
    let error = error_of(&mut squid_lrv(&["replay", &log, "--since", "2030-01-01"]));
    assert!(error.contains("leave no line: the logs run from 2023-11-1"), "{error}");
}
