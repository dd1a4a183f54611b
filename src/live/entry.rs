//! What the live cache knows of one object besides its requests, in twelve bytes.

use serde::{Deserialize, Serialize};

use crate::cache::access::MAX_SIZE;
use crate::cache::request::DiskFile;

/// What is to become of a copy. The order is that of the saved state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) enum CopyState {
    /// Just stored: the policy sees it when its request has been logged.
    Arriving,
    Resident,
    /// Evicted by the policy, and still in the real cache.
    Doomed,
    /// Doomed, and handed to the purger.
    Purging,
    /// A variant that no request of ours selects, or a marker, which leaves with its last variant.
    Variant,
    /// Unpurgeable, since its whole URL is unknown.
    StrippedQuery,
    /// Unpurgeable, since its URL cannot be sent or the real cache refuses it.
    Refused,
    /// Found by the inventory that is under way. None is left at its end.
    Adopted,
}

impl CopyState {
    pub const ALL: [Self; 8] = [
        Self::Arriving,
        Self::Resident,
        Self::Doomed,
        Self::Purging,
        Self::Variant,
        Self::StrippedQuery,
        Self::Refused,
        Self::Adopted,
    ];

    pub fn is_unpurgeable(self) -> bool {
        matches!(self, Self::Variant | Self::StrippedQuery | Self::Refused)
    }

    pub fn is_doomed(self) -> bool {
        matches!(self, Self::Doomed | Self::Purging)
    }
}

/// An object's copy in the real cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StoredCopy {
    /// `None` if it is known only from a hit, or simulated. An unpurgeable copy has a file, or it
    /// could never be seen to leave.
    pub file: Option<DiskFile>,
    /// At most [`MAX_SIZE`].
    pub size: u64,
    pub state: CopyState,
}

impl StoredCopy {
    pub fn is_marker(self) -> bool {
        self.state == CopyState::Variant && self.size == 0
    }
}

/// What became of an object's last request. The order is that of the saved state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(super) enum LastSeen {
    Nothing,
    /// The real cache holds it, whether or not there is a copy to show for it.
    Held,
    /// As `Held`, but no request has been logged yet: the URL cache's count of 1 is a stand-in.
    Unrequested,
    /// The real cache did not keep the reply, and not because we refused it.
    Uncacheable,
    /// As `Held`, and its count and time come from an inventory.
    Listed,
}

/// The place of a field's lowest bit, and its width.
#[derive(Clone, Copy)]
pub(super) struct Field(u32, u32);

const SIZE: Field = Field(0, 40);
/// The real cache has fewer files and directories than fit here. Larger numbers are cut.
const FILE: Field = Field(40, 25);
const DIR: Field = Field(65, 7);
const LOG: Field = Field(72, 8);
const HAS_FILE: Field = Field(80, 1);
/// The four fields above as one.
const WHOLE_FILE: Field = Field(40, 41);
const HAS_COPY: Field = Field(81, 1);
const STATE: Field = Field(82, 3);
const LAST_SEEN: Field = Field(85, 3);
/// Its code in the recent answers; 0 if it has none there.
pub(super) const ANSWER: Field = Field(88, 3);
/// The real cache has once refused to purge the copy while it purged others.
pub(super) const WAS_REFUSED: Field = Field(91, 1);
/// The object is in the queue of the doomed, whether or not it is still doomed.
pub(super) const IS_QUEUED: Field = Field(92, 1);
/// The inventory that is under way has listed the copy.
pub(super) const IS_LISTED: Field = Field(93, 1);
/// Replies for its URL have been stored under other keys, so a hit on it shows no copy of its own.
pub(super) const HAS_VARIANTS: Field = Field(94, 1);
/// Its URL is kept, which spares a search for one that is not.
pub(super) const HAS_URL: Field = Field(95, 1);

/// Any bits make a valid entry, and all zeros a blank one.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Entry([u32; 3]);

impl Entry {
    #[inline]
    fn bits(self) -> u128 {
        u128::from(self.0[0]) | u128::from(self.0[1]) << 32 | u128::from(self.0[2]) << 64
    }

    #[inline]
    pub fn get(self, Field(at, width): Field) -> u64 {
        (self.bits() >> at) as u64 & ((1 << width) - 1)
    }

    #[inline]
    pub fn is(self, flag: Field) -> bool {
        self.get(flag) != 0
    }

    #[inline]
    pub fn set(&mut self, Field(at, width): Field, value: impl Into<u64>) {
        let mask = ((1u128 << width) - 1) << at;
        let bits = self.bits() & !mask | u128::from(value.into()) << at & mask;
        self.0 = [bits as u32, (bits >> 32) as u32, (bits >> 64) as u32];
    }

    #[inline]
    pub fn copy(self) -> Option<StoredCopy> {
        let file = self.is(HAS_FILE).then(|| DiskFile {
            log: self.get(LOG) as u16,
            dir: self.get(DIR) as u16,
            file: self.get(FILE) as u32,
        });
        let state = CopyState::ALL[self.get(STATE) as usize];
        self.is(HAS_COPY).then_some(StoredCopy { file, size: self.get(SIZE), state })
    }

    #[inline]
    pub fn set_copy(&mut self, copy: Option<StoredCopy>) {
        self.set(HAS_COPY, copy.is_some());
        self.set(WHOLE_FILE, copy.and_then(|copy| copy.file).map_or(0, packed));
        self.set(WAS_REFUSED, false);
        if let Some(copy) = copy {
            debug_assert!(copy.size <= MAX_SIZE);
            self.set(SIZE, copy.size);
            self.set_state(copy.state);
        }
    }

    #[inline]
    pub fn set_state(&mut self, state: CopyState) {
        self.set(STATE, state as u8);
    }

    /// Its copy's file as [`packed`] gives it, or 0.
    #[inline]
    pub fn packed_file(self) -> u64 {
        if self.is(HAS_COPY) && self.is(HAS_FILE) { self.get(WHOLE_FILE) } else { 0 }
    }

    #[inline]
    pub fn last_seen(self) -> LastSeen {
        use LastSeen::*;
        [Nothing, Held, Unrequested, Uncacheable, Listed, Nothing, Nothing, Nothing]
            [self.get(LAST_SEEN) as usize]
    }

    #[inline]
    pub fn set_last_seen(&mut self, seen: LastSeen) {
        self.set(LAST_SEEN, seen as u8);
    }
}

/// A file as one number, which is never 0.
#[inline]
pub(super) fn packed(file: DiskFile) -> u64 {
    let mut entry = Entry::default();
    entry.set(FILE, file.file);
    entry.set(DIR, file.dir);
    entry.set(LOG, file.log);
    entry.set(HAS_FILE, true);
    entry.get(WHOLE_FILE)
}
