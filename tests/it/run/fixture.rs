//! State saved by an earlier release must open in this one.

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::logs::{Logs, append};
use crate::support::{read_text, squid_lrv, stdout_of};

const REQUESTS: u64 = 400;

/// Each is kept in the fixture, compressed.
const FILES: [&str; 6] =
    ["state/state", "expected.json", "squid-lrv.toml", "squid.conf", "access.log", "store.log"];

fn fixture_file(version: u32, name: &str) -> PathBuf {
    let name = name.trim_start_matches("state/");
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(format!("tests/fixtures/state-v{version}/{name}.zst"))
}

/// The logs have the same paths, and so the same saved positions, whichever folder `dir` is.
fn start(dir: &Path) -> Daemon {
    let config = ["--config", "/proc/self/cwd/squid-lrv.toml"];
    Daemon::start_with(dir, &config, |command| _ = command.current_dir(dir))
}

/// What must come back from a snapshot unchanged.
fn remembered(daemon: &Daemon) -> Value {
    let status = daemon.wait_for_status("the logs' end", |status| status["caught_up"] == true);
    let counters = |cache: &Value| {
        let keys = ["policy", "requests", "hits", "bytes", "hit_bytes", "written_bytes", "objects"];
        json!(keys.map(|key| &cache[key]))
    };
    let caches = ["actual", "mirror", "live"].map(|key| &status[key]);
    let caches = caches.into_iter().chain(status["shadows"].as_array().unwrap());
    json!({
        "lines": [status["input"]["lines"], status["input"]["store_lines"]],
        "caches": Vec::from_iter(caches.map(counters)),
        "count": daemon.ask_json("EXPLAIN http://example.org/1")["count"],
    })
}

/// Every eviction policy that can be a shadow, and every such admission rule before `lru`.
fn shadow_policies() -> Vec<String> {
    let listed = stdout_of(&mut squid_lrv(&["policies", "--format", "json"]));
    let entries: Vec<Value> = serde_json::from_str(&listed).unwrap();
    let policy = |entry: &Value| {
        let evicts = if entry["kind"] == "admission" { "+lru" } else { "" };
        format!("{}{evicts}", entry["name"].as_str().unwrap())
    };
    entries.iter().filter(|entry| entry["runs"] != "replay").map(policy).collect()
}

fn write_fixture() {
    let dir = TempDir::new().unwrap();
    let path = |name: &str| dir.path().join(name);
    let lines = Logs::new(300).next(REQUESTS);
    append(path("access.log"), &lines.access);
    append(path("store.log"), &lines.store);
    append(path("squid.conf"), "cache_dir ufs /nonexistent 1 1 1\ncache_mem 100 KB\n");
    let toml = format!(
        "squid_conf = 'squid.conf'\naccess_log = 'access.log'\nstore_log = 'store.log'\n\
         from_start = true\nshow_urls = true\nlive = 'auto'\nsize = '500KB'\npolicy = {:?}\n",
        shadow_policies()
    );
    append(path("squid-lrv.toml"), &toml);

    let mut daemon = start(dir.path());
    daemon.wait_for_requests(REQUESTS);
    append(path("expected.json"), &remembered(&daemon).to_string());
    assert!(daemon.process.end(Signal::SIGTERM).success());

    let version = u32::from_le_bytes(fs::read(path(FILES[0])).unwrap()[16..20].try_into().unwrap());
    for name in FILES {
        let packed = zstd::encode_all(fs::File::open(path(name)).unwrap(), 19).unwrap();
        fs::create_dir_all(fixture_file(version, name).parent().unwrap()).unwrap();
        fs::write(fixture_file(version, name), packed).unwrap();
    }
}

#[test]
fn version_1_opens_and_carries_on() {
    opens_and_carries_on(1);
}

#[test]
fn version_2_opens_and_carries_on() {
    opens_and_carries_on(2);
}

#[test]
fn version_3_opens_and_carries_on() {
    if std::env::var_os("WRITE_FIXTURE").is_some() {
        write_fixture();
    }
    opens_and_carries_on(3);
}

fn opens_and_carries_on(version: u32) {
    let dir = TempDir::new().unwrap();
    let path = |name: &str| dir.path().join(name);
    fs::create_dir(path("state")).unwrap();
    for name in FILES {
        let packed = fs::File::open(fixture_file(version, name)).unwrap();
        fs::write(path(name), zstd::decode_all(packed).unwrap()).unwrap();
    }

    let daemon = start(dir.path());
    let advice = "a saved type has changed: see \"The format\" in docs/state.md";
    assert_eq!(daemon.status()["snapshots"]["restored"], true, "{advice}");
    let expected: Value = serde_json::from_str(&read_text(path("expected.json"))).unwrap();
    assert_eq!(remembered(&daemon), expected, "{advice}");

    append(path("access.log"), &read_text(path("access.log")));
    let status = daemon.wait_for_requests(2 * REQUESTS);
    for shadow in status["shadows"].as_array().unwrap() {
        assert_eq!(shadow["requests"], 2 * REQUESTS, "{shadow}");
    }
}
