//! The metrics, and the rules and dashboard in `config/`, against a real Prometheus.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::client::Tally;
use crate::support::daemon::Daemon;
use crate::support::origin::Origin;
use crate::support::prometheus::{Prometheus, assert_clean, reading};
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{
    open_dir, read_text, side_by_side, squid_lrv, stdout_of, wait_for, wait_until,
};

fn shipped(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn the_rules_pass_their_tests() {
    let tests = shipped("config/prometheus/tests.yml");
    stdout_of(Command::new("promtool").args(["test", "rules", &tests]));
    for alert in read_text(shipped("config/prometheus/alerts.yml")).split("- alert: ").skip(1) {
        let name = alert.lines().next().unwrap();
        assert!(read_text(&tests).contains(&format!("alertname: {name}\n")), "{name} is untested");
    }
}

#[test]
fn prometheus_sums_two_squids_and_answers_the_dashboard() {
    let origin = Origin::start();
    const DENY: &str = "acl nines urlpath_regex 9$\ncache deny nines";
    let mut hosts = side_by_side([2, 4], |disk_mb| {
        let squid = Squid::start(Setup { disk_mb, extra: DENY.to_owned(), ..Setup::default() });
        let edited = squid.path("edited.conf");
        std::fs::write(&edited, read_text(squid.conf()).replace(DENY, "")).unwrap();
        (Daemon::beside(&squid, &["--what-if", &edited, "--site", "127.0.0.1"]), squid)
    });
    let rules = ["rules", "alerts"].map(|name| shipped(&format!("config/prometheus/{name}.yml")));
    let prometheus = Prometheus::start(&[hosts[0].0.http, hosts[1].0.http], &rules);

    let tallies = side_by_side(hosts.iter_mut().zip(1..), |((daemon, squid), seed)| {
        let mut client = squid.client();
        let traffic =
            Traffic { seed, requests: 1100, objects: 600, mixed: true, ..Traffic::default() };
        let fetches = traffic.fetches(&origin);
        client.play(&fetches[..400], 160);
        daemon.wait_for_requests(400);
        squid.reconfigure("");
        daemon.wait_for_status("the change", |it| it["changes"][0].is_object());
        client.play(&fetches[400..], 160);
        daemon.wait_for_requests(client.tally.requests);
        client.tally
    });
    let sum = |read: fn(&Tally) -> u64| tallies.iter().map(read).sum::<u64>();
    for (metric, counted) in [
        ("lrv_squid_requests_total", sum(|it| it.requests)),
        ("lrv_squid_hits_total", sum(|it| it.hits)),
        ("lrv_squid_hit_bytes_total", sum(|it| it.hit_bytes)),
        ("lrv_diagnosis_misses_total", sum(|it| it.requests - it.hits)),
        ("lrv_site_hit_bytes_total{site='127.0.0.1'}", sum(|it| it.hit_bytes)),
        ("lrv_site_miss_bytes_total", sum(|it| it.bytes - it.hit_bytes)),
        ("lrv_change_requests", 1400),
        ("lrv_squid_responses_total", sum(|it| it.requests)),
        ("lrv_squid_response_bytes_total", sum(|it| it.bytes)),
        ("lrv_squid_response_duration_seconds_count", sum(|it| it.requests)),
        ("lrv_log_lines_total{log='access'}", sum(|it| it.requests)),
        ("lrv_shadow_requests_total{policy='auto', capacity='2097152'}", sum(|it| it.requests)),
    ] {
        prometheus.wait_for(&format!("sum({metric}) == {counted}"));
    }
    prometheus.wait_for("job_policy_scale:lrv_shadow_instances:count{scale='4'} == 2");

    let recorded = read_text(&rules[0]);
    let recorded = recorded.lines().filter_map(|line| line.trim().strip_prefix("- record: "));
    for query in recorded.map(str::to_owned).chain(dashboard_queries()) {
        prometheus.wait_for(&query);
    }
    assert_eq!(prometheus.query("ALERTS{alertstate='firing'}"), Some(Vec::new()));

    let exposition = hosts[0].0.get("/metrics");
    assert_clean(&exposition);
    assert!(reading(&exposition, "lrv_squid_written_bytes_total") > Some(0.0));
    assert_eq!(documented(), exported(&exposition));
    for name in read_text(&rules[1]).split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':') {
        assert!(
            !name.starts_with("lrv_") || exposition.contains(&format!("TYPE {name} ")),
            "{name}"
        );
    }
}

/// The queries of every panel, annotation and variable, with the variables filled in as Grafana would.
fn dashboard_queries() -> Vec<String> {
    let json = read_text(shipped("config/grafana/squid-lrv.json"));
    let dashboard: Value = serde_json::from_str(&json).unwrap();
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let targets = list(&dashboard["panels"]).into_iter().flat_map(|panel| list(&panel["targets"]));
    let targets = targets.chain(list(&dashboard["annotations"]["list"]));
    let mut queries = Vec::from_iter(targets.map(|it| it["expr"].as_str().unwrap().to_owned()));
    assert!(queries.len() > 30 && queries.iter().all(|query| query.contains("$instance")));
    let variables = list(&dashboard["templating"]["list"]);
    queries.extend(variables.iter().filter_map(|variable| {
        let arguments = variable["query"].as_str()?.strip_prefix("label_values(")?;
        let (series, label) = arguments.strip_suffix(')')?.rsplit_once(", ")?;
        Some(format!("count by ({label}) ({series}) unless on ({label}) vector(1)"))
    }));
    let fill = |query: String| {
        variables.iter().fold(query.replace("$__rate_interval", "5m"), |query, variable| {
            let value = variable["allValue"].as_str().or(variable["current"]["value"].as_str());
            query.replace(&format!("${}", variable["name"].as_str().unwrap()), value.unwrap_or(""))
        })
    };
    queries.into_iter().map(fill).collect()
}

/// Each metric's name, and those of its labels.
type Catalogue = BTreeMap<String, BTreeSet<String>>;

fn exported(exposition: &str) -> Catalogue {
    let family = |text: &str| {
        let mut lines = text.lines();
        let name = lines.next().unwrap().split(' ').next().unwrap();
        let pairs = lines.next().unwrap().split(['{', ',']).skip(1);
        (name.to_owned(), pairs.map(|pair| pair.split('=').next().unwrap().to_owned()).collect())
    };
    exposition.split("# TYPE ").skip(1).map(family).collect()
}

/// The rows of docs/metrics.md. `lrv_{a,b}_c` stands for two metrics.
fn documented() -> Catalogue {
    let mut catalogue = Catalogue::new();
    for row in read_text(shipped("docs/metrics.md")).lines().filter(|it| it.starts_with("| `lrv_"))
    {
        let cells = Vec::from_iter(row.split('|').map(|cell| cell.trim().replace('`', "")));
        let labels = cells[2].split(", ").filter(|label| !label.is_empty()).map(str::to_owned);
        let mut names = vec![String::new()];
        for part in cells[1].split(['{', '}']) {
            let longer =
                |name: &String| Vec::from_iter(part.split(',').map(|it| name.clone() + it));
            names = names.iter().flat_map(longer).collect();
        }
        catalogue.extend(names.into_iter().map(|name| (name, labels.clone().collect())));
    }
    catalogue
}

#[test]
fn counters_do_not_fall_across_a_crash() {
    const LINES: &str = "60000";
    let dir = open_dir();
    let log = dir.path().join("access.log").display().to_string();
    std::fs::write(&log, "").unwrap();
    let args =
        ["--access-log", &log, "--policy", "lru", "--size", "1GB", "--save-interval", "9999"];
    let mut daemon = Daemon::start(dir.path(), &args);
    assert!(daemon.process.end(Signal::SIGTERM).success());

    let mut daemon = Daemon::start(dir.path(), &args);
    let generate = ["model", "generate", "--format", "squid", "--requests", LINES];
    std::fs::write(&log, stdout_of(&mut squid_lrv(&generate))).unwrap();
    let requests = |daemon: &Daemon| reading(&daemon.get("/metrics"), "lrv_squid_requests_total");
    wait_until("the log to be read", || requests(&daemon) == LINES.parse().ok());
    daemon.process.end(Signal::SIGKILL);

    let daemon = Daemon::start(dir.path(), &args);
    assert_eq!(Some(wait_for("the first counters", || requests(&daemon))), LINES.parse().ok());
}
