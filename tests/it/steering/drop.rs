//! Evicting by drops: of any kind of object, on any Squid, and no further than Squid.

use super::trial::{Trial, Via, purges, purging};
use crate::check::{assert_finds, check};
use crate::support::client::Fetch;
use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, drop_lines};
use crate::support::traffic::Traffic;
use crate::support::{open_dir, read_text, side_by_side, wait_until};

/// A budget of 1 MB has room for nine of these.
const SIZE: u64 = 100_000;

fn files(origin: &Origin, name: &str, count: u32) -> Vec<Fetch> {
    let url = |number| origin.url(Kind::Cacheable, SIZE, &format!("{name}{number}"));
    (0..count).map(|number| Fetch::get(&url(number))).collect()
}

fn budget_of_nine(route: &str) -> [&str; 6] {
    ["--live", "lru", "--live-size", "1MB", "--purge-via", route]
}

/// The lines that give one ID to the URLs that differ in a last folder `m0` to `m9`. We can follow
/// Debian's helper, but not under another name.
fn store_id_lines(dir: &std::path::Path, is_known: bool) -> String {
    let (rules, other) = (dir.join("rules"), dir.join("other"));
    std::fs::write(&rules, "^(http://[^ ]+)/m[0-9]/([0-9]+)\t$1/id/$2\n").unwrap();
    let debians = std::path::Path::new("/usr/lib/squid/storeid_file_rewrite");
    let _ = std::os::unix::fs::symlink(debians, &other);
    let helper = if is_known { debians } else { &other };
    format!("store_id_program {} {}\nstore_id_children 1", helper.display(), rules.display())
}

#[test]
fn a_steered_squid_is_within_a_point_of_its_shadow_with_and_without_store_ids() {
    let (origin, dir) = (Origin::start(), open_dir());
    let plain = Traffic { requests: 3000, objects: 1500, ..Traffic::default() }.fetches(&origin);
    let mirrored = Vec::from_iter(plain.iter().enumerate().map(|(turn, fetch)| {
        let (folder, name) = fetch.url.rsplit_once('/').unwrap();
        Fetch::get(&format!("{folder}/m{}/{name}", turn % 3))
    }));
    let cases = [(&plain, String::new()), (&mirrored, store_id_lines(dir.path(), true))];
    side_by_side(cases, |(fetches, extra)| {
        let usual = purging(4, 250);
        let setup = Setup { extra, ..usual.setup };
        let outcome =
            Trial { setup, policy: "auto", admits: true, via: Via::Drop, ..usual }.run(fetches);
        outcome.assert_within(1.0);
        outcome.assert_within_the_budget();
        assert_eq!(purges(&outcome.status, "absent") + purges(&outcome.status, "refused"), 0);
    });
}

#[test]
fn objects_under_store_ids_are_adopted_and_evicted_and_the_hot_ones_stay() {
    let origin = Origin::start();
    side_by_side([true, false], |is_known| {
        let dir = open_dir();
        let extra = store_id_lines(dir.path(), is_known);
        let (squid, route) = Via::Drop.start(Setup { extra, ..Setup::default() });
        let mut client = squid.client();
        client.play(&files(&origin, "m1/1", 15), 1000);
        squid.wait_for_lines(15);
        let daemon = Daemon::joining(&squid, &budget_of_nine(&route)).caught_up();
        let status = daemon.wait_for_status("the purges", |it| purges(it, "purged") == 6);
        assert_eq!(status["live"]["adopted"], 15);

        let hot = |mirror: u64| origin.url(Kind::Cacheable, SIZE, &format!("m{mirror}/0"));
        assert!(!client.hits(&hot(0)));
        for (turn, fetch) in (0..).zip(files(&origin, "m1/2", 12)) {
            client.send(&fetch);
            assert!(client.hits(&hot(turn % 10)), "turn {turn}");
            daemon.wait_for_status("the purge", |it| purges(it, "purged") == 8 + turn);
        }
        wait_until("Squid to delete the files", || squid.disk_files() == 9);
    });
}

#[test]
fn variants_and_stripped_queries_are_evicted_and_the_hot_ones_stay() {
    let origin = Origin::start();
    let (squid, route) = Via::Drop.start(Setup::default());
    let daemon = Daemon::beside(&squid, &budget_of_nine(&route)).caught_up();
    let variant = |name, language| {
        Fetch::get(&origin.url(Kind::Vary, SIZE, name))
            .with(&format!("Accept-Language: {language}"))
    };
    let query = |name| Fetch::get(&origin.url(Kind::Cacheable, SIZE, name));
    let hot = [variant("a", "en, fr"), variant("b?v=2", "en"), query("c?x=1")];
    let cold = [variant("d", "en"), variant("d", "fr"), variant("e?v=1", "en"), query("f?x=1")];
    let mut client = squid.client();
    client.play(&[&hot[..], &cold].concat(), 1000);
    for fetch in files(&origin, "new", 8) {
        assert!(hot.iter().all(|fetch| client.send(fetch).hit));
        client.send(&fetch);
        daemon.wait_for_status("the purges", |it| {
            it["live"]["requests"] == client.tally.requests && it["live"]["doomed"]["objects"] == 0
        });
    }
    // The markers of the hot variants are the only others.
    wait_until("Squid to delete the files", || squid.disk_files() == 9 + 2);
    assert_eq!(daemon.status()["live"]["unpurgeable"]["vary"]["objects"], 2);
    assert!(!cold.iter().any(|fetch| client.send(fetch).hit));
}

#[test]
fn without_our_lines_a_drop_reaches_no_parent_and_is_no_traffic() {
    let (origin, parent) = (Origin::start(), Squid::start(Setup::default()));
    let extra = format!(
        "cache_peer 127.0.0.1 parent {} 0 no-query no-digest no-netdb-exchange\n\
         never_direct allow all\nvia off",
        parent.address.port()
    );
    let squid = Squid::start(Setup { extra, ..Setup::default() });
    let route = format!("drop://{}", squid.address);
    let daemon = Daemon::beside(&squid, &budget_of_nine(&route)).caught_up();
    squid.client().play(&files(&origin, "a", 20), 1000);
    let status = daemon.wait_for_status("the purges", |it| {
        purges(it, "purged") == 11 && it["input"]["excluded"]["purge"] == 11
    });
    assert_eq!(status["actual"]["requests"], 20);
    let said = check(&squid, &["--purge-via", &route]);
    assert_finds(&said, "ok", "does not pass it on");
    assert_finds(&said, "warning", "No `miss_access` rule");
    let passed_on = read_text(parent.path("access.log"));
    assert_eq!([" GET ", "LRV-DROP"].map(|it| passed_on.matches(it).count()), [20, 0]);
}

#[test]
fn a_drop_that_another_answers_stops_purging() {
    let (origin, squid) = (Origin::start(), Squid::start(Setup::default()));
    let url = origin.url(Kind::Cacheable, 1, "");
    let route = format!("drop://{}", url.split('/').nth(2).unwrap());
    assert_finds(&check(&squid, &["--purge-via", &route]), "PROBLEM", "could reach an origin");
    let daemon = Daemon::beside(&squid, &budget_of_nine(&route)).caught_up();
    squid.client().play(&files(&origin, "a", 20), 1000);
    let status = daemon.wait_for_status("the pause", |it| {
        it["steering"]["purges"]["paused"] == "suspended" && it["live"]["requests"] == 20
    });
    assert_eq!(status["steering"]["alerts"][0]["name"], "purge_forwarded");
    assert_eq!(purges(&status, "refused"), 1);
}

#[test]
fn a_drop_that_store_log_does_not_confirm_is_no_purge() {
    let (origin, squid) = (Origin::start(), Squid::start(Setup::default()));
    let (_other, route) = Via::Drop.start(Setup::default());
    let daemon = Daemon::beside(&squid, &budget_of_nine(&route)).caught_up();
    squid.client().play(&files(&origin, "a", 12), 1000);
    let status = daemon.wait_for_status("the verdict", |it| purges(it, "refused") >= 3);
    assert_eq!((purges(&status, "purged"), &status["live"]["doomed"]["objects"]), (0, &3.into()));
}

#[test]
fn workers_that_share_a_rock_are_steered_and_others_are_told_why_not() {
    let origin = Origin::start();
    let extra = format!("cache_dir rock {{dir}}/rock 256\n{}", drop_lines());
    let squid = Squid::start(Setup { workers: 2, disk_mb: 0, extra, ..Setup::default() });
    let route = format!("drop://{}", squid.address);
    let args = ["--live", "lru", "--live-size", "1MB", "--allow-small-live-size"];
    let daemon =
        Daemon::beside(&squid, &[&args[..], &["--purge-via", &route]].concat()).caught_up();
    // Each request has a connection of its own, and so goes to either worker.
    let fetches = files(&origin, "a", 20);
    for (stored, fetch) in (1..).zip(&fetches) {
        squid.client().send(fetch);
        daemon.wait_for_status("the copy", |it| it["live"]["written_bytes"] == stored * SIZE);
    }
    let status = daemon.wait_for_status("the purges", |it| {
        it["live"]["doomed"]["objects"] == 0 && purges(it, "purged") >= 10
    });
    let is_held = |fetch: &Fetch| {
        squid.client().send(&fetch.clone().with("Cache-Control: only-if-cached")).status == 200
    };
    let held = Vec::from_iter((0..20).filter(|&at| is_held(&fetches[at])));
    assert!(held.len() >= 7 && held[0] >= 11, "{held:?}: {status}");
    assert!(!check(&squid, &["--purge-via", &route]).contains("PROBLEM"));

    let apart = Squid::prepare(Setup { workers: 2, ..Setup::default() });
    assert_finds(&check(&apart, &[]), "warning", "the workers have separate caches");
}
