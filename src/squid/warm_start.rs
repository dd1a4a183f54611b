//! Starts the shadows with what swap.state says that Squid held when the log began.
//!
//! A journal begins with the objects that were live when Squid last rewrote it, the next victim
//! first, and goes on with additions and deletions as they came. So it can be wound forward to any
//! moment since that rewrite, and never back: what it lists at the rewrite are the survivors.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::profile::Rules;
use super::swap::{self, Journal, Operation, Record, StoreKey, SwapDir};
use crate::engine::preload::{ContentsList, Held, SharedList};

/// Squid writes a record when the object is on disk, which is after its last request by up to this.
const WRITE_SECONDS: i64 = 2;
const RECORD_BYTES: u64 = 72;
/// Marks a file number that holds nothing.
const VACANT: u32 = u32::MAX;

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

    fn read(&self, time_ms: u64, take: &mut dyn FnMut(&Held)) -> Option<Result<(), String>> {
        let start = i64::try_from(time_ms / 1000).unwrap_or(i64::MAX - WRITE_SECONDS);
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

fn held(record: &Record, overhead_bytes: u64) -> Held {
    let seconds = |time: i64| time.clamp(0, u32::MAX.into()) as u32;
    Held {
        key: short(record.key),
        size: record.size_bytes.saturating_sub(overhead_bytes),
        requests: record.refcount.into(),
        last: seconds(record.lastref),
        expires: seconds(record.expires),
        modified: seconds(record.lastmod),
    }
}

/// The additions that still stood at the second `start`, in the journal's order.
fn live_records(path: &Path, start: i64) -> Result<impl Iterator<Item = Record> + use<>, String> {
    // Both are opened first, in case Squid replaces the file while it is being read.
    let open = || Journal::open(path).map_err(|error| error.to_string());
    let (survey, journal) = (open()?, open()?);
    if ends_inside_a_record(path) {
        return Err("it ends inside a record, so it was cut short: copy it again".into());
    }
    let (standing, count) = survey_journal(survey, start)?;
    let records = journal.map_while(Result::ok).take(count as usize).zip(0..);
    Ok(records
        .filter(move |(record, at)| standing.get(record.file as usize) == Some(at))
        .map(|(record, _)| record))
}

/// By file number, the place of the addition that stood at `start`; and how many records came before then.
fn survey_journal(
    mut journal: Journal<impl std::io::Read>,
    start: i64,
) -> Result<(Vec<u32>, u32), String> {
    let mut standing: Vec<u32> = Vec::new();
    let (mut count, mut is_past_start, mut is_past_rewrite) = (0u32, false, false);
    let (mut additions, mut survivors) = (0u64, 0u64);
    for record in journal.by_ref() {
        let record = record.map_err(|error| error.to_string())?;
        let is_addition = record.operation == Operation::Add;
        is_past_rewrite |= !is_addition;
        if is_addition && !is_past_rewrite {
            // An appended addition is of an object that has only just been asked for, once.
            let was_hit_later = record.lastref > start + WRITE_SECONDS
                && record.refcount > 1
                && record.timestamp < record.lastref - WRITE_SECONDS;
            let is_out_of_order =
                is_past_start && record.lastref < start - 3600 && record.refcount > 1;
            survivors += u64::from(was_hit_later || is_out_of_order);
            additions += 1;
        }
        // Within the first second, what was stored is known from what was only hit by its date.
        is_past_start |= is_addition
            && (record.lastref > start
                || record.lastref == start && record.timestamp >= start && record.refcount <= 1);
        if is_past_start || count == VACANT {
            if is_past_rewrite {
                break;
            }
            continue;
        }
        let file = record.file as usize;
        if file >= standing.len() {
            standing.resize(file + 1, VACANT);
        }
        standing[file] = if is_addition { count } else { VACANT };
        count += 1;
    }
    if journal.damaged() > u64::from(count) / 100 {
        return Err(format!("{} of its records are damaged", journal.damaged()));
    }
    if survivors > additions / 100 {
        return Err("Squid rewrote it after the log began, so it lists the survivors and would leak the \
                    future: replay only the logs since the last rotation, or give --swap-state a copy \
                    from when they began"
            .into());
    }
    Ok((standing, count))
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
    fn a_rewrite_after_the_start_is_refused() {
        let survivor = Record { lastref: START + 60, refcount: 4, ..add(1, "b", -80) };
        let why = read(&[journal(&[add(0, "a", -90), survivor])]).unwrap_err();
        assert!(why.contains("leak the future"), "{why}");
    }

    #[test]
    fn one_bad_journal_gives_a_note_and_no_objects() {
        let good = journal(&[add(0, "a", -90), add(1, "b", -80)]);
        let cut = good[..good.len() - 5].to_vec();
        assert!(read(&[good.clone(), cut]).unwrap_err().contains("swap.state.1: it ends inside"));
        assert!(read(&[good, vec![b'x'; 720]]).unwrap_err().contains("swap.state.1"));
    }
}
