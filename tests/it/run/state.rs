//! Restarts, and what can go wrong with a snapshot.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;

use super::{Site, metric, requests_by_policy};
use crate::support::daemon::Daemon;
use crate::support::logs::{assert_same_figures, replay};
use crate::support::{error_of, squid_lrv, stdout_of, wait_until};

const ONE_SHADOW: &str = "policy = 'lrv'\nsize = '2MB'";

/// Runs a daemon over `requests` more, and stops it.
fn run_for(site: &mut Site, requests: u64) {
    let mut daemon = site.start();
    site.write(requests);
    daemon.wait_for_requests(site.logs.requests);
    assert!(daemon.process.end(Signal::SIGTERM).success());
}

fn assert_nothing_is_lost(site: &Site, daemon: &Daemon) {
    let replayed = replay(&[&site.log(), "--policy", "lrv", "--size", "2MB"]);
    assert_same_figures(&daemon.wait_for_requests(site.logs.requests), &replayed);
}

#[test]
fn a_kill_before_the_first_interval_keeps_the_starting_point() {
    let mut site = Site::new();
    site.write(100);
    site.configure(ONE_SHADOW);
    site.start().process.end(Signal::SIGKILL);
    site.write(50);
    stdout_of(Command::new("gzip").args(["--suffix", ".1.gz", &site.log()]));
    assert_eq!(site.start().wait_for_requests(50)["input"]["lines"], 50);
}

#[test]
fn the_live_cache_and_its_secret_seed_survive_a_restart() {
    let mut site = Site::new();
    site.configure("live = 'lrv'\nlive_size = '2MB'\nfrom_start = true");
    site.write(3000);
    let mut daemon = site.start();
    daemon.wait_for_requests(3000);
    let ask =
        |daemon: &Daemon| ["VICTIMS 20", "EXPLAIN http://example.org/1"].map(|it| daemon.ask(it));
    let before = ask(&daemon);
    assert!(before[0].contains("example.org"), "{}", before[0]);
    daemon.process.end(Signal::SIGTERM);
    let daemon = site.start();
    assert_eq!(ask(&daemon), before);
    assert_eq!(daemon.status()["input"]["lines"], 3000);
    let saved = String::from_utf8_lossy(&fs::read(site.snapshot()).unwrap()).into_owned();
    assert!(!saved.contains("192.0.2.10"), "a client's address was saved");
}

#[test]
fn a_changed_configuration_keeps_what_still_applies() {
    let mut site = Site::new();
    site.configure("policy = 'lru,fifo'\nsize = '2MB'\nlive = 'lru'");
    run_for(&mut site, 700);
    site.configure("policy = 'gdsf,lru'\nsize = '2MB'\nlive = 'lrv'\nlive_size = '1MB'");
    site.write(300);
    let status = site.start().wait_for_requests(1000);
    assert_eq!(requests_by_policy(&status), [("gdsf", 300), ("lru", 1000)]);
}

#[test]
fn a_damaged_snapshot_gives_way_to_the_one_before() {
    let mut site = Site::new();
    site.configure(ONE_SHADOW);
    run_for(&mut site, 1000);
    run_for(&mut site, 1000);
    let mut bytes = fs::read(site.snapshot()).unwrap();
    bytes[1000] ^= 1;
    fs::write(site.snapshot(), &bytes).unwrap();
    let daemon = site.start();
    assert!(daemon.stderr().contains("is damaged: its checksum is wrong"));
    assert_eq!(fs::read(site.snapshot().with_extension("damaged")).unwrap(), bytes);
    assert_nothing_is_lost(&site, &daemon);
}

#[test]
fn a_newer_snapshot_is_refused_and_left_alone() {
    let mut site = Site::new();
    site.configure(ONE_SHADOW);
    run_for(&mut site, 10);
    let mut bytes = b"squid-lrv state\n\xE7\x03\0\0from the future".to_vec();
    bytes.extend(xxhash_rust::xxh3::xxh3_64(&bytes).to_le_bytes());
    fs::write(site.snapshot(), &bytes).unwrap();
    let error = error_of(&mut another_daemon(&site, "lrv.sock", "state"));
    assert!(error.contains("version 999"), "{error}");
    assert_eq!(fs::read(site.snapshot()).unwrap(), bytes);
}

fn another_daemon(site: &Site, socket: &str, state_dir: &str) -> Command {
    let mut command = squid_lrv(&["run", "--listen", "127.0.0.1:0", "--access-log", &site.log()]);
    command.args(["--socket", &site.path(socket), "--state-dir", &site.path(state_dir)]);
    command
}

#[test]
fn a_second_daemon_on_the_folder_or_the_socket_is_refused() {
    let mut site = Site::new();
    site.configure(ONE_SHADOW);
    let daemon = site.start();
    assert!(
        error_of(&mut another_daemon(&site, "other.sock", "state")).contains("already running")
    );
    assert!(error_of(&mut another_daemon(&site, "lrv.sock", "other")).contains("lrv.sock"));
    site.write(1000);
    assert_nothing_is_lost(&site, &daemon);
}

#[test]
fn a_disk_that_takes_no_more_costs_only_that_snapshot() {
    let mut site = Site::new();
    site.configure(&format!("{ONE_SHADOW}\nsave_interval = 0.05"));
    let mut daemon = site.start();
    let limit_files = |bytes: &str| {
        let pid = daemon.process.0.id().to_string();
        stdout_of(Command::new("prlimit").args(["--pid", &pid, &format!("--fsize={bytes}:")]));
    };
    let first = fs::read(site.snapshot()).unwrap();
    limit_files("8192");
    site.write(2000);
    wait_until("a failure", || metric(&daemon, "lrv_snapshot_failures_total") > 0.0);
    assert_nothing_is_lost(&site, &daemon);
    assert_eq!(fs::read(site.snapshot()).unwrap(), first);

    limit_files("unlimited");
    wait_until("a snapshot", || fs::read(site.snapshot()).unwrap() != first);
    daemon.process.end(Signal::SIGKILL);
    assert_nothing_is_lost(&site, &site.start());
}
