//! Cases, each small enough to follow.

use super::*;
use crate::live::{Amount, Reason};

fn blocks(count: u64) -> Amount {
    Amount { objects: count, bytes: count * BLOCK }
}

fn simulated(policy: &str, blocks: u64) -> LiveSettings {
    LiveSettings { has_disk_events: false, purges: false, ..settings(policy, blocks) }
}

#[test]
fn our_own_refusals_count_as_requests() {
    assert_eq!(Rig::new(&settings("delayed+lru", 9)).play("a a a"), "--H");
    assert_eq!(
        Rig::new(&settings("delayed:hits=12+lru", 9)).play(&["a"; 14].join(" ")).find('H'),
        Some(13)
    );
    assert_eq!(Rig::new(&simulated("delayed+lru", 9)).play("a a a"), "--H");
}

#[test]
fn what_looks_uncacheable_is_left_to_squid() {
    let mut rig = Rig::new(&settings("delayed:hits=5+lru", 9));
    rig.log_request("a", |request| Request { storable: Storable::No, ..request });
    assert_eq!(rig.admit("a").reason, Reason::Uncacheable);
    assert_eq!(rig.play("a a"), "-H");
}

#[test]
fn what_squid_holds_is_admitted() {
    for settings in [settings("delayed:hits=9+lru", 1), simulated("delayed:hits=9+lru", 1)] {
        let mut rig = Rig::new(&settings);
        ["a", "b", "v"].into_iter().for_each(|url| rig.store(url, SMALL));
        assert_eq!(rig.play("a b v c"), "HHH-");
        let reasons = ["a", "b", "v", "c"].map(|url| rig.admit(url).reason);
        assert_eq!(reasons, [Reason::Held, Reason::Held, Reason::Held, Reason::Rule]);
    }
}

#[test]
fn questions_change_nothing() {
    let mut rig = Rig::new(&settings("delayed+lrv", 2));
    rig.play("a a b b c c d");
    let before = rig.saved();
    for url in ["a", "c", "d", "e"] {
        let live = rig.read();
        let _ = (live.admit(key(url), Some(u64::MAX)), live.report(key(url)), live.victims(5));
    }
    assert_eq!(rig.saved(), before);
    assert_eq!(rig.read().victims(0), []);
}

#[test]
fn a_hit_rescues_a_doomed_object() {
    let mut rig = Rig::new(&settings("lru", 2));
    rig.play("a b c");
    assert_eq!(rig.read().report(key("a")).state, "doomed");
    assert_eq!(rig.play("a"), "H");
    assert_eq!(rig.live.figures().counters.rescues, 1);
    assert_eq!((rig.purge(), rig.victims()), ("b".into(), "c a".into()));
    assert_eq!(rig.live.figures().doomed, blocks(0));
}

#[test]
fn squids_own_evictions_are_followed() {
    let mut rig = Rig::new(&settings("lru", 2));
    rig.play("a b c");
    rig.release("a");
    rig.release("c");
    assert_eq!((rig.purge(), rig.victims()), ("".into(), "b".into()));
    // A file that is written again has lost what it held.
    rig.files = 1;
    rig.play("d");
    assert_eq!(rig.victims(), "d");
}

#[test]
fn what_cannot_be_purged_takes_up_to_half_of_the_budget() {
    let mut rig = Rig::new(&settings("lru", 4));
    rig.play("a b c d v1");
    assert_eq!(rig.purge(), "a");
    rig.store("q?", SMALL);
    assert_eq!(rig.purge(), "b");
    rig.play("v2 v3");
    assert_eq!(rig.purge(), "");
    let unpurgeable = rig.live.figures().unpurgeable;
    assert_eq!((unpurgeable.vary, unpurgeable.stripped_query), (blocks(3), blocks(1)));

    ["v1", "v2", "v3"].into_iter().for_each(|url| assert!(rig.release(url)));
    rig.play("e");
    assert_eq!(rig.victims(), "c d e");
}

#[test]
fn an_object_from_before_we_started_is_taken_in_at_its_first_hit() {
    let mut rig = Rig::new(&settings("lru", 2));
    rig.disk.insert("old".into(), (DiskFile { log: 0, dir: 0, file: 99 }, SMALL));
    assert_eq!(rig.play("old a b"), "H--");
    assert_eq!(rig.live.figures().inherited, blocks(1));
    assert_eq!(rig.purge(), "old");
    assert_eq!(rig.live.figures().inherited, blocks(0));
}

#[test]
fn an_object_whose_request_is_late_or_missing_still_meets_the_policy() {
    let mut rig = Rig::new(&settings("lru", 1000));
    rig.store("late", SMALL);
    rig.play("u u u u");
    assert_eq!(rig.victims(), "late");
    rig.log_request("late", |request| request);
    assert_eq!(rig.read().report(key("late")).count, 1);
    assert_eq!(rig.live.figures().counters.hits, 0);
}

#[test]
fn an_object_too_large_for_the_policy_is_doomed_at_once() {
    let mut rig = Rig::new(&settings("lru", 4));
    rig.play("a");
    rig.get("large", 5 * BLOCK);
    assert_eq!((rig.purge(), rig.victims()), ("large".into(), "a".into()));
}

#[test]
fn an_object_that_squid_will_not_purge_is_given_up_on() {
    let mut rig = Rig::new(&settings("lru", 2));
    rig.play("a b c");
    for result in [PurgeResult::Postponed, PurgeResult::Refused, PurgeResult::Refused] {
        let doomed = rig.live.try_change(|live| live.take_doomed()).flatten().unwrap();
        assert_eq!(*doomed.url.clone().unwrap(), *b"a");
        rig.live.try_change(|live| live.settle(&doomed, result));
    }
    assert_eq!(rig.live.figures().unpurgeable.refused, blocks(1));
    assert_eq!(rig.purge(), "b");
}

#[test]
fn without_store_log_it_simulates() {
    let mut rig = Rig::new(&simulated("lru", 2));
    rig.play("a b a c");
    assert_eq!((rig.purge(), rig.victims()), ("".into(), "a c".into()));

    let mut rig = Rig::new(&LiveSettings { purges: true, ..simulated("lru", 2) });
    rig.play("a b a c");
    assert_eq!((rig.purge(), rig.live.figures().doomed), ("b".into(), blocks(0)));
}

#[test]
fn a_change_of_size_or_policy_keeps_what_applies() {
    let mut rig = Rig::new(&settings("fifo", 4));
    rig.play("a b c d a");
    rig.reconfigure(&settings("delayed:hits=2+lru", 2));
    assert_eq!(rig.victims(), "d a");
    rig.reconfigure(&settings("delayed:hits=2+lru", 3));
    assert_eq!((rig.purge(), rig.victims()), ("b".into(), "c d a".into()));
    assert_eq!(rig.play("b b b"), "--H");

    let before = rig.saved();
    assert!(rig.live.reconfigure(&settings("gdsf", 3), &Registry::standard()).is_err());
    assert_eq!(rig.saved(), before);
}

#[test]
fn a_resized_policy_keeps_what_it_learned() {
    let mut rig = Rig::new(&settings("lrv", 50));
    (0..64).for_each(|object| drop(rig.play(&format!("{object} {}", object / 8))));
    let account = |rig: &Rig| rig.read().report(key("63")).policy_reason.unwrap()[..4].to_owned();
    let learned = account(&rig);
    rig.reconfigure(&settings("lrv", 60));
    assert_eq!(account(&rig), learned);
    rig.reconfigure(&settings("lrv:cost=requests", 60));
    assert_ne!(account(&rig), learned);
}

#[test]
fn urls_stay_within_the_memory_bound() {
    for purges in [false, true] {
        let mut rig =
            Rig::new(&LiveSettings { memory_bytes: Some(300_000), purges, ..settings("lru", 5) });
        (0..3000).for_each(|object| drop(rig.play(&format!("{object:01000}"))));
        let figures = rig.live.figures();
        assert!(figures.doomed.objects + figures.objects < 200, "{figures:?}");
        assert!(figures.known_objects <= figures.max_known_objects && figures.known_objects < 3000);
        assert_eq!(figures.counters.untracked > 0, purges);
        assert_eq!(rig.admit(&format!("{:01000}", 2999)).reason, Reason::Held);
    }
}
