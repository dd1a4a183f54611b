//! The causes that fit a repeat whose miss the logs do not explain.

use serde::{Deserialize, Serialize};

use super::Cause;
use super::limits::Limits;
use super::line::Line;
use crate::cache::request::Facts;
use crate::units::KB;

/// The most that are shown.
const SHOWN: usize = 5;
/// Hardly any Squid has a lower limit on the size of an object.
const LOWEST_USUAL_LIMIT_BYTES: u64 = 32 * KB;
/// Among a URL's many small replies, some are of one size by chance.
const CHANCE_BYTES: u64 = 16 * KB;

/// Each with how much it counts where it fits. Those that fit only on a clue of their own come first.
const POSSIBLE: [(Cause, f32); 11] = [
    (Cause::SignedUrls, 8.0),
    (Cause::TooLarge, 2.5),
    (Cause::HostCheck, 2.0),
    (Cause::FirstRequest, 2.0),
    (Cause::Simultaneous, 2.0),
    (Cause::Uncacheable, 1.9),
    (Cause::Authorization, 1.4),
    (Cause::Reloads, 1.3),
    (Cause::Vary, 1.2),
    (Cause::Denied, 1.1),
    (Cause::Workers, 0.5),
];

pub(super) struct Clues<'a> {
    pub line: Line<'a>,
    pub limits: &'a Limits,
    /// Squid has served this object from its cache before.
    pub has_hit: bool,
    /// The site's clients take what Squid holds.
    pub uses_copies: bool,
    /// Squid has served nothing as large from its cache.
    pub is_largest: bool,
    /// It follows close upon the one fetch of its object.
    pub may_overlap: bool,
}

impl Clues<'_> {
    fn fit(&self, cause: Cause) -> bool {
        let Self { line, limits, has_hit, .. } = *self;
        let was_stored = line.has(Facts::SWAPPED_OUT | Facts::SO_FAIL | Facts::SWAPFAIL);
        let was_released = line.is_released();
        let may_be_unstored = was_released || !was_stored && !has_hit;
        let may_be_stored = !was_released && (has_hit || was_stored || !self.uses_copies);
        let may_be_unused = may_be_stored && !line.has(Facts::SWAPFAIL);
        let size = line.seen.size;
        match cause {
            Cause::SignedUrls => line.is_guessed(),
            Cause::FirstRequest => line.is_guessed() && size < CHANCE_BYTES,
            Cause::TooLarge if line.has(Facts::RANGE) && !line.is_sized() => may_be_unstored,
            Cause::TooLarge => {
                may_be_unstored
                    && !limits.is_known
                    && self.is_largest
                    && size > LOWEST_USUAL_LIMIT_BYTES
            }
            // With squid.conf, the times are trusted and the overlap is known.
            Cause::Simultaneous => self.may_overlap && !limits.is_known,
            Cause::HostCheck => !was_stored && line.has(Facts::ORIGINAL_DST),
            Cause::Uncacheable => may_be_unstored && !line.has(Facts::HAS_CONTROL),
            Cause::Authorization => {
                may_be_unstored && !line.has(Facts::HAS_CREDENTIALS | Facts::SHAREABLE)
            }
            // A client's `no-store` bars storing, and its `no-cache` the use of a copy.
            Cause::Reloads => {
                !line.has(Facts::HAS_CLIENT_CONTROL) && (may_be_unused || was_released)
            }
            Cause::Vary => may_be_unused && !line.has(Facts::HAS_VARY | Facts::SWAPPED_OUT),
            Cause::Denied => !limits.is_known || limits.has_open_rules || limits.asks_us,

            Cause::Workers => line.has(Facts::SWAPFAIL) || may_be_stored && !limits.is_known,
            _ => false,
        }
    }
}

/// A bit for each of [`POSSIBLE`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Suspects(u16);

impl Suspects {
    pub fn of(clues: &Clues<'_>) -> Self {
        let fits = POSSIBLE.iter().enumerate().filter(|(_, (cause, _))| clues.fit(*cause));
        Self(fits.fold(0, |bits, (at, _)| bits | 1 << at))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The cause that fits, if no other does.
    pub fn only(self) -> Option<Cause> {
        let first = POSSIBLE.get(self.0.trailing_zeros() as usize)?;
        self.0.is_power_of_two().then_some(first.0)
    }
}

/// The bytes of some misses that each of [`POSSIBLE`] fits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Suspicion([f32; POSSIBLE.len()]);

impl Suspicion {
    pub fn add(&mut self, suspects: Suspects, bytes: u64) {
        for (at, sum) in self.0.iter_mut().enumerate() {
            *sum += f32::from(suspects.0 >> at & 1) * (bytes as f32 + 1.0);
        }
    }

    pub fn merge(&mut self, more: &Self) {
        self.0.iter_mut().zip(more.0).for_each(|(sum, bytes)| *sum += bytes);
    }

    /// The likeliest first.
    pub fn candidates(&self) -> Vec<Cause> {
        let most = self.0.into_iter().fold(0.0, f32::max);
        let fits = POSSIBLE.into_iter().zip(self.0).filter(|(_, bytes)| *bytes > 0.02 * most);
        let mut ranked =
            Vec::from_iter(fits.map(|((cause, weight), bytes)| (cause, weight * bytes)));
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        if ranked.is_empty() {
            // Squid has rarer reasons to refuse a reply, which are all in its headers.
            return vec![Cause::Uncacheable];
        }
        ranked.into_iter().take(SHOWN).map(|(cause, _)| cause).collect()
    }
}
