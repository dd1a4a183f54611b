//! Starts the shadows with what swap.state says that Squid held when the log began, or
//! else at the rotation that rewrote it.
//!
//! A journal begins with the objects that were live when Squid last rewrote it, the next victim
//! first, and goes on with additions and deletions as they came. So it can be wound forward to any
//! moment since that rewrite, and never back: what it lists at the rewrite are the survivors.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::profile::Rules;
use super::swap::{self, HeldObjects, Journal, Operation, Record, StoreKey, SwapDir};
use crate::engine::preload::{ContentsList, Held, SharedList};

/// Squid writes a record when the object is on disk, which is after its last request by up to this.
const WRITE_SECONDS: i64 = 2;
const RECORD_BYTES: u64 = 72;
/// Squid gives a `Vary` marker this lifetime, and no Last-Modified.
const MARKER_SECONDS: i64 = 100_000;

struct Journals(Vec<PathBuf>);

/// The contents of these directories, for [`EngineSettings`](crate::engine::settings::EngineSettings).
pub(crate) fn list(dirs: &[SwapDir]) -> SharedList {
    SharedList(Arc::new(Journals(dirs.iter().map(|dir| dir.journal.clone()).collect())))
}

fn short(key: StoreKey) -> u64 {
    u128::from_le_bytes(key) as u64
}

impl ContentsList for Journals {
    fn key(&self, url: &[u8]) -> u64 {
        short(swap::store_key(url))
    }

    fn later_start_ms(&self, time_ms: u64) -> Option<u64> {
        let rewrites = self.0.iter().filter_map(|path| rewrite_after(path, second(time_ms)));
        u64::try_from(rewrites.max()?).ok()?.checked_add(1)?.checked_mul(1000)
    }

    fn read(&self, time_ms: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>> {
        let start = second(time_ms);
        let open = |path: &PathBuf| {
            live_records(path, start)
                .map(Iterator::peekable)
                .map_err(|why| format!("{}: {why}", path.display()))
        };
        // Half of a cache would pass for the whole of a smaller one.
        let mut journals = match self.0.iter().map(open).collect::<Result<Vec<_>, _>>() {
            Ok(journals) if journals.is_empty() => return None,
            Ok(journals) => journals,
            Err(why) => return Some(Err(why)),
        };
        let overhead_bytes = Rules::SquidDefaults.stores().disk.overhead_bytes;
        loop {
            let heads = journals
                .iter_mut()
                .enumerate()
                .filter_map(|(at, it)| Some((it.peek()?.lastref, at)));
            let Some((_, oldest)) = heads.min() else { return Some(Ok(())) };
            journals[oldest].next().iter().for_each(|record| take(&held(record, overhead_bytes)));
        }
    }
}

fn second(time_ms: u64) -> i64 {
    (time_ms / 1000) as i64
}

fn held(record: &Record, overhead_bytes: u64) -> Held {
    let seconds = |time: i64| time.clamp(0, u32::MAX.into()) as u32;
    Held {
        key: short(record.key),
        size: record.size_bytes.saturating_sub(overhead_bytes),
        requests: record.refcount.into(),
        stored: seconds(record.timestamp),
        last: seconds(record.lastref),
        expires: seconds(record.expires),
        modified: seconds(record.lastmod),
        is_marker: record.lastmod < 0
            && record.expires.saturating_sub(record.timestamp) == MARKER_SECONDS,
    }
}

/// The additions that still stood at the second `start`, in the journal's order.
fn live_records(path: &Path, start: i64) -> Result<HeldObjects, String> {
    let held = HeldObjects::before(path, |record| is_added_after(record, start))
        .map_err(|error| error.to_string())?;
    if ends_inside_a_record(path) {
        return Err("it ends inside a record, so it was cut short: copy it again".into());
    }
    if let Some(damaged) = held.grave_damage() {
        return Err(format!("{damaged} of its records are damaged"));
    }
    match rewrite_after(path, start) {
        None => Ok(held),
        Some(_) => Err("Squid rewrote it after the log ended, so it lists the survivors and would \
                        leak the future: add the logs since the last rotation, or give --swap-state \
                        a copy from when they began"
            .into()),
    }
}

/// Within the second `start`, what was stored is known from what was only hit by its date.
fn is_added_after(record: &Record, start: i64) -> bool {
    record.operation == Operation::Add
        && (record.lastref > start
            || record.lastref == start && record.timestamp >= start && record.refcount <= 1)
}

/// If Squid rewrote the journal after the second `start`, the last second that the rewrite shows.
fn rewrite_after(path: &Path, start: i64) -> Option<i64> {
    let records = Journal::open(path).ok()?.map_while(Result::ok);
    let (mut additions, mut survivors, mut is_past_start) = (0u64, 0u64, false);
    let (mut latest, mut rewritten) = (start, start);
    // A rewrite has no deletions.
    for record in records.take_while(|record| record.operation == Operation::Add) {
        // An appended addition is of an object that has only just been asked for, once.
        let was_hit_later = record.lastref > start + WRITE_SECONDS
            && record.timestamp < record.lastref - WRITE_SECONDS;
        let is_out_of_order = is_past_start && record.lastref < start - 3600;
        is_past_start |= is_added_after(&record, start);
        (additions, latest) = (additions + 1, latest.max(record.lastref));
        if record.refcount > 1 && (was_hit_later || is_out_of_order) {
            (survivors, rewritten) = (survivors + 1, latest);
        }
    }
    (survivors > additions / 100).then_some(rewritten)
}

/// Squid may be in the middle of a write, but not for long.
fn ends_inside_a_record(path: &Path) -> bool {
    let length = || path.metadata().map_or(0, |file| file.len());
    let before = length();
    if path.extension().is_some_and(|ending| ending == "gz") || before.is_multiple_of(RECORD_BYTES)
    {
        return false;
    }
    std::thread::sleep(Duration::from_millis(100));
    length() == before
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::squid::swap::testing::{addition, journal};

    const START: i64 = 1_700_000_000;

    fn add(file: u32, name: &str, time: i64) -> Record {
        addition(file, name, 1400, START + time)
    }

    fn delete(record: Record) -> Record {
        Record { operation: Operation::Delete, ..record }
    }

    /// The names among `a` to `f` that the journals held at the start.
    fn read(files: &[Vec<u8>]) -> Result<String, String> {
        let dir = tempfile::tempdir().unwrap();
        let write = |(at, bytes): (usize, &Vec<u8>)| {
            let path = dir.path().join(format!("swap.state.{at}"));
            std::fs::write(&path, bytes).unwrap();
            path
        };
        let (list, mut names) =
            (Journals(files.iter().enumerate().map(write).collect()), String::new());
        let outcome = list.read(START as u64 * 1000 + 500, &mut |held| {
            assert_eq!(held.size, 1000);
            names
                .extend(('a'..='f').find(|name| list.key(name.to_string().as_bytes()) == held.key));
        });
        outcome.unwrap().inspect_err(|_| assert_eq!(names, "")).map(|()| names)
    }

    #[test]
    fn the_journal_is_wound_forward_to_the_start_and_no_further() {
        let (a, b, c) = (add(0, "a", -90), add(1, "b", -80), add(2, "c", -70));
        let records =
            [a, b, c, delete(a), add(0, "d", -10), add(3, "e", 0), delete(b), add(1, "f", 9)];
        assert_eq!(read(&[journal(&records)]), Ok("bcd".into()));
    }

    #[test]
    fn directories_are_merged_by_their_last_requests() {
        let first = journal(&[add(0, "a", -90), add(1, "c", -70)]);
        assert_eq!(
            read(&[first, journal(&[add(0, "b", -80), add(1, "d", -5)])]),
            Ok("abcd".into())
        );
    }

    #[test]
    fn what_was_held_before_a_rewrite_is_refused() {
        let survivor = Record { lastref: START + 60, refcount: 4, ..add(1, "b", -80) };
        let why = read(&[journal(&[add(0, "a", -90), survivor])]).unwrap_err();
        assert!(why.contains("leak the future"), "{why}");
    }

    #[test]
    fn a_journal_that_was_rewritten_later_begins_then() {
        let survivor = Record { lastref: START + 60, refcount: 4, ..add(1, "b", -80) };
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, journal(&[add(0, "a", 10), survivor, add(2, "c", 70)])).unwrap();
        let list = Journals(vec![file.path().to_owned()]);
        let later_ms = list.later_start_ms(START as u64 * 1000).unwrap();
        assert_eq!((later_ms, list.later_start_ms(later_ms)), ((START as u64 + 61) * 1000, None));
        let mut held = 0;
        assert_eq!((list.read(later_ms, &mut |_| held += 1), held), (Some(Ok(())), 2));
    }

    #[test]
    fn the_deletion_that_an_aborted_download_leaves_is_no_damage() {
        let aborted = Record { size_bytes: 0, ..delete(add(1, "b", -80)) };
        assert_eq!(read(&[journal(&[add(0, "a", -90), aborted])]), Ok("a".into()));
    }

    #[test]
    fn one_bad_journal_gives_a_note_and_no_objects() {
        let good = journal(&[add(0, "a", -90), add(1, "b", -80)]);
        let cut = good[..good.len() - 5].to_vec();
        assert!(read(&[good.clone(), cut]).unwrap_err().contains("swap.state.1: it ends inside"));
        assert!(read(&[good, vec![b'x'; 720]]).unwrap_err().contains("swap.state.1"));
    }
}
