//! Shares the live cache between the thread that feeds it and those that ask it.
//!
//! [`LiveHandle::admit`] never waits: while the cache is locked, the recent answers stand in for it.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::recent_answers::RecentAnswers;
use super::{
    Coverage, Decision, DirSet, Inventory, KeyScheme, Live, LiveFigures, LiveSettings, Reason,
    WriteRoom,
};
use crate::cache::request::Batch;
use crate::cache::saved::StateError;
use crate::collections::pages;
use crate::policy::registry::{PolicyError, Registry};

/// The requests and disk events that are taken in between two chances for others to lock.
const STEPS_PER_LOCK: usize = 256;

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct LiveHandle(Arc<Parts>);

struct Parts {
    live: RwLock<Live>,
    /// These four are as `live` had them when it was last unlocked.
    naming: RwLock<Arc<KeyScheme>>,
    write_room: RwLock<WriteRoom>,
    recent_answers: RwLock<Arc<RecentAnswers>>,
    figures: Mutex<LiveFigures>,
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
        Self(Arc::new(Parts {
            naming: RwLock::new(Arc::new(live.settings.naming.clone())),
            write_room: RwLock::new(live.write_room()),
            recent_answers: RwLock::new(Arc::clone(&live.recent_answers)),
            figures: Mutex::new(live.figures()),
            live: RwLock::new(live),
        }))
    }

    pub fn naming(&self) -> Arc<KeyScheme> {
        Arc::clone(&self.0.naming.read())
    }

    pub fn write_room(&self) -> WriteRoom {
        *self.0.write_room.read()
    }

    /// Whether the real cache should store this URL if it is asked for now. `key` is its key.
    pub fn admit(&self, key: u64, url: &[u8], size: Option<u64>) -> Decision {
        match self.0.live.try_read() {
            Some(live) => live.admit(live.present_key(key, url), size),
            None => {
                self.0.recent_answers.try_read().map_or(Reason::Behind.into(), |it| it.answer(key))
            }
        }
    }

    /// Whether the object has been logged. It never waits, and in doubt says yes.
    pub fn knows(&self, key: u64) -> bool {
        match self.0.live.try_read() {
            Some(live) => live.recorder.url_cache.find(key).is_some(),
            None => self.0.recent_answers.try_read().is_none_or(|answers| answers.knows(key)),
        }
    }

    /// `None` if an inventory or a reload holds the cache for longer than `patience`.
    pub fn read_within(&self, patience: Duration) -> Option<RwLockReadGuard<'_, Live>> {
        self.0.live.try_read_for(patience)
    }

    pub fn figures(&self) -> LiveFigures {
        self.0.figures.lock().clone()
    }

    /// Makes a short change, unless the cache is in use.
    pub fn try_change<T>(&self, change: impl FnOnce(&mut Live) -> T) -> Option<T> {
        self.0.live.try_write().map(|live| self.apply(live, change))
    }

    /// The batch must carry URLs.
    pub fn feed(&self, batch: &Batch) {
        let naming = self.naming();
        let names = Vec::from_iter(batch.requests.iter().map(|it| naming.name(batch.url(it.url))));
        let keys = Vec::from_iter(names.iter().map(|name| naming.key_of_name(name)));
        let mut events = batch.disk.iter().peekable();
        let mut served = 0;
        while served < keys.len() || events.peek().is_some() {
            let steps = |live: &mut Live| {
                for _ in 0..STEPS_PER_LOCK {
                    let request = batch.requests.get(served);
                    let due = events.next_if(|it| it.after as usize <= served || request.is_none());
                    match (due, request) {
                        (Some(event), _) => live.disk_event(event, batch),
                        (None, Some(request)) => {
                            live.prefetch(&keys[served..]);
                            live.request(keys[served], request, &names[served]);
                            served += 1;
                        }
                        (None, None) => break,
                    }
                }
            };
            pages::with_small_pages(|| self.apply(self.0.live.write(), steps));
        }
    }

    /// Says which directories' files can be read, ahead of the inventory that will find out for sure.
    pub fn expect_readable(&self, readable: DirSet) {
        self.apply(self.0.live.write(), |live| live.coverage.readable = readable);
    }

    /// `list` hands over each directory that it can list, and says how far that went.
    pub fn take_inventory(&self, now_ms: u64, list: impl FnOnce(&mut Inventory) -> Coverage) {
        self.apply(self.0.live.write(), |live| live.take_inventory(now_ms, list));
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        self.0.live.read().save(out)
    }

    /// On error nothing changes.
    pub fn reconfigure(
        &self,
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<(), PolicyError> {
        self.apply(self.0.live.write(), |live| match live.settings == *settings {
            true => Ok(()),
            false => live.reconfigure(settings, registry),
        })
    }

    fn apply<T>(&self, mut live: RwLockWriteGuard<Live>, change: impl FnOnce(&mut Live) -> T) -> T {
        let result = change(&mut live);
        live.publish_first_request();
        if !Arc::ptr_eq(&self.0.recent_answers.read(), &live.recent_answers) {
            let new = Arc::clone(&live.recent_answers);
            // Freeing a large table takes long, so the lock goes first.
            let old = std::mem::replace(&mut *self.0.recent_answers.write(), new);
            drop(old);
        }
        if **self.0.naming.read() != live.settings.naming {
            *self.0.naming.write() = Arc::new(live.settings.naming.clone());
        }
        if self.write_room() != live.write_room() {
            *self.0.write_room.write() = live.write_room();
        }
        *self.0.figures.lock() = live.figures();
        RwLockWriteGuard::unlock_fair(live);
        result
    }
}
