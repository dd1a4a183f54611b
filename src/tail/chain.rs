//! One log path, and the files that rotation has made of it.

mod scan;
mod search;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::cursor::{Cursor, Identity};
use super::lines::{Lines, Position};
use super::listing::{Inode, Listing, Role};
use super::naming::RotationNames;
use super::{LogCounters, Next, SCAN_INTERVAL};
use crate::tail::epoch_seconds;

/// The newest files stay open, so that a late writer is followed even if its file is deleted.
const OPEN_FILES: usize = 4;

/// A deleted file is let go when it has been quiet this long, and a newer one has lines.
const DELETED_FILE_QUIET: Duration = Duration::from_secs(60);

/// What is saved of a chain beside its cursors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct PathRecord {
    path: OsString,
    /// Where `path` has lately led, if it is a symbolic link.
    targets: Vec<OsString>,
    began_seconds: u64,
    /// Files that were there when we began and are not yet examined, with their lengths then.
    earlier: Vec<(Inode, u64)>,
    /// The file that was last seen at `path`.
    current: Option<Inode>,
    /// Unusual places and names that its rotations were found under, the latest first.
    #[serde(deserialize_with = "crate::cache::saved::since_2")]
    namings: Vec<RotationNames>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SavedChain {
    record: PathRecord,
    cursors: Vec<(Identity, Position)>,
}

pub(super) struct Chain {
    record: PathRecord,
    /// Oldest first.
    cursors: Vec<Cursor>,
    /// The cursors before this one had nothing more at the last look.
    reading: usize,
    /// The listing that the cursors were matched to; `None` when that must be done again.
    matched: Option<Listing>,
    last_scan: Option<Instant>,
    scan_put_off: bool,
    /// When some rotated files first could not be examined.
    blind_since: Option<Instant>,
    /// Whether the files may have changed while no process was watching.
    just_restored: bool,
    /// The file that was at the path, and had no line, when we stopped; until it is accounted for.
    left_empty: Option<Inode>,
    /// The newest cursor that was restored, until the numbering after its file is checked.
    resumed_in: Option<usize>,
    scan_error: Option<String>,
    read_error: Option<String>,
}

impl Chain {
    /// Begins to follow `path`. Files that it has been rotated to so far are history.
    pub fn new(path: &Path, from_start: bool) -> Self {
        let mut chain = Self::appeared(path, epoch_seconds());
        let listing = chain.list();
        let earlier = listing.entries.iter().filter(|it| !from_start || it.role != Role::Current);
        chain.record.earlier = earlier.map(|entry| (entry.inode, entry.length)).collect();
        chain
    }

    /// Follows a path that did not exist at `began_seconds`, so that all its lines are new.
    pub fn appeared(path: &Path, began_seconds: u64) -> Self {
        let record = PathRecord { path: path.into(), began_seconds, ..PathRecord::default() };
        Self::restore(SavedChain { record, cursors: Vec::new() })
    }

    pub fn restore(saved: SavedChain) -> Self {
        let has_lines = |inode| saved.cursors.iter().any(|(it, _)| it.inode == Some(inode));
        Self {
            left_empty: saved.record.current.filter(|&inode| !has_lines(inode)),
            resumed_in: saved.cursors.len().checked_sub(1),
            record: saved.record,
            cursors: saved.cursors.into_iter().map(Cursor::restore).collect(),
            reading: 0,
            matched: None,
            last_scan: None,
            scan_put_off: false,
            blind_since: None,
            just_restored: true,
            scan_error: None,
            read_error: None,
        }
    }

    pub fn save(&self) -> SavedChain {
        let identified = self.cursors.iter().filter(|it| it.identity.fingerprint.is_some());
        SavedChain { record: self.record.clone(), cursors: identified.map(Cursor::save).collect() }
    }

    pub fn path(&self) -> &Path {
        Path::new(&self.record.path)
    }

    /// Takes `path` as its own if that is another name for the file that it followed.
    pub fn move_to(&mut self, path: &Path) -> bool {
        let same = fs::metadata(path).is_ok_and(|it| Some(Inode::of(&it)) == self.record.current);
        if same {
            self.record.path = path.into();
        }
        same
    }

    /// The folders in which a change may concern this log.
    pub fn dirs(&self) -> impl Iterator<Item = PathBuf> {
        self.names().into_iter().filter_map(|name| Some(name.parent()?.to_owned()))
    }

    /// Whether `path` has a name that this log's rotations were found under.
    pub fn was_rotated_like(&self, path: &Path) -> bool {
        self.record.namings.iter().any(|naming| naming.covers(path))
    }

    /// Whether nothing is left of this log.
    pub fn is_gone(&self) -> bool {
        self.cursors.iter().all(|cursor| cursor.identity.missing)
    }

    pub fn open_files(&self) -> u64 {
        self.cursors.iter().filter(|cursor| cursor.is_open()).count() as u64
    }

    pub fn lag_bytes(&self) -> u64 {
        self.cursors.iter().map(Cursor::lag_bytes).sum()
    }

    pub fn error(&self) -> Option<&str> {
        self.read_error.as_deref().or(self.scan_error.as_deref())
    }

    /// Whether the file that is being written is open, or there is none.
    pub fn sees_current(&self) -> bool {
        let is_current = |it: &Cursor| it.is_open() && it.identity.inode == self.record.current;
        self.path().try_exists().is_ok_and(|exists| !exists || self.cursors.iter().any(is_current))
    }

    /// Finds out what has happened to the files, which may have been rotated into `folders`.
    pub fn look(&mut self, now: Instant, folders: &[PathBuf], counters: &mut LogCounters) {
        self.reading = 0;
        self.read_error = None;
        let mut changed = false;
        for cursor in &mut self.cursors {
            match cursor.look(now, counters) {
                Ok(needs_scan) => changed |= needs_scan,
                Err(error) => {
                    self.read_error = Some(cannot_read(self.record.path.as_ref(), &error))
                }
            }
        }
        // Before the scan, so that whatever then happens to a closed file shows in a listing.
        self.close_old_files(now, counters);
        let mut absence = None;
        match fs::metadata(self.path()) {
            Ok(it) if it.is_file() => changed |= Some(Inode::of(&it)) != self.record.current,
            Ok(_) => self.read_error = Some(format!("{} is not a file", self.path().display())),
            Err(error) => absence = Some(error),
        }
        if changed {
            self.matched = None;
        }
        let due = self.last_scan.is_none_or(|last| now >= last + SCAN_INTERVAL);
        // Lines read from a file before it was truncated go first: they may be in no copy.
        let holds_lines = |cursor: &Cursor| !cursor.is_open() && cursor.lines.holds_line();
        self.scan_put_off = self.cursors.iter().any(holds_lines);
        if (due || self.matched.is_none()) && !self.scan_put_off {
            self.last_scan = Some(now);
            self.scan(now, folders, counters);
            self.check_numbering(counters);
        }
        // A writer stays on a renamed file until it is told to make a new one, which is no fault.
        let is_renamed = self.cursors.iter().any(|it| it.is_open() && !it.is_deleted());
        if let Some(error) =
            absence.filter(|it| it.kind() != io::ErrorKind::NotFound || !is_renamed)
        {
            self.read_error = Some(cannot_read(self.path(), &error));
        }
    }

    /// Makes the next line ready, from the oldest file that has one.
    #[inline]
    pub fn advance(&mut self, counters: &mut LogCounters) -> Next {
        while let Some(cursor) = self.cursors.get_mut(self.reading) {
            let had_inode = cursor.identity.inode.is_some();
            match cursor.advance(counters) {
                Ok(Next::End) if had_inode && cursor.identity.inode.is_none() => {
                    self.matched = None;
                    return Next::Busy;
                }
                Ok(Next::End) => {}
                Ok(next) => return next,
                Err(error) => self.read_error = Some(cannot_read(self.path(), &error)),
            }
            self.reading += 1;
        }
        if self.scan_put_off { Next::Busy } else { Next::End }
    }

    /// Holds the line that [`Self::advance`] made ready.
    #[inline]
    pub fn lines(&mut self) -> &mut Lines {
        &mut self.cursors[self.reading].lines
    }

    fn names(&self) -> Vec<&Path> {
        [&self.record.path].into_iter().chain(&self.record.targets).map(Path::new).collect()
    }

    fn list(&mut self) -> Listing {
        let targets = &mut self.record.targets;
        if let Ok(target) = fs::canonicalize(&self.record.path).map(OsString::from)
            && target != self.record.path
            && !targets.contains(&target)
        {
            targets.insert(0, target);
            targets.truncate(OPEN_FILES);
        }
        let inodes: Vec<_> = self.cursors.iter().filter_map(|it| it.identity.inode).collect();
        let is_known = |number| inodes.iter().any(|inode| inode.number == number);
        Listing::take(self.path(), &self.names(), &self.record.namings, is_known)
    }

    fn close_old_files(&mut self, now: Instant, counters: &mut LogCounters) {
        let (mut newer_files, mut newer_has_lines) = (0, false);
        for cursor in self.cursors.iter_mut().rev().filter(|it| it.is_open()) {
            let quiet = cursor.last_grown.is_some_and(|then| now >= then + DELETED_FILE_QUIET);
            let abandoned = cursor.is_deleted() && quiet && newer_has_lines;
            let is_current = cursor.identity.inode == self.record.current;
            if (abandoned || newer_files >= OPEN_FILES) && !is_current && cursor.is_drained() {
                cursor.close(counters);
            }
            // Empty files do not count: the writer may have ignored any number of rotations.
            if cursor.identity.fingerprint.is_some() || newer_files == 0 {
                newer_files += 1;
            }
            newer_has_lines |= cursor.identity.fingerprint.is_some();
        }
        self.cursors.retain(|cursor| cursor.is_open() || cursor.identity.fingerprint.is_some());
    }
}

fn cannot_read(path: &Path, error: &io::Error) -> String {
    let hint = match error.kind() {
        io::ErrorKind::NotFound => "; waiting for it to appear",
        io::ErrorKind::PermissionDenied => "; run as a member of the group that owns the logs",
        _ => "",
    };
    format!("cannot read {}: {error}{hint}", path.display())
}
