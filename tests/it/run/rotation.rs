//! A real Squid's logs, rotated by Squid and by logrotate.

use std::fs;
use std::process::Command;
use std::thread;

use super::Site;
use crate::support::client::Tally;
use crate::support::daemon::Daemon;
use crate::support::logs::{assert_same_figures, replay};
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{read_text, side_by_side, stdout_of, wait_for, wait_until};

/// The files whose names start with `name`.
fn files(squid: &Squid, name: &str) -> Vec<String> {
    let paths = glob::glob(&squid.path(&format!("{name}*"))).unwrap();
    paths.map(|path| path.unwrap().display().to_string()).collect()
}

#[test]
fn the_daemon_counts_what_the_client_saw_and_equals_replay() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: "logfile_rotate 5".into(), ..Setup::default() });
    let shadows = ["--policy", "lru,gdsf,lrv,delayed+lrv", "--size", "1MB,4MB"];
    let daemon = Daemon::beside(&squid, &shadows);
    let mut client = squid.client();
    let traffic = Traffic { requests: 900, mixed: true, ..Traffic::default() };
    for (turn, fetches) in traffic.fetches(&origin).chunks(300).enumerate() {
        if turn > 0 {
            squid.rotate();
        }
        client.play(fetches, 500);
    }
    let status = daemon.wait_for_requests(900);
    assert!(client.tally.hits > 100);
    assert_eq!(Tally::from_json(&status["actual"]), client.tally);

    let (conf, access_logs) = (squid.conf(), files(&squid, "access.log"));
    let store_logs = files(&squid, "store.log");
    assert_eq!(access_logs.len(), 3);
    let mut args: Vec<&str> = access_logs.iter().map(String::as_str).collect();
    args.extend(["--squid-conf", &conf].into_iter().chain(shadows));
    args.extend(store_logs.iter().flat_map(|path| ["--store-log", path]));
    let replayed = replay(&args);
    let status = daemon.wait_for_status("store.log to be read", |status| {
        status["actual"]["evictions"] == replayed["actual"]["evictions"]
    });
    assert_same_figures(&status, &replayed);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rotation {
    Squid,
    Create,
    CopyTruncate,
}

fn logrotate(squid: &Squid, rotation: Rotation) {
    let name = squid.dir().file_name().unwrap().to_str().unwrap();
    let mode = match rotation {
        Rotation::CopyTruncate => "copytruncate".to_owned(),
        // As in Debian's own file, Squid makes the new log when it is told to rotate.
        _ => format!(
            "nocreate\ndelaycompress\npostrotate\nPATH=$PATH:/usr/sbin squid -n {name} -f {} -k rotate\nendscript",
            squid.conf()
        ),
    };
    let (log, conf) = (squid.path("access.log"), squid.path("logrotate.conf"));
    fs::write(&conf, format!("{log} {{\nrotate 99\ncompress\n{mode}\n}}\n")).unwrap();
    run_logrotate(&conf);
}

fn run_logrotate(conf: &str) {
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
    let state = format!("{conf}.state");
    stdout_of(Command::new("logrotate").env("PATH", path).args(["-f", "-s", &state, conf]));
}

#[test]
fn two_rotations_while_down_lose_nothing_wherever_logrotate_puts_them() {
    let styles = [
        "olddir old",
        "olddir old\ncompress",
        "olddir old\ncopytruncate",
        "extension .log",
        "extension .log\ncompress",
        "addextension .old",
        "dateext\ndateformat %Y%m%d%H%M%S",
        "dateext\ndateformat -%s\nextension .log\nolddir old\ncompress",
    ];
    side_by_side(styles, |style| {
        let mut site = Site::new();
        fs::create_dir(site.path("old")).unwrap();
        site.configure("from_start = true\npolicy = ['lru']\nsize = ['1MB']");
        site.write(10);
        let mut daemon = site.start();
        daemon.wait_for_requests(10);
        daemon.process.end(nix::sys::signal::Signal::SIGTERM);
        let conf = site.path("logrotate.conf");
        fs::write(&conf, format!("{} {{\nrotate 9\ncreate\n{style}\n}}\n", site.log())).unwrap();
        for _ in 0..2 {
            site.write(10);
            run_logrotate(&conf);
            // A name with the time in it must differ from the one before.
            thread::sleep(std::time::Duration::from_millis(1100));
        }
        site.write(10);
        let daemon = site.start();
        daemon.wait_for_requests(40);
        let status = daemon.caught_up().status();
        assert_eq!([&status["input"]["lines"], &status["logs"][0]["gaps"]], [40, 0], "{style}");
    });
}

#[test]
fn rotation_under_traffic_loses_nothing_and_repeats_nothing() {
    const REQUESTS: u64 = 1200;
    let origin = Origin::start();
    side_by_side([Rotation::Squid, Rotation::Create, Rotation::CopyTruncate], |rotation| {
        let extra = format!("logfile_rotate {}", if rotation == Rotation::Squid { 99 } else { 0 });
        // swap.state dates in whole seconds, so it could pass the first object off as held before.
        let squid = Squid::start(Setup { extra, disk_mb: 0, store_log: false, ..Setup::default() });
        let daemon = Daemon::beside(&squid, &["--policy", "unbounded", "--size", "1GB"]);
        // No URL comes twice, so a line that is read twice shows as a hit.
        let traffic =
            Traffic { requests: REQUESTS as usize, one_timers: 1.0, ..Traffic::default() };
        let (fetches, mut client) = (traffic.fetches(&origin), squid.client());
        let mut rotations = 0;
        thread::scope(|scope| {
            let playing = scope.spawn(|| client.play(&fetches, 400));
            while !playing.is_finished() {
                let is_long = || read_text(squid.path("access.log")).lines().count() > 100;
                wait_until("more lines", || is_long() || playing.is_finished());
                match rotation {
                    _ if !is_long() => continue,
                    Rotation::Squid => squid.rotate(),
                    _ => logrotate(&squid, rotation),
                }
                rotations += 1;
            }
        });
        assert!(rotations >= 1);

        // Copying and truncating drops the lines in between, which we may or may not have read.
        let logs = files(&squid, "access.log");
        let args = logs.iter().map(String::as_str).chain(["--policy", "lru", "--size", "1MB"]);
        let kept = match rotation {
            Rotation::CopyTruncate => {
                replay(&Vec::from_iter(args))["input"]["lines"].as_u64().unwrap()
            }
            _ => REQUESTS,
        };
        assert!(kept > REQUESTS / 2);
        daemon.wait_for_requests(kept);
        let status = wait_for("the daemon to settle", || {
            let status = daemon.status();
            thread::sleep(std::time::Duration::from_millis(300));
            (daemon.status()["input"] == status["input"]).then_some(status)
        });
        assert!(status["input"]["lines"].as_u64() <= Some(REQUESTS), "{rotation:?}: {status}");
        assert_eq!(status["shadows"][0]["hits"], 0, "{rotation:?}");
    });
}
