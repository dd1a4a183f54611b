//! Finds a log's rotated files, and puts them in the order they were written.

use std::cmp::Reverse;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io::{self, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::fingerprint::{Fingerprint, Head};
use crate::tail::decompress::{self, Compression};

const PACKED_ENDINGS: [&[u8]; 5] = [b".gz", b".zst", b".zstd", b".bz2", b".xz"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Inode {
    device: u64,
    pub number: u64,
}

impl Inode {
    pub fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), number: metadata.ino() }
    }
}

/// How a file came to be listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    /// It has the inode number of a file that we knew, and a name that means nothing to us.
    Stray,
    /// Higher numbers are older. A dated name has 0, and sorts by its date.
    Rotated(Reverse<u32>),
    /// It is at the configured path.
    Current,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub role: Role,
    pub path: PathBuf,
    pub inode: Inode,
    pub length: u64,
    pub modified_seconds: i64,
    /// Tells a rewritten file, or one with new permissions, from the one that we last examined.
    changed: (i64, i64),
}

impl Entry {
    fn new(role: Role, path: PathBuf, metadata: &Metadata) -> Self {
        Self {
            role,
            path,
            inode: Inode::of(metadata),
            length: metadata.len(),
            modified_seconds: metadata.mtime(),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// Fails with `NotFound` if the name has passed to another file since it was listed.
    pub fn open(&self) -> io::Result<File> {
        let file = open_without_waiting(&self.path)?;
        if Inode::of(&file.metadata()?) == self.inode {
            Ok(file)
        } else {
            Err(io::ErrorKind::NotFound.into())
        }
    }
}

/// A plain `open` of a named pipe would wait for a writer.
pub(super) fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

/// A listed file, and how it begins.
pub(super) struct Candidate<'a> {
    pub entry: &'a Entry,
    /// Its place in the listing.
    pub rank: usize,
    pub packed: bool,
    pub head: Option<Head>,
}

impl<'a> Candidate<'a> {
    pub fn examine(entry: &'a Entry, rank: usize) -> io::Result<Self> {
        let mut file = entry.open()?;
        let mut head = Head::of_plain(&file)?;
        // After the head: a compressed file that is just being begun has no mark yet.
        let mut magic = [0; decompress::MAGIC_BYTES];
        let count = file.read_at(&mut magic, 0)?;
        let packed = Compression::of(&magic[..count]).is_some();
        if packed {
            file.rewind()?;
            head = Head::read(decompress::reader(file)?, 0)?;
        }
        Ok(Self { entry, rank, packed, head })
    }

    /// Whether this is the log that `fingerprint` describes, or a copy of it.
    pub fn resembles(&self, fingerprint: &Fingerprint) -> io::Result<bool> {
        Ok(self.head.as_ref().is_some_and(|head| fingerprint.begins(head))
            && (self.packed || fingerprint.agrees_later(&self.entry.open()?, self.entry.length)?))
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Listing {
    /// Oldest first.
    pub entries: Vec<Entry>,
    /// Why files may be missing from it.
    pub error: Option<String>,
}

impl Listing {
    /// Lists `path`, the rotated files of each of `names`, and strays beside them.
    pub fn take(path: &Path, names: &[&Path], is_known: impl Fn(u64) -> bool) -> Self {
        let mut listing = Self::default();
        // The current file goes first, so that it keeps its role if it has a second name.
        if let Some(metadata) = fs::metadata(path).ok().filter(Metadata::is_file) {
            listing.entries.push(Entry::new(Role::Current, path.to_owned(), &metadata));
        }
        let mut dirs: Vec<_> = names.iter().filter_map(|name| name.parent()).collect();
        dirs.sort();
        dirs.dedup();
        for dir in dirs {
            let bases = names.iter().filter(|name| name.parent() == Some(dir));
            let bases: Vec<_> = bases.filter_map(|name| name.file_name()).collect();
            match listing.add_dir(dir, &bases, &is_known) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    listing.error = Some(format!("cannot list {}: {error}", dir.display()));
                }
                _ => {}
            }
        }
        listing.entries.sort_by(|a, b| (a.role, &a.path).cmp(&(b.role, &b.path)));
        listing
    }

    fn add_dir(
        &mut self,
        dir: &Path,
        bases: &[&OsStr],
        is_known: impl Fn(u64) -> bool,
    ) -> io::Result<()> {
        for item in fs::read_dir(dir)? {
            let item = item?;
            let name = item.file_name();
            let role = match bases.iter().find_map(|base| rotation_number(base, &name)) {
                Some(number) => Role::Rotated(Reverse(number)),
                None if is_known(item.ino()) => Role::Stray,
                None => continue,
            };
            let Some(metadata) = fs::metadata(item.path()).ok().filter(Metadata::is_file) else {
                continue;
            };
            if self.entries.iter().all(|entry| entry.inode != Inode::of(&metadata)) {
                self.entries.push(Entry::new(role, item.path(), &metadata));
            }
        }
        Ok(())
    }

    /// Whether both have the same files under the same names.
    pub fn has_names_of(&self, other: &Self) -> bool {
        let same = |(a, b): (&Entry, &Entry)| a.path == b.path && a.inode == b.inode;
        self.entries.len() == other.entries.len()
            && self.entries.iter().zip(&other.entries).all(same)
    }

    /// Whether nothing differs but the content of the current file.
    pub fn is_like(&self, other: &Self) -> bool {
        let same = |(a, b): (&Entry, &Entry)| a.role == Role::Current || a == b;
        self.has_names_of(other) && self.entries.iter().zip(&other.entries).all(same)
    }
}

/// Whether rotating the log at `log` could have made the file at `other`.
pub(super) fn is_rotation_of(log: &Path, other: &Path) -> bool {
    let names = log.file_name().zip(other.file_name());
    log.parent() == other.parent()
        && names.is_some_and(|(base, name)| rotation_number(base, name).is_some())
}

/// The number in `name` if it is a rotated form of `base`; 0 for a form with none.
///
/// `access.log-2` and `access.2.log` are not such forms, as they may be other workers' logs.
fn rotation_number(base: &OsStr, name: &OsStr) -> Option<u32> {
    let (base, name) = (base.as_bytes(), name.as_bytes());
    if name == base {
        return None;
    }
    let name = PACKED_ENDINGS.iter().find_map(|ending| name.strip_suffix(*ending)).unwrap_or(name);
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
}
