//! Which names are a log's rotations: the usual ones, and those like a file that was found to be one.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

const COMPRESSED_ENDINGS: [&[u8]; 5] = [b".gz", b".zst", b".zstd", b".bz2", b".xz"];

/// A number with more digits than this is a date or a time.
const MAX_COUNT_DIGITS: usize = 4;

fn plain(name: &OsStr) -> &[u8] {
    let name = name.as_bytes();
    COMPRESSED_ENDINGS.iter().find_map(|ending| name.strip_suffix(*ending)).unwrap_or(name)
}

/// Runs of digits and the text between them.
fn parts(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    text.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
}

fn numbers(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    parts(text).filter(|part| part[0].is_ascii_digit())
}

/// How a log's rotations are named, as learnt from a file that had the log's content.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RotationNames {
    folder: OsString,
    /// The start that the file's name shares with the log's. Its digits never vary.
    start: Vec<u8>,
    /// The rest of the file's name, in which other rotations have other digits.
    rest: Vec<u8>,
}

impl RotationNames {
    pub fn learn(log: &Path, found: &Path) -> Option<Self> {
        let (log, name) = (log.file_name()?.as_bytes(), plain(found.file_name()?));
        let (start, rest) = name.split_at(log.iter().zip(name).take_while(|(a, b)| a == b).count());
        Some(Self { folder: found.parent()?.into(), start: start.into(), rest: rest.into() })
    }

    pub fn folder(&self) -> &Path {
        Path::new(&self.folder)
    }

    /// Whether other rotations can be known by it.
    pub fn has_digits(&self) -> bool {
        numbers(&self.rest).next().is_some()
    }

    /// As [`rotation_number`], for a name in this naming's folder.
    pub fn number(&self, name: &OsStr) -> Option<u32> {
        let rest = plain(name).strip_prefix(&self.start[..])?;
        let count = |text| match Vec::from_iter(numbers(text))[..] {
            [only] if only.len() <= MAX_COUNT_DIGITS => str::from_utf8(only).ok()?.parse().ok(),
            _ => None,
        };
        let counts = count(&self.rest).and(count(rest));
        let is_like = |(a, b): (&[u8], &[u8])| {
            a == b
                || a[0].is_ascii_digit()
                    && b[0].is_ascii_digit()
                    && (counts.is_some() || a.len() == b.len())
        };
        let (own, other) = (parts(&self.rest), parts(rest));
        (own.clone().count() == other.clone().count() && own.zip(other).all(is_like))
            .then_some(counts.unwrap_or(0))
    }

    pub fn covers(&self, path: &Path) -> bool {
        path.parent() == Some(self.folder())
            && path.file_name().is_some_and(|name| self.number(name).is_some())
    }
}

/// Whether rotating the log at `log` in a usual way could have made the file at `other`.
pub(super) fn is_rotation_of(log: &Path, other: &Path) -> bool {
    let names = log.file_name().zip(other.file_name());
    log.parent() == other.parent()
        && names.is_some_and(|(base, name)| rotation_number(base, name).is_some())
}

/// The number in `name` if it is a usual rotated form of `base`; 0 for a form with none.
///
/// `access.log-2` and `access.2.log` are not such forms, as they may be other workers' logs.
pub(super) fn rotation_number(base: &OsStr, name: &OsStr) -> Option<u32> {
    if name == base {
        return None;
    }
    let (base, name) = (base.as_bytes(), plain(name));
    match name.strip_prefix(base) {
        Some(b"" | b".old") => Some(0),
        Some(suffix) if is_date(suffix) => Some(0),
        Some([b'.', digits @ ..]) => str::from_utf8(digits).ok()?.parse().ok(),
        Some(_) => None,
        None => {
            let (stem, extension) = base.split_at(memchr::memrchr(b'.', base)?);
            is_date(name.strip_prefix(stem)?.strip_suffix(extension)?).then_some(0)
        }
    }
}

/// Whether `suffix` is like `-20240131`, `.2024-01-31T06` or `-1706680800`.
fn is_date(suffix: &[u8]) -> bool {
    matches!(suffix, [b'.' | b'-' | b'_', b'0'..=b'9', ..])
        && suffix.iter().all(|byte| byte.is_ascii_digit() || b".-_:TZ".contains(byte))
        && suffix.iter().filter(|byte| byte.is_ascii_digit()).count() >= 6
}

/// Whether the name's date has the day or the month first, so that names do not sort by age.
pub(super) fn has_year_last(name: &OsStr) -> bool {
    let is_year = |digits: &[u8]| digits.len() == 4 && digits.starts_with(b"20");
    let is_month = |digits: &[u8]| (&b"01"[..]..=b"12").contains(&digits);
    match Vec::from_iter(numbers(plain(name)))[..] {
        [.., a, b, year] if is_year(year) => a.len() == 2 && b.len() == 2,
        [.., date] if date.len() == 8 => is_year(&date[4..]) && !is_month(&date[4..6]),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_names_are_told_from_other_logs() {
        let number = |name: &str| rotation_number("access.log".as_ref(), name.as_ref());
        assert_eq!(["access.log.0", "access.log.12.gz"].map(number), [Some(0), Some(12)]);
        for name in ["access.log.xz", "access.log-20240131.zst", "access-2024-01-31.log.bz2"] {
            assert_eq!(number(name), Some(0), "{name}");
        }
        for name in ["access.log", "access.log-2", "access-2.log", "access.log.1.0", "access.logs"]
        {
            assert_eq!(number(name), None, "{name}");
        }
    }

    #[test]
    fn a_learnt_naming_leaves_out_other_workers() {
        let naming =
            RotationNames::learn("/l/access-1.log".as_ref(), "/l/access-1.2.log.gz".as_ref());
        let number = |name: &str| naming.as_ref()?.number(name.as_ref());
        assert_eq!(["access-1.1.log", "access-1.10.log.xz"].map(number), [Some(1), Some(10)]);
        assert_eq!(["access-2.1.log", "access-1.log", "access-1.1.txt"].map(number), [None; 3]);
    }
}
