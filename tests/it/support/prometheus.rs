//! The system's Prometheus and `promtool`.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Process, free_address, wait_for};

pub struct Prometheus {
    _process: Process,
    _dir: TempDir,
    address: SocketAddr,
}

impl Prometheus {
    /// Scrapes `targets` as the job `squid-lrv` twice a second, and evaluates `rule_files` as often.
    pub fn start(targets: &[SocketAddr], rule_files: &[String]) -> Self {
        let (dir, address) = (TempDir::new().unwrap(), free_address());
        let config = json!({
            "global": { "scrape_interval": "500ms", "evaluation_interval": "500ms" },
            "rule_files": rule_files,
            "scrape_configs": [{ "job_name": "squid-lrv", "static_configs": [{ "targets": targets }] }],
        });
        fs::write(dir.path().join("prometheus.yml"), config.to_string()).unwrap();
        let mut command = Command::new("prometheus");
        command
            .current_dir(&dir)
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        command.arg(format!("--web.listen-address={address}"));
        let process = Process::spawn(command.stderr(File::create(dir.path().join("log")).unwrap()));
        let prometheus = Self { _process: process, _dir: dir, address };
        prometheus.wait_for(&format!("sum(up) == {}", targets.len()));
        prometheus
    }

    /// The series of an instant query, each as its labels and value; `None` if it fails.
    pub fn query(&self, query: &str) -> Option<Vec<(Value, f64)>> {
        let mut command = Command::new("promtool");
        command.args([
            "query",
            "instant",
            "-o",
            "json",
            &format!("http://{}", self.address),
            query,
        ]);
        let output = command.env("NO_PROXY", "127.0.0.1").output().unwrap();
        let series = serde_json::from_slice::<Vec<Value>>(&output.stdout).ok()?;
        let value = |one: &Value| one["value"][1].as_str().unwrap().parse().unwrap();
        Some(series.iter().map(|one| (one["metric"].clone(), value(one))).collect())
    }

    /// The first value of `query`, once it has one that is a number.
    #[track_caller]
    pub fn wait_for(&self, query: &str) -> f64 {
        wait_for(query, || Some(self.query(query)?.first()?.1).filter(|value| value.is_finite()))
    }
}

/// Fails unless `promtool check metrics` has nothing to say of this exposition.
#[track_caller]
pub fn assert_clean(exposition: &str) {
    let mut command = Command::new("promtool");
    command.args(["check", "metrics"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().expect("install prometheus");
    child.stdin.take().unwrap().write_all(exposition.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && said.trim().is_empty(), "{said}");
}

/// The value of one series in an exposition, such as `lrv_log_lines_total{log="access"}`.
pub fn reading(exposition: &str, series: &str) -> Option<f64> {
    exposition.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}
