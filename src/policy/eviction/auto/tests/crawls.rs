//! A crawl must not cost more of the hot set than it costs ARC or S3-FIFO.

use super::{Rig, popular};

const RESIDENTS: u32 = 1000;
const OBJECTS: u32 = 10 * RESIDENTS;

#[derive(Clone, Copy, Debug)]
struct Crawl {
    objects: u32,
    passes: u32,
    /// The ordinary requests that come with each of the crawler's.
    mixed_with: usize,
}

/// The objects of the hot set that are held before and after a crawl. Ordinary requests are for
/// `objects`, and the `hot` most popular are the hot set.
fn hot_set(policy: &str, objects: u32, hot: u32, crawl: Crawl) -> (usize, usize) {
    let (mut rig, mut ordinary) = (Rig::new(policy, RESIDENTS), popular(objects));
    let mut serve = |rig: &mut Rig, requests: usize| {
        ordinary.by_ref().take(requests).for_each(|object| rig.request(object));
    };
    serve(&mut rig, 28 * RESIDENTS as usize);
    let before = rig.held(0..hot);
    for _ in 0..crawl.passes {
        serve(&mut rig, 2 * RESIDENTS as usize);
        for object in objects..objects + crawl.objects {
            rig.request(object);
            serve(&mut rig, crawl.mixed_with);
        }
    }
    (before, rig.held(0..hot))
}

fn assert_keeps_as_much(objects: u32, hot: u32) {
    for size in [RESIDENTS / 10, RESIDENTS, 2 * RESIDENTS, 10 * RESIDENTS] {
        for (passes, mixed_with) in [(1, 0), (1, 1), (3, 0), (3, 1)] {
            let crawl = Crawl { objects: size, passes, mixed_with };
            let [auto, arc, s3_fifo] =
                ["auto", "arc", "s3-fifo"].map(|policy| hot_set(policy, objects, hot, crawl));
            let told = format!("{crawl:?}: auto {auto:?}, arc {arc:?}, s3-fifo {s3_fifo:?}");
            println!("{told}");
            assert!(auto.1 >= arc.1.max(s3_fifo.1), "{told}");
        }
    }
}

#[test]
fn a_crawl_leaves_the_most_popular_objects() {
    assert_keeps_as_much(OBJECTS, RESIDENTS / 2);
}

#[test]
fn a_crawl_leaves_a_hot_set_that_had_room_to_spare() {
    assert_keeps_as_much(RESIDENTS * 4 / 5, RESIDENTS * 4 / 5);
}

#[test]
fn a_crawl_is_refused_before_it_is_fetched() {
    let mut rig = Rig::new("auto", RESIDENTS);
    popular(OBJECTS).take(30_000).for_each(|object| rig.request(object));
    let unknown = |rig: &Rig| super::Access { size: 0, ..rig.access(u32::MAX, 1) };
    assert!(rig.admits(&unknown(&rig)));
    (OBJECTS..OBJECTS + RESIDENTS).for_each(|object| rig.request(object));
    assert!(!rig.admits(&unknown(&rig)));
    popular(OBJECTS).take(200).for_each(|object| rig.request(object));
    assert!(rig.admits(&unknown(&rig)));
}

#[test]
fn a_crawl_that_fits_and_keeps_coming_is_cached() {
    let mut rig = Rig::new("auto", RESIDENTS);
    popular(OBJECTS).take(30_000).for_each(|object| rig.request(object));
    let crawled = OBJECTS..OBJECTS + RESIDENTS / 2;
    (0..15).flat_map(|_| crawled.clone()).for_each(|object| rig.request(object));
    assert_eq!(rig.held(crawled.clone()), crawled.len());
}
