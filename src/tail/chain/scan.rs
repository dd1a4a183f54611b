//! Matches the files on disk to the cursors: by inode, then by content. What is left over is new.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{Chain, cannot_read};
use crate::tail::LogCounters;
use crate::tail::cursor::Cursor;
use crate::tail::lines::Lines;
use crate::tail::listing::{Candidate, Listing, Role};

/// How many logs are remembered after their files are gone, in case they come back.
const MISSING_LOGS: usize = 256;

/// How long unreadable files may put off the verdict that a log is lost.
const BLIND_PATIENCE: Duration = Duration::from_secs(60);

/// A rotated file last written this long before we began is an archive that someone put back.
const ARCHIVE_AGE_SECONDS: u64 = 24 * 3600;

enum Matched {
    All,
    /// A log was found in a new place, where later ones may be too.
    ListAgain,
}

impl Chain {
    pub(super) fn scan(&mut self, now: Instant, folders: &[PathBuf], counters: &mut LogCounters) {
        let listing = self.list();
        let settled = self.scan_error.is_none();
        if settled && self.matched.as_ref().is_some_and(|matched| listing.is_like(matched)) {
            return;
        }
        self.scan_error.clone_from(&listing.error);
        self.matched = None;
        match self.match_files(&listing, now, folders, counters) {
            // The files moved under our hands, and the next look tries again.
            Err(error) if error.kind() == io::ErrorKind::NotFound => return,
            Err(error) => self.scan_error = Some(cannot_read(self.path(), &error)),
            Ok(Matched::ListAgain) => return self.scan(now, folders, counters),
            Ok(Matched::All) => {}
        }
        self.matched = Some(listing);
    }

    fn match_files(
        &mut self,
        listing: &Listing,
        now: Instant,
        folders: &[PathBuf],
        counters: &mut LogCounters,
    ) -> io::Result<Matched> {
        let current = listing.entries.last().filter(|entry| entry.role == Role::Current);
        if let Some(entry) = current {
            let replaced = self.record.current.replace(entry.inode);
            counters.rotations += u64::from(replaced.is_some_and(|old| old != entry.inode));
        }
        let mut candidates = self.examine(listing)?;
        // A listing can miss a file that is renamed meanwhile, and then a half-made copy would
        // pass for all that is left of it.
        if !self.list().has_names_of(listing) {
            return Err(io::ErrorKind::NotFound.into());
        }

        let is_identified = |cursor: &Cursor| cursor.identity.fingerprint.is_some();
        self.cursors.sort_by_key(|cursor| !is_identified(cursor));
        let known = self.cursors.partition_point(is_identified);
        // After the candidates: a copy that was seen to have a line is then known for a copy.
        self.cursors.iter_mut().try_for_each(Cursor::identify)?;

        for cursor in &mut self.cursors[..known] {
            reopen(cursor, &mut candidates, counters)?;
        }
        for cursor in &mut self.cursors[..known] {
            find_copy(cursor, &mut candidates, counters)?;
        }
        if self.search(listing, known, folders, counters) {
            return Ok(Matched::ListAgain);
        }
        // Compression gives the file that we left empty a new inode, but no content that we know.
        let is_new = |file: &Candidate| {
            file.entry.role != Role::Current && (file.head.is_none() || !self.knows(file))
        };
        if self.left_empty.is_some_and(|it| !listing.has(it) && !candidates.iter().any(is_new)) {
            self.report_gap(
                "it was replaced while we were down, and its rotation is not found",
                counters,
            );
        }
        self.left_empty = None;
        let adopted = self.adopt(candidates, counters);
        self.cursors[known..].sort_by_key(|cursor| cursor.rank);
        adopted?;

        let examined_all = self.scan_error.is_none();
        let blind_since = *self.blind_since.get_or_insert(now);
        if examined_all {
            self.blind_since = None;
        }
        if examined_all || now >= blind_since + BLIND_PATIENCE {
            self.count_losses(listing, known, counters)?;
        }
        Ok(Matched::All)
    }

    /// Ranks the open files, and reads the heads of the others.
    fn examine<'a>(&mut self, listing: &'a Listing) -> io::Result<Vec<Candidate<'a>>> {
        self.record
            .earlier
            .retain(|(inode, _)| listing.entries.iter().any(|it| it.inode == *inode));
        self.cursors.iter_mut().for_each(|cursor| cursor.rank = None);
        let mut candidates = Vec::new();
        for (rank, entry) in listing.entries.iter().enumerate() {
            // An inode cannot be reused while we hold it open.
            let holds = |it: &&mut Cursor| it.is_open() && it.identity.inode == Some(entry.inode);
            if let Some(cursor) = self.cursors.iter_mut().find(holds) {
                (cursor.rank, cursor.searched) = (Some(rank), false);
                continue;
            }
            let is_history = entry.role != Role::Current
                && self.record.earlier.contains(&(entry.inode, entry.length));
            match Candidate::examine(entry, rank) {
                Ok(candidate) => candidates.push(candidate),
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(error),
                Err(_) if is_history => {}
                Err(error) => self.scan_error = Some(cannot_read(&entry.path, &error)),
            }
        }
        Ok(candidates)
    }

    /// Starts a cursor on each file that is not a copy of a known log.
    fn adopt(&mut self, mut files: Vec<Candidate>, counters: &mut LogCounters) -> io::Result<()> {
        // Originals go before their copies, which may not be complete yet.
        files.sort_by_key(|file| (file.entry.role != Role::Current, file.is_compressed));
        for file in files {
            let entry = file.entry;
            let earlier = self.record.earlier.iter().find(|(inode, _)| *inode == entry.inode);
            let archive_before = self.record.began_seconds.saturating_sub(ARCHIVE_AGE_SECONDS);
            let is_archive = entry.modified_seconds < archive_before as i64;
            let skip_bytes = match (earlier, entry.role) {
                (Some(&(_, length)), _) => length,
                (None, Role::Rotated(_)) if is_archive => entry.length,
                (None, _) => 0,
            };
            let is_new = match entry.role {
                Role::Renamed => false,
                Role::Current if !file.is_compressed => true,
                _ => file.head.is_some() && !self.is_copy(&file)?,
            };
            if is_new {
                self.cursors.push(Cursor::open(&file, skip_bytes, counters)?);
            }
            self.record.earlier.retain(|(inode, _)| *inode != entry.inode);
        }
        Ok(())
    }

    fn knows(&self, file: &Candidate) -> bool {
        self.cursors.iter().any(|cursor| is_held_by(cursor, file).unwrap_or(false))
    }

    fn is_copy(&mut self, file: &Candidate) -> io::Result<bool> {
        for cursor in &mut self.cursors {
            if is_held_by(cursor, file)? {
                cursor.rank.get_or_insert(file.rank);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reports the logs among the first `known` that no file holds any more.
    fn count_losses(
        &mut self,
        listing: &Listing,
        known: usize,
        counters: &mut LogCounters,
    ) -> io::Result<()> {
        let is_lost = |it: &Cursor| !it.is_open() && it.rank.is_none() && !it.identity.missing;
        // A copy may have been made, or finished, since it was examined.
        if self.cursors.iter().any(is_lost) && !self.list().is_like(listing) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let path = self.path().to_owned();
        for (index, cursor) in self.cursors.iter_mut().enumerate().filter(|(_, it)| is_lost(it)) {
            let identity = &mut cursor.identity;
            let unread = identity.length.saturating_sub(cursor.lines.read_offset());
            let lost_bytes = if identity.finished { 0 } else { unread };
            // The writer may have added to the newest, and to files after it that are gone too.
            let was_newest = index + 1 == known && (self.just_restored || !identity.finished);
            if lost_bytes > 0 || was_newest {
                tracing::warn!(
                    "gap in {}: it was truncated or removed and no copy was found, so lines \
                     written after our last read are lost ({lost_bytes} bytes known)",
                    path.display()
                );
                counters.add_gap(lost_bytes);
            }
            identity.missing = true;
            cursor.lines = Lines::at(cursor.lines.position());
        }
        self.just_restored = false;

        let missing = self.cursors.iter().filter(|cursor| cursor.identity.missing).count();
        let mut surplus = missing.saturating_sub(MISSING_LOGS);
        self.cursors.retain(|cursor| {
            let forget = surplus > 0 && cursor.identity.missing && cursor.rank.is_none();
            surplus -= usize::from(forget);
            !forget
        });
        if missing > MISSING_LOGS {
            self.resumed_in = self.resumed_in.and_then(|it| it.checked_sub(missing - MISSING_LOGS));
        }
        Ok(())
    }
}

fn is_held_by(cursor: &Cursor, file: &Candidate) -> io::Result<bool> {
    cursor.identity.fingerprint.map_or(Ok(false), |fingerprint| file.resembles(&fingerprint))
}

/// Opens a closed cursor's own file again, if the inode still holds the same log.
fn reopen(
    cursor: &mut Cursor,
    files: &mut Vec<Candidate>,
    counters: &mut LogCounters,
) -> io::Result<()> {
    let identity = cursor.identity;
    let own = files.iter().position(|file| Some(file.entry.inode) == identity.inode);
    let Some(index) = own.filter(|_| !identity.finished) else { return Ok(()) };
    let file = &files[index];
    if is_held_by(cursor, file)? && (file.is_compressed || file.entry.length >= identity.length) {
        return cursor.attach(&files.remove(index), counters);
    }
    if file.entry.role == Role::Current {
        cursor.identity.inode = None;
    }
    Ok(())
}

/// Moves a cursor whose own file is gone to the best copy of it.
fn find_copy(
    cursor: &mut Cursor,
    files: &mut Vec<Candidate>,
    counters: &mut LogCounters,
) -> io::Result<()> {
    let identity = cursor.identity;
    if identity.finished || cursor.rank.is_some() {
        return Ok(());
    }
    let mut copies = Vec::new();
    for (index, file) in files.iter().enumerate() {
        let is_current = file.entry.role == Role::Current;
        let is_whole = !file.is_compressed && file.entry.length >= identity.length;
        let usable = match (cursor.is_open(), is_current) {
            // Whatever follows a truncation is new, even if it reads the same.
            (false, true) => is_whole && identity.inode.is_some(),
            (false, false) => true,
            // The writer may still write to the open file, unless a copy has taken its place.
            (true, _) => is_whole && is_current,
        };
        if usable && is_held_by(cursor, file)? {
            copies.push((!file.is_compressed, file.entry.length, index));
        }
    }
    match copies.into_iter().max() {
        Some((_, _, index)) => cursor.attach(&files.remove(index), counters),
        None => Ok(()),
    }
}
