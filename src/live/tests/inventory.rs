//! Adopting what the real cache holds, and noticing when it has lost it.

use super::*;
use crate::live::{Coverage, DirSet, ListedObject, Reason};

impl Rig {
    /// Puts objects on the disk unseen, as if before we started.
    fn preload(&mut self, urls: impl IntoIterator<Item = String>) {
        for url in urls {
            self.files += 1;
            self.disk.insert(url, (DiskFile { log: 0, dir: 0, file: self.files }, SMALL));
        }
    }

    /// Lists the disk, where a higher file was used later. `hits` came after all of those uses.
    pub(super) fn take_inventory(&self, hits: &str) {
        self.live.take_inventory(1_000_000, |inventory| {
            let objects = self.disk.iter().map(|(url, &(file, size))| ListedObject {
                key: key(url),
                file,
                file_bytes: size + 400,
                last_used_ms: u64::from(file.file) * 1000,
                requests: 1,
            });
            inventory.add_directory(0, objects);
            hits.split_whitespace().for_each(|url| inventory.add_hit(key(url), 999_000));
            let mut readable = DirSet::default();
            readable.insert(0);
            Coverage { readable, is_complete: true }
        });
    }

    fn wipe(&mut self) {
        (self.disk, self.files) = Default::default();
    }

    fn copies(&self) -> u64 {
        let figures = self.live.figures();
        figures.objects + figures.doomed.objects
    }
}

fn named(prefix: &str, count: u32) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}{number}")).collect()
}

#[test]
fn adoption_keeps_the_hot_objects_and_no_urls() {
    for policy in ["lru", "delayed+lrv", "auto"] {
        let mut rig = Rig::new(&settings(policy, 3));
        rig.preload(named("a", 6));
        rig.take_inventory("a1 a1 a0");
        assert_eq!(rig.admit("a5").reason, Reason::Held);
        assert_eq!(rig.purge(), "a2 a3 a4", "{policy}");
        assert_eq!(rig.play("a0 a1 a5"), "HHH");
        let figures = rig.live.figures();
        assert_eq!((figures.counters.adopted, figures.counters.hits, figures.urls_kept), (6, 3, 0));
    }
}

#[test]
fn a_stripped_query_can_be_purged_once_its_file_can_be_read() {
    let mut rig = Rig::new(&settings("lru", 2));
    rig.store("q?1", SMALL);
    assert_eq!(rig.live.figures().unpurgeable.stripped_query.objects, 1);
    rig.take_inventory("");
    rig.store("q?2", SMALL);
    rig.play("a b");
    assert_eq!(rig.purge(), "q?1 q?2");
}

#[test]
fn an_inventory_after_a_wipe_spares_what_was_doomed_for_phantoms() {
    let mut rig = Rig::new(&settings("lru", 4));
    rig.play("a b c d e f");
    rig.disk.retain(|url, _| url == "a" || url == "f");
    rig.take_inventory("");
    assert_eq!((rig.purge(), rig.victims()), ("".into(), "a f".into()));
}

#[test]
fn a_wipe_shows_in_reused_files_and_in_absent_victims() {
    for first_file in [0, 5000] {
        let mut rig = Rig::new(&settings("lru", 200));
        rig.play(&named("a", 200).join(" "));
        rig.wipe();
        rig.files = first_file;
        for url in named("b", 20) {
            rig.play(&url);
            rig.purge();
        }
        assert!((10..=20).contains(&rig.copies()), "{}", rig.copies());
        assert_eq!((rig.disk.len(), rig.live.figures().counters.contradictions), (20, 1));
    }
}

#[test]
fn a_dry_run_goes_on_past_the_memory_bound() {
    let bounded = LiveSettings { memory_bytes: Some(100_000), dry_run: true, ..settings("lru", 5) };
    let mut rig = Rig::new(&bounded);
    let mut handed_out = 0;
    for url in named("a", 3000) {
        rig.play(&url);
        while let Some(victim) = rig.live.try_change(|live| live.take_doomed()).flatten() {
            rig.live.try_change(|live| live.settle(&victim, PurgeResult::Skipped));
            handed_out += 1;
        }
    }
    assert_eq!((handed_out, rig.live.figures().overflowed), (2995, false));
}

#[test]
fn an_answer_is_the_same_while_the_cache_is_locked() {
    let mut rig = Rig::new(&settings("delayed:hits=2+lru", 50));
    let urls = [named("a", 2000), named("u", 10)].concat();
    for (turn, url) in urls.iter().enumerate() {
        (0..turn % 5).for_each(|_| drop(rig.play(url)));
        rig.purge();
    }
    let answers = || Vec::from_iter(urls.iter().map(|url| rig.admit(url)));
    let (open, locked) = (answers(), rig.live.try_change(|_| answers()).unwrap());
    let differing =
        Vec::from_iter(open.iter().zip(&locked).filter(|(open, locked)| open != locked));
    assert!(differing.len() < 40 && differing.iter().all(|(_, locked)| locked.admits()));
    assert!(locked.iter().filter(|answer| !answer.admits()).count() > 700);
}

#[test]
fn the_saved_state_has_no_password() {
    let mut rig = Rig::new(&settings("lru", 5));
    rig.play("ftp://jo:secret@h/a");
    let has = |text: &[u8]| memchr::memmem::find(&rig.saved(), text).is_some();
    assert!(has(b"ftp://h/a") && !has(b"secret"));
}
