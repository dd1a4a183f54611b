//! Workers that each have a cache of their own, or that overwrite each other's files in one.

use std::os::unix::fs::MetadataExt;

use super::{Observations, Proposal};
use crate::diagnosis::Cause;
use crate::squid::conf::Directive;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;
use crate::squid::profile::Workers;
use crate::units::MB;

const TITLE: &str = "share one store between the workers";

/// A `rock` in place of the directories that are alike and on one file system.
struct Rock<'a> {
    path: &'a str,
    device: Option<u64>,
    megabytes: i64,
    options: Vec<&'a str>,
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let squid = &today.profile;
    let (mut dirs, mut is_one_directory) = (Vec::<&Directive>::new(), false);
    for view in squid.source.views.iter() {
        let known = dirs.len();
        for dir in view.iter().filter(|it| it.name == "cache_dir") {
            match dirs.iter().position(|it| it.args.get(1) == dir.args.get(1)) {
                Some(at) => is_one_directory |= at < known && has_files(dir),
                None => dirs.push(dir),
            }
        }
    }
    let what = match squid.workers {
        _ if is_one_directory => {
            "missed because the workers use one directory, and overwrite each other's files."
                .to_owned()
        }
        Workers::Separate { count, .. } => {
            format!("missed at one of the {count} workers after another had fetched the object.")
        }
        Workers::OneCache => return None,
    };
    let (edit, risk) = if dirs.is_empty() {
        let size = format!("{} MB", squid.capacity_bytes().div_ceil(MB));
        let edit = Edit::default().set("memory_cache_shared", "on").set("cache_mem", size);
        (edit, "The memory cache begins empty, and must fit in /dev/shm.")
    } else {
        let risk = "The new store begins empty. It takes as much disk as the old directories, so \
                    delete their files while Squid is stopped.";
        (Edit::default().dirs(shared(&dirs)?), risk)
    };
    let parts = vec![(0, observed.other_worker)];
    Some(Proposal::new(Cause::Workers, TITLE, parts, observed.all, &what, edit).at_risk(risk))
}

fn has_files(dir: &Directive) -> bool {
    dir.args
        .first()
        .is_some_and(|kind| ["ufs", "aufs", "diskd"].contains(&&*kind.to_ascii_lowercase()))
}

/// Each new store goes into one of today's directories: Squid may write there, and there is room.
fn shared(dirs: &[&Directive]) -> Option<Vec<String>> {
    let (mut lines, mut rocks) = (Vec::new(), Vec::<Rock<'_>>::new());
    for dir in dirs {
        let path = dir.args.get(1).filter(|it| !it.contains([' ', '\t', '"', '\'']))?;
        if !has_files(dir) {
            lines.push(dir.args.join(" "));
            continue;
        }
        let is_limit = |word: &&str| word.starts_with("min-size=") || word.starts_with("max-size=");
        let options = Vec::from_iter(dir.args.iter().map(String::as_str).filter(is_limit));
        let (device, megabytes) =
            (std::fs::metadata(path).ok().map(|it| it.dev()), dir.integer(2).ok()?);
        match rocks
            .iter_mut()
            .find(|it| device.is_some() && it.device == device && it.options == options)
        {
            Some(rock) => rock.megabytes += megabytes,
            None => rocks.push(Rock { path, device, megabytes, options }),
        }
    }
    for Rock { path, megabytes, options, .. } in rocks {
        // Larger slots keep a very large store within what Squid's index can number.
        let slot_bytes = ((megabytes as u64 * MB) >> 24).saturating_add(1).next_power_of_two();
        let slot = (slot_bytes > 16384).then(|| format!("slot-size={slot_bytes}"));
        let words = ["rock", path, &megabytes.to_string()]
            .into_iter()
            .chain(options)
            .chain(slot.as_deref())
            .map(str::to_owned)
            .collect::<Vec<_>>();
        lines.push(words.join(" "));
    }
    Some(lines)
}
