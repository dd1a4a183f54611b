//! Finds `${service_name}`, which Squid has from its command line, in the names of its files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::{Directive, logs};
use crate::squid::log::paths::is_named_after;
use crate::squid::syntax::files::glob_beside;
use crate::squid::syntax::{DEFAULT_SERVICE as DEFAULT, SERVICE_MACRO as MACRO};

/// What the caller knows of the instance that a squid.conf is read for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Instance<'a> {
    /// As in `squid -n NAME`.
    pub service_name: Option<&'a str>,
    /// Logs of that instance, whose names may hold its name.
    pub logs: &'a [PathBuf],
}

/// The service name, and what to tell the operator if it is a guess. `lines` have the macro in them.
pub(super) fn find(lines: &[Directive], logs: &[PathBuf]) -> (String, Option<String>) {
    let Some(first) = lines.first() else { return (DEFAULT.to_owned(), None) };
    let given = lines.iter().flat_map(patterns).flat_map(|pattern| {
        logs.iter().filter_map(move |log| name_in(log, Path::new(&pattern).file_name()?.to_str()?))
    });
    let mut names: BTreeSet<String> = given.collect();
    for kind in ["access_log", "cache_store_log", "cache_dir", "include"] {
        if names.is_empty() {
            names.extend(lines.iter().filter(|line| line.name == kind).flat_map(names_on_disk));
        }
    }
    let names = Vec::from_iter(names);
    let (name, why) = match &names[..] {
        [only] if only == DEFAULT => return (only.clone(), None),
        [only] => (only.as_str(), "as the files' names suggest".to_owned()),
        [] => (DEFAULT, "as for a Squid started without -n".to_owned()),
        several => (DEFAULT, format!("though there are files for {}", several.join(", "))),
    };
    let text = format!("{MACRO} is taken to be {name:?}, {why}: give another with --service-name");
    (name.to_owned(), Some(first.warning(text)))
}

/// The paths on this line that have the macro.
fn patterns(line: &Directive) -> Vec<String> {
    let words = line.args.iter().filter(|word| word.contains(MACRO));
    words.filter_map(|word| Some(logs::file(word)?.to_str()?.to_owned())).collect()
}

fn names_on_disk(line: &Directive) -> Vec<String> {
    let mut names = Vec::new();
    for pattern in patterns(line) {
        // Only the part of the path with the macro is compared, as the start may differ.
        let parts = Path::new(&pattern).iter().rev().filter_map(|part| part.to_str());
        let Some((up, part)) = parts.enumerate().find(|(_, part)| part.contains(MACRO)) else {
            continue;
        };
        let found = glob_beside(&line.file, &pattern.replace(MACRO, "*")).unwrap_or_default();
        names.extend(found.iter().filter_map(|path| name_in(path.ancestors().nth(up)?, part)));
    }
    names
}

/// The service name with which `pattern` is the name of `file`, or of the log it was rotated from.
fn name_in(file: &Path, pattern: &str) -> Option<String> {
    let rest = file.file_name()?.to_str()?.strip_prefix(pattern.split_once(MACRO)?.0)?;
    // Squid allows only letters and digits.
    let longest = rest.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(rest.len());
    let mut names = (1..=longest).rev().map(|len| &rest[..len]);
    names
        .find(|name| is_named_after(file, Path::new(&pattern.replace(MACRO, name))))
        .map(Into::into)
}
