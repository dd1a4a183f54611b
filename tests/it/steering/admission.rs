//! Squid asks the helper before it stores.

use super::trial::{PATIENT, check_delayed_admission, with_headroom};
use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, admission_lines, first_wiring};
use crate::support::traffic::Traffic;
use crate::support::{side_by_side, squid_lrv, stdout_of};

#[test]
fn three_requests_give_miss_miss_hit() {
    let origin = Origin::start();
    let wired = Setup { extra: admission_lines(PATIENT), ..Setup::default() };
    let dedicated = stdout_of(&mut squid_lrv(&["squid-conf", "log"]));
    let dedicated =
        dedicated.replace("/var/log/squid/access", "{dir}/a").replace("/var/log/squid", "{dir}");
    let with = |lines: &str| Setup { extra: format!("{}{lines}", wired.extra), ..wired.clone() };
    // Each with what becomes of a URL that has a query.
    let cases = [
        (wired.clone(), "-HH"),
        (Setup { store_log: false, ..wired.clone() }, "-HH"),
        (Setup { disk_mb: 0, memory_mb: 8, ..wired.clone() }, "-HH"),
        (Setup { access_log: "daemon:{dir}/access.log combined", ..wired.clone() }, "-HH"),
        (with("strip_query_terms off"), "--H"),
        (with(&dedicated), "--H"),
        // The lines that the first release printed.
        (Setup { extra: first_wiring(&wired.extra), ..wired.clone() }, "-HH"),
    ];
    side_by_side(cases, |(setup, with_query)| {
        let squid = Squid::start(setup.clone());
        let daemon = Daemon::beside(&squid, &["--live", "delayed+lrv"]).caught_up();
        let mut client = squid.client();
        let names = ["a.js", "~a%20b", "%7Ec", "{d}|[e]^'", "caf\u{e9}", "\u{20ac}~", "100%"];
        let plain = names.map(|name| (Kind::Cacheable, name, "--H"));
        let others = [
            (Kind::Cacheable, "q?x=1", with_query),
            (Kind::Revalidated, "r", "--HH"),
            (Kind::Vary, "v", "--HH"),
            (Kind::Uncacheable, "u", "---"),
        ];
        let objects = [&plain[..], &others].concat();
        for round in 0..4 {
            for &(kind, name, outcomes) in objects.iter().filter(|object| round < object.2.len()) {
                let hit = client.hits(&origin.url(kind, 5000, name));
                assert_eq!(
                    hit,
                    &outcomes[round..=round] == "H",
                    "{name}, round {round}: {setup:?}"
                );
            }
            daemon.wait_for_status("the daemon to read the round", |status| {
                status["live"]["requests"] == client.tally.requests
            });
        }
        let uncacheable =
            daemon.ask(&format!("ADMIT {}", origin.url(Kind::Uncacheable, 5000, "u")));
        assert!(uncacheable.starts_with("YES"), "{uncacheable}");
        if setup.extra.contains("admit_") {
            assert_eq!(squid.said("annotation"), 0);
        }
    });
}

#[test]
fn delayed_admission_halves_the_writes_and_follows_its_shadow() {
    let origin = Origin::start();
    let traffic = Traffic { requests: 3000, objects: 1500, one_timers: 0.3, ..Traffic::default() };
    check_delayed_admission(&traffic.fetches(&origin), with_headroom(32), 150);
}
