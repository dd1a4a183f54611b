//! The answer to `ADMIT` for each object as of its last event, in a table that needs no lock.
//!
//! It answers while the live cache is being changed, so that no request waits for the log's reader.
//! It keeps only a 13-bit tag of each key. Where tags collide or a bucket has overflowed it admits,
//! so an object that the real cache holds is never refused.

use std::sync::Arc;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::ANSWER;
use super::{Decision, Live, Reason};
use crate::cache::ObjectId;
use crate::cache::access::NO_OBJECT;
use crate::collections::{cpu, index};

/// A slot is 0, or a tag above a code.
const CODE_BITS: u32 = 3;
const SLOTS: usize = 31;
/// About one bucket in a hundred overflows at this load.
const OBJECTS_PER_BUCKET: usize = 21;

/// The codes from 1 up. The codes after these are refusals by the first rules.
const REASONS: [Reason; 4] =
    [Reason::Held, Reason::Uncacheable, Reason::Accepted, Reason::LowValue];
const LAST_CODE: usize = (1 << CODE_BITS) - 1;

#[derive(Default)]
#[repr(align(64))]
struct Bucket {
    slots: [AtomicU16; SLOTS],
    /// The answers that found no slot.
    overflow: AtomicU16,
}

/// One thread writes it, and any may read it.
pub(super) struct RecentAnswers {
    buckets: Box<[Bucket]>,
    /// The code for an object that is unknown.
    first_request: AtomicU16,
    rules: Vec<&'static str>,
}

impl RecentAnswers {
    pub fn new(objects: u32, rules: Vec<&'static str>) -> Self {
        let buckets = (0..=objects as usize / OBJECTS_PER_BUCKET).map(|_| Bucket::default());
        Self { buckets: buckets.collect(), first_request: AtomicU16::new(1), rules }
    }

    pub fn answer(&self, key: u64) -> Decision {
        // Codes that admit come first.
        let code = self.lowest_code(key).unwrap_or_else(|| self.first_request.load(Relaxed));
        let decision = match REASONS.get(usize::from(code) - 1) {
            Some(&reason) => reason.into(),
            None => {
                let rule = self.rules.get(usize::from(code) - 1 - REASONS.len()).copied();
                Decision { reason: Reason::Rule, rule }
            }
        };
        let may_be_missing = self.bucket(key).overflow.load(Relaxed) > 0;
        if may_be_missing && !decision.admits() { Reason::Behind.into() } else { decision }
    }

    /// Whether the URL cache has the object. About one answer in three hundred is a false yes.
    pub fn knows(&self, key: u64) -> bool {
        self.lowest_code(key).is_some() || self.bucket(key).overflow.load(Relaxed) > 0
    }

    fn lowest_code(&self, key: u64) -> Option<u16> {
        let slots = self.bucket(key).slots.iter().map(|slot| slot.load(Relaxed));
        slots
            .map(|slot| slot ^ tag(key))
            .filter(|&code| (1..=LAST_CODE as u16).contains(&code))
            .min()
    }

    #[inline]
    fn code(&self, decision: Decision) -> u16 {
        let rule = || self.rules.iter().position(|&rule| Some(rule) == decision.rule).unwrap_or(0);
        let place = REASONS.iter().position(|&reason| reason == decision.reason);
        (place.unwrap_or_else(|| REASONS.len() + rule()) + 1).min(LAST_CODE) as u16
    }

    /// A code of 0 stands for no answer.
    #[inline]
    fn replace(&self, key: u64, old: u16, new: u16) {
        let bucket = self.bucket(key);
        let [old, new] = [old, new].map(|code| if code == 0 { 0 } else { tag(key) | code });
        let overflow = bucket.overflow.load(Relaxed);
        match bucket.slots.iter().find(|slot| slot.load(Relaxed) == old) {
            Some(slot) => slot.store(new, Relaxed),
            None if old == 0 => bucket.overflow.store(overflow.saturating_add(1), Relaxed),
            None if new == 0 => bucket.overflow.store(overflow.saturating_sub(1), Relaxed),
            None => {}
        }
    }

    #[inline]
    fn bucket(&self, key: u64) -> &Bucket {
        &self.buckets[(((key >> 32) * self.buckets.len() as u64) >> 32) as usize]
    }

    #[inline]
    pub fn prefetch(&self, key: u64) {
        cpu::prefetch(self.bucket(key));
    }
}

#[inline]
fn tag(key: u64) -> u16 {
    (key as u16) << CODE_BITS
}

impl Live {
    /// Brings the recent answer for an object up to date.
    #[inline]
    pub(super) fn publish_answer(&mut self, object: ObjectId) {
        if object as usize >= self.recent_answers.buckets.len() * OBJECTS_PER_BUCKET {
            return self.publish_all_answers();
        }
        let key = self.recorder.url_cache[object].key();
        let code = self.recent_answers.code(self.decide(object, None));
        self.set_answer(object, key, code);
    }

    /// Call it before an object is forgotten, or gets another key.
    pub(super) fn withdraw_answer(&mut self, object: ObjectId) {
        self.set_answer(object, self.recorder.url_cache[object].key(), 0);
    }

    pub(super) fn publish_first_request(&self) {
        let code = self.recent_answers.code(self.decide(NO_OBJECT, None));
        self.recent_answers.first_request.store(code, Relaxed);
    }

    /// Fills a new table. The old one answers until the live cache is next unlocked.
    #[cold]
    pub(super) fn publish_all_answers(&mut self) {
        let span = self.recorder.url_cache.span();
        let rules = self.policy.rules.iter().map(|&(name, _)| name).collect();
        self.recent_answers = Arc::new(RecentAnswers::new(index::grown(span, 8), rules));
        for object in 0..span {
            self.recent_answers.prefetch(self.recorder.url_cache[(object + 16) % span].key());
            self.copies.entry_mut(object).set(ANSWER, 0u8);
            if self.recorder.url_cache[object].count > 0 {
                self.publish_answer(object);
            }
        }
        self.publish_first_request();
    }

    #[inline]
    fn set_answer(&mut self, object: ObjectId, key: u64, code: u16) {
        let entry = self.copies.entry_mut(object);
        let old = entry.get(ANSWER) as u16;
        if old != code {
            entry.set(ANSWER, code);
            self.recent_answers.replace(key, old, code);
        }
    }
}
