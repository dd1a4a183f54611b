//! Finds a log's rotated files, and puts them in the order they were written.

use std::cmp::Reverse;
use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io::{self, Seek};
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::fingerprint::{Fingerprint, FirstLines};
use super::naming::{RotationNames, has_year_last, rotation_number};
use crate::tail::decompress::{self, Compression};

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
    Renamed,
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
    pub fn new(role: Role, path: PathBuf, metadata: &Metadata) -> Self {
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
    pub is_compressed: bool,
    pub head: Option<FirstLines>,
}

impl<'a> Candidate<'a> {
    pub fn examine(entry: &'a Entry, rank: usize) -> io::Result<Self> {
        let mut file = entry.open()?;
        let mut head = FirstLines::of_plain(&file)?;
        // After the head: a compressed file that is just being begun has no mark yet.
        let mut magic = [0; decompress::MAGIC_BYTES];
        let count = file.read_at(&mut magic, 0)?;
        let is_compressed = Compression::of(&magic[..count]).is_some();
        if is_compressed {
            file.rewind()?;
            head = FirstLines::read(decompress::reader(file)?, 0)?;
        }
        Ok(Self { entry, rank, is_compressed, head })
    }

    /// Whether this is the log that `fingerprint` describes, or a copy of it.
    pub fn resembles(&self, fingerprint: &Fingerprint) -> io::Result<bool> {
        Ok(self.head.as_ref().is_some_and(|head| fingerprint.begins(head))
            && (self.is_compressed
                || fingerprint.agrees_later(&self.entry.open()?, self.entry.length)?))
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
    /// Lists `path`, the rotated files of each of `names`, and renamed files beside them.
    pub fn take(
        path: &Path,
        names: &[&Path],
        namings: &[RotationNames],
        is_known: impl Fn(u64) -> bool,
    ) -> Self {
        let mut listing = Self::default();
        // The current file goes first, so that it keeps its role if it has a second name.
        if let Some(metadata) = fs::metadata(path).ok().filter(Metadata::is_file) {
            listing.entries.push(Entry::new(Role::Current, path.to_owned(), &metadata));
        }
        let mut dirs: Vec<_> = names.iter().filter_map(|name| name.parent()).collect();
        dirs.extend(namings.iter().map(RotationNames::folder));
        dirs.sort();
        dirs.dedup();
        for dir in dirs {
            let learnt: Vec<_> = namings.iter().filter(|it| it.folder() == dir).collect();
            let bases =
                names.iter().filter(|name| name.parent() == Some(dir) || !learnt.is_empty());
            let bases: Vec<_> = bases.filter_map(|name| name.file_name()).collect();
            let number = |name: &OsStr| {
                let usual = bases.iter().find_map(|base| rotation_number(base, name));
                usual.or_else(|| learnt.iter().find_map(|naming| naming.number(name)))
            };
            match listing.add_dir(dir, number, &is_known) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    listing.error = Some(format!("cannot list {}: {error}", dir.display()));
                }
                _ => {}
            }
        }
        listing.entries.sort_by_cached_key(|entry| {
            let name = entry.path.file_name().unwrap_or_default();
            let written = has_year_last(name).then_some(entry.modified_seconds);
            (entry.role, written, name.to_owned(), entry.path.clone())
        });
        listing
    }

    fn add_dir(
        &mut self,
        dir: &Path,
        rotation_number: impl Fn(&OsStr) -> Option<u32>,
        is_known: impl Fn(u64) -> bool,
    ) -> io::Result<()> {
        for item in fs::read_dir(dir)? {
            let item = item?;
            let name = item.file_name();
            let role = match rotation_number(&name) {
                Some(number) => Role::Rotated(Reverse(number)),
                None if is_known(item.ino()) => Role::Renamed,
                None => continue,
            };
            let Some(metadata) = fs::metadata(item.path()).ok().filter(Metadata::is_file) else {
                continue;
            };
            if !self.has(Inode::of(&metadata)) {
                self.entries.push(Entry::new(role, item.path(), &metadata));
            }
        }
        Ok(())
    }

    pub fn has(&self, inode: Inode) -> bool {
        self.entries.iter().any(|entry| entry.inode == inode)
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
