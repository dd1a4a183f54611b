//! Objects whose keys the log does not give, and the writes that they cost.

use std::sync::Arc;

use super::*;
use crate::live::{Reason, WriteRoom};

/// One whose swap files can be read.
fn readable(settings: &LiveSettings) -> Rig {
    let rig = Rig::new(settings);
    rig.take_inventory("");
    rig
}

#[test]
fn a_hit_goes_to_the_copy_of_its_size() {
    let mut rig = readable(&settings("lru", 4));
    for (url, size) in [("q?1", 1000), ("q?2", 2000), ("v", 3000), ("a", 1000)] {
        rig.get(url, size);
    }
    assert!(rig.get("q?1", 1020) && rig.get("v", 2990));
    assert_eq!(rig.victims(), "q?2 a q?1 v");
    rig.play("b");
    assert_eq!(rig.purge(), "q?2");
    assert!(rig.read().is_sound());
}

#[test]
fn a_url_that_is_cut_short_is_never_taken_for_an_object() {
    let mut rig = Rig::new(&settings("lru", 4));
    rig.log_request("q?1", |request| Request { served: Served::Hit, ..request });
    assert_eq!((rig.live.figures().known_objects, rig.victims()), (0, "".into()));
}

#[test]
fn a_request_by_any_url_counts_for_the_object_of_its_id() {
    let id_rule = Arc::new(|url: &[u8]| url.strip_prefix(b"at-").map(|rest| rest[2..].to_vec()));
    let naming = KeyScheme { id_rule: Some(id_rule), signature: 1, ..NAMING };
    let mut rig = readable(&settings("lru", 4));
    rig.play("a b");
    rig.reconfigure(&LiveSettings { naming, ..settings("lru", 4) });
    rig.log_request("at-1/a", |request| Request { served: Served::Hit, ..request });
    assert_eq!(rig.victims(), "b a");
}

#[test]
fn every_write_is_charged_and_a_new_budget_knows_the_days() {
    let mut rig = Rig::new(&settings("lru", 50));
    rig.play("a v q?1");
    assert_eq!(rig.live.write_room(), WriteRoom::Unlimited);
    rig.reconfigure(&settings("auto:writes=1MB/day", 50));
    assert_eq!(rig.live.write_room(), WriteRoom::Limited);

    let lower = settings("auto:writes=3000/day", 50);
    rig.live = LiveHandle::load(&mut &rig.saved()[..], &lower, &Registry::standard()).unwrap();
    assert_eq!((rig.live.write_room(), rig.admit("b").admits()), (WriteRoom::Spent, false));
    for (minutes, room) in [(24 * 60, WriteRoom::Spent), (15, WriteRoom::Limited)] {
        rig.time_ms += minutes * 60_000;
        rig.play("u");
        assert_eq!(rig.live.write_room(), room);
    }
    assert_eq!(rig.play("b b"), "-H");
}

#[test]
fn victims_that_cannot_be_purged_take_a_tenth_of_the_budget_and_markers_their_space() {
    let mut rig = readable(&settings("lru", 20));
    ["m1", "m2"].into_iter().for_each(|marker| rig.store(marker, 0));
    rig.play("v1 v2");
    for object in 0..40 {
        rig.play(&object.to_string());
        while let Some(victim) = rig.live.try_change(Live::take_doomed).flatten() {
            rig.live.try_change(|live| live.settle(&victim, PurgeResult::Variant));
        }
    }
    let figures = rig.live.figures();
    assert_eq!((figures.objects, figures.beyond_budget_bytes), (16, 24 * BLOCK));
}

#[test]
fn a_prefix_is_judged_by_the_policy_again_once_a_reply_has_been_stored() {
    let mut rig = readable(&settings("auto:writes=1MB/day", 50));
    rig.log_request("q?1", |request| Request { storable: Storable::No, ..request });
    assert_eq!(rig.admit("q?").reason, Reason::Uncacheable);
    rig.play("q?2");
    assert_eq!(rig.admit("q?").reason, Reason::LowValue);
}
