//! Headless Chromium.

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::unistd::geteuid;
use serde_json::Value;

use super::stdout_of;

const QUIET: [&str; 8] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// What a reader would find in `page` at a phone's width and at a laptop's: see `inspect.html`.
pub fn inspect(page: &str) -> [Value; 2] {
    let dir = tempfile::TempDir::new().unwrap();
    fs::write(dir.path().join("page.html"), page).unwrap();
    let inspector = dir.path().join("inspect.html");
    fs::write(&inspector, include_str!("inspect.html")).unwrap();
    let dom = dump_dom(&inspector);
    let found = dom.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    let json = found.unwrap().0.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    serde_json::from_str(&json).unwrap_or_else(|error| panic!("{error}: {dom}"))
}

fn dump_dom(file: &Path) -> String {
    let mut command = Command::new("chromium");
    command
        .args(QUIET)
        .arg(format!("--user-data-dir={}", file.with_extension("profile").display()));
    if geteuid().is_root() {
        command.arg("--no-sandbox");
    }
    // The inspector reads the page in its frames.
    stdout_of(command.args(["--allow-file-access-from-files", "--dump-dom"]).arg(file))
}
