//! Whether Squid has taken up an edit of its configuration, as far as cache.log and the PID file show.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::conf::edit::needs_restart;
use super::conf::{DEFAULT_PATH, SquidConf, last};
use super::purge::pid_file;
use crate::units::MB;

const DEFAULT_LOG: &str = "/var/log/squid/cache.log";
/// How much is read of the end of each cache.log.
const TAIL_BYTES: u64 = 2 * MB;
/// Every time zone is a multiple of this from UTC.
const ZONE_STEP_SECONDS: f64 = 900.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Uptake {
    /// In milliseconds since the epoch.
    Loaded {
        at_ms: u64,
    },
    /// Squid is running, and has not read its configuration since the edit.
    NotLoaded,
    /// It has, but the edit changes what it reads only when it starts.
    NeedsRestart,
    Unknown,
}

/// When the files of a configuration last changed. A copy or a rename may keep the time of
/// modification, so this goes by the inodes.
pub(crate) fn changed_ms(conf: &SquidConf) -> u64 {
    let changed = |path: &PathBuf| path.metadata().map(|it| in_ms(it.ctime(), it.ctime_nsec()));
    conf.paths().iter().flat_map(changed).max().unwrap_or(0)
}

/// When a file of it was last written, wherever that was.
pub(crate) fn written_ms(conf: &SquidConf) -> u64 {
    conf.paths().iter().filter_map(|path| modified_ms(path)).max().unwrap_or(0)
}

/// Squid ran under `old`, whose files became `new` at `edited_ms`.
pub(crate) fn uptake(old: &SquidConf, new: &SquidConf, edited_ms: u64) -> Uptake {
    let [pid_ms, new_pid_ms] = [old, new].map(|it| modified_ms(&own_pid_file(it)?));
    let mut logs = Vec::from_iter([old, new].into_iter().filter_map(cache_log));
    logs.dedup();
    let mut said = Said::default();
    for log in &logs {
        for rotation in ["", ".0", ".1"] {
            let mut path = log.clone().into_os_string();
            path.push(rotation);
            said.read(path.as_ref(), edited_ms);
        }
    }
    let started = [said.started_ms, new_pid_ms.filter(|&it| it >= edited_ms)];
    let reconfigured = said.reconfigured_ms.filter(|_| !needs_restart(old, new));
    if let Some(at_ms) = started.into_iter().chain([reconfigured]).flatten().min() {
        return Uptake::Loaded { at_ms: at_ms.max(edited_ms) };
    } else if said.reconfigured_ms.is_some() {
        return Uptake::NeedsRestart;
    }
    // Silence proves something only in a log that this Squid writes, at a level that has the line.
    let is_quiet = last(&old.directives, "debug_options")
        .is_some_and(|it| it.args.iter().any(|level| ["ALL,0", "1,0"].contains(&level.as_str())));
    let written_ms = logs.first().and_then(|log| modified_ms(log));
    let is_in_use = pid_ms.zip(written_ms).is_some_and(|(started, written)| written >= started);
    if is_in_use && said.reaches_back && !is_quiet { Uptake::NotLoaded } else { Uptake::Unknown }
}

/// What the logs say from some time on.
#[derive(Default)]
struct Said {
    started_ms: Option<u64>,
    reconfigured_ms: Option<u64>,
    /// Whether what was read begins before that time.
    reaches_back: bool,
}

impl Said {
    fn read(&mut self, path: &Path, since_ms: u64) -> Option<()> {
        // A pipe or a terminal would block, or take the lines from their reader.
        let length = path.metadata().ok().filter(|it| it.is_file())?.len();
        let (mut file, written_ms) = (File::open(path).ok()?, modified_ms(path)?);
        if written_ms < since_ms {
            self.reaches_back |= path.extension().is_none_or(|it| it != "0" && it != "1");
            return None;
        }
        let mut text = Vec::new();
        file.seek(SeekFrom::Start(length.saturating_sub(TAIL_BYTES))).ok()?;
        file.take(TAIL_BYTES).read_to_end(&mut text).ok()?;
        self.take(&String::from_utf8_lossy(&text), written_ms, since_ms)
    }

    fn take(&mut self, text: &str, written_ms: u64, since_ms: u64) -> Option<()> {
        // The lines are in Squid's local time, which need not be ours. The last dates the file.
        let ahead = (text.lines().rev().find_map(stamp)? - (written_ms / 1000) as i64) as f64;
        let ahead = ((ahead / ZONE_STEP_SECONDS).round() * ZONE_STEP_SECONDS) as i64;
        let time_ms = |line| stamp(line).map(|seconds| in_ms(seconds - ahead, 0));
        let since_ms = since_ms - since_ms % 1000;
        self.reaches_back |= text.lines().find_map(time_ms)? <= since_ms;
        for line in text.lines() {
            let earliest = match line.split_once("| ").map_or("", |(_, message)| message) {
                it if it.starts_with("Starting Squid Cache") => &mut self.started_ms,
                it if it.starts_with("Reconfiguring Squid Cache") => &mut self.reconfigured_ms,
                _ => continue,
            };
            let found = time_ms(line).filter(|&time_ms| time_ms >= since_ms);
            *earliest = earliest.iter().copied().chain(found).min();
        }
        Some(())
    }
}

/// The time that a line starts with, in epoch seconds as if it were of UTC.
fn stamp(line: &str) -> Option<i64> {
    let time = DateTime::strptime("%Y/%m/%d %H:%M:%S", line.get(..19)?).ok()?;
    Some(Offset::UTC.to_timestamp(time).ok()?.as_second())
}

/// Whether the files in the usual places are this Squid's, and not another's on the same host.
fn is_the_usual_squid(conf: &SquidConf) -> bool {
    let folder = Path::new(DEFAULT_LOG).parent();
    conf.profile.source.path == Path::new(DEFAULT_PATH)
        || conf.all_access_logs.iter().any(|log| log.path.parent() == folder)
}

fn own_pid_file(conf: &SquidConf) -> Option<PathBuf> {
    let is_named = last(&conf.directives, "pid_filename").is_some();
    (is_named || is_the_usual_squid(conf)).then(|| pid_file(conf))
}

fn cache_log(conf: &SquidConf) -> Option<PathBuf> {
    match last(&conf.directives, "cache_log") {
        Some(line) => Some(line.args.first()?.trim_start_matches("stdio:").into()),
        None => is_the_usual_squid(conf).then(|| DEFAULT_LOG.into()),
    }
}

fn modified_ms(path: &Path) -> Option<u64> {
    path.metadata().ok().map(|it| in_ms(it.mtime(), it.mtime_nsec()))
}

fn in_ms(seconds: i64, nanoseconds: i64) -> u64 {
    seconds.saturating_mul(1000).saturating_add(nanoseconds / 1_000_000).max(0) as u64
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    /// 2026/03/17 13:05:00 UTC.
    const EDITED: u64 = 1_773_752_700;
    const STARTING: &str = "Starting Squid Cache version 7.7 for x86_64-pc-linux-gnu...";
    const RECONFIGURING: &str = "Reconfiguring Squid Cache (version 7.7)...";

    /// Each file has a name, the seconds after the edit at which it was written, and a text.
    fn after(edit: &str, files: &[(&str, i64, &str)]) -> Uptake {
        let dir = tempfile::tempdir().unwrap();
        for (name, seconds, text) in files {
            std::fs::write(dir.path().join(name), text).unwrap();
            let time = UNIX_EPOCH + Duration::from_secs(EDITED.saturating_add_signed(*seconds));
            File::open(dir.path().join(name)).unwrap().set_modified(time).unwrap();
        }
        let [old, new] = ["", edit].map(|edit| {
            let at = dir.path().display();
            let text = format!(
                "cache_log {at}/cache.log\npid_filename {at}/pid\n{edit}\ncache_dir ufs /c 9 1 1\n"
            );
            SquidConf::parse(&dir.path().join("squid.conf"), text.as_bytes()).unwrap()
        });
        uptake(&old, &new, EDITED * 1000)
    }

    fn loaded(seconds: u64) -> Uptake {
        Uptake::Loaded { at_ms: (EDITED + seconds) * 1000 }
    }

    #[test]
    fn a_reconfigure_counts_in_any_time_zone_and_after_a_rotation() {
        for (hour, name) in [("13", "cache.log"), ("08", "cache.log"), ("22", "cache.log.1")] {
            let log = format!(
                "2026/03/17 {hour}:04:00| {RECONFIGURING}\n2026/03/17 {hour}:05:30 kid1| \
                 {RECONFIGURING}\n2026/03/17 {hour}:06:00 kid1| Done\n    and more\n"
            );
            assert_eq!(after("cache_mem 1 MB", &[(name, 60, &log)]), loaded(30));
        }
    }

    #[test]
    fn another_policy_takes_a_restart() {
        let (edit, log) = ("cache_replacement_policy heap GDSF", "2026/03/17 13:05:30| ");
        let reconfigured = ("cache.log", 30, &*format!("{log}{RECONFIGURING}"));
        assert_eq!(after(edit, &[reconfigured]), Uptake::NeedsRestart);
        assert_eq!(after(edit, &[reconfigured, ("pid", 40, "7")]), loaded(40));
        assert_eq!(after(edit, &[("cache.log", 30, &format!("{log}{STARTING}"))]), loaded(30));
    }

    #[test]
    fn only_the_log_of_a_running_squid_shows_that_an_edit_is_not_loaded() {
        let log = format!("2026/03/17 13:04:00| {STARTING}\n2026/03/17 13:06:00| a URL {STARTING}");
        let (log, pid) = (("cache.log", 60, &*log), ("pid", -60, "7"));
        let late = ("cache.log", 60, "2026/03/17 13:06:00| rotated");
        let after = |files: &[_]| after("cache_mem 1 MB", files);
        assert_eq!(after(&[log, pid]), Uptake::NotLoaded);
        assert_eq!(after(&[("cache.log", -30, ""), pid]), Uptake::NotLoaded);
        for files in [&[log][..], &[pid], &[late, pid], &[("cache.log", -900, ""), pid]] {
            assert_eq!(after(files), Uptake::Unknown);
        }
    }
}
