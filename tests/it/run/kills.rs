//! `kill -9` at random moments, while logs are written and rotated.

use std::fs::{self, File};
use std::process::Command;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{Site, metric};
use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, append, assert_same_figures, replay};
use crate::support::stdout_of;

const SHADOWS: [&str; 4] = ["--policy", "lru,gdsf,lrv,delayed+lrv", "--size", "4MB,32MB"];

/// Writes both logs, and a copy of each that is never rotated.
fn write(site: &mut Site, requests: u64) {
    let lines = site.logs.next(requests);
    for (name, text) in [("store", lines.store), ("access", lines.access)] {
        append(site.path(&format!("{name}.log")), &text);
        append(site.path(&format!("whole-{name}")), &text);
    }
}

fn rotate(site: &Site, name: &str, serial: u32, random: &mut Pcg64) {
    let (log, rotated) = (site.path(name), site.path(&format!("{name}-2024{serial:06}")));
    if random.random() {
        fs::rename(&log, &rotated).unwrap();
    } else {
        fs::copy(&log, &rotated).unwrap();
    }
    File::create(&log).unwrap();
    if random.random() {
        stdout_of(Command::new("gzip").args(["-1", &rotated]));
    }
}

/// `benches/run kills` runs this with more kills.
#[test]
fn counters_after_kills_equal_an_undisturbed_replay() {
    let kills = std::env::var("KILLS").map_or(12, |count| count.parse().unwrap());
    let mut random = Pcg64::seed_from_u64(kills);
    let mut site = Site { logs: Logs::new(200_000), ..Site::new() };
    let (log, store_log, dir) = (site.log(), site.path("store.log"), site.dir().to_owned());
    append(&store_log, "");
    let logs = ["--access-log", &log, "--store-log", &store_log, "--save-interval", "0.03"];
    let start = || Daemon::start(&dir, &[&logs[..], &SHADOWS].concat());

    let mut serial = 0;
    for kill in 0..kills {
        let mut daemon = start();
        // On a slow machine every life would otherwise be spent on the same old lines.
        if kill % 4 == 3 {
            daemon.wait_for_requests(site.logs.requests);
        }
        for _ in 0..random.random_range(1..6) {
            // A stall of this test between the two logs would make the daemon give up joining them.
            daemon.process.signal(Signal::SIGSTOP);
            write(&mut site, random.random_range(1..800));
            daemon.process.signal(Signal::SIGCONT);
            if random.random_bool(0.25) {
                serial += 1;
                let name = if random.random() { "access.log" } else { "store.log" };
                rotate(&site, name, serial, &mut random);
            }
            thread::sleep(Duration::from_millis(random.random_range(0..40)));
        }
        daemon.process.end(Signal::SIGKILL);
        write(&mut site, 200);
    }

    let daemon = start();
    let status = daemon.wait_for_requests(site.logs.requests);
    let whole = [&site.path("whole-access"), "--store-log", &site.path("whole-store")];
    assert_same_figures(&status, &replay(&[&whole[..], &SHADOWS].concat()));
    for log in ["access", "store"] {
        assert_eq!(metric(&daemon, &format!("lrv_log_gaps_total{{log=\"{log}\"}}")), 0.0);
    }
    println!("{kills} kills, {serial} rotations, {} requests: equal to replay", site.logs.requests);
}
