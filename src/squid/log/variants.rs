//! Tells the variants of a `Vary` URL apart.
//!
//! store.log names the variant that a miss stored. Nothing names the one that a hit served, so it
//! is taken to be the known variant nearest in size. A URL's first variant is numbered 0, like a
//! URL without variants, so forgetting a URL merges its variants and loses nothing else.

use serde::{Deserialize, Serialize};

use crate::cache::request::{Facts, Request, SizeSource};
use crate::collections::keyed_map::KeyedMap;

/// At least this many URLs are remembered, and at most twice as many.
const URLS: usize = 100_000;

/// How many variants of one URL have their sizes remembered.
const SLOTS: usize = 4;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Variant {
    number: u32,
    /// The bytes sent when it was stored, headers included, as they are for a hit.
    sent_bytes: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Known {
    first_identity: u32,
    /// The latest first.
    variants: [Option<Variant>; SLOTS],
    /// Its keys may differ from the URL's for a store ID alone.
    #[serde(deserialize_with = "crate::cache::saved::since_3")]
    is_in_doubt: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Variants {
    recent: KeyedMap<Known>,
    older: KeyedMap<Known>,
}

impl Variants {
    /// Gives the request the variant that `identity`, a hash, names.
    pub fn name(&mut self, request: &mut Request, identity: u64, surely_varies: bool) {
        let identity = identity as u32;
        let fresh = Known { first_identity: identity, variants: [None; SLOTS], is_in_doubt: true };
        let mut known = self.find(request.key).unwrap_or(fresh);
        let number = identity ^ known.first_identity;
        let same = known.variants.iter().position(|v| v.is_some_and(|v| v.number == number));
        known.variants[..=same.unwrap_or(SLOTS - 1)].rotate_right(1);
        known.variants[0] = Some(Variant { number, sent_bytes: sent_bytes(request) });
        known.is_in_doubt &= !surely_varies;
        self.keep(request.key, known);
        request.variant = number;
        request.facts |= Facts::VARIES.when(!known.is_in_doubt);
    }

    /// Gives the request the likeliest variant.
    #[inline]
    pub fn guess(&mut self, request: &mut Request) {
        if !self.recent.is_empty() {
            self.take_nearest(request);
        }
    }

    fn take_nearest(&mut self, request: &mut Request) {
        let Some(known) = self.find(request.key) else { return };
        self.keep(request.key, known);
        let distance = |variant: &Variant| match request.size_source {
            SizeSource::Unknown => 0,
            _ => variant.sent_bytes.abs_diff(sent_bytes(request)),
        };
        let nearest = known.variants.into_iter().flatten().min_by_key(distance);
        request.variant = nearest.map_or(0, |found| found.number);
        request.facts |= Facts::VARIES.when(!known.is_in_doubt);
    }

    fn find(&self, key: u64) -> Option<Known> {
        self.recent.get(&key).or_else(|| self.older.get(&key)).copied()
    }

    fn keep(&mut self, key: u64, known: Known) {
        if self.recent.len() >= URLS {
            std::mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
        self.recent.insert(key, known);
    }
}

/// Text is often compressed, and then varies. Where no log tells, half of its URLs are taken to.
#[inline]
pub(super) fn is_likely_to_vary(url: &[u8], content_type: &[u8]) -> bool {
    let is_text = match content_type {
        [b'a', b'p', b'p', ..] => {
            let name = content_type.split(|&byte| byte == b';').next().unwrap_or_default();
            name.ends_with(b"script") || name.ends_with(b"json") || name.ends_with(b"xml")
        }
        _ => content_type.starts_with(b"text/"),
    };
    is_text && url.iter().rev().take(12).fold(0, |sum, byte| sum ^ byte) & 1 == 1
}

fn sent_bytes(request: &Request) -> u32 {
    let part = request.size + super::classify::TYPICAL_HEADER_BYTES;
    u32::try_from(if request.whole { request.bytes } else { part }).unwrap_or(u32::MAX)
}
