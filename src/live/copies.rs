//! What the real cache holds, by object and by file. An object has at most one copy.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::entry::{CopyState, Entry, HAS_URL, IS_LISTED, IS_QUEUED, StoredCopy, packed};
use super::families::Families;
use super::figures::Amount;
use crate::cache::ObjectId;
use crate::cache::layout::Geometry;
use crate::cache::request::DiskFile;
use crate::cache::saved;
use crate::collections::column::Column;
use crate::collections::hash::scatter;
use crate::collections::index::{self, Index};

/// An entry, with its shares of the index of files and of the recent answers.
pub(super) const BYTES_PER_OBJECT: u64 = size_of::<Entry>() as u64 + 6 + 3;

/// The saved fields are enough for [`Copies::rebuild`] to make the others.
#[derive(Serialize, Deserialize)]
pub(super) struct Copies {
    entries: Column<Entry>,
    /// The URLs of the purgeable copies whose files cannot be asked for them. None has a login.
    urls: BTreeMap<ObjectId, Box<[u8]>>,
    /// Every arriving copy with the time that it was stored, oldest first, among stale items.
    arrivals: VecDeque<(ObjectId, u64)>,
    geometry: Geometry,
    /// Every member has a copy.
    #[serde(deserialize_with = "saved::since_3")]
    pub families: Families,
    /// Exactly the objects that are flagged as queued. If there is a purger, every copy in the
    /// state `Doomed` is among them.
    #[serde(skip)]
    doomed: VecDeque<ObjectId>,
    /// Exactly the copies that have a file. No two have the same.
    #[serde(skip)]
    by_file: Index,
    /// The copies in each state.
    #[serde(skip)]
    amounts: [Amount; CopyState::ALL.len()],
    /// The copies that have no file.
    #[serde(skip)]
    unfiled: Amount,
    /// Those that [`StoredCopy::is_marker`].
    #[serde(skip)]
    markers: u64,
    #[serde(skip)]
    count: u64,
    #[serde(skip)]
    url_bytes: u64,
    /// Where the search of [`Copies::any_doomed`] goes on.
    #[serde(skip)]
    hand: ObjectId,
}

impl Copies {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            entries: Column::default(),
            urls: BTreeMap::new(),
            arrivals: VecDeque::new(),
            geometry,
            families: Families::default(),
            doomed: VecDeque::new(),
            by_file: Index::with_capacity(0),
            amounts: Default::default(),
            unfiled: Amount::default(),
            markers: 0,
            count: 0,
            url_bytes: 0,
            hand: 0,
        }
    }

    /// Blank for an object that is unknown.
    #[inline]
    pub fn entry(&self, object: ObjectId) -> Entry {
        self.entries.value(object)
    }

    /// For what is noted beside the copy. The copy itself changes through the other methods.
    #[inline]
    pub fn entry_mut(&mut self, object: ObjectId) -> &mut Entry {
        self.entries.entry(object)
    }

    #[inline]
    pub fn get(&self, object: ObjectId) -> Option<StoredCopy> {
        self.entry(object).copy()
    }

    #[inline]
    pub fn state(&self, object: ObjectId) -> Option<CopyState> {
        self.get(object).map(|copy| copy.state)
    }

    pub fn url(&self, object: ObjectId) -> Option<&[u8]> {
        self.urls.get(&object).map(|url| &**url)
    }

    /// Every object with a copy is below this.
    pub fn span(&self) -> ObjectId {
        self.entries.len() as ObjectId
    }

    pub fn iter(&self) -> impl Iterator<Item = (ObjectId, StoredCopy)> {
        (0..self.span()).filter_map(|object| Some((object, self.get(object)?)))
    }

    #[inline]
    pub fn in_file(&self, file: DiskFile) -> Option<ObjectId> {
        let file = packed(file);
        self.by_file.find(scatter(file), |object| self.entries[object].packed_file() == file)
    }

    #[inline]
    pub fn prefetch(&self, object: ObjectId) {
        self.entries.prefetch(object);
    }

    #[inline]
    pub fn prefetch_file(&self, file: DiskFile) {
        self.by_file.prefetch(scatter(packed(file)));
    }

    #[inline]
    pub fn amount(&self, state: CopyState) -> Amount {
        self.amounts[state as usize]
    }

    /// The space of the markers that can still have a variant.
    pub fn marker_bytes(&self) -> u64 {
        self.markers.min(self.families.len()).saturating_mul(self.geometry.footprint(0))
    }

    pub fn unfiled(&self) -> Amount {
        self.unfiled
    }

    #[inline]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many URLs are kept, and their bytes.
    #[inline]
    pub fn url_totals(&self) -> (u64, u64) {
        (self.urls.len() as u64, self.url_bytes)
    }

    /// The object must have no copy, and the file must hold none.
    #[inline]
    pub fn add(&mut self, object: ObjectId, copy: StoredCopy) {
        debug_assert!(self.get(object).is_none());
        debug_assert!(copy.file.is_none_or(|file| self.in_file(file).is_none()));
        debug_assert!(copy.file.is_some() || !copy.state.is_unpurgeable());
        if object >= self.by_file.capacity() && copy.file.is_some() {
            self.index_files(index::grown(object, 4));
        }
        self.entries.entry(object).set_copy(Some(copy));
        if let Some(file) = copy.file {
            self.by_file.insert(scatter(packed(file)), object);
        }
        self.count_in(copy);
    }

    pub fn set_url(&mut self, object: ObjectId, url: Option<&[u8]>) {
        debug_assert!(url.is_none() || self.get(object).is_some());
        self.entries.entry(object).set(HAS_URL, url.is_some());
        let old = match url {
            Some(url) => self.urls.insert(object, url.into()),
            None => self.urls.remove(&object),
        };
        self.url_bytes += url.map_or(0, <[u8]>::len) as u64;
        self.url_bytes -= old.map_or(0, |url| url.len()) as u64;
    }

    pub fn remove(&mut self, object: ObjectId) -> Option<StoredCopy> {
        let copy = self.get(object)?;
        let space = self.geometry.footprint(copy.size);
        match copy.file {
            Some(file) => self.by_file.remove(scatter(packed(file)), object),
            None => self.unfiled.remove(space),
        }
        self.amounts[copy.state as usize].remove(space);
        self.count -= 1;
        self.markers -= u64::from(copy.is_marker());
        self.entries[object].set_copy(None);
        if self.entries[object].is(HAS_URL) {
            self.set_url(object, None);
        }
        self.families.remove(object);
        Some(copy)
    }

    #[inline]
    pub fn set_state(&mut self, object: ObjectId, state: CopyState) {
        let Some(copy) = self.get(object) else { return };
        debug_assert!(copy.file.is_some() || !state.is_unpurgeable());
        let space = self.geometry.footprint(copy.size);
        self.amounts[copy.state as usize].remove(space);
        self.amounts[state as usize].add(space);
        self.markers += u64::from(StoredCopy { state, ..copy }.is_marker());
        self.markers -= u64::from(copy.is_marker());
        self.entries[object].set_state(state);
    }

    /// Blanks the entry of an object that has no copy, and whose id will next mean another.
    pub fn forget(&mut self, object: ObjectId) {
        debug_assert!(self.get(object).is_none());
        let entry = self.entries.entry(object);
        let is_queued = std::mem::take(entry).is(IS_QUEUED);
        entry.set(IS_QUEUED, is_queued);
    }

    pub fn queue_arrival(&mut self, object: ObjectId, time_ms: u64) {
        self.arrivals.push_back((object, time_ms));
    }

    /// The copy that has been arriving for longest, and since when.
    #[inline]
    pub fn first_arrival(&mut self) -> Option<(ObjectId, u64)> {
        loop {
            let &(object, since_ms) = self.arrivals.front()?;
            if self.state(object) == Some(CopyState::Arriving) {
                return Some((object, since_ms));
            }
            self.arrivals.pop_front();
        }
    }

    #[inline]
    pub fn queue_doomed(&mut self, object: ObjectId) {
        let entry = &mut self.entries[object];
        if !entry.is(IS_QUEUED) {
            entry.set(IS_QUEUED, true);
            self.doomed.push_back(object);
        }
    }

    /// Takes the copy that was doomed first off the queue.
    pub fn next_doomed(&mut self) -> Option<ObjectId> {
        while let Some(object) = self.doomed.pop_front() {
            self.entries[object].set(IS_QUEUED, false);
            if self.state(object) == Some(CopyState::Doomed) {
                return Some(object);
            }
        }
        self.doomed.shrink_to(1024);
        None
    }

    pub fn clear_doomed_queue(&mut self) {
        while self.next_doomed().is_some() {}
    }

    /// Some copy that is doomed or being purged, if a short search finds one.
    pub fn any_doomed(&mut self) -> Option<ObjectId> {
        const STEPS: u32 = 4096;
        let doomed = self.amount(CopyState::Doomed).plus(self.amount(CopyState::Purging));
        (0..if doomed.objects > 0 { STEPS } else { 0 }).find_map(|_| {
            self.hand = (self.hand + 1) % self.span();
            self.state(self.hand).filter(|state| state.is_doomed()).map(|_| self.hand)
        })
    }

    /// Makes all that is derived from the entries afresh. The queue of the doomed ends up empty.
    pub fn rebuild(&mut self, geometry: Geometry) {
        (self.geometry, self.doomed) = (geometry, VecDeque::new());
        (self.amounts, self.unfiled, self.markers, self.count) = Default::default();
        for object in 0..self.span() {
            self.entries[object].set(IS_QUEUED, false);
            self.entries[object].set(IS_LISTED, false);
            self.entries[object].set(HAS_URL, false);
            if let Some(copy) = self.get(object) {
                self.count_in(copy);
            }
        }
        self.families.rebuild();
        let span = self.span();
        self.urls.range(..span).for_each(|(&object, _)| self.entries[object].set(HAS_URL, true));
        self.url_bytes = self.urls.values().map(|url| url.len() as u64).sum();
        self.index_files(self.span() + self.span() / 8);
    }

    /// Checks every invariant that the fields state.
    pub fn is_sound(&self) -> bool {
        let mut arrivals = Vec::from_iter(self.arrivals.iter().map(|&(object, _)| object));
        arrivals.sort_unstable();
        let mut amounts = [Amount::default(); CopyState::ALL.len()];
        let is_placed = |(object, copy): (ObjectId, StoredCopy)| {
            amounts[copy.state as usize].add(self.geometry.footprint(copy.size));
            copy.file.map_or(!copy.state.is_unpurgeable(), |it| self.in_file(it) == Some(object))
                && (copy.state != CopyState::Arriving || arrivals.binary_search(&object).is_ok())
                && copy.state != CopyState::Adopted
        };
        self.iter().all(is_placed)
            && amounts == self.amounts
            && amounts.iter().map(|amount| amount.objects).sum::<u64>() == self.count
            && self.urls.keys().all(|&object| self.get(object).is_some())
            && self.entries.iter().filter(|entry| entry.is(HAS_URL)).count() == self.urls.len()
            && self.families.members().all(|object| self.get(object).is_some())
            && self.entries.iter().filter(|entry| entry.is(IS_QUEUED)).count() == self.doomed.len()
    }

    #[inline]
    fn count_in(&mut self, copy: StoredCopy) {
        let space = self.geometry.footprint(copy.size);
        self.amounts[copy.state as usize].add(space);
        self.count += 1;
        self.markers += u64::from(copy.is_marker());
        if copy.file.is_none() {
            self.unfiled.add(space);
        }
    }

    #[cold]
    fn index_files(&mut self, capacity: u32) {
        // The old index goes first, so that the two never take memory together.
        self.by_file = Index::default();
        self.by_file = Index::with_capacity(capacity);
        for (object, entry) in (0..).zip(self.entries.iter()) {
            self.by_file.prefetch(scatter(self.entries.value(object + 16).packed_file()));
            if entry.packed_file() != 0 {
                self.by_file.insert(scatter(entry.packed_file()), object);
            }
        }
    }
}
