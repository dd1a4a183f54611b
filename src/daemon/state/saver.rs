//! Decides when to save, and waits for the disk on a thread of its own.

use std::io::{self, Write};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::folder::Folder;
use crate::daemon::clock::epoch_seconds;
use crate::daemon::view::SnapshotStatus;

pub(crate) struct Saver {
    pub status: SnapshotStatus,
    /// `None` when nothing is to be saved.
    folder: Option<Arc<Folder>>,
    /// It returns the snapshot's length.
    committing: Option<JoinHandle<io::Result<u64>>>,
    last_begun: Instant,
    has_news: bool,
}

impl Saver {
    pub fn new(folder: Option<Folder>, status: SnapshotStatus) -> Self {
        let folder = folder.map(Arc::new);
        Self { status, folder, committing: None, last_begun: Instant::now(), has_news: false }
    }

    /// Says that the state differs from the last snapshot.
    pub fn note_change(&mut self) {
        self.has_news = true;
    }

    pub fn is_due(&self, interval: Duration) -> bool {
        self.has_news && !self.is_committing() && self.last_begun.elapsed() >= interval
    }

    pub fn is_committing(&self) -> bool {
        self.committing.is_some()
    }

    /// Writes what `body` writes. It becomes the latest snapshot in the background.
    pub fn begin(&mut self, body: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        self.finish();
        self.has_news = false;
        self.last_begun = Instant::now();
        let Some(folder) = self.folder.clone() else { return };
        let committing = folder.write(body).and_then(|draft| {
            let commit = move || folder.commit(&draft).map(|()| draft.bytes);
            thread::Builder::new().name("save".into()).spawn(commit)
        });
        match committing {
            Ok(thread) => self.committing = Some(thread),
            Err(error) => self.record(Err(error)),
        }
    }

    /// Takes the outcome of a commit that has ended.
    pub fn poll(&mut self) {
        if self.committing.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish();
        }
    }

    /// Waits until the disk has the snapshot.
    pub fn finish(&mut self) {
        if let Some(thread) = self.committing.take() {
            self.record(thread.join().unwrap_or_else(|_| Err(io::Error::other("a panic"))));
        }
    }

    fn record(&mut self, outcome: io::Result<u64>) {
        let Some(folder) = &self.folder else { return };
        let status = &mut self.status;
        match outcome {
            Ok(bytes) => {
                status.saves += 1;
                status.last_saved_seconds = epoch_seconds();
                status.last_bytes = bytes;
                status.last_duration_seconds = self.last_begun.elapsed().as_secs_f64();
                status.error = None;
            }
            Err(error) => {
                let message =
                    format!("cannot save the state in {}: {error}", folder.path().display());
                tracing::error!("{message}; any earlier snapshot is kept");
                status.failures += 1;
                status.error = Some(message);
                self.has_news = true;
            }
        }
    }
}
