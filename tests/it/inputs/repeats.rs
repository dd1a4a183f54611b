//! Requests that are logged twice.

use std::net::TcpStream;

use tempfile::TempDir;

use super::{command, run, write};
use crate::support::client::Tally;
use crate::support::daemon::Daemon;
use crate::support::logs::Logs;
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{read_text, wait_until};

#[test]
fn a_real_squids_repeated_lines_count_once() {
    let extra = "access_log stdio:{dir}/access.log squid\n\
                 access_log stdio:{dir}/once.log squid\n\
                 access_log stdio:{dir}/combined.log combined\n\
                 access_log stdio:{dir}/mixed.log squid\n\
                 access_log stdio:{dir}/mixed.log common";
    let origin = Origin::start();
    let squid = Squid::start(Setup { extra: extra.into(), ..Setup::default() });
    let daemon = Daemon::beside(&squid, &["--policy=lru", "--size=64MB"]);
    let traffic = Traffic { requests: 200, objects: 300, ..Traffic::default() };
    let mut client = squid.client();
    client.play(&traffic.fetches(&origin), 400);
    squid.wait_for_lines(400);

    let replay = |logs: &[&str]| run(command(&[]).args(logs.iter().map(|log| squid.path(log))));
    let once = replay(&["once.log"]);
    assert_eq!((Tally::from_json(&once.json["actual"]), &*once.stderr), (client.tally, ""));
    let cases: [(&[&str], _); 3] = [
        (&["access.log"], "twice in one file"),
        (&["combined.log", "once.log"], "the same requests"),
        (&["mixed.log"], "the same requests"),
    ];
    for (logs, said) in cases {
        let twice = replay(logs);
        assert_eq!(twice.json["input"]["excluded"]["repeated"], 200, "{logs:?}");
        assert_eq!(
            [&twice.json["actual"], &twice.json["ceiling"]],
            [&once.json["actual"], &once.json["ceiling"]]
        );
        assert!(twice.stderr.contains(said), "{logs:?}: {}", twice.stderr);
    }
    let status = daemon.wait_for_status("every line", |status| {
        status["input"]["lines"] == 400 && status["actual"]["requests"] == 200
    });
    assert_eq!(Tally::from_json(&status["actual"]), client.tally);
}

#[test]
fn a_real_carp_front_end_adds_nothing_to_its_back_ends() {
    let origin = Origin::start();
    let backs = [(); 2]
        .map(|()| Squid::start(Setup { extra: "unique_hostname back".into(), ..Setup::default() }));
    let peer = |back: &Squid| {
        let port = back.address.port();
        format!(
            "cache_peer 127.0.0.1 parent {port} 0 carp no-query no-digest no-netdb-exchange name=p{port}\n"
        )
    };
    let extra = String::from_iter(backs.iter().map(peer)) + "never_direct allow all";
    let front = Squid::start(Setup { extra, disk_mb: 0, ..Setup::default() });
    wait_until("the front end to listen", || TcpStream::connect(front.address).is_ok());
    let traffic = Traffic { requests: 150, objects: 100, ..Traffic::default() };
    front.client().play(&traffic.fetches(&origin), 300);
    let logs = [&front, &backs[0], &backs[1]].map(|squid| squid.path("access.log"));
    let requests = || logs.iter().map(|log| read_text(log).matches(" GET ").count()).sum::<usize>();
    wait_until("every request to be logged twice", || requests() >= 300);

    let (all, of_backs) = (run(command(&[]).args(&logs)), run(command(&[]).args(&logs[1..])));
    assert_eq!(of_backs.json["actual"]["requests"], 150);
    assert_eq!(
        [&all.json["actual"], &all.json["ceiling"]],
        [&of_backs.json["actual"], &of_backs.json["ceiling"]]
    );
    assert!(all.stderr.contains("front end") && of_backs.stderr.is_empty(), "{}", all.stderr);
    assert_eq!(run(&mut command(&[&logs[0]])).json["actual"]["requests"], 150);
}

#[test]
fn an_excerpt_adds_nothing_to_its_source() {
    let (folder, text) = (TempDir::new().unwrap(), Logs::new(5000).next(6000).access);
    let lines = Vec::from_iter(text.split_inclusive('\n'));
    let source = write(&folder, "access.log", &text);
    let grepped = String::from_iter(lines.iter().copied().filter(|line| line.contains("7 - ")));
    // An excerpt from far into the source is known only once a few seconds of it have been counted.
    let excerpts = [
        (lines[..3].concat(), 0),
        (lines[100..900].concat(), 0),
        (grepped, 0),
        (lines[5000..].concat(), 40),
    ];
    for (excerpt, most_counted) in excerpts {
        let replayed = run(&mut command(&[&write(&folder, "excerpt", &excerpt), &source]));
        let counted = replayed.json["actual"]["requests"].as_u64().unwrap() - 6000;
        assert!(counted <= most_counted, "{counted} of {}", excerpt.lines().count());
        assert!(replayed.stderr.contains("the same requests"));
        assert_eq!(replayed.stderr.contains("before they were noticed"), counted > 0);
    }
}

#[test]
fn files_joined_in_the_wrong_order_are_noticed() {
    let (folder, mut logs) = (TempDir::new().unwrap(), Logs::new(100));
    let (old, new) = (logs.next(3000).access, logs.next(3000).access);
    for (text, steps_back) in [(format!("{old}{new}"), false), (format!("{new}{old}"), true)] {
        let replayed = run(&mut command(&[&write(&folder, "log", &text)]));
        assert_eq!(replayed.stderr.contains("steps back"), steps_back, "{}", replayed.stderr);
    }
}
