//! The examples that add a policy and an admission rule through the library.

use std::fs::{self, File};
use std::process::Command;

use serde_json::Value;

use crate::support::daemon::Daemon;
use crate::support::{error_of, example, open_dir, stdout_of};

#[test]
fn a_custom_policy_runs_beside_the_built_in_ones() {
    let dir = open_dir();
    let trace = dir.path().join("loop.tr");
    let lines: String = (0..9).map(|second| format!("{second} {} 10\n", second % 3)).collect();
    fs::write(&trace, lines).unwrap();
    let flags = ["--policy", "lru,mru", "--size", "20", "--format", "json"];
    let output =
        stdout_of(Command::new(example("custom_policy")).arg("replay").arg(trace).args(flags));
    let shadows = &serde_json::from_str::<Value>(&output).unwrap()["shadows"];
    // With room for two of three, mru hits the fourth, sixth and eighth requests.
    assert_eq!([&shadows[0]["hits"], &shadows[1]["hits"]], [0, 3]);
}

#[test]
fn a_custom_admission_rule_is_listed_checked_and_simulated() {
    let dir = open_dir();
    let trace = dir.path().join("gaps.tr");
    // Object 1 returns after 5 seconds, and object 2 only ever after 100.
    fs::write(&trace, "0 1 10\n0 2 10\n5 1 10\n100 2 10\n200 1 10\n200 2 10\n").unwrap();
    let replay = |policies: &str| {
        let mut command = Command::new(example("custom_admission"));
        command.arg("replay").arg(&trace).args(["--policy", policies]);
        command.args(["--size", "20", "--format", "json"]);
        command
    };
    let output = stdout_of(&mut replay("lru,repeated+lru,repeated:within=10+lru"));
    let shadows = &serde_json::from_str::<Value>(&output).unwrap()["shadows"];
    assert_eq!([0, 1, 2].map(|at| &shadows[at]["hits"]), [4, 2, 1]);
    assert!(error_of(&mut replay("repeated:within=soon+lru")).contains("must be a number"));
    let listed =
        stdout_of(Command::new(example("custom_admission")).args(["policies", "repeated"]));
    assert!(listed.starts_with("repeated+POLICY\n"), "{listed}");
}

#[test]
fn a_custom_admission_rule_answers_on_the_socket() {
    let dir = open_dir();
    let log = dir.path().join("access.log");
    let line = |(second, name): (u32, &str)| {
        let time = 1_700_000_000 + second;
        format!("{time}.000 9 ::1 TCP_MISS/200 1300 GET http://h/{name} - HIER_NONE/- -\n")
    };
    fs::write(&log, [(0, "old"), (100, "recent")].map(line).concat()).unwrap();
    let live = ["--live", "repeated:within=50+lru", "--live-size", "1MB", "--from-start"];
    let args = [&live[..], &["--access-log", log.to_str().unwrap()]].concat();
    let daemon = Daemon::start_with(dir.path(), &args, |command| {
        let mut custom = Command::new(example("custom_admission"));
        custom.args(command.get_args()).env_remove("NOTIFY_SOCKET");
        custom.stderr(File::create(dir.path().join("daemon.stderr")).unwrap());
        *command = custom;
    });
    let daemon = daemon.caught_up();
    daemon.wait_for_requests(2);
    let answers =
        ["recent", "old", "new"].map(|name| daemon.ask(&format!("ADMIT http://h/{name}")));
    assert_eq!(answers, ["YES accepted", "NO rule repeated", "NO rule repeated"]);
}
