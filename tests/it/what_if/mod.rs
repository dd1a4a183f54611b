//! `--what-if` and the fixes.

mod remedies;
mod site;

use std::fs;

use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, replay};
use crate::support::{error_of, open_dir, read_text, squid_lrv, stdout_of};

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
