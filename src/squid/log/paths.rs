//! Finds the Squid that wrote some logs, and the other logs that it wrote.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use crate::squid::conf::SquidConf;
use crate::tail::decompress::plain_name;

/// Whether `file` has the name of `log` or of one of its rotations: `.0`, `.2.gz`, `-20240131`.
pub(crate) fn is_named_after(file: &Path, log: &Path) -> bool {
    let is_rotation = |suffix: &str| {
        suffix.starts_with(['.', '-', '_'])
            && suffix.ends_with(|c: char| c.is_ascii_digit())
            && suffix.chars().all(|c| c.is_ascii_digit() || ".-_".contains(c))
    };
    let name = plain_name(file);
    let suffix = name.strip_prefix(&*log.file_name().unwrap_or_default().to_string_lossy());
    suffix.is_some_and(|suffix| suffix.is_empty() || is_rotation(suffix))
}

fn folder(file: &Path) -> Option<PathBuf> {
    std::path::absolute(file).ok()?.parent()?.canonicalize().ok()
}

/// Whether every file is an access log of this Squid, or a rotation of one.
pub(crate) fn wrote(squid: &SquidConf, files: &[PathBuf]) -> bool {
    files.iter().all(|file| {
        let beside = |log: &Path| folder(file).is_some_and(|found| Some(found) == folder(log));
        squid.all_access_logs.iter().any(|log| is_named_after(file, &log.path) && beside(&log.path))
    })
}

/// The files that exist of `logs` and their rotations.
pub(crate) fn with_rotations<'a>(logs: impl IntoIterator<Item = &'a PathBuf>) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for log in logs {
        let entries = folder(log).and_then(|folder| fs::read_dir(folder).ok());
        let paths = entries.into_iter().flatten().flatten().map(|entry| entry.path());
        files.extend(paths.filter(|path| is_named_after(path, log) && path.is_file()));
    }
    files.sort();
    files.dedup();
    files
}

/// This Squid's store logs. Nobody asked for them, so one that is unreadable is no error.
pub(crate) fn store_logs(squid: &SquidConf) -> Vec<PathBuf> {
    let mut files = with_rotations(&squid.store_logs);
    files.retain(|path| {
        let opened = File::open(path);
        opened
            .inspect_err(|error| tracing::warn!("leaving out {}: {error}", path.display()))
            .is_ok()
    });
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotations_are_known_by_name() {
        let named = |name| is_named_after(Path::new(name), Path::new("/var/log/squid/access.log"));
        let yes = ["access.log", "a/access.log.0", "access.log.12.gz", "access.log-2024-01-31.xz"];
        assert!(yes.into_iter().all(named));
        assert!(!["access.log2", "access.log.bak", "old-access.log", "-"].into_iter().any(named));
    }
}
