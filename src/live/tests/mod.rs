mod cases;
mod steered;

use std::collections::BTreeMap;

use super::{Decision, LiveHandle, LiveSettings, PurgeResult};
use crate::cache::request::{Batch, DiskChange, DiskEvent, DiskFile, Request, Served, Storable};
use crate::cache::url_cache::UrlCacheOrder;
use crate::collections::hash::url_key;
use crate::policy::registry::Registry;
use crate::squid::profile::{CacheDir, DirKind, Rules, SquidPolicy, SquidProfile};
use crate::units::{GB, KB, MB};

/// A body of this size takes one block.
const SMALL: u64 = 1000;
const BLOCK: u64 = 4 * KB;

/// A live cache with a budget of `blocks`, beside a far larger disk that has a store.log.
fn settings(policy: &str, blocks: u64) -> LiveSettings {
    let dir = CacheDir {
        kind: DirKind::Files { policy: SquidPolicy::Lru },
        capacity_bytes: GB,
        min_object_bytes: 0,
        max_object_bytes: 4 * MB,
        written: Vec::new(),
    };
    let squid = SquidProfile { dirs: vec![dir], swap_low_percent: 100, ..SquidProfile::default() };
    LiveSettings {
        policy: policy.to_owned(),
        size_bytes: blocks * BLOCK,
        rules: Rules::Squid(squid).stores(),
        has_store_log: true,
        purges: true,
        dry_run: false,
        memory_bytes: 4 * MB,
        url_cache_entries: None,
        url_cache_order: UrlCacheOrder::Recency,
        url_seed: 0,
    }
}

fn key(url: &str) -> u64 {
    url_key(url.as_bytes(), 0)
}

/// A Squid that asks a live cache before it stores, logs what it does, and evicts only on request.
/// URLs that begin with `v` have variants, and those that begin with `u` are uncacheable.
struct Rig {
    live: LiveHandle,
    has_store_log: bool,
    /// The file and size of each URL on disk.
    disk: BTreeMap<String, (DiskFile, u64)>,
    files: u32,
    time_ms: u64,
}

impl Rig {
    fn new(settings: &LiveSettings) -> Self {
        let live = LiveHandle::new(settings, &Registry::standard()).unwrap();
        let has_store_log = settings.has_store_log;
        Self { live, has_store_log, disk: BTreeMap::new(), files: 0, time_ms: 0 }
    }

    fn admit(&self, url: &str) -> Decision {
        self.live.read().admit(key(url), None)
    }

    /// `H` for each hit and `-` for each miss.
    fn play(&mut self, urls: &str) -> String {
        urls.split(' ').map(|url| if self.get(url, SMALL) { 'H' } else { '-' }).collect()
    }

    fn get(&mut self, url: &str, size: u64) -> bool {
        let hit = self.disk.contains_key(url);
        let stores = !hit && !url.starts_with('u') && self.admit(url).admits();
        if stores {
            self.store(url, size);
        }
        let storable = match (hit, self.has_store_log) {
            (false, false) => Storable::Assumed,
            _ if hit || stores => Storable::Yes,
            _ => Storable::Released,
        };
        let squid = if hit { Served::Hit } else { Served::Miss };
        self.log_request(url, |request| Request {
            size,
            bytes: size,
            storable,
            served: squid,
            ..request
        });
        hit
    }

    fn log_request(&mut self, url: &str, change: impl FnOnce(Request) -> Request) {
        self.time_ms += 500;
        let mut batch = Batch::default();
        let request = Request::traced(key(url), self.time_ms, SMALL);
        let url = batch.push_url(url.as_bytes());
        batch.requests.push(change(Request { url, served: Served::Miss, ..request }));
        self.live.feed(&batch);
    }

    fn store(&mut self, url: &str, size: u64) {
        self.files += 1;
        let file = DiskFile { log: 0, dir: 0, file: self.files };
        self.disk.insert(url.to_owned(), (file, size));
        let mut batch = Batch::default();
        let (key, purgeable) = (key(url), !url.starts_with('v') && !url.ends_with('?'));
        let url = batch.push_url(url.as_bytes());
        self.log_change(
            batch,
            DiskChange::Stored { file, key, url, size, purgeable, real_key: [0; 16] },
        );
    }

    fn release(&mut self, url: &str) -> bool {
        let Some((file, _)) = self.disk.remove(url) else { return false };
        self.log_change(Batch::default(), DiskChange::Released { file });
        true
    }

    fn log_change(&mut self, mut batch: Batch, change: DiskChange) {
        batch.disk.push(DiskEvent { after: 0, time_ms: self.time_ms, change });
        if self.has_store_log {
            self.live.feed(&batch);
        }
    }

    /// Purges all that is doomed, and lists it.
    fn purge(&mut self) -> String {
        let mut urls = Vec::new();
        while let Some(doomed) = self.live.try_change(|live| live.take_doomed()).unwrap() {
            let url = String::from_utf8(doomed.url.to_vec()).unwrap();
            let held = self.disk.contains_key(&url);
            let result = if held { PurgeResult::Purged } else { PurgeResult::Absent };
            self.live.try_change(|live| live.settle(&doomed, result));
            self.release(&url);
            urls.push(url);
        }
        urls.join(" ")
    }

    fn victims(&self) -> String {
        let victims = self.live.read().victims(usize::MAX);
        victims.into_iter().map(|victim| victim.url).collect::<Vec<_>>().join(" ")
    }

    fn saved(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.live.save(&mut bytes).unwrap();
        bytes
    }

    fn reconfigure(&mut self, settings: &LiveSettings) {
        self.live.reconfigure(settings, &Registry::standard()).unwrap();
        self.has_store_log = settings.has_store_log;
    }
}
