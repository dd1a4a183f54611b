//! `--what-if` and the fixes, against a real Squid: what is forecast is then run.

mod site;

use std::fs;

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64;
use serde_json::Value;

use self::site::Site;
use crate::forecast::advised;
use crate::support::client::{Fetch, Tally};
use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, replay};
use crate::support::squid::{Setup, Squid};
use crate::support::{error_of, open_dir, read_text, side_by_side, squid_lrv, stdout_of};

/// Requests that go out at the same moment.
type Burst = Vec<Fetch>;

fn setup(lines: &str) -> Setup {
    let shipped = include_str!("../../../config/squid-log.conf");
    let format = shipped.lines().find(|line| line.starts_with("logformat lrv")).unwrap();
    let extra = format!("{format}\n{lines}");
    Setup {
        disk_mb: 256,
        memory_mb: 8,
        access_log: "stdio:{dir}/access.log lrv",
        extra,
        ..Setup::default()
    }
}

/// 300 draws from 60 objects.
fn popular(mut ask: impl FnMut(u64, &mut Pcg64) -> Vec<Burst>) -> Vec<Burst> {
    let (mut random, popularity) = (Pcg64::seed_from_u64(1), Zipf::new(60.0, 0.8).unwrap());
    (0..300).flat_map(|_| ask(random.sample(popularity) as u64, &mut random)).collect()
}

/// Runs the requests through a Squid, and returns the bytes that the sites sent.
fn play(squid: &mut Squid, bursts: &[Burst], sites: &[Site]) -> u64 {
    let sent = || sites.iter().map(Site::sent_bytes).sum::<u64>();
    let before = sent();

    let mut client = squid.client();
    for burst in bursts {
        match &burst[..] {
            [_] => client.play(burst, 300),
            _ => drop(side_by_side(burst, |fetch| squid.client().send(fetch))),
        }
    }
    squid.wait_for_lines(bursts.iter().map(|burst| burst.len() as u64).sum());
    squid.stop();
    sent() - before
}

#[track_caller]
fn assert_within(forecast: &Value, squid: &Squid, origin_bytes: u64) -> [f64; 2] {
    let points = Tally::from_json(&replay(&["--squid-conf", &squid.conf()])["actual"]).points();
    let real = [points[0] / 100.0, points[1] / 100.0, origin_bytes as f64];
    for (name, real) in ["hit_ratio", "byte_hit_ratio", "origin_bytes"].into_iter().zip(real) {
        let [low, high] = ["low", "high"].map(|end| forecast[name][end].as_f64().expect(name));
        assert!((low..=high).contains(&real), "{name} was {real}, outside {forecast}");
        assert!(name == "origin_bytes" || high - low < 0.08, "{name} is too wide in {forecast}");
    }
    points
}

/// Goes the whole way: from today's logs to the advice, and from the advice to a second Squid.
fn follow_the_advice(today: &str, cause: &str, traffic: impl FnOnce(&[Site]) -> Vec<Burst>) {
    let sites = [(); 3].map(|()| Site::start());
    let bursts = traffic(&sites);
    let mut old = Squid::start(setup(today));
    play(&mut old, &bursts, &sites);
    let found = replay(&["--squid-conf", &old.conf()]);
    let (fix, advice) = (&found["fixes"][0], &found["advice"]);
    assert_eq!((&fix["cause"], &advice["verdict"]), (&cause.into(), &"change".into()), "{advice}");

    let mut new = advised(&old, setup(today), advice);
    // Squid starts the helper that reads it at the first request.
    if let Some(text) = fix["rule_file"]["text"].as_str() {
        assert_eq!(fix["rule_file"]["path"], old.path("lrv-store-id.rules"));
        fs::write(new.path("lrv-store-id.rules"), text).unwrap();
    }
    let origin_bytes = play(&mut new, &bursts, &sites);
    let points = assert_within(&fix["forecast"], &new, origin_bytes);
    let before = Tally::from_json(&found["actual"]).points();
    assert!(points[1] > before[1] + 10.0, "from {before:?} to {points:?}");

    // The advised file forecasts the same as a what-if, and its own logs are explained.
    let edited = replay(&["--squid-conf", &old.conf(), "--what-if", &new.conf()]);
    assert_within(&edited["what_ifs"][0]["forecast"], &new, origin_bytes);
    let after = replay(&["--squid-conf", &new.conf()]);
    let error = Tally::from_json(&after["mirror"]).distance(&Tally::from_json(&after["actual"]));
    assert!(
        error < 1.0 && after["fixes"] == Value::Array(Vec::new()),
        "{error}, {}",
        after["fixes"]
    );
}

fn size(object: u64) -> u64 {
    3000 + 300 * object
}

fn alone(url: String) -> Vec<Burst> {
    vec![vec![Fetch::get(&url)]]
}

#[test]
fn an_advised_store_id_rule_gains_what_was_forecast() {
    follow_the_advice("", "mirrors", |sites| {
        popular(|it, random| {
            alone(sites[random.random_range(0..3)].url("fresh", size(it), &format!("{it}.deb")))
        })
    });
}

#[test]
fn an_advised_refresh_pattern_gains_what_was_forecast() {
    follow_the_advice("refresh_pattern . 0 0% 0", "stale", |sites| {
        popular(|it, _| alone(sites[0].url("undated", size(it), &format!("{it}.js"))))
    });
}

#[test]
fn lifting_a_cache_deny_gains_what_was_forecast_and_shares_nothing_private() {
    follow_the_advice("acl old urlpath_regex \\.js$\ncache deny old", "denied", |sites| {
        let kind = |object: u64| if object.is_multiple_of(3) { "private" } else { "fresh" };
        popular(|it, _| alone(sites[0].url(kind(it), size(it), &format!("{it}.js"))))
    });
}

#[test]
fn an_advised_prefetch_gains_what_was_forecast() {
    const PIECE: u64 = 16_000;
    follow_the_advice(
        "maximum_object_size_in_memory 32 KB\nmaximum_object_size 32 KB",
        "ranges",
        |sites| {
            let download = |object: u64, _: &mut Pcg64| {
                let fetch = Fetch::get(&sites[0].url("fresh", 3 * PIECE, &format!("{object}.bin")));
                let range =
                    |at: u64| format!("Range: bytes={}-{}", at * PIECE, (at + 1) * PIECE - 1);
                (0..3).map(|at| vec![fetch.clone().with(&range(at))]).collect()
            };
            popular(download)[..600].to_vec()
        },
    );
}

#[test]
fn advised_collapsing_gains_what_was_forecast() {
    follow_the_advice("", "simultaneous", |sites| {
        let url = |kind, object: u64| sites[0].url(kind, size(object), &format!("{object}.ts"));
        let crowds = (0..8).map(|object| vec![Fetch::get(&url("slow", object)); 12]);
        crowds.chain(popular(|it, _| alone(url("fresh", it)))).collect()
    });
}

/// A folder with squid.conf, an edited copy and the two logs.
fn folder_with_logs() -> tempfile::TempDir {
    let (dir, lines) = (open_dir(), Logs::new(300).next(3000));
    let path = |name: &str| dir.path().join(name).display().to_string();
    let conf = format!(
        "cache_mem 0\ncache_dir ufs /no/such/cache 100 16 256\naccess_log {}\ncache_store_log {}\n",
        path("access.log"),
        path("store.log"),
    );
    let edited = format!("{conf}cache deny all\nmax_stale 1 day\n");
    for (name, text) in [
        ("squid.conf", &conf),
        ("edited.conf", &edited),
        ("access.log", &lines.access),
        ("store.log", &lines.store),
    ] {
        fs::write(path(name), text).unwrap();
    }
    dir
}

#[test]
fn the_daemon_answers_as_replay_does() {
    let dir = folder_with_logs();
    let [conf, edited] =
        ["squid.conf", "edited.conf"].map(|name| dir.path().join(name).display().to_string());
    let args = ["--squid-conf", &conf, "--what-if", &edited];
    let replayed = &replay(&args)["what_ifs"][0];
    assert!(replayed["forecast"]["hit_ratio"]["high"].as_f64().unwrap() < 0.05, "{replayed}");
    assert!(replayed["why"].as_str().unwrap().contains("max_stale"), "{replayed}");
    let daemon = Daemon::start(dir.path(), &[&args[..], &["--from-start"]].concat());
    daemon.wait_for_status("the what-if", |status| status["what_ifs"][0] == *replayed);
    assert!(
        daemon.get("/").contains("edited.conf") && daemon.get("/metrics").contains("edited.conf")
    );
}

#[test]
fn an_edit_that_cannot_be_read_is_an_error_and_a_helper_is_never_run() {
    let dir = folder_with_logs();
    let path = |name: &str| dir.path().join(name).display().to_string();
    let with = |edit: &str| {
        squid_lrv(&["replay", "--squid-conf", &path("squid.conf"), "--what-if", &path(edit)])
    };
    fs::write(path("bad.conf"), "cache_mem much\n").unwrap();
    assert!(error_of(&mut with("missing.conf")).contains("missing.conf"));
    assert!(error_of(&mut with("bad.conf")).contains("bad.conf, line 1"));

    fs::write(path("helper.conf"), format!("store_id_program /usr/bin/touch {}\n", path("ran")))
        .unwrap();
    let said = stdout_of(&mut with("helper.conf"));
    assert!(said.contains("helper.conf") && !dir.path().join("ran").exists(), "{said}");
}

#[test]
fn a_line_dated_far_ahead_costs_only_its_own_join_wherever_it_is() {
    let joined = |stray: Option<(&str, usize)>| {
        let dir = folder_with_logs();
        if let Some((name, at)) = stray {
            let mut lines =
                Vec::from_iter(read_text(dir.path().join(name)).lines().map(str::to_owned));
            lines[at].replace_range(..1, "3");
            fs::write(dir.path().join(name), lines.join("\n") + "\n").unwrap();
        }
        let conf = dir.path().join("squid.conf").display().to_string();
        replay(&["--squid-conf", &conf, "--policy", "lru", "--size", "1MB"])["input"]["joined"]
            .as_u64()
            .unwrap()
    };
    let all = joined(None);
    assert!(all > 200);
    for stray in [("access.log", 0), ("access.log", 100), ("store.log", 0), ("store.log", 100)] {
        assert!(joined(Some(stray)) >= all - 1, "{stray:?}");
    }
}

#[test]
fn store_log_gives_the_size_of_an_aborted_fetch() {
    let dir = folder_with_logs();
    let path = |name: &str| dir.path().join(name).display().to_string();
    let (mut access, mut store) = (String::new(), String::new());
    for turn in 0..200 {
        let (time, url) = (1_700_000_000 + turn, format!("http://a/{}", turn / 2));
        access +=
            &format!("{time}.500 5 ::1 TCP_MISS_ABORTED/200 60300 GET {url} - HIER_DIRECT/a -\n");
        store += &format!(
            "{time}.500 RELEASE 00 {turn:08X} {turn:02X}00000000000000052C000000000000  200 {time} \
             1600000000 1800000000 text/plain 500000/-219 GET {url}\n"
        );
    }
    let edited = read_text(path("squid.conf")) + "quick_abort_min -1 KB\n";
    for (name, text) in [("access.log", access), ("store.log", store), ("edited.conf", edited)] {
        fs::write(path(name), text).unwrap();
    }
    let found = replay(&["--squid-conf", &path("squid.conf"), "--what-if", &path("edited.conf")]);
    let likely =
        |name: &str| found["what_ifs"][0]["forecast"][name]["likely"].as_f64().expect(name);
    assert!(
        (likely("hit_ratio") - 0.5).abs() < 0.01
            && (likely("origin_bytes") / 50e6 - 1.0).abs() < 0.02,
        "{}",
        found["what_ifs"]
    );
}
