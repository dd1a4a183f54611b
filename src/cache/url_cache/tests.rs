use std::collections::HashMap;

use proptest::prelude::*;

use super::*;
use crate::collections::hash::scatter;

fn see(table: &mut UrlCache, key: u64, resident: &[u64]) -> Vec<ObjectId> {
    let mut forgotten = Vec::new();
    if let Some(id) = table.find(key) {
        table.touch(id);
        return forgotten;
    }
    if table.is_full() {
        let pinned: Vec<_> = resident.iter().filter_map(|&key| table.find(key)).collect();
        table.reclaim(1, |id| pinned.contains(&id), &mut forgotten);
    }
    let id = table.insert(key);
    table[id].count = 1;
    forgotten
}

fn survivors(order: UrlCacheOrder, keys: &[u64], resident: &[u64]) -> Vec<u64> {
    let mut table = UrlCache::new(3, order);
    for &key in keys {
        see(&mut table, key, resident);
    }
    (0..20).filter(|&key| table.find(key).is_some()).collect()
}

#[test]
fn a_record_takes_twenty_bytes() {
    assert_eq!(size_of::<Object>(), 20);
}

#[test]
fn frequency_outlasts_recency() {
    let keys = [1, 1, 1, 1, 1, 2, 3, 4, 5, 6];
    assert_eq!(survivors(UrlCacheOrder::Recency, &keys[..8], &[]), [1, 3, 4]);
    assert_eq!(survivors(UrlCacheOrder::Recency, &keys, &[]), [4, 5, 6]);
    assert_eq!(survivors(UrlCacheOrder::Frequency, &keys, &[]), [1, 5, 6]);
}

#[test]
fn residents_go_only_when_nothing_else_can() {
    assert_eq!(survivors(UrlCacheOrder::Recency, &[1, 2, 3, 4, 5, 6], &[1, 2]), [1, 2, 6]);
    let all_resident = survivors(UrlCacheOrder::Recency, &[1, 2, 3, 4], &[1, 2, 3]);
    assert!(all_resident.len() == 3 && all_resident.contains(&4));
}

proptest! {
    #[test]
    fn the_table_matches_a_map(
        keys in prop::collection::vec(0..400u64, 0..3000),
        limit in 1..300u32,
        colliding: bool,
    ) {
        let mut table = UrlCache::new(limit, UrlCacheOrder::Frequency);
        let mut model = HashMap::new();
        let hash = |key| if colliding { key << 24 } else { scatter(key) };
        for key in keys {
            let forgotten = see(&mut table, hash(key), &[]);
            model.retain(|_, id| !forgotten.contains(id));
            model.insert(key, table.find(hash(key)).unwrap());
            prop_assert!(table.len() as usize == model.len() && table.span() <= limit);
        }
        for key in 0..400 {
            prop_assert_eq!(table.find(hash(key)), model.get(&key).copied());
        }
        prop_assert!(table.is_sound());
    }

    #[test]
    fn sizes_and_fetch_times_keep_their_precision(bits in 0..40u32, value: u64) {
        let value = value >> (63 - bits);
        let mut object = Object::default();
        prop_assert_eq!(object.fetch_ms(), None);
        object.set_size(value);
        prop_assert!(object.size().abs_diff(value) <= value / 2000);
        let fetch_ms = value.min(1 << 30) as u32;
        object.set_fetch_ms(fetch_ms);
        prop_assert!(object.fetch_ms().unwrap().abs_diff(fetch_ms) <= fetch_ms / 15);
    }
}
