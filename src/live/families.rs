//! Finds the copy that a request was for, when its URL does not give the copy's key.
//!
//! That is so for the variants of a `Vary` URL, for URLs whose query the input hides, and for IDs
//! that we cannot work out. The copies of one such URL are a family, and their sizes tell them apart.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::entry::CopyState;
use super::{Live, Victim};
use crate::cache::ObjectId;
use crate::cache::request::{Request, Served, Storable};

/// The headers of a hit and of the miss that stored its copy differ by less than this.
const HEADER_JITTER_BYTES: u64 = 512;

/// A search looks at so many members each way, however large the family is.
const LOOKED_AT: usize = 8;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Families {
    /// Each member's family, and the bytes sent for it, or its size until its request is seen.
    members: BTreeMap<ObjectId, (u64, u64)>,
    /// The same, in that order.
    #[serde(skip)]
    by_bytes: BTreeSet<(u64, u64, ObjectId)>,
}

impl Families {
    pub fn len(&self) -> u64 {
        self.members.len() as u64
    }

    pub fn members(&self) -> impl Iterator<Item = ObjectId> {
        self.members.keys().copied()
    }

    pub fn insert(&mut self, object: ObjectId, family: u64, bytes: u64) {
        self.remove(object);
        self.members.insert(object, (family, bytes));
        self.by_bytes.insert((family, bytes, object));
    }

    pub fn remove(&mut self, object: ObjectId) {
        if let Some((family, bytes)) = self.members.remove(&object) {
            self.by_bytes.remove(&(family, bytes, object));
        }
    }

    pub fn rebuild(&mut self) {
        self.by_bytes = self.members.iter().map(|(&it, &(of, bytes))| (of, bytes, it)).collect();
    }

    /// The members that are nearest to `bytes`, each with its distance.
    fn around(&self, family: u64, bytes: u64) -> impl Iterator<Item = (u64, ObjectId)> {
        let below = self.by_bytes.range((family, 0, 0)..(family, bytes, 0)).rev();
        let above = self.by_bytes.range((family, bytes, 0)..=(family, u64::MAX, ObjectId::MAX));
        let nearest = below.take(LOOKED_AT).chain(above.take(LOOKED_AT));
        nearest.map(move |&(_, its_bytes, object)| (its_bytes.abs_diff(bytes), object))
    }
}

impl Live {
    /// The member that this request hit or stored. `key` is that of `name`.
    pub(super) fn member_for(
        &mut self,
        key: u64,
        request: &Request,
        name: &[u8],
    ) -> Option<ObjectId> {
        if request.storable != Storable::Yes || self.copies.families.len() == 0 {
            return None;
        }
        // A marker that an inventory found looks like any copy, but is nearly empty.
        let own = self.recorder.url_cache.find(key).and_then(|object| self.copies.get(object));
        if own.is_some_and(|copy| !copy.state.is_unpurgeable() && copy.size >= request.size / 2) {
            return None;
        }
        let (family, families) = (self.settings.naming.family(name), &self.copies.families);
        if request.served == Served::Hit {
            let fits = |&(off, _): &(u64, _)| off <= HEADER_JITTER_BYTES || !request.whole;
            // Members of one size take turns, so that none of them looks unused.
            let rank = |&(off, object): &_| (off, !self.recorder.recall(object).gap.to_bits());
            return Some(families.around(family, request.bytes).filter(fits).min_by_key(rank)?.1);
        }
        let has_met_policy = |object| self.copies.state(object) != Some(CopyState::Arriving);
        let stored = families.around(family, request.size).filter(|&(off, _)| off == 0);
        let member = stored.map(|(_, object)| object).min_by_key(|&it| has_met_policy(it))?;
        if request.whole {
            self.copies.families.insert(member, family, request.bytes);
        }
        Some(member)
    }

    /// Some of the copies that may be for this name, and that are not on their way out.
    pub fn relatives(&self, name: &[u8]) -> Vec<Victim> {
        let naming = &self.settings.naming;
        let families = BTreeSet::from([name, (naming.cut_short)(name)].map(|it| naming.family(it)));
        let members = families.into_iter().flat_map(|it| self.copies.families.around(it, 0));
        let staying = members.filter(|&(_, it)| self.copies.state(it) != Some(CopyState::Purging));
        staying.filter_map(|(_, object)| self.victim(object)).collect()
    }
}
