//! Stores and size limits that do not do what they seem to.

use std::collections::HashMap;

use super::{Found, place};
use crate::squid::conf::profile::{DIRECTIVES, percent, policy};
use crate::squid::conf::{Directive, Lint, last, named};
use crate::squid::profile::{DirKind, SquidPolicy, SquidProfile};
use crate::units::format_bytes;

pub(super) fn check(squid: &SquidProfile, found: &mut Found) {
    let view = squid.source.directives();
    if squid.dirs.is_empty() {
        no_disk(squid, view, found);
    } else {
        disk_limits(squid, view, found);
        if let Some(rule) = denial_of_all(view) {
            found.add(rule, "with this rule Squid caches nothing, and its cache_dir stays empty");
        }
    }
    if let Some(line) = last(view, "maximum_object_size_in_memory")
        && (1..squid.max_object_in_memory_bytes).contains(&squid.memory_bytes)
    {
        found.add(
            line,
            format!("no object this large fits in cache_mem, {}", format_bytes(squid.memory_bytes)),
        );
    }
    if let Some(line) = last(view, "cache_swap_low")
        && percent(line).is_ok_and(|low| low > squid.swap_high_percent)
    {
        found.add(
            line,
            format!(
                "this is over cache_swap_high, so Squid takes it as {}",
                squid.swap_high_percent
            ),
        );
    }
    for view in squid.source.views.iter() {
        policies(squid, view, found);
        overridden(view, found);
    }
    shared_directories(&squid.source.views, found);
}

fn denial_of_all(view: &[Directive]) -> Option<&Directive> {
    named(view, "cache").next().filter(|rule| rule.args == ["deny", "all"])
}

fn no_disk(squid: &SquidProfile, view: &[Directive], found: &mut Found) {
    if denial_of_all(view).is_some() {
        return;
    }
    let finding = format!(
        "no cache_dir takes objects, so Squid keeps only {} in memory, nothing over {} whatever \
         maximum_object_size says, {}and loses it all at a restart",
        format_bytes(squid.capacity_bytes()),
        format_bytes(squid.max_object_in_memory_bytes.min(squid.memory_bytes)),
        if squid.shares_only_memory() {
            "no reply with Vary since that memory is shared, "
        } else {
            ""
        }
    );
    let near = ["cache_dir", "maximum_object_size", "cache_replacement_policy", "cache_mem"];
    match near.into_iter().find_map(|name| last(view, name)) {
        Some(line) => found.add(line, finding),
        None => {
            let (file, end) = (squid.source.path.display().to_string(), squid.source.end.line);
            found.0.push((u32::MAX, Lint { file, line: end.max(2) - 1, finding }));
        }
    }
}

fn disk_limits(squid: &SquidProfile, view: &[Directive], found: &mut Found) {
    let dirs = || squid.source.views.iter().flat_map(|view| named(view, "cache_dir"));
    let line_of = |written: &Vec<String>| dirs().find(|line| line.written == *written);
    let largest = squid.dirs.iter().map(|dir| dir.max_object_bytes).max().unwrap_or(0);
    let minimum = last(view, "minimum_object_size").filter(|_| squid.min_object_bytes > largest);
    if let Some(line) = minimum {
        let largest = format_bytes(largest);
        return found.add(line, format!("this is over the largest object that a cache_dir takes, {largest}, so none is stored"));
    }
    let binds = |dir: &Directive| dir.option_bytes("max-size") == Some(largest);
    if let Some(line) =
        last(view, "maximum_object_size").filter(|_| squid.max_object_bytes > largest)
        && let Some(dir) = dirs().find(|dir| binds(dir))
    {
        let (dir, largest) = (place(dir, line), format_bytes(largest));
        found.add(
            line,
            format!("nothing over {largest} goes to disk, since max-size on {dir} overrides this"),
        );
    }
    let mut by_size = Vec::from_iter(&squid.dirs);
    by_size.sort_by_key(|dir| dir.min_object_bytes);
    let in_memory = squid.max_object_in_memory_bytes.min(squid.memory_bytes);
    let mut covered = in_memory.max(squid.min_object_bytes);
    for dir in by_size {
        let Some(line) = line_of(&dir.written) else { continue };
        let (least, most) =
            (format_bytes(dir.min_object_bytes), format_bytes(dir.max_object_bytes));
        if dir.min_object_bytes > dir.max_object_bytes {
            found.add(
                line,
                format!(
                    "this directory stays empty: it takes nothing under {least} or over {most}"
                ),
            );
            continue;
        }
        // Directories are often parted at 32000 and 32768, or at a size and the next.
        if dir.min_object_bytes > covered.saturating_add(covered / 16 + 1) {
            found.add(
                line,
                format!(
                    "no store takes objects between {} and its min-size, {least}",
                    format_bytes(covered)
                ),
            );
        }
        covered = covered.max(dir.max_object_bytes);
    }
}

fn policies(squid: &SquidProfile, view: &[Directive], found: &mut Found) {
    let (mut used, mut unused) = (SquidPolicy::default(), None);
    for line in view {
        match line.name.as_str() {
            "cache_replacement_policy" => unused = policy(line).ok().map(|policy| (line, policy)),
            "cache_dir" => used = unused.take().map_or(used, |(_, policy)| policy),
            _ => {}
        }
    }
    let has_policy = |dir: &DirKind| matches!(dir, DirKind::Files { .. });
    let is_all_rock = !squid.dirs.is_empty() && !squid.dirs.iter().any(|dir| has_policy(&dir.kind));
    let is_heap = |line: &&Directive| policy(line).is_ok_and(|it| it != SquidPolicy::Lru);
    if let Some(line) =
        last(view, "cache_replacement_policy").filter(is_heap).filter(|_| is_all_rock)
    {
        found.add(line, "Squid ignores this policy, since a rock directory has none");
    } else if let Some((line, _)) =
        unused.filter(|it| it.1 != used && last(view, "cache_dir").is_some())
        && !squid.dirs.is_empty()
    {
        found.add(
            line,
            "Squid ignores this policy, since it comes after every cache_dir: move it up",
        );
    }
    if let Some(line) = last(view, "memory_replacement_policy").filter(is_heap)
        && squid.memory_shared
        && squid.memory_bytes > 0
    {
        found.add(line, "Squid ignores this policy, since a shared memory cache has none");
    }
}

/// Settings that a later line gives another value, for every worker.
fn overridden(view: &[Directive], found: &mut Found) {
    let is_single = |name: &&str| !matches!(*name, "cache_dir" | "cache_replacement_policy");
    for name in DIRECTIVES.split(' ').filter(is_single).chain(["collapsed_forwarding"]) {
        let Some(later) = last(view, name).filter(|it| it.scope.branch.is_none()) else { continue };
        let differs = |it: &&Directive| {
            it.args != later.args
                && it.bytes().ok().is_none_or(|size| Some(size) != later.bytes().ok())
        };
        for line in named(view, name).filter(differs) {
            found.add(
                line,
                format!("this {name} does nothing, since {} sets it again", place(later, line)),
            );
        }
    }
}

fn shared_directories(views: &[Vec<Directive>], found: &mut Found) {
    let mut owners = HashMap::new();
    for (worker, view) in views.iter().enumerate() {
        let is_own = |dir: &&Directive| {
            ["ufs", "aufs", "diskd"].iter().any(|it| dir.args[0].eq_ignore_ascii_case(it))
        };
        for dir in named(view, "cache_dir").filter(is_own) {
            if *owners.entry(dir.args[1].trim_end_matches('/')).or_insert(worker) != worker {
                let text = "several workers write to this directory and overwrite each other's \
                            files: use rock, or put ${process_number} in its path";
                found.add(dir, text);
            }
        }
    }
}
