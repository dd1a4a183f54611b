//! Shares the live cache between the thread that feeds it and those that ask it.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::{Live, LiveFigures, LiveSettings};
use crate::cache::request::Batch;
use crate::cache::saved::StateError;
use crate::collections::pages;
use crate::policy::registry::{PolicyError, Registry};

/// An answer waits for at most this many requests and disk events.
const STEPS_PER_LOCK: usize = 16;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct LiveHandle(Arc<Locks>);

struct Locks {
    live: RwLock<Live>,
    /// Held by writers and by long readers. A writer that waited on `live` itself for a snapshot to
    /// end would hold up every answer behind it.
    turn: Mutex<()>,
    /// The readers that found `live` locked, and do not have it yet.
    waiting: AtomicUsize,
}

impl LiveHandle {
    pub fn new(settings: &LiveSettings, registry: &Registry) -> Result<Self, PolicyError> {
        Live::new(settings, registry).map(Self::of)
    }

    /// Reads a live cache off the front of `bytes`, keeping whatever applies under `settings`.
    pub fn load(
        bytes: &mut &[u8],
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        Live::load(bytes, settings, registry).map(Self::of)
    }

    fn of(live: Live) -> Self {
        let (turn, waiting) = Default::default();
        Self(Arc::new(Locks { live: RwLock::new(live), turn, waiting }))
    }

    /// For a short question.
    pub fn read(&self) -> RwLockReadGuard<'_, Live> {
        self.0.live.try_read().unwrap_or_else(|| {
            self.0.waiting.fetch_add(1, Ordering::Relaxed);
            let live = self.0.live.read();
            self.0.waiting.fetch_sub(1, Ordering::Relaxed);
            live
        })
    }

    pub fn figures(&self) -> LiveFigures {
        self.read().figures()
    }

    /// Makes a short change, unless the cache is being fed or saved.
    pub fn try_change<T>(&self, change: impl FnOnce(&mut Live) -> T) -> Option<T> {
        let _turn = self.0.turn.try_lock()?;
        Some(change(&mut self.0.live.write()))
    }

    /// The batch must carry URLs.
    pub fn feed(&self, batch: &Batch) {
        pages::with_small_pages(|| self.feed_in_steps(batch));
    }

    fn feed_in_steps(&self, batch: &Batch) {
        let _turn = self.0.turn.lock();
        let mut events = batch.disk.iter().peekable();
        let mut served = 0;
        while served < batch.requests.len() || events.peek().is_some() {
            let mut live = self.0.live.write();
            for _ in 0..STEPS_PER_LOCK {
                let request = batch.requests.get(served);
                let due =
                    events.next_if(|event| event.after as usize <= served || request.is_none());
                if let Some(event) = due {
                    live.disk_event(event, batch);
                } else if let Some(request) = request {
                    live.prefetch(&batch.requests[served..]);
                    live.request(request, batch.url(request.url));
                    served += 1;
                }
            }
            RwLockWriteGuard::unlock_fair(live);
            // A reader on this core has yielded it to us, and would wait out our whole time slice.
            while self.0.waiting.load(Ordering::Relaxed) > 0 {
                thread::yield_now();
            }
        }
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        let _turn = self.0.turn.lock();
        self.read().save(out)
    }

    /// Applies new settings. The old cache answers until the new is ready; on error it stays.
    pub fn reconfigure(
        &self,
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<(), PolicyError> {
        let _turn = self.0.turn.lock();
        if self.read().settings == *settings {
            return Ok(());
        }
        let mut bytes = Vec::new();
        self.read().save(&mut bytes).map_err(|error| PolicyError(error.to_string()))?;
        let new = Live::load(&mut &bytes[..], settings, registry);
        let new = new.map_err(|error| PolicyError(error.to_string()))?;
        // Freeing takes long too, so the lock goes first.
        let old = std::mem::replace(&mut *self.0.live.write(), new);
        drop(old);
        Ok(())
    }
}
