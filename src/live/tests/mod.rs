mod cases;
mod hidden;
mod inventory;
mod steered;

use std::collections::BTreeMap;

use super::{Decision, KeyScheme, Live, LiveHandle, LiveSettings, PurgeResult, Victim};
use crate::cache::request::{Batch, DiskChange, DiskEvent, DiskFile, Request, Served, Storable};
use crate::cache::url_cache::UrlCacheOrder;
use crate::policy::registry::Registry;
use crate::squid::log::url;
use crate::squid::profile::{CacheDir, DirKind, Rules, SquidPolicy, SquidProfile};
use crate::squid::swap::store_key;
use crate::units::{GB, KB, MB};

/// A body of this size takes one block.
const SMALL: u64 = 1000;
const BLOCK: u64 = 4 * KB;

const NAMING: KeyScheme = KeyScheme {
    seed: 0,
    real_key: store_key,
    cut_short: url::stripped,
    is_cut_short: |url| url.ends_with(b"?"),
    without_login: url::without_credentials,
    id_rule: None,
    common_part: |name| name,
    signature: 0,
};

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
        has_disk_events: true,
        reports_all_removals: true,
        has_one_owner: true,
        hides_queries: true,
        purges: true,
        dry_run: false,
        memory_bytes: Some(4 * MB),
        most_objects: 0,
        spare_memory_bytes: GB,
        url_cache_entries: None,
        url_cache_order: UrlCacheOrder::Recency,
        naming: NAMING,
    }
}

fn key(url: &str) -> u64 {
    NAMING.key_of_url(url.as_bytes())
}

/// A Squid that asks a live cache before it stores, logs what it does, and evicts only on request.
/// URLs that begin with `v` are variants, those that begin with `m` are Vary markers, and those
/// that begin with `u` are uncacheable.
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
        let has_store_log = settings.has_disk_events;
        Self { live, has_store_log, disk: BTreeMap::new(), files: 0, time_ms: 0 }
    }

    fn admit(&self, url: &str) -> Decision {
        self.live.admit(key(url), url.as_bytes(), None)
    }

    fn read(&self) -> parking_lot::RwLockReadGuard<'_, Live> {
        self.live.read_within(std::time::Duration::ZERO).unwrap()
    }

    /// The URL that the live cache has kept, or else the one in the victim's file.
    fn url_of(&self, victim: &Victim) -> String {
        let kept = victim.url.as_ref().map(|url| String::from_utf8(url.to_vec()).unwrap());
        let in_file = || self.disk.iter().find(|(_, (file, _))| Some(*file) == victim.file);
        kept.unwrap_or_else(|| in_file().unwrap().0.clone())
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
        let url = batch.push_url(url::stripped(url.as_bytes()));
        batch.requests.push(change(Request { url, served: Served::Miss, ..request }));
        self.live.feed(&batch);
    }

    fn store(&mut self, url: &str, size: u64) {
        self.files += 1;
        let file = DiskFile { log: 0, dir: 0, file: self.files };
        self.disk.insert(url.to_owned(), (file, size));
        let mut batch = Batch::default();
        let (key, purgeable) = (key(url), !url.starts_with(['v', 'm']) && !url.contains('?'));
        let is_marker = url.starts_with('m');
        let mark = if url.starts_with('v') { "accept" } else { "" };
        let real_key = store_key(format!("{url}{mark}").as_bytes());
        let url = batch.push_url(url::stripped(url.as_bytes()));
        self.log_change(
            batch,
            DiskChange::Stored { file, key, url, size, purgeable, is_marker, real_key },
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
            let url = self.url_of(&doomed);
            let held = self.disk.contains_key(&url);
            let result = if held { PurgeResult::Purged } else { PurgeResult::Absent };
            self.live.try_change(|live| live.settle(&doomed, result));
            self.release(&url);
            urls.push(url);
        }
        urls.join(" ")
    }

    fn victims(&self) -> String {
        let victims = self.read().victims(usize::MAX);
        victims.iter().map(|(victim, _)| self.url_of(victim)).collect::<Vec<_>>().join(" ")
    }

    fn saved(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.live.save(&mut bytes).unwrap();
        bytes
    }

    fn reconfigure(&mut self, settings: &LiveSettings) {
        self.live.reconfigure(settings, &Registry::standard()).unwrap();
        self.has_store_log = settings.has_disk_events;
    }
}
