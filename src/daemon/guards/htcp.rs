//! Notices when Squid has lost much memory to our CLRs, which only a restart gives back.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use crate::squid::purge::BYTES_LOST_PER_CLR;

/// Squid may lose one part in this many of the machine's memory.
const MEMORY_SHARE: u64 = 16;
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(in crate::daemon) struct ClrWatch {
    /// The CLRs before Squid last started. Those of an earlier daemon are unknown.
    earlier: u64,
    /// When Squid wrote its PID file, as of the last look that found one.
    started: Option<SystemTime>,
    last_look: Option<Instant>,
}

impl ClrWatch {
    /// The bytes that this Squid has lost. `cleared` counts the objects that CLRs have removed.
    pub fn lost_bytes(&mut self, cleared: u64, pid_file: Option<&Path>, now: Instant) -> u64 {
        if cleared > 0 && self.last_look.is_none_or(|last| now >= last + LOOK_INTERVAL) {
            self.last_look = Some(now);
            let started = pid_file.and_then(|path| path.metadata().ok()?.modified().ok());
            if started.zip(self.started).is_some_and(|(new, old)| new != old) {
                self.earlier = cleared;
            }
            self.started = started.or(self.started);
        }
        (cleared - self.earlier).saturating_mul(BYTES_LOST_PER_CLR)
    }

    /// With no PID file to go by, a reload is taken to say that Squid has been restarted.
    pub fn take_reload(&mut self, cleared: u64) {
        if self.started.is_none() {
            self.earlier = cleared;
        }
    }

    pub fn is_too_much(lost_bytes: u64, machine_bytes: u64) -> bool {
        lost_bytes > machine_bytes / MEMORY_SHARE
    }
}

#[cfg(test)]
#[test]
fn the_count_begins_again_when_squid_does() {
    let (mut watch, file) = (ClrWatch::default(), tempfile::NamedTempFile::new().unwrap());
    let start = Instant::now();
    let lost = |watch: &mut ClrWatch, cleared| {
        watch.lost_bytes(cleared, Some(file.path()), start + Duration::from_secs(cleared))
    };
    assert_eq!(lost(&mut watch, 10), 1200);
    watch.take_reload(10);
    assert_eq!(lost(&mut watch, 20), 2400);
    file.as_file().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    assert_eq!([lost(&mut watch, 30), lost(&mut watch, 35)], [0, 600]);
}
