//! What Squid holds, by file and by object.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::figures::Amount;
use crate::cache::ObjectId;
use crate::cache::layout::Geometry;
use crate::cache::request::DiskFile;
use crate::collections::column::Column;
use crate::collections::queues::Queues;

/// What the ledger keeps for every object in the URL cache.
pub(super) const BYTES_PER_OBJECT: u64 = size_of::<Page>() as u64;

/// A holding, with its links, its share of the map of files and the allocator's share of its URL.
const BYTES_PER_HOLDING: u64 = size_of::<Holding>() as u64 + 64;

pub(super) type HoldingId = u32;

/// Where a holding stands. The last three cannot be purged, and take from the budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Standing {
    /// Just stored: the policy sees it when its request has been logged.
    #[default]
    Arriving,
    Resident,
    /// Evicted by the policy, and still in Squid.
    Doomed,
    /// Doomed, and handed to the purger.
    Purging,
    /// A variant or marker, which only its own request headers would purge.
    Vary,
    StrippedQuery,
    /// Its URL cannot be sent, or Squid will not purge it.
    Refused,
}

impl Standing {
    pub const ALL: [Self; 7] = [
        Self::Arriving,
        Self::Resident,
        Self::Doomed,
        Self::Purging,
        Self::Vary,
        Self::StrippedQuery,
        Self::Refused,
    ];

    pub fn is_unpurgeable(self) -> bool {
        matches!(self, Self::Vary | Self::StrippedQuery | Self::Refused)
    }
}

/// One copy in Squid's cache.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Holding {
    pub key: u64,
    /// `None` if we did not see it stored. An unpurgeable holding has one, or it could never leave.
    pub file: Option<DiskFile>,
    pub size: u64,
    /// Empty if it is unpurgeable.
    pub url: Box<[u8]>,
    pub standing: Standing,
    /// When it was stored, by the log.
    pub since_ms: u64,
    /// How often Squid has refused to purge it while it purged others.
    pub strikes: u8,
}

/// What the log has shown of an object, besides its URL cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Note {
    #[default]
    None,
    /// Squid holds it, whether or not there is a holding to show for it.
    Held,
    /// As `Held`, but no request has been logged yet: the URL cache's count of 1 is a stand-in.
    Unrequested,
    /// Squid did not keep the last reply, and not because we refused it.
    Uncacheable,
}

/// All that the ledger knows of one object.
#[derive(Clone, Copy, Debug, Default)]
struct Page {
    /// Its one purgeable holding, plus one; 0 for none.
    holding: u32,
    unpurgeable: u16,
    note: Note,
}

/// The ledger's bounds.
pub(super) struct Room {
    pub holdings: u32,
    pub bytes: u64,
    pub policy_bytes_each: u64,
}

pub(super) struct Ledger {
    holdings: Column<Holding>,
    free: Vec<HoldingId>,
    /// One for each standing, oldest first.
    queues: Queues,
    /// A tree, because answers would have to wait while a hash map grew.
    by_file: BTreeMap<DiskFile, HoldingId>,
    pages: Column<Page>,
    amounts: [Amount; Standing::ALL.len()],
    /// The holdings that have no file.
    unfiled: Amount,
    geometry: Geometry,
    room: Room,
    url_bytes: u64,
}

impl Ledger {
    pub fn new(geometry: Geometry, room: Room) -> Self {
        Self {
            holdings: Column::default(),
            free: Vec::new(),
            queues: Queues::new(Standing::ALL.len()),
            by_file: BTreeMap::new(),
            pages: Column::default(),
            amounts: Default::default(),
            unfiled: Amount::default(),
            geometry,
            room,
            url_bytes: 0,
        }
    }

    pub fn get(&self, id: HoldingId) -> &Holding {
        &self.holdings[id]
    }

    pub fn of_object(&self, object: ObjectId) -> Option<HoldingId> {
        self.pages.value(object).holding.checked_sub(1)
    }

    pub fn prefetch(&self, object: ObjectId) {
        self.pages.prefetch(object);
    }

    pub fn in_file(&self, file: DiskFile) -> Option<HoldingId> {
        self.by_file.get(&file).copied()
    }

    pub fn has_unpurgeable(&self, object: ObjectId) -> bool {
        self.pages.value(object).unpurgeable > 0
    }

    pub fn has_any(&self, object: ObjectId) -> bool {
        self.of_object(object).is_some() || self.has_unpurgeable(object)
    }

    pub fn note(&self, object: ObjectId) -> Note {
        self.pages.value(object).note
    }

    pub fn set_note(&mut self, object: ObjectId, note: Note) {
        self.pages.entry(object).note = note;
    }

    /// Blanks the page of an object that has no purgeable holding, and whose id will be reused.
    pub fn forget(&mut self, object: ObjectId) {
        *self.pages.entry(object) = Page::default();
    }

    /// Oldest first.
    pub fn standing(&self, standing: Standing) -> impl Iterator<Item = HoldingId> {
        self.queues.iter(standing as usize)
    }

    pub fn amount(&self, standing: Standing) -> Amount {
        self.amounts[standing as usize]
    }

    pub fn unfiled(&self) -> Amount {
        self.unfiled
    }

    pub fn len(&self) -> u32 {
        (self.holdings.len() - self.free.len()) as u32
    }

    pub fn has_room_for(&self, url: &[u8]) -> bool {
        let each = BYTES_PER_HOLDING + self.room.policy_bytes_each;
        let bytes = u64::from(self.len() + 1) * each + self.url_bytes + url.len() as u64;
        self.len() < self.room.holdings && bytes <= self.room.bytes
    }

    /// Its file must be free, and if it is purgeable its object must have no other such holding.
    pub fn add(&mut self, holding: Holding, object: Option<ObjectId>) -> HoldingId {
        let id = self.free.pop().unwrap_or(self.holdings.len() as u32);
        if let Some(page) = object.map(|object| self.pages.entry(object)) {
            match holding.standing.is_unpurgeable() {
                true => page.unpurgeable = page.unpurgeable.saturating_add(1),
                false => page.holding = id + 1,
            }
        }
        match holding.file {
            Some(file) => drop(self.by_file.insert(file, id)),
            None => self.unfiled.add(self.geometry.footprint(holding.size)),
        }
        self.url_bytes += holding.url.len() as u64;
        *self.holdings.entry(id) = holding;
        self.enter(id);
        id
    }

    /// `object` is `None` if the URL cache has forgotten it.
    pub fn remove(&mut self, id: HoldingId, object: Option<ObjectId>) -> Holding {
        self.leave(id);
        let holding = std::mem::take(&mut self.holdings[id]);
        if let Some(page) = object.map(|object| self.pages.entry(object)) {
            match holding.standing.is_unpurgeable() {
                true => page.unpurgeable = page.unpurgeable.saturating_sub(1),
                false => page.holding = 0,
            }
        }
        match holding.file {
            Some(file) => drop(self.by_file.remove(&file)),
            None => self.unfiled.remove(self.geometry.footprint(holding.size)),
        }
        self.url_bytes -= holding.url.len() as u64;
        self.free.push(id);
        holding
    }

    /// Moves a purgeable holding to the back of another purgeable standing.
    pub fn set_standing(&mut self, id: HoldingId, standing: Standing) {
        self.leave(id);
        self.holdings[id].standing = standing;
        self.enter(id);
    }

    /// Adds a strike, and returns how many there are.
    pub fn strike(&mut self, id: HoldingId) -> u8 {
        let strikes = &mut self.holdings[id].strikes;
        *strikes = strikes.saturating_add(1);
        *strikes
    }

    fn enter(&mut self, id: HoldingId) {
        let Holding { standing, size, .. } = self.holdings[id];
        self.queues.push_back(standing as usize, id, ());
        self.amounts[standing as usize].add(self.geometry.footprint(size));
    }

    fn leave(&mut self, id: HoldingId) {
        let Holding { standing, size, .. } = self.holdings[id];
        self.queues.remove(id);
        self.amounts[standing as usize].remove(self.geometry.footprint(size));
    }
}
