//! The example that adds a policy through the library.

use std::process::Command;

use serde_json::Value;

use crate::support::{example, open_dir, stdout_of};

#[test]
fn a_custom_policy_runs_beside_the_built_in_ones() {
    let dir = open_dir();
    let trace = dir.path().join("loop.tr");
    let lines: String = (0..9).map(|second| format!("{second} {} 10\n", second % 3)).collect();
    std::fs::write(&trace, lines).unwrap();
    let flags = ["--policy", "lru,mru", "--size", "20", "--format", "json"];
    let output =
        stdout_of(Command::new(example("custom_policy")).arg("replay").arg(trace).args(flags));
    let shadows = &serde_json::from_str::<Value>(&output).unwrap()["shadows"];
    // With room for two of three, mru hits the fourth, sixth and eighth requests.
    assert_eq!([&shadows[0]["hits"], &shadows[1]["hits"]], [0, 3]);
}
