//! Logs in the formats that operators have, with what they lack and what they hold twice.

mod formats;
mod repeats;

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::squid_lrv;

/// What `replay` printed.
struct Replayed {
    json: Value,
    stderr: String,
}

fn command(args: &[&str]) -> Command {
    let mut command = squid_lrv(&["replay", "--policy=lru", "--size=64MB", "--format=json"]);
    command.args(args);
    command
}

#[track_caller]
fn run(command: &mut Command) -> Replayed {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{command:?}: {stderr}");
    Replayed { json: serde_json::from_slice(&output.stdout).unwrap(), stderr }
}

fn write(folder: &TempDir, name: &str, text: &str) -> String {
    let path = folder.path().join(name);
    fs::write(&path, text).unwrap();
    path.display().to_string()
}
