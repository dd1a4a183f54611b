//! Finds a log by its content when rotation has put it where we do not list, and learns from its
//! name where the logs after it are.

use std::cmp::Reverse;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Chain;
use crate::tail::LogCounters;
use crate::tail::cursor::Cursor;
use crate::tail::listing::{Candidate, Entry, Inode, Listing, Role};
use crate::tail::naming::RotationNames;

/// How many namings are remembered.
const NAMINGS: usize = 8;

/// How many entries of one folder are considered, and how many files are opened in one search.
const MAX_FOLDER_ENTRIES: usize = 20_000;
const MAX_OPENED_FILES: usize = 2000;

/// A folder that changed more recently than this may be in the middle of a rotation.
const ROTATION_TIME: Duration = Duration::from_secs(2);

impl Chain {
    /// Looks for the logs that `listing` lacks or cannot name. True if listing again shows more.
    pub(super) fn search(
        &mut self,
        listing: &Listing,
        known: usize,
        folders: &[PathBuf],
        counters: &mut LogCounters,
    ) -> bool {
        let mut files = None;
        for index in (0..known).rev() {
            let cursor = &self.cursors[index];
            let found = match cursor.rank.map(|rank| &listing.entries[rank]) {
                Some(entry) => {
                    (entry.role == Role::Renamed && index + 1 == known).then(|| entry.clone())
                }
                // An old log that was read to its end is simply expiring.
                None if cursor.searched || index + 1 < known && !may_have_more(cursor) => None,
                None => {
                    let files = files.get_or_insert_with(|| self.files_nearby(listing, folders));
                    let found = find_content(cursor, files);
                    self.cursors[index].searched = true;
                    found
                }
            };
            if found.is_some_and(|entry| self.learn(&entry, listing, counters)) {
                return true;
            }
        }
        // A log that was empty when we stopped has no content to be known by.
        let Some(inode) = self.left_empty.filter(|it| !listing.has(*it)) else { return false };
        let files = files.unwrap_or_else(|| self.files_nearby(listing, folders));
        let found = files.iter().find(|it| it.inode == inode && self.shares_stem(&it.path));
        found.is_some_and(|entry| self.learn(entry, listing, counters))
    }

    /// Whether the file's name starts as the log's does, up to its extension.
    fn shares_stem(&self, file: &Path) -> bool {
        let names = file.file_name().zip(self.path().file_stem());
        names.is_some_and(|(name, stem)| name.as_bytes().starts_with(stem.as_bytes()))
    }

    /// The unlisted files in the log's folders, in `extra`, and one level down. The likeliest first.
    fn files_nearby(&self, listing: &Listing, extra: &[PathBuf]) -> Vec<Entry> {
        let own = self.names().into_iter().filter_map(|name| Some(name.parent()?.to_owned()));
        let mut folders: Vec<_> = extra.iter().cloned().chain(own).map(|it| (it, true)).collect();
        folders.dedup();
        let mut files = Vec::new();
        while let Some((folder, is_top)) = folders.pop() {
            for item in
                fs::read_dir(folder).into_iter().flatten().flatten().take(MAX_FOLDER_ENTRIES)
            {
                match fs::metadata(item.path()) {
                    Ok(it) if it.is_dir() && is_top => folders.push((item.path(), false)),
                    Ok(it) if it.is_file() && !listing.has(Inode::of(&it)) => {
                        files.push(Entry::new(Role::Renamed, item.path(), &it));
                    }
                    _ => {}
                }
            }
            if files.len() > 2 * MAX_OPENED_FILES || folders.is_empty() {
                files.sort_by_key(|it| Reverse((self.shares_stem(&it.path), it.modified_seconds)));
                files.truncate(MAX_OPENED_FILES);
            }
        }
        files
    }

    /// Lists files like `found` from now on. Those that came before it are no new traffic.
    fn learn(&mut self, found: &Entry, before: &Listing, counters: &mut LogCounters) -> bool {
        let is_target = self.names().contains(&found.path.as_path());
        let is_known = self.record.namings.iter().any(|it| it.covers(&found.path));
        let naming =
            RotationNames::learn(self.path(), &found.path).filter(|_| !is_target && !is_known);
        let Some(naming) = naming else { return false };
        tracing::info!("{} was rotated to {}", self.path().display(), found.path.display());
        let mut is_unsure = !naming.has_digits() && self.just_restored && self.has_later_kin(found);
        self.record.namings.insert(0, naming);
        self.record.namings.truncate(NAMINGS);
        let listing = self.list();
        let place = listing.entries.iter().position(|entry| entry.inode == found.inode);
        for entry in listing.entries[..place.unwrap_or(0)].iter().filter(|it| !before.has(it.inode))
        {
            self.record.earlier.push((entry.inode, entry.length));
            is_unsure |= entry.modified_seconds > found.modified_seconds + 1;
        }
        if is_unsure {
            self.report_gap(
                "files beside its rotation may be later ones, and are not read",
                counters,
            );
        }
        true
    }

    /// Whether files named after the log were written after `found`, and are not known to be its.
    fn has_later_kin(&mut self, found: &Entry) -> bool {
        let listing = self.list();
        self.files_nearby(&listing, &Vec::from_iter(found.path.parent().map(Path::to_owned)))
            .iter()
            .filter(|it| it.inode != found.inode && it.path.parent() == found.path.parent())
            .any(|it| self.shares_stem(&it.path) && it.modified_seconds >= found.modified_seconds)
    }

    /// Counts a gap if the numbers skip a file that came after the one in which we resumed.
    pub(super) fn check_numbering(&mut self, counters: &mut LogCounters) {
        let (Some(index), Some(listing)) = (self.resumed_in, &self.matched) else { return };
        let rank = self.cursors.get(index).and_then(|cursor| cursor.rank);
        let later = rank.and_then(|rank| listing.entries.get(rank..)).unwrap_or_default();
        let numbers = later.iter().filter_map(|entry| match entry.role {
            Role::Rotated(Reverse(number)) => Some(number),
            Role::Renamed | Role::Current => None,
        });
        let numbers: Vec<u32> = numbers.chain([0]).collect();
        if numbers.windows(2).any(|pair| pair[0].saturating_sub(pair[1]) > 1) {
            let changed =
                later[0].path.parent().and_then(|it| fs::metadata(it).ok()?.modified().ok());
            if changed.and_then(|time| time.elapsed().ok()).is_some_and(|age| age < ROTATION_TIME) {
                return;
            }
            self.report_gap("one of its numbered rotations is missing", counters);
        }
        self.resumed_in = None;
    }

    pub(super) fn report_gap(&self, cause: &str, counters: &mut LogCounters) {
        tracing::warn!("gap in {}: {cause}, so lines may be lost", self.path().display());
        counters.add_gap(0);
    }
}

fn may_have_more(cursor: &Cursor) -> bool {
    let identity = cursor.identity;
    cursor.is_open()
        || !identity.finished && !identity.missing && identity.length > cursor.lines.read_offset()
}

/// The log's own file among `files`, or else a whole copy of it.
fn find_content(cursor: &Cursor, files: &[Entry]) -> Option<Entry> {
    let fingerprint = cursor.identity.fingerprint?;
    let is_own = |entry: &&Entry| Some(entry.inode) == cursor.identity.inode;
    let holds = |entry: &&Entry| {
        Candidate::examine(entry, 0).is_ok_and(|file| {
            (file.is_compressed || entry.length >= cursor.identity.length)
                && file.resembles(&fingerprint).unwrap_or(false)
        })
    };
    files.iter().filter(is_own).chain(files).find(holds).cloned()
}
