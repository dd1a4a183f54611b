//! Decides when to look at the logs again.
//!
//! While lines flow we look on a short timer and watch nothing, as an event for each of the proxy's
//! writes would cost more than reading them. In a lull `notify` wakes us, with a long timer behind it.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

/// The short timer, for a reader that acts on each line and for one that only counts.
const URGENT_INTERVAL: Duration = Duration::from_millis(10);
const BUSY_INTERVAL: Duration = Duration::from_millis(50);
const IDLE_INTERVAL: Duration = Duration::from_millis(500);

/// How long after the last line or event the short timer runs on.
const LULL: Duration = Duration::from_millis(500);

/// Ends a wait from another thread.
#[derive(Clone)]
pub(crate) struct Waker(Arc<UnixStream>);

impl Waker {
    pub fn ring(&self) {
        // If the socket is full, a ring is already waiting to be heard.
        let _ = (&*self.0).write(&[0]);
    }
}

pub(crate) struct Waiter {
    waker: Waker,
    rings: UnixStream,
    /// `None` where there is no inotify, which leaves the timer.
    watcher: Option<RecommendedWatcher>,
    watched: Vec<PathBuf>,
    last_activity: Instant,
}

impl Waiter {
    pub fn new() -> io::Result<Self> {
        let (ringer, rings) = UnixStream::pair()?;
        ringer.set_nonblocking(true)?;
        rings.set_nonblocking(true)?;
        let waker = Waker(Arc::new(ringer));
        let hint = waker.clone();
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let watcher = RecommendedWatcher::new(move |_| hint.ring(), config)
            .inspect_err(|error| tracing::warn!("no file events, so polling instead: {error}"))
            .ok();
        Ok(Self { waker, rings, watcher, watched: Vec::new(), last_activity: Instant::now() })
    }

    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Says that lines were just read.
    pub fn note_activity(&mut self) {
        self.last_activity = Instant::now();
    }

    /// Returns when it is time to look at `dirs` and `pipes`, or the waker rings.
    pub fn wait(&mut self, dirs: Vec<PathBuf>, pipes: &[BorrowedFd], is_urgent: bool) {
        let busy = self.last_activity.elapsed() < LULL;
        let added = self.watch(if busy { Vec::new() } else { dirs });
        // A write just before a new watch gave no event.
        let short = if is_urgent { URGENT_INTERVAL } else { BUSY_INTERVAL };
        let timeout = if busy || added { short } else { IDLE_INTERVAL };
        let fds = pipes.iter().copied().chain([self.rings.as_fd()]);
        let mut fds: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // An interrupted wait is only an early look.
        let _ = poll(&mut fds, PollTimeout::try_from(timeout).unwrap_or(PollTimeout::ZERO));
        if self.rings.read(&mut [0; 4096]).is_ok() && !busy {
            self.note_activity();
        }
    }

    /// Watches `dirs` and no others. True if one of them is newly watched.
    fn watch(&mut self, dirs: Vec<PathBuf>) -> bool {
        let Some(watcher) = &mut self.watcher else { return false };
        for dir in self.watched.extract_if(.., |dir| !dirs.contains(dir)) {
            // It fails if the folder is gone, and the watch with it.
            let _ = watcher.unwatch(&dir);
        }
        let before = self.watched.len();
        for dir in dirs {
            if !self.watched.contains(&dir)
                && watcher.watch(&dir, RecursiveMode::NonRecursive).is_ok()
            {
                self.watched.push(dir);
            }
        }
        self.watched.len() > before
    }
}
