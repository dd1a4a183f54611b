//! The daemon starts beside a Squid that is already full, and learns what it holds from its files.

use std::fs;

use super::trial::{Via, purges};
use crate::support::client::Fetch;
use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid};
use crate::support::{side_by_side, wait_until};

const SIZE: u64 = 40_000;

fn fetch(squid: &Squid, urls: &[String]) -> u64 {
    let mut client = squid.client();
    client.play(&Vec::from_iter(urls.iter().map(|url| Fetch::get(url))), 2000);
    client.tally.hits
}

fn urls(origin: &Origin, name: &str, count: u32) -> Vec<String> {
    (0..count).map(|number| origin.url(Kind::Cacheable, SIZE, &format!("{name}{number}"))).collect()
}

#[test]
fn a_full_squid_is_brought_down_to_the_budget_and_keeps_its_hot_objects() {
    let origin = Origin::start();
    side_by_side([Via::Drop, Via::Htcp, Via::Purge], |via| {
        let (squid, route) = via.start(Setup { disk_mb: 32, ..Setup::default() });
        // The oldest objects are the hot ones. swap.state knows of one half's hits, and the log of
        // the other's.
        let hot = urls(&origin, "~hot", 40);
        fetch(&squid, &[&hot[..], &urls(&origin, "cold", 200), &urls(&origin, "q?", 120)].concat());
        squid.client().hits(&origin.url(Kind::Vary, SIZE, "v"));
        fetch(&squid, &[&hot[..20]; 4].concat());
        squid.wait_for_lines(441);
        squid.rotate();
        fetch(&squid, &[&hot[20..]; 4].concat());
        squid.wait_for_lines(80);
        assert!(squid.disk_bytes() > 14_600_000);

        let start = std::time::Instant::now();
        let args = ["--live-size", "4MB", "--purge-via", &route, "--purge-rate", "200"];
        let daemon = Daemon::joining(&squid, &args).caught_up();
        let status =
            daemon.wait_for_status("the purges", |it| it["live"]["doomed"]["objects"] == 0);
        let live = &status["live"];
        assert_eq!((&live["adopted"], &live["urls_kept"]), (&362.into(), &0.into()), "{status}");
        assert!(start.elapsed().as_secs_f64() > purges(&status, "purged") as f64 / 220.0);
        assert_eq!(purges(&status, "absent") + purges(&status, "unsafe"), 0, "{status}");
        let budget = live["budget_bytes"].as_u64().unwrap();
        wait_until("Squid to delete the files", || squid.disk_bytes() <= budget);
        assert!(squid.disk_bytes() > budget / 10 * 9);
        assert_eq!(fetch(&squid, &hot), 40);
        let victim = daemon.ask_json("VICTIMS 1")[0]["url"].as_str().unwrap().to_owned();
        assert!(squid.client().hits(&victim), "{victim}");
    });
}

#[test]
fn a_wiped_cache_leaves_no_phantoms() {
    let origin = Origin::start();
    side_by_side([true, false], |reads_journal| {
        let (mut squid, route) = Via::Htcp.start(Setup::default());
        let absent = squid.path("absent");
        let blind = if reads_journal { vec![] } else { vec!["--swap-state", &absent] };
        let args = ["--live", "lru", "--live-size", "9MB", "--purge-via", &route];
        let daemon = Daemon::beside(&squid, &[&args[..], &blind].concat()).caught_up();
        fetch(&squid, &urls(&origin, "old", 200));
        daemon.wait_for_status("the objects", |status| status["live"]["objects"] == 200);

        squid.stop();
        fs::remove_dir_all(squid.path("cache")).unwrap();
        squid.launch();
        let new = urls(&origin, "new", 20);
        fetch(&squid, &new);
        daemon.wait_for_requests(220);
        assert_eq!(fetch(&squid, &new), 20);
        let status = daemon.wait_for_status("the count", |it| it["live"]["objects"] == 20);
        assert_eq!(purges(&status, "purged"), 0);
    });
}

#[test]
fn what_happened_in_a_gap_is_read_from_the_journal() {
    let origin = Origin::start();
    let squid = Squid::start(Setup::default());
    let daemon = Daemon::beside(&squid, &[]).caught_up();
    fetch(&squid, &urls(&origin, "seen", 10));
    daemon.wait_for_requests(10);

    daemon.process.signal(nix::sys::signal::Signal::SIGSTOP);
    daemon.process.wait_until_frozen();
    fetch(&squid, &urls(&origin, "missed", 10));
    squid.wait_for_lines(20);
    fs::write(squid.path("store.log"), "").unwrap();
    fs::write(squid.path("access.log"), "").unwrap();
    daemon.process.signal(nix::sys::signal::Signal::SIGCONT);
    let status = daemon.wait_for_status("the inventory", |it| it["live"]["objects"] == 20);
    assert_eq!(status["live"]["adopted"], 10);
}
