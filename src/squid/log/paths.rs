//! The names of logs and of their rotations.

use std::fs::{self};
use std::path::{Path, PathBuf};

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

pub(crate) fn folder(file: &Path) -> Option<PathBuf> {
    std::path::absolute(file).ok()?.parent()?.canonicalize().ok()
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
