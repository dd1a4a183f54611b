//! The exact lines that make a change.

use std::collections::HashSet;

use super::change::{Change, Settings, Subject, directive_value};
use super::today::Today;
use crate::analysis::Fix;
use crate::squid::profile::{CacheDir, DirKind, SquidPolicy};
use crate::squid::wiring::{self, SYSTEM_SOCKET};
use crate::units::{GB, KB, MB};

const REMOVE: &str = "# remove: ";
/// Where Debian keeps Squid's cache.
const SPOOL: &str = "/var/spool/squid";
/// Under the purger a cache_dir is this much larger than the budget, so that Squid never evicts.
const PURGER_HEADROOM: f64 = 1.25;

/// One instruction, and the text that it speaks of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub instruction: String,
    pub lines: String,
    is_for_squid_conf: bool,
}

impl Step {
    fn in_squid_conf(instruction: &str, lines: String) -> Self {
        Self { instruction: instruction.to_owned(), lines, is_for_squid_conf: true }
    }

    fn elsewhere(instruction: String, lines: String) -> Self {
        Self { instruction, lines, is_for_squid_conf: false }
    }

    /// Lines to add, after any to take out.
    fn edit(lines: &[String]) -> Self {
        let removes = lines.iter().any(|line| line.starts_with(REMOVE));
        let path = |line: &str| line.split_whitespace().nth(2).map(str::to_owned);
        let dirs = |start: &'static str| {
            lines
                .iter()
                .filter_map(move |it| it.strip_prefix(start))
                .filter(|it| it.starts_with("cache_dir "))
        };
        let has_new_dir = dirs("").any(|new| dirs(REMOVE).all(|old| path(old) != path(new)));
        let edit = if removes {
            "take out the lines marked `remove`, and add the others"
        } else {
            "add these"
        };
        let restart =
            if has_new_dir { "stop Squid, run squid -z and start it" } else { "restart Squid" };
        let instruction =
            format!("In squid.conf, {edit} at the end, in this order. Then {restart}:");
        Self::in_squid_conf(&instruction, lines.iter().map(|line| format!("{line}\n")).collect())
    }
}

pub(super) fn steps(change: &Change, today: &Today, has_store_log: bool) -> Vec<Step> {
    match &change.subject {
        Subject::Shadow(settings) => shadow_steps(settings, today, has_store_log),
        Subject::Fix(fix) => fix_steps(fix),
    }
}

pub(super) fn fix_steps(fix: &Fix) -> Vec<Step> {
    let file = fix.rule_file.iter();
    let file =
        file.map(|it| Step::elsewhere(format!("Write {}:", it.path.display()), it.text.clone()));
    file.chain([Step::edit(&fix.squid_conf)]).collect()
}

/// Joins the steps that have the same instruction.
pub(super) fn merged(steps: impl Iterator<Item = Step>) -> Vec<Step> {
    let mut merged = Vec::<Step>::new();
    for step in steps {
        match merged.iter_mut().find(|it| it.instruction == step.instruction) {
            Some(same) => same.lines += &step.lines,
            None => merged.push(step),
        }
    }
    merged
}

/// The lines for squid.conf, with no comment but the removals.
pub(super) fn squid_conf_lines(steps: &[Step]) -> Vec<String> {
    let lines =
        steps.iter().filter(|step| step.is_for_squid_conf).flat_map(|step| step.lines.lines());
    lines
        .filter(|line| line.starts_with(REMOVE) || !line.starts_with('#'))
        .map(str::to_owned)
        .collect()
}

/// The directives that the steps set or take out. Any number of ACLs can stand side by side.
pub(super) fn directives(steps: &[Step]) -> HashSet<String> {
    let name =
        |line: &String| Some(line.trim_start_matches(REMOVE).split_whitespace().next()?.to_owned());
    squid_conf_lines(steps).iter().filter_map(name).filter(|name| name != "acl").collect()
}

fn shadow_steps(change: &Settings, today: &Today, has_store_log: bool) -> Vec<Step> {
    let lines = cache_lines(change, today);
    let mut steps = Vec::from_iter((!lines.is_empty()).then(|| replacing(&lines, today)));
    let mut step =
        |instruction, lines: &str| steps.push(Step::in_squid_conf(instruction, bare(lines)));
    let (helper, purger) = (change.means.needs_helper(), change.means.needs_purger());
    if !helper && !purger {
        return steps;
    }
    if helper && !today.squid.helper_wired {
        let instruction =
            "Add these after any cache deny rules, and before any cache or store_miss allow:";
        step(instruction, &wiring::admission_lines(wiring::SYSTEM_BINARY, SYSTEM_SOCKET));
    }
    if purger {
        step(
            "Read \"HTCP or PURGE\" in docs/deploying.md, and add these for the purger:",
            wiring::HTCP_LINES,
        );
    }
    if !has_store_log {
        step("Turn store.log on:", wiring::STORE_LOG_LINES);
    }
    let size = exact_size(change.size_bytes()).replace(' ', "");
    let mut command = format!(
        "squid-lrv run --squid-conf /etc/squid/squid.conf \\\n  --live {} --live-size {size}",
        change.policy
    );
    if purger {
        command += " --purge-via htcp://4827";
    }
    let instruction = "Run the daemon so, or with the same settings in its TOML file:";
    steps.push(Step::elsewhere(instruction.to_owned(), command + "\n"));
    steps
}

/// Without the comments, since the instruction says where the lines go.
fn bare(lines: &str) -> String {
    lines.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect()
}

/// The limit and the policy apply to the cache_dir lines after them, so those always follow.
fn cache_lines(change: &Settings, today: &Today) -> Vec<String> {
    let dirs = &today.squid.dirs;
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
        return lines;
    }
    let bytes = change.size_bytes() as f64 * if purger { PURGER_HEADROOM } else { 1.0 };
    if purger {
        lines.push("# Larger than the budget below, so that only the purger evicts.".to_owned());
    }
    // The directories move to the end of squid.conf, where another policy may be in force.
    let names_policy = lines.iter().any(|line| line.starts_with("cache_replacement_policy"));
    if let (Some(DirKind::Files { policy }), false) = (dirs.first().map(|it| it.kind), names_policy)
        && today.squid.source.directives().iter().any(|it| it.name == "cache_replacement_policy")
    {
        lines.push(format!("cache_replacement_policy {}", directive_value(policy)));
    }
    let megabytes = megabytes(bytes);
    if today.has_disk() {
        let scale = bytes / today.squid.capacity_bytes() as f64;
        lines.extend(rewritten(dirs, scale, change.new_limit_bytes.is_some(), today));
    } else if today.is_rock() {
        lines.push(format!("cache_dir rock {SPOOL} {megabytes}"));
    } else {
        lines.push(format!("cache_dir aufs {SPOOL} {megabytes} 16 256"));
    }
    lines
}

/// Puts `lines` in place of today's lines of the same names.
fn replacing(lines: &[String], today: &Today) -> Step {
    let count =
        |name: &str| lines.iter().filter(|line| line.split(' ').next() == Some(name)).count();
    let old =
        Vec::from_iter(today.squid.source.directives().iter().filter(|it| count(&it.name) > 0));
    // Workers can each have lines of their own under `if`, and there they must stay.
    if today.has_disk()
        && old.iter().filter(|it| it.name == "cache_dir").count() != count("cache_dir")
    {
        let instruction = "In squid.conf, put each cache_dir line in place of the one with its path, \
                           and any other line before the first of them. Then restart Squid:";
        return Step::in_squid_conf(instruction, lines.join("\n") + "\n");
    }
    let removals = old.iter().map(|it| format!("{REMOVE}{}", it.source.trim()));
    Step::edit(&Vec::from_iter(removals.chain(lines.iter().cloned())))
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
