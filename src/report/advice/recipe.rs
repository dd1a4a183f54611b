//! The exact lines that make a change.

use super::change::{Change, directive_value};
use super::today::Today;
use crate::squid::profile::{CacheDir, DirKind, SquidPolicy};
use crate::squid::wiring;
use crate::squid::wiring::SYSTEM_SOCKET;
use crate::units::{GB, KB, MB};

/// Where Debian keeps Squid's cache.
const SPOOL: &str = "/var/spool/squid";
/// Under the purger a cache_dir is this much larger than the budget, so that Squid never evicts.
const PURGER_HEADROOM: f64 = 1.25;

/// One instruction, and the text that it speaks of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::report) struct Step {
    pub instruction: &'static str,
    pub lines: String,
}

pub(super) fn steps(change: &Change, today: &Today, has_store_log: bool) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut step = |instruction, lines: String| {
        if !lines.is_empty() {
            steps.push(Step { instruction, lines });
        }
    };
    let instruction = if today.has_disk() {
        "Put these in squid.conf, in this order, in place of any lines of the same names, and \
         restart Squid:"
    } else {
        "Put these in squid.conf, in this order. Then stop Squid, run squid -z and start it:"
    };
    step(instruction, cache_lines(change, today));

    let (helper, purger) = (change.means.needs_helper(), change.means.needs_purger());
    if !helper && !purger {
        return steps;
    }
    if helper && !today.squid.is_some_and(|squid| squid.helper_wired) {
        let instruction =
            "Add these after any cache deny rules, and before any cache or store_miss allow:";
        step(instruction, bare(&wiring::admission_lines(wiring::SYSTEM_BINARY, SYSTEM_SOCKET)));
    }
    if purger {
        step("Add these before your own http_access rules:", bare(wiring::PURGE_LINES));
    }
    if !has_store_log {
        step("Turn store.log on:", bare(wiring::STORE_LOG_LINES));
    }
    let size = exact_size(change.shadow.capacity_bytes).replace(' ', "");
    let mut command = format!(
        "squid-lrv run --squid-conf /etc/squid/squid.conf \\\n  --live {} --live-size {size}",
        change.policy
    );
    if purger {
        command += " --purge-via 127.0.0.1:3128";
    }
    step("Run the daemon so, or with the same settings in its TOML file:", command + "\n");
    steps
}

/// Without the comments, since the instruction says where the lines go.
fn bare(lines: &str) -> String {
    lines.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect()
}

/// The limit and the policy apply to the cache_dir lines after them, so those always follow.
fn cache_lines(change: &Change, today: &Today) -> String {
    let dirs = today.squid.map_or(&[][..], |squid| &squid.dirs);
    let mut lines = Vec::new();
    if let Some(limit) = change.new_limit_bytes {
        lines.push(format!("maximum_object_size {}", exact_size(limit)));
    }
    if let Some(policy) = change.native {
        let follows = |dir: &CacheDir| dir.kind == DirKind::Files { policy };
        let is_default = policy == SquidPolicy::Lru;
        if !dirs.iter().all(follows) || (dirs.is_empty() && !is_default) {
            lines.push(format!("cache_replacement_policy {}", directive_value(policy)));
        }
    }
    let purger = change.means.needs_purger();
    if lines.is_empty() && !change.resizes && !purger {
        return String::new();
    }
    let bytes = change.shadow.capacity_bytes as f64 * if purger { PURGER_HEADROOM } else { 1.0 };
    if purger {
        lines.push("# Larger than the budget below, so that only the purger evicts.".to_owned());
    }
    let megabytes = megabytes(bytes);
    match today.squid {
        Some(squid) if !dirs.is_empty() => {
            let scale = bytes / squid.capacity_bytes() as f64;
            lines.extend(rewritten(dirs, scale, change.new_limit_bytes.is_some(), today));
        }
        Some(_) if today.is_rock() => lines.push(format!("cache_dir rock {SPOOL} {megabytes}")),
        Some(_) => lines.push(format!("cache_dir aufs {SPOOL} {megabytes} 16 256")),
        None if change.resizes || purger => {
            lines.push("# If you have a cache_dir, keep its type and path.".to_owned());
            lines.push(format!("cache_dir aufs {SPOOL} {megabytes} 16 256"));
        }
        None => lines.push("# Your cache_dir lines go here, as they are.".to_owned()),
    }
    lines.join("\n") + "\n"
}

/// Squid's own cache_dir lines, each `scale` times as large.
fn rewritten(dirs: &[CacheDir], scale: f64, new_limit: bool, today: &Today) -> Vec<String> {
    let line = |dir: &CacheDir| {
        let mut words = dir.written.clone();
        if let Some(size) = words.get_mut(2) {
            *size = megabytes(dir.capacity_bytes as f64 * scale).to_string();
        }
        // On the directory for the largest objects, max-size would override the new limit.
        if new_limit && dir.max_object_bytes == today.limit_bytes {
            words.retain(|word| !word.starts_with("max-size="));
        }
        format!("cache_dir {}", words.join(" "))
    };
    let mut lines = Vec::new();
    for line in dirs.iter().map(line) {
        // One line with ${process_number} is a directory for each worker.
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    lines
}

fn megabytes(bytes: f64) -> u64 {
    ((bytes / MB as f64).round() as u64).max(1)
}

/// In the largest of Squid's units that loses nothing.
fn exact_size(bytes: u64) -> String {
    let units = [(GB, "GB"), (MB, "MB"), (KB, "KB")];
    let whole = units.into_iter().find(|&(unit, _)| bytes.is_multiple_of(unit));
    let (unit, name) = whole.unwrap_or((1, "bytes"));
    format!("{} {name}", bytes / unit)
}
