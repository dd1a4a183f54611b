//! What is remembered of each object, in bounded memory.

use serde::{Deserialize, Serialize};

use super::Cause;
use crate::collections::column::Column;
use crate::collections::cpu;

/// A key lies within this many slots of its home.
const REACH: usize = 8;
const FEWEST_SLOTS: usize = 1 << 10;
/// Any more would leave too few of a key's bits to tell neighbours apart.
const MOST_SLOTS: usize = 1 << 26;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Past {
    /// The key's upper 48 bits, the last of them set. All zero in a free slot.
    tag: [u16; 3],
    /// The low bits of the body's size at the last fetch; 0 if unknown.
    pub size: u32,
    /// The odometer's reading when Squid last stored or served it.
    pub used_at: u32,
    /// Why the next request will miss in a cache of any size; `None` if it should hit.
    pub lacking: Option<Cause>,
    /// Since the last miss.
    pub hits: u8,
    /// Since the last hit.
    pub misses: u8,
    /// The evidence that Squid never stores it. It is `None` once Squid has served it.
    pub doubt: Option<u8>,
    /// A digest of Last-Modified, or 0 if that is unknown. For a file's name, one of its host.
    pub digest: u8,
}

const _: () = assert!(size_of::<Past>() == 20);

/// An open-addressed table that doubles up to a limit, and then forgets the least recently used.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Objects {
    /// A power of two of homes, and [`REACH`] more.
    slots: Column<Past>,
    taken: usize,
    #[serde(skip)]
    most_homes: usize,
    pub has_forgotten: bool,
}

fn tag(key: u64) -> [u16; 3] {
    [(key >> 48) as u16, (key >> 32) as u16, (key >> 16) as u16 | 1]
}

fn free_slots(homes: usize) -> Column<Past> {
    let mut slots = Column::default();
    slots.entry((homes + REACH - 1) as u32);
    slots
}

impl Objects {
    pub fn within(memory_bytes: u64) -> Self {
        let slots = free_slots(FEWEST_SLOTS);
        let mut objects = Self { slots, taken: 0, most_homes: 0, has_forgotten: false };
        objects.limit(memory_bytes);
        objects
    }

    pub fn limit(&mut self, memory_bytes: u64) {
        let slots = usize::try_from(memory_bytes).unwrap_or(usize::MAX) / size_of::<Past>();
        self.most_homes = 1 << slots.clamp(FEWEST_SLOTS, MOST_SLOTS).ilog2();
        if self.homes() > self.most_homes {
            self.rebuild(self.most_homes, 0);
        }
    }

    pub fn is_sound(&self) -> bool {
        (REACH + 1..=MOST_SLOTS + REACH).contains(&self.slots.len())
            && self.taken <= self.slots.len()
    }

    pub fn len(&self) -> usize {
        self.taken
    }

    fn homes(&self) -> usize {
        self.slots.len() - REACH
    }

    #[inline]
    fn home(&self, tag: [u16; 3]) -> u32 {
        (((u64::from(tag[0]) << 16 | u64::from(tag[1])) * self.homes() as u64) >> 32) as u32
    }

    #[inline]
    pub fn prefetch(&self, key: u64) {
        let home = self.slots.as_ptr().wrapping_add(self.home(tag(key)) as usize);
        for offset in [0, 64, 128, REACH * size_of::<Past>() - 1] {
            cpu::prefetch(home.wrapping_byte_add(offset));
        }
    }

    /// The key's slot, or else the first free one in reach.
    #[inline]
    fn seek(&self, tag: [u16; 3]) -> Option<u32> {
        let home = self.home(tag);
        // Which slot it is cannot be predicted, so all are compared without a branch.
        let whole =
            |tag: [u16; 3]| u64::from(tag[0]) | u64::from(tag[1]) << 16 | u64::from(tag[2]) << 32;
        let fits = |past: &Past| u32::from((whole(past.tag) == whole(tag)) | (past.tag[2] == 0));
        let reach = (*self.slots)[home as usize..][..REACH].iter();
        let found = reach.rev().fold(0, |found, past| found << 1 | fits(past));
        (found != 0).then(|| home + found.trailing_zeros())
    }

    #[inline]
    pub fn has(&self, key: u64) -> bool {
        self.seek(tag(key)).is_some_and(|at| self.slots[at].tag[2] != 0)
    }

    #[inline]
    pub fn find(&mut self, key: u64) -> Option<&mut Past> {
        let at = self.seek(tag(key))?;
        Some(&mut self.slots[at]).filter(|past| past.tag[2] != 0)
    }

    /// The key's past, and whether it had one. `now` is the odometer's reading.
    #[inline]
    pub fn entry(&mut self, key: u64, now: u32) -> (&mut Past, bool) {
        let tag = tag(key);
        let found = self.seek(tag);
        if let Some(at) = found.filter(|&at| self.slots[at].tag[2] != 0) {
            return (&mut self.slots[at], true);
        }
        // A full reach in a sparse table is chance, and no reason to double.
        let crowded = self.homes() / if found.is_some() { 2 } else { 16 };
        if self.taken >= crowded && self.homes() < self.most_homes {
            self.rebuild(2 * self.homes(), now);
        }
        let lacking = Some(Cause::FirstRequest);
        let at =
            self.put(Past { tag, used_at: now, lacking, doubt: Some(0), ..Past::default() }, now);
        (&mut self.slots[at], false)
    }

    #[inline]
    fn put(&mut self, past: Past, now: u32) -> u32 {
        let free = self.seek(past.tag);
        self.taken += usize::from(free.is_some());
        let at = free.unwrap_or_else(|| {
            self.has_forgotten |= self.homes() >= self.most_homes;
            let home = self.home(past.tag);
            let idle = |at: &u32| now.wrapping_sub(self.slots[*at].used_at);
            (home..home + REACH as u32).max_by_key(idle).unwrap_or(home)
        });
        self.slots[at] = past;
        at
    }

    #[cold]
    fn rebuild(&mut self, homes: usize, now: u32) {
        let old = std::mem::replace(&mut self.slots, free_slots(homes));
        self.taken = 0;
        old.iter()
            .copied()
            .filter(|past| past.tag[2] != 0)
            .for_each(|past| _ = self.put(past, now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::hash::scatter;

    #[test]
    fn nothing_is_forgotten_while_there_is_room() {
        let mut objects = Objects::within(64 << 20);
        assert!((0..100_000).all(|n| !objects.entry(scatter(n), 0).1));
        assert!((0..100_000).all(|n| objects.find(scatter(n)).is_some()));
    }

    #[test]
    fn an_object_in_use_outlasts_a_crowd() {
        let mut objects = Objects::within(0);
        for n in 1..100_000 {
            let (past, is_known) = objects.entry(scatter(0), n);
            past.used_at = n;
            assert_eq!(is_known, n > 1);
            objects.entry(scatter(n.into()), n);
        }
        assert!(objects.has_forgotten && objects.homes() == FEWEST_SLOTS);
    }
}
