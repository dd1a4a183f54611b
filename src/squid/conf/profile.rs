//! The directives that decide what Squid's cache holds.

use std::path::Path;
use std::sync::Arc;

use super::{Directive, Source, SquidConfError};
use crate::squid::profile::{CacheDir, DirKind, SquidPolicy, SquidProfile, Workers};
use crate::units::{KB, MB};

const DEFAULT_SLOT_BYTES: u64 = 16 * KB;

/// Those that are read here, and `workers`.
pub(crate) const DIRECTIVES: &str = "cache_dir cache_mem cache_replacement_policy cache_swap_high \
    cache_swap_low maximum_object_size maximum_object_size_in_memory memory_cache_shared \
    memory_replacement_policy minimum_object_size workers";

/// `views` holds the directives of each worker.
pub(super) fn read(
    views: &Arc<[Vec<Directive>]>,
    warnings: &mut Vec<String>,
) -> Result<SquidProfile, SquidConfError> {
    let caching = caching_workers(views);
    let Some(&view) = caching.first() else { return Ok(SquidProfile::default()) };
    let mut squid = SquidProfile { memory_shared: views.len() > 1, ..SquidProfile::default() };
    for directive in view {
        match directive.name.as_str() {
            "cache_swap_low" => squid.swap_low_percent = percent(directive)?,
            "cache_swap_high" => squid.swap_high_percent = percent(directive)?,
            "minimum_object_size" => squid.min_object_bytes = directive.bytes()?,
            "maximum_object_size" => squid.max_object_bytes = directive.bytes()?,
            "cache_mem" => squid.memory_bytes = directive.bytes()?,
            "maximum_object_size_in_memory" => {
                squid.max_object_in_memory_bytes = directive.bytes()?
            }
            "memory_replacement_policy" => squid.memory_policy = policy(directive)?,
            "memory_cache_shared" => squid.memory_shared = directive.flag()?,
            _ => {}
        }
    }
    squid.swap_low_percent = squid.swap_low_percent.min(squid.swap_high_percent);
    squid.helper_wired = is_helper_wired(view);

    let mut paths = Vec::new();
    for view in views.iter() {
        add_dirs(view, &mut squid, &mut paths, warnings)?;
    }
    let separate = squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Files { .. }));
    let count = caching.len() as u32;
    if count > 1 && (separate || squid.dirs.is_empty() && !squid.memory_shared) {
        squid.memory_caches = if squid.memory_shared { 1 } else { count };
        if caching.len() == views.len() {
            let rock = squid.dirs.iter().filter(|dir| matches!(dir.kind, DirKind::Rock { .. }));
            let shared_bytes = rock.map(|dir| dir.max_object_bytes).max().unwrap_or(0);
            squid.workers = Workers::Separate { count, shared_bytes };
        }
    }
    let has_store_ids = view.iter().any(|it| it.name == "store_id_program");
    let caching = views.iter().position(|other| std::ptr::eq(other, view)).unwrap_or(0);
    squid.source = Source { views: views.clone(), caching, has_store_ids, ..Source::default() };
    Ok(squid)
}

/// The workers' views, less those of a front end that passes requests to the others by CARP.
fn caching_workers(views: &[Vec<Directive>]) -> Vec<&Vec<Directive>> {
    let is_front = |view: &Vec<Directive>| {
        view.iter().any(|it| it.name == "cache_peer" && it.args.iter().any(|arg| arg == "carp"))
    };
    let all_alike = views.iter().all(is_front);
    views.iter().filter(|view| all_alike || !is_front(view)).collect()
}

/// `paths` holds the directories so far, each with its index in `squid.dirs` if it has one.
fn add_dirs(
    view: &[Directive],
    squid: &mut SquidProfile,
    paths: &mut Vec<(String, Option<usize>)>,
    warnings: &mut Vec<String>,
) -> Result<(), SquidConfError> {
    let mut current = SquidPolicy::default();
    for directive in view {
        if directive.name == "cache_replacement_policy" {
            current = policy(directive)?;
        } else if directive.name == "cache_dir" {
            let path = directive.arg(1, "the directory")?;
            let dir = cache_dir(directive, current, squid)?;
            if let Some(&(_, index)) = paths.iter().find(|it| it.0.eq_ignore_ascii_case(path)) {
                // A second line for a directory resizes it, unless it is `rock`.
                if let Some((first, dir)) = index.map(|index| &mut squid.dirs[index]).zip(dir)
                    && let (kind @ DirKind::Files { .. }, DirKind::Files { .. }) =
                        (first.kind, dir.kind)
                {
                    *first = CacheDir { kind, ..dir };
                }
                continue;
            }
            if paths.is_empty() {
                squid.block_bytes = block_bytes(Path::new(path)).unwrap_or(squid.block_bytes);
            }
            paths.push((path.to_owned(), dir.is_some().then_some(squid.dirs.len())));
            match dir {
                Some(dir) => squid.dirs.push(dir),
                None => warnings.push(directive.warning("this cache_dir is left out of the model")),
            }
        }
    }
    Ok(())
}

/// `None` for a directory that takes no new objects, or is of a kind that Squid does not know.
pub(super) fn cache_dir(
    directive: &Directive,
    policy: SquidPolicy,
    squid: &SquidProfile,
) -> Result<Option<CacheDir>, SquidConfError> {
    let option = |name| directive.option_bytes(name);
    let kind = match directive.arg(0, "the type")?.to_ascii_lowercase().as_str() {
        "ufs" | "aufs" | "diskd" => DirKind::Files { policy },
        "rock" => {
            DirKind::Rock { slot_bytes: option("slot-size").unwrap_or(DEFAULT_SLOT_BYTES).max(KB) }
        }
        _ => return Ok(None),
    };
    let capacity_bytes = u64::from(directive.number(2, 1..=u32::MAX)?) * MB;
    if ["no-store", "read-only"]
        .iter()
        .any(|name| directive.option(name).is_some_and(|on| on != "0"))
    {
        return Ok(None);
    }
    Ok(Some(CacheDir {
        kind,
        capacity_bytes,
        min_object_bytes: option("min-size").unwrap_or(squid.min_object_bytes),
        max_object_bytes: option("max-size").unwrap_or(squid.max_object_bytes).min(capacity_bytes),
        written: directive.written.clone(),
    }))
}

fn block_bytes(dir: &Path) -> Option<u64> {
    let bytes = nix::sys::statvfs::statvfs(dir).ok()?.fragment_size();
    Some(bytes.max(512) as u64)
}

pub(super) fn percent(directive: &Directive) -> Result<u8, SquidConfError> {
    let mut plain = directive.clone();
    plain.args.iter_mut().for_each(|arg| arg.retain(|c| c != '%'));
    Ok(plain.number(0, 0..=100)? as u8)
}

pub(super) fn policy(directive: &Directive) -> Result<SquidPolicy, SquidConfError> {
    match (directive.arg(0, "a policy")?, directive.args.get(1).map(String::as_str)) {
        ("heap", Some("GDSF")) => Ok(SquidPolicy::Gdsf),
        ("heap", Some("LFUDA")) => Ok(SquidPolicy::Lfuda),
        ("lru" | "heap", _) => Ok(SquidPolicy::Lru),
        (other, _) => {
            Err(directive.error(format!("{other:?} is not lru, heap GDSF, heap LFUDA or heap LRU")))
        }
    }
}

/// Whether a `store_miss` rule acts on the helper's `admit` note.
fn is_helper_wired(view: &[Directive]) -> bool {
    let tests_note = |name: &str| {
        view.iter().filter(|directive| directive.name == "acl").any(|acl| {
            matches!(&acl.args[..], [acl, kind, key, ..] if acl == name && kind == "note" && matches!(&**key, "admit" | "admit_"))
        })
    };
    let rules = view.iter().filter(|directive| directive.name == "store_miss");
    rules.flat_map(|rule| &rule.args).any(|arg| tests_note(arg.trim_start_matches('!')))
}
