//! How the daemon itself is doing.

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use super::scrape::{Scrape, seconds};
use crate::daemon::View;
use crate::tail::{LogCounters, LogKind, LogStatus};

type Counter = (&'static str, fn(&LogCounters) -> u64, &'static str);

const LOG_COUNTERS: [Counter; 8] = [
    ("read_bytes", |it| it.bytes, "Bytes read."),
    ("rotations", |it| it.rotations, "Rotations followed."),
    ("truncations", |it| it.truncations, "Truncations followed."),
    ("gaps", |it| it.gaps, "Times that lines were, or may have been, lost."),
    ("gap_bytes", |it| it.gap_bytes, "Bytes known to be lost in gaps."),
    ("long_lines", |it| it.long_lines, "Lines dropped for passing the length limit."),
    ("torn_lines", |it| it.torn_lines, "Half-written lines that were never finished."),
    ("nul_bytes", |it| it.nul_bytes, "NUL bytes skipped."),
];

pub(super) fn logs(scrape: &mut Scrape, view: &View) {
    let input = &view.input;
    let lines = [("access", input.lines), ("store", input.store_lines)];
    scrape.split("log_lines_total", "log", lines, "Lines read, blank ones aside.");
    let unparsed = [("access", input.unparsed), ("store", input.store_unparsed)];
    scrape.split("log_parse_failures_total", "log", unparsed, "Lines that did not parse.");
    scrape.single("log_joined_total", input.joined, "Misses whose store.log line was found.");
    let help = "Records that are not requests to the cache.";
    scrape.split("log_excluded_total", "reason", input.excluded.iter(), help);
    let help = "Bytes sent for those records.";
    scrape.split("log_excluded_bytes_total", "reason", input.excluded_bytes.iter(), help);

    let by_kind = |read: &dyn Fn(&LogStatus) -> f64, combine: fn(f64, f64) -> f64| {
        [("access", LogKind::Access), ("store", LogKind::Store)].map(|(label, kind)| {
            (label, view.logs.iter().filter(|log| log.kind == kind).map(read).reduce(combine))
        })
    };
    let sum = |read: &dyn Fn(&LogStatus) -> u64| by_kind(&|log| read(log) as f64, |a, b| a + b);
    for (name, read, help) in LOG_COUNTERS {
        scrape.split(&format!("log_{name}_total"), "log", sum(&|log| read(&log.counters)), help);
    }
    let lag = by_kind(&|log| log.lag_seconds, f64::max);
    scrape.split("log_lag_seconds", "log", lag, "Time since the log was last read to its end.");
    scrape.split("log_lag_bytes", "log", sum(&|log| log.lag_bytes), "Written and not yet read.");
    scrape.split("log_open_files", "log", sum(&|log| log.open_files), "Files being followed.");
    let unreadable = sum(&|log| log.error.is_some().into());
    scrape.split("log_unreadable", "log", unreadable, "Configured logs that cannot be read now.");
    let latest = seconds(view.figures.traffic.last_time_ms);
    scrape.single("log_last_request_timestamp_seconds", latest, "The latest request's time.");
}

pub(super) fn upkeep(scrape: &mut Scrape, view: &View) {
    let (snapshots, reloads) = (&view.snapshots, &view.reloads);
    scrape.single("snapshot_enabled", snapshots.enabled, "1 if there is a state folder.");
    scrape.single("snapshot_restored", snapshots.restored, "1 if we began from saved state.");
    scrape.single("snapshot_failing", snapshots.error.is_some(), "1 if the last save failed.");
    for (name, value, help) in [
        ("snapshot_saves_total", snapshots.saves, "Snapshots saved."),
        ("snapshot_failures_total", snapshots.failures, "Snapshots that could not be saved."),
        ("snapshot_damaged_total", snapshots.damaged, "Damaged snapshots set aside at the start."),
        ("snapshot_size_bytes", snapshots.last_bytes, "The last snapshot's size."),
        ("snapshot_last_timestamp_seconds", snapshots.last_saved_seconds, "When it was saved."),
    ] {
        scrape.single(name, value, help);
    }
    let took = snapshots.last_duration_seconds;
    scrape.single("snapshot_duration_seconds", took, "How long it took to save.");

    scrape.single("config_reloads_total", reloads.successes, "Reloads that were applied.");
    scrape.single("config_reload_failures_total", reloads.failures, "Reloads that were refused.");
    let help = "1 if the last reload was refused, and the old settings still apply.";
    scrape.single("config_reload_failing", reloads.error.is_some(), help);

    let usage = getrusage(UsageWho::RUSAGE_SELF).ok();
    let cpu = usage.map(|it| (it.user_time() + it.system_time()).num_microseconds() as f64 / 1e6);
    scrape.single("process_cpu_seconds_total", cpu, "Processor time used.");
    scrape.single("process_resident_memory_bytes", resident_bytes(), "Memory in use.");
    scrape.single("process_start_time_seconds", view.started_seconds, "When the process started.");
    scrape.split("build_info", "version", [(env!("CARGO_PKG_VERSION"), true)], "Always 1.");
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    crate::units::parse_bytes(value).ok()
}
