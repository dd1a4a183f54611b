//! The daemon purges the live policy's victims.

use std::net::UdpSocket;
use std::time::Duration;

use super::trial::{Trial, Via, check_purging, purges, purging};
use crate::support::client::Fetch;
use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, purge_lines};
use crate::support::traffic::Traffic;
use crate::support::{read_text, wait_until};

/// A budget of 1 MB has room for nine of these.
const SIZE: u64 = 100_000;

fn start_purging(squid: &Squid, flags: &[&str]) -> Daemon {
    let via = squid.address.to_string();
    let args = ["--live", "lru", "--live-size", "1MB", "--purge-via", &via];
    Daemon::beside(squid, &[&args, flags].concat()).caught_up()
}

fn fill(squid: &Squid, origin: &Origin, objects: u32) {
    let urls = (0..objects).map(|object| origin.url(Kind::Cacheable, SIZE, &object.to_string()));
    squid.client().play(&urls.map(|url| Fetch::get(&url)).collect::<Vec<_>>(), 1000);
}

fn purges_logged(squid: &Squid) -> usize {
    read_text(squid.path("access.log")).matches(" PURGE ").count()
}

#[test]
fn an_lru_squid_follows_lrv_within_the_budget() {
    let origin = Origin::start();
    let traffic = Traffic { requests: 2500, objects: 1500, ..Traffic::default() };
    check_purging(&traffic.fetches(&origin), 4, 200);
}

#[test]
fn a_squid_whose_clients_never_wait_for_the_daemon_follows_its_shadow() {
    let origin = Origin::start();
    let traffic = Traffic { requests: 3000, objects: 1500, ..Traffic::default() };
    let trial = Trial { policy: "auto", admits: true, waits: false, ..purging(4, 300) };
    let outcome = trial.run(&traffic.fetches(&origin));
    outcome.assert_near_the_shadow();
    let budget = outcome.status["live"]["budget_bytes"].as_u64().unwrap();
    let mean = outcome.disk_bytes[30..].iter().sum::<u64>() / 30;
    assert!(mean < budget + budget / 10, "{mean} bytes on disk: {}", outcome.status);
}

#[test]
fn htcp_gets_through_a_path_that_loses_datagrams() {
    let origin = Origin::start();
    let (squid, route) = Via::Htcp.start(Setup::default());
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    relay.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
    let via = format!("htcp://{}", relay.local_addr().unwrap());
    let args = ["--live", "lru", "--live-size", "1MB", "--purge-via", &via];
    let daemon = Daemon::beside(&squid, &args).caught_up();
    fill(&squid, &origin, 40);

    // It loses every third request and every third reply.
    let htcp = route.trim_start_matches("htcp://").parse().unwrap();
    let (mut peers, mut counts, mut datagram) = ([htcp; 2], [0; 2], [0; 1024]);
    let status = daemon.wait_for_status("the purges", |status| {
        while let Ok((length, from)) = relay.recv_from(&mut datagram) {
            let side = usize::from(from != htcp);
            (peers[side], counts[side]) = (from, counts[side] + 1);
            if counts[side] % 3 != 0 {
                relay.send_to(&datagram[..length], peers[1 - side]).unwrap();
            }
        }
        purges(status, "purged") == 31
    });
    assert_eq!((purges(&status, "absent"), &status["live"]["objects"]), (0, &9.into()));
    wait_until("Squid to delete the files", || squid.disk_files() == 9);
}

#[test]
fn a_dry_run_sends_nothing_and_the_real_run_catches_up_at_its_rate() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: purge_lines(), ..Setup::default() });
    let config = squid.path("lrv.toml");
    std::fs::write(&config, "purge_dry_run = true").unwrap();
    let daemon = start_purging(&squid, &["--config", &config]);
    fill(&squid, &origin, 20);
    daemon.wait_for_status("the dry run", |status| purges(status, "dry_run") == 11);
    assert_eq!((purges_logged(&squid), squid.disk_files()), (0, 20));

    let start = std::time::Instant::now();
    std::fs::write(&config, "purge_rate = 5").unwrap();
    daemon.process.signal(nix::sys::signal::Signal::SIGHUP);
    daemon.wait_for_status("the purges", |status| purges(status, "purged") == 11);
    // Load can only make this longer.
    assert!(start.elapsed().as_secs_f64() > 1.9);
    wait_until("Squid to delete the files", || squid.disk_files() == 9);
    let hits =
        ["11", "10"].map(|name| squid.client().hits(&origin.url(Kind::Cacheable, SIZE, name)));
    assert_eq!(hits, [true, false]);
}

#[test]
fn purges_pause_while_squid_refuses_or_is_away() {
    let origin = Origin::start();
    let mut squid = Squid::start(Setup::default());
    let daemon = start_purging(&squid, &[]);
    let paused = |why: &str| {
        daemon.wait_for_status(why, |status| status["steering"]["purges"]["paused"] == why)
    };
    fill(&squid, &origin, 20);
    assert_eq!(purges(&paused("refused"), "purged"), 0);
    squid.stop();
    paused("unreachable");
    squid.launch();
    squid.reconfigure(&purge_lines());
    let status = daemon.wait_for_status("the purges", |status| purges(status, "purged") == 11);
    assert!(purges(&status, "refused") < 11, "{status}");
    assert_eq!(status["live"]["unpurgeable"]["refused"]["objects"], 0);
}

#[test]
fn nothing_is_purged_while_a_log_cannot_be_read() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: purge_lines(), ..Setup::default() });
    let late = squid.path("late.log");
    let daemon =
        start_purging(&squid, &["--store-log", &squid.path("store.log"), "--store-log", &late]);
    fill(&squid, &origin, 20);
    let status = daemon.wait_for_requests(20);
    assert_eq!(status["steering"]["purges"]["paused"], "behind");
    assert_eq!(
        (status["live"]["doomed"]["objects"].as_u64(), purges_logged(&squid)),
        (Some(11), 0)
    );
    std::fs::write(late, "").unwrap();
    daemon.wait_for_status("the purges", |status| purges(status, "purged") == 11);
}

#[test]
fn without_swap_state_what_cannot_be_purged_is_shown_and_takes_from_the_budget() {
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: purge_lines(), ..Setup::default() });
    let (mut client, old) = (squid.client(), origin.url(Kind::Cacheable, SIZE, "~old%0D%0A{x}"));
    client.hits(&old);
    squid.wait_for_lines(1);
    squid.rotate();

    let daemon = start_purging(&squid, &["--swap-state", &squid.path("absent")]);
    assert!(client.hits(&old));
    client.hits(&origin.url(Kind::Vary, SIZE, "v"));
    client.hits(&origin.url(Kind::Cacheable, SIZE, "q?x=1"));
    let status = daemon.wait_for_status("the copies to be entered", |status| {
        status["live"]["unpurgeable"]["stripped_query"]["objects"] == 1
    });
    assert_eq!(status["live"]["inherited"]["objects"], 1);
    assert!(status["live"]["unpurgeable"]["vary"]["bytes"].as_u64() > Some(SIZE), "{status}");

    fill(&squid, &origin, 12);
    let status = daemon.wait_for_status("the purges", |status| purges(status, "purged") == 6);
    wait_until("Squid to delete the files", || {
        Some(squid.disk_bytes()) <= status["live"]["budget_bytes"].as_u64()
    });
    assert!(!client.hits(&old));
}
