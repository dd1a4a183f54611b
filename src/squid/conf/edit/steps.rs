//! The shell commands that make Squid obey an edit, and those that take it back.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{Uid, User};

use super::Edited;
use crate::squid::conf::{DEFAULT_PATH, Directive, SquidConf, last};
use crate::squid::profile::DirKind;
use crate::squid::syntax::DEFAULT_SERVICE;
use crate::squid::syntax::files::absolute;

/// Squid reads these only when it starts.
const READ_AT_START: [&str; 8] = [
    "workers",
    "cache_effective_user",
    "cache_swap_state",
    "chroot",
    "memory_cache_shared",
    "memory_replacement_policy",
    "pid_filename",
    "shared_transient_entries_limit",
];

/// And these, if they size memory that its processes share.
const SIZE_SHARED_MEMORY: [&str; 2] = ["cache_mem", "collapsed_forwarding"];

impl Edited {
    /// The command that applies the patch, once that is saved as `patch_file`.
    pub fn apply(&self, patch_file: &str) -> String {
        let folder = self.folder();
        format!("patch -p0 -d {} < {}", word(&folder.to_string_lossy()), word(patch_file))
    }

    /// What to run, as root, once the files are changed.
    pub fn steps(&self) -> Vec<String> {
        let new = self.changes.iter().filter(|change| change.old.is_none());
        // A helper reads its rules as Squid's user.
        let readable = new.map(|new| format!("chmod 644 {}", word(&new.path.to_string_lossy())));
        let steps = self.is_change().then(|| steps(&self.before, &self.conf));
        readable.chain(steps.into_iter().flatten()).collect()
    }

    pub fn undo(&self, patch_file: &str) -> Vec<String> {
        if !self.is_change() {
            return Vec::new();
        }
        let reverse = self.apply(patch_file).replacen("patch", "patch -R", 1);
        [vec![reverse], steps(&self.conf, &self.before)].concat()
    }
}

/// The line that counts for each directory, by its path.
fn dirs(conf: &SquidConf) -> BTreeMap<&str, &Directive> {
    let mut dirs = BTreeMap::<&str, &Directive>::new();
    for line in conf.worker_directives.iter().flatten().filter(|it| it.name == "cache_dir") {
        let known = dirs.entry(&line.args[1]).or_insert(line);
        if !is_rock(known) {
            *known = line;
        }
    }
    dirs.retain(|_, line| !line.args[0].eq_ignore_ascii_case("null"));
    dirs
}

fn is_rock(dir: &Directive) -> bool {
    dir.args[0].eq_ignore_ascii_case("rock")
}

/// Whether a reconfigure is not enough to take Squid from one to the other.
pub(crate) fn needs_restart(from: &SquidConf, to: &SquidConf) -> bool {
    let differs = |name: &&str| {
        let values = |conf: &SquidConf| {
            let views = conf.worker_directives.iter();
            Vec::from_iter(views.map(|view| last(view, name).map(|line| line.args.clone())))
        };
        values(from) != values(to)
    };
    // A reconfigure changes no more than the size and the options of a ufs directory.
    let fixed = |conf| {
        let words = |dir: &Directive| match is_rock(dir) {
            true => dir.args.clone(),
            false => [0, 3, 4].iter().filter_map(|&at| dir.args.get(at).cloned()).collect(),
        };
        Vec::from_iter(dirs(conf).into_iter().map(|(path, dir)| (path, words(dir))))
    };
    let kinds = |conf: &SquidConf| Vec::from_iter(conf.profile.dirs.iter().map(|dir| dir.kind));
    let shares_memory = to.workers > 1
        || to.profile.memory_shared
        || kinds(to).iter().any(|kind| matches!(kind, DirKind::Rock { .. }));
    READ_AT_START.iter().any(differs)
        || shares_memory && SIZE_SHARED_MEMORY.iter().any(differs)
        || fixed(from) != fixed(to)
        || kinds(from) != kinds(to)
}

fn steps(from: &SquidConf, to: &SquidConf) -> Vec<String> {
    let (path, mut squid) = (absolute(&to.profile.source.path), "squid".to_owned());
    if to.service_name != DEFAULT_SERVICE {
        squid += &format!(" -n {}", word(&to.service_name));
    }
    if path != Path::new(DEFAULT_PATH) {
        squid += &format!(" -f {}", word(&path.to_string_lossy()));
    }
    let mut steps = vec![format!("{squid} -k parse")];
    if !needs_restart(from, to) {
        steps.push(format!("{squid} -k reconfigure"));
        return steps;
    }
    // Only the Squid of a package is known to be a service of that name.
    let (stop, start) = match squid.as_str() {
        "squid" => ("systemctl stop squid".to_owned(), "systemctl start squid".to_owned()),
        _ => {
            let wait = format!("while {squid} -k check 2>/dev/null; do sleep 1; done");
            (format!("{squid} -k shutdown && {wait}"), squid.clone())
        }
    };
    steps.push(stop);
    let (old_dirs, mut creates) = (dirs(from), false);
    for (path, new) in dirs(to) {
        let rock = word(&format!("{}/rock", path.trim_end_matches('/')));
        let size = |dir: &Directive| dir.integer(2).unwrap_or(0);
        match old_dirs.get(path).filter(|old| is_rock(old) == is_rock(new)) {
            None if old_dirs.contains_key(path) => {}
            None => {
                steps.push(format!("install -d -m 750 -o {} {}", word(&user(from)), word(path)))
            }
            Some(old) if !is_rock(old) && old.args.get(3..5) == new.args.get(3..5) => continue,
            Some(old) if !is_rock(old) => {
                let path = word(path);
                steps.push(format!("rm -rf {path}/[0-9A-F][0-9A-F] {path}/swap.state"));
            }
            Some(old)
                if size(new) < size(old) || old.option("slot-size") != new.option("slot-size") =>
            {
                steps.push(format!("rm -f {rock}"));
            }
            Some(old) => {
                // It keeps its objects, and Squid would warn of each slot that the file lacks.
                steps.extend(
                    (size(new) > size(old))
                        .then(|| format!("truncate -c -s {}M {rock}", size(new))),
                );
                continue;
            }
        }
        creates = true;
    }
    steps.extend(creates.then(|| format!("{squid} --foreground -z")));
    steps.push(start);
    steps
}

/// The user that Squid runs as.
fn user(conf: &SquidConf) -> String {
    let named = last(&conf.directives, "cache_effective_user").and_then(|it| it.args.first());
    let owner = || {
        let uid = conf.access_logs.first()?.path.metadata().ok()?.uid();
        User::from_uid(Uid::from_raw(uid)).ok()?.filter(|user| !user.uid.is_root())
    };
    let usual = || ["proxy", "squid"].into_iter().find_map(|name| User::from_name(name).ok()?);
    let found = || owner().or_else(usual).map_or("proxy".to_owned(), |user| user.name);
    named.cloned().unwrap_or_else(found)
}

/// Quoted for the shell, if it must be.
fn word(text: &str) -> String {
    let is_plain = |char: char| char.is_ascii_alphanumeric() || "/._-+=:,@".contains(char);
    match text.chars().all(is_plain) && !text.is_empty() {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
