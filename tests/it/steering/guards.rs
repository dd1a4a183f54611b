//! When steering could harm Squid, it stops and says why.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::Value;

use super::trial::{PATIENT, Via, purges};
use crate::support::client::Fetch;
use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, append};
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, admission_lines};
use crate::support::watched::Watched;
use crate::support::{PATIENCE, open_dir, side_by_side, squid_lrv, stdout_of, wait_until};

#[track_caller]
fn wait_for_alerts(daemon: &Daemon, names: &[&str]) -> Value {
    let status = daemon.wait_for_status("the alerts", |status| {
        let alerts = status["steering"]["alerts"].as_array().unwrap();
        alerts.iter().map(|alert| alert["name"].as_str().unwrap()).eq(names.iter().copied())
    });
    for name in names {
        let series = format!("lrv_steering_alert{{reason=\"{name}\"}} 1\n");
        assert!(daemon.get("/metrics").contains(&series));
    }
    status
}

fn fetches(origin: &Origin, kind: Kind, name: &str, count: u32) -> Vec<Fetch> {
    (0..count)
        .map(|number| Fetch::get(&origin.url(kind, 20_000, &format!("{name}{number}"))))
        .collect()
}

#[test]
fn nothing_is_purged_without_store_log() {
    let origin = Origin::start();
    let (squid, route) = Via::Htcp.start(Setup { store_log: false, ..Setup::default() });
    let daemon = Daemon::beside(&squid, &["--live-size", "1MB", "--purge-via", &route]).caught_up();
    // access.log does not show that the others take no space.
    let (mut client, kept) = (squid.client(), fetches(&origin, Kind::Cacheable, "a", 20));
    client.play(&[kept.clone(), fetches(&origin, Kind::Uncacheable, "u", 100)].concat(), 2000);
    daemon.wait_for_requests(120);
    let status = wait_for_alerts(&daemon, &["no_store_log"]);
    client.play(&kept, 2000);
    assert_eq!((client.tally.hits, purges(&status, "purged")), (20, 0));
}

#[test]
fn a_silent_store_log_pauses_purging_until_it_speaks() {
    let origin = Origin::start();
    let (mut squid, route) = Via::Htcp.start(Setup::default());
    // Named, or else the daemon would learn from squid.conf that there is none.
    let log = squid.path("store.log");
    let args = ["--live", "lru", "--live-size", "1MB", "--purge-via", &route, "--store-log", &log];
    let daemon = Daemon::beside(&squid, &args).caught_up();
    squid.client().play(&fetches(&origin, Kind::Cacheable, "a", 10), 2000);
    squid.turn_store_log(false);
    squid.client().play(&fetches(&origin, Kind::Cacheable, "b", 60), 2000);
    wait_for_alerts(&daemon, &["store_log_silent"]);
    daemon.wait_for_status("the pause", |it| it["steering"]["purges"]["paused"] == "suspended");

    squid.turn_store_log(true);
    squid.client().play(&fetches(&origin, Kind::Cacheable, "c", 1), 2000);
    wait_for_alerts(&daemon, &[]);
    wait_until("what was stored meanwhile to be purged", || squid.disk_files() == 46);
}

#[test]
fn a_log_that_stops_parsing_admits_everything() {
    let mut watched = Watched::start(&["--live", "delayed+lru"]);
    let ask = |watched: &Watched| watched.daemon.ask("ADMIT http://h/new");
    assert_eq!(ask(&watched), "NO rule delayed");
    append(watched.path("access.log"), &"{\"url\": \"http://h/new\"}\n".repeat(10));
    wait_for_alerts(&watched.daemon, &["unparsed_lines"]);
    assert_eq!(ask(&watched), "YES suspended");
    watched.log_misses(&["http://h/other"; 40]);
    wait_for_alerts(&watched.daemon, &[]);
    assert_eq!(ask(&watched), "NO rule delayed");
}

#[test]
fn a_live_cache_that_cannot_follow_everything_admits_everything() {
    let dir = open_dir();
    let path = |name: &str| dir.path().join(name).display().to_string();
    let lines = Logs::new(100_000).next(3000);
    append(path("access.log"), &lines.access);
    append(path("store.log"), &lines.store);
    let configure = |memory: &str| {
        let toml = "access_log = 'access.log'\nstore_log = 'store.log'\nfrom_start = true\n\
                    policy = 'lru'\nlive = 'delayed+lru'";
        fs::write(path("lrv.toml"), format!("{toml}\nlive_memory = '{memory}'")).unwrap();
    };
    configure("100KB");
    let daemon = Daemon::start(dir.path(), &["--config", &path("lrv.toml")]).caught_up();
    wait_for_alerts(&daemon, &["memory_full"]);
    assert_eq!(daemon.ask("ADMIT http://h/new"), "YES suspended");

    configure("10MB");
    daemon.process.signal(Signal::SIGHUP);
    wait_for_alerts(&daemon, &[]);
    assert_eq!(daemon.ask("ADMIT http://h/new"), "NO rule delayed");
}

#[test]
fn the_breaker_stops_a_policy_that_starves_squid_and_outlasts_a_restart() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: admission_lines(PATIENT), ..Setup::default() });
    let args = ["--live", "delayed:hits=200+lru", "--policy", "lru"];
    let mut daemon = Daemon::beside(&squid, &args).caught_up();
    let (mut client, round) = (squid.client(), fetches(&origin, Kind::Cacheable, "a", 50));
    wait_until("Squid to hit again", || {
        client.play(&round, 2000);
        daemon.wait_for_requests(client.tally.requests);
        client.tally.hits > 0
    });
    assert!(client.tally.requests <= 600, "{:?}", client.tally);
    let status = wait_for_alerts(&daemon, &["losing_hits"]);
    let lost = (client.tally.requests - 50 - client.tally.hits) as f64;
    // The mirror misses the request that finally stores an object, having just seen it released.
    let counted = -status["steering"]["gain"]["hits"].as_f64().unwrap();
    assert!((lost - 50.0..=lost).contains(&counted), "{counted} of {lost}");
    assert!(daemon.ask("SUMMARY").contains(&format!("has lost {counted} hits")));
    assert!(daemon.get("/").contains(&format!("has lost {counted} hits")));

    assert!(daemon.process.end(Signal::SIGTERM).success());
    let daemon = Daemon::beside(&squid, &args).caught_up();
    let restarted = wait_for_alerts(&daemon, &["losing_hits"]);
    assert_eq!(restarted["steering"]["gain"], status["steering"]["gain"]);
    daemon.process.signal(Signal::SIGHUP);
    wait_for_alerts(&daemon, &[]);
}

#[test]
fn a_write_budget_is_kept_on_any_traffic_and_a_lowered_one_raises_an_alert() {
    const BUDGET: u64 = 1 << 20;
    let origin = Origin::start();
    side_by_side(
        [(Kind::Vary, "v"), (Kind::Cacheable, "q?"), (Kind::Changing, "")],
        |(kind, name)| {
            let squid = Squid::start(Setup { extra: admission_lines(PATIENT), ..Setup::default() });
            let config = squid.path("lrv.toml");
            let configure = |budget: u64| {
                let toml = format!("live = 'auto:writes={budget}/day'\nmax_hit_loss = '100%'");
                fs::write(&config, toml).unwrap();
            };
            configure(BUDGET);
            let daemon = Daemon::beside(&squid, &["--config", &config]).caught_up();
            let (mut client, round) = (squid.client(), fetches(&origin, kind, name, 60));
            for language in 0..3 {
                for fetch in &round {
                    client.send(&fetch.clone().with(&format!("Accept-Language: {language}")));
                    if client.tally.requests % 2 == 0 {
                        daemon.wait_for_requests(client.tally.requests);
                    }
                }
            }
            let written =
                wait_for_alerts(&daemon, &[])["actual"]["written_bytes"].as_u64().unwrap();
            assert!((BUDGET / 4..BUDGET + BUDGET / 20).contains(&written), "{kind:?}: {written}");

            configure(BUDGET / 8);
            daemon.process.signal(Signal::SIGHUP);
            let status = wait_for_alerts(&daemon, &["write_budget"]);
            assert_eq!(status["live"]["written_last_day_bytes"], written);
            assert_eq!(daemon.ask("ADMIT http://h/a?b"), "NO write_budget");
        },
    );
}

#[test]
fn a_helper_that_is_asked_before_a_deny_rule_raises_an_alert_and_steering_goes_on() {
    let extra = admission_lines(PATIENT) + "cache deny origin";
    let squid = Squid::start(Setup { extra, ..Setup::default() });
    let daemon = Daemon::beside(&squid, &["--live", "delayed+lru"]).caught_up();
    wait_for_alerts(&daemon, &["unsafe_wiring"]);
    assert_eq!(daemon.ask("ADMIT http://h/new"), "NO rule delayed");
}

#[test]
fn a_blocked_reader_admits_fails_the_health_check_and_starves_the_watchdog() {
    let dir = open_dir();
    let config = dir.path().join("lrv.toml").display().to_string();
    let toml = "access_log = 'access.log'\nlive = 'delayed+lru'\n";
    append(&config, toml);
    append(dir.path().join("access.log"), "");
    let systemd =
        UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&config).unwrap()).unwrap();
    let hears_watchdog = |within: Duration| {
        systemd.set_read_timeout(Some(within)).unwrap();
        let mut message = [0; 256];
        let mut hear = || systemd.recv(&mut message).ok().map(|it| message[..it].to_vec());
        std::iter::from_fn(&mut hear).any(|message| message == b"WATCHDOG=1\n")
    };
    let daemon = Daemon::start_with(dir.path(), &["--config", &config], |command| {
        command.env("NOTIFY_SOCKET", format!("@{config}")).env("WATCHDOG_USEC", "2000000");
    });
    assert!(hears_watchdog(PATIENCE));

    // To open a named pipe waits for its writer, as a read from a dead file server waits.
    fs::remove_file(&config).unwrap();
    nix::unistd::mkfifo(&*config, Mode::S_IRWXU).unwrap();
    let pid = daemon.process.0.id().to_string();
    stdout_of(&mut squid_lrv(&["run", "--access-log", "/dev/null", "--reload", &pid]));
    wait_until("the watchdog to starve", || !hears_watchdog(Duration::from_secs(2)));
    assert_eq!(daemon.ask("ADMIT http://h/new"), "YES behind");
    wait_for_alerts(&daemon, &["stalled"]);
    assert!(daemon.request("/healthz", "localhost").starts_with("HTTP/1.0 503"));

    fs::write(&config, toml).unwrap();
    assert!(hears_watchdog(PATIENCE));
    wait_for_alerts(&daemon, &[]);
    assert_eq!(daemon.get("/healthz"), "ok\n");
}
