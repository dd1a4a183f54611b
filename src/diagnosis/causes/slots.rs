//! A `rock` store whose slots are mostly empty, because its objects are small.

use serde::{Deserialize, Serialize};

use super::{Observations, Proposal, Seen};
use crate::cache::amounts::Amounts;
use crate::cache::request::Storable;
use crate::diagnosis::Cause;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;
use crate::squid::profile::{CacheDir, DirKind};
use crate::units::{KB, format_bytes};

/// A page: Squid reads and writes no less.
const SMALL_SLOT_BYTES: u64 = 4 * KB;
/// What Squid's index can number.
const MOST_SLOTS: u64 = (1 << 24) - 1;
/// An object's headers and Squid's own.
const OVERHEAD_BYTES: u64 = 500;
/// Emptying the store is worth it if the same objects then take this share of the room.
const WORTHWHILE: f64 = 0.75;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Slots {
    evicted: Amounts,
    /// The room that the fetched objects take in today's slots, and in small ones.
    today_bytes: f64,
    small_bytes: f64,
}

/// Each `rock` that could have smaller slots, with the size of its own.
fn rocks(today: &Model) -> impl Iterator<Item = (&CacheDir, u64)> {
    today.profile.dirs.iter().filter_map(|dir| match dir.kind {
        DirKind::Rock { slot_bytes } if slot_bytes > SMALL_SLOT_BYTES => {
            (dir.capacity_bytes / SMALL_SLOT_BYTES <= MOST_SLOTS).then_some((dir, slot_bytes))
        }
        _ => None,
    })
}

impl Slots {
    #[inline]
    pub fn observe(&mut self, seen: &Seen<'_>, is_evicted: bool, today: &Model) {
        let size = seen.logged.size.saturating_add(OVERHEAD_BYTES);
        let takes = |dir: &CacheDir| (dir.min_object_bytes..dir.max_object_bytes).contains(&size);
        if let Some((_, slot_bytes)) = rocks(today).find(|(dir, _)| takes(dir))
            && seen.today.storable != Storable::No
        {
            self.evicted += seen.amounts() * f64::from(is_evicted);
            self.today_bytes += size.next_multiple_of(slot_bytes) as f64;
            self.small_bytes += size.next_multiple_of(SMALL_SLOT_BYTES) as f64;
        }
    }
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let Slots { evicted, today_bytes, small_bytes } = observed.slots;
    if small_bytes >= WORTHWHILE * today_bytes {
        return None;
    }
    let paths = rocks(today).filter_map(|(dir, _)| dir.written.get(1));
    let slot = || Some(SMALL_SLOT_BYTES.to_string());
    let what = format!(
        "had been evicted from a rock store, where slots of {} would hold {:.1} times as many objects.",
        format_bytes(SMALL_SLOT_BYTES),
        today_bytes / small_bytes,
    );
    let proposal = Proposal::new(
        Cause::Evicted,
        "give rock smaller slots",
        vec![(0, evicted)],
        observed.all,
        &what,
        paths.fold(Edit::default(), |edit, path| edit.dir_option(path, "slot-size", slot())),
    );
    Some(proposal.at_risk(
        "The store begins empty. Its index takes more memory, and a large object more disk operations.",
    ))
}
