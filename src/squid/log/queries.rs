//! Tells apart the objects behind a URL whose query the log has stripped.
//!
//! store.log's key names the one that a miss stored. A hit is taken for the known one nearest in
//! size. Any other miss is taken for a new object, so that no cache hits it by mistake, unless
//! replies of its kind have shown by their hits that their queries come back.

use serde::{Deserialize, Serialize};

use super::classify::TYPICAL_HEADER_BYTES;
use super::url;
use crate::cache::request::{Facts, Request, Served, SizeSource, Storable};
use crate::collections::hash::{scatter, url_key};
use crate::collections::recent::Recent;
use crate::units::MB;

/// For each of the two large tables. It holds at least 114,000 entries.
const TABLE_BYTES: u64 = 9 * MB;

/// Sizes are looked up in steps of this many bytes, and each step remembers one copy.
const STEP_BYTES: i64 = 16;
/// A hit has an Age header that the miss lacked, and other words on where it came from.
const USUAL_HIT_BYTES: i16 = 8;

const MOST_CREDIT: i8 = 32;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Copy {
    variant: u32,
    /// Sent for a miss, headers included. It wraps, and is 0 if unknown.
    bytes: u32,
    /// Its last request, in milliseconds that wrap.
    used_ms: u32,
    /// False while only hits on it have been logged.
    is_fetched: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Url {
    latest: Copy,
    /// It has had other sizes, so its copies are in `by_size`.
    has_others: bool,
}

/// What the replies of one host and content type have shown.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Family {
    /// What a hit sends beyond its miss.
    hit_bytes: i16,
    /// About the longest time for which a copy has lain unused and then hit.
    longest_gap_ms: u32,
    /// Hits earn it. It is spent by misses at a known size, so wrong guesses never outnumber hits.
    credit: i8,
}

impl Family {
    const NEW: Self = Self { hit_bytes: USUAL_HIT_BYTES, longest_gap_ms: 0, credit: 0 };

    fn hit(&mut self, gap_ms: u32) {
        self.longest_gap_ms = gap_ms.max(self.longest_gap_ms - self.longest_gap_ms / 256);
        self.credit = self.credit.saturating_add(1).min(MOST_CREDIT);
    }

    /// Whether a miss, this long after a reply of its size, is that one evicted.
    fn is_repeat(&mut self, gap_ms: u32) -> bool {
        let is_old = gap_ms > self.longest_gap_ms;
        let is_repeat = is_old && self.credit > 0;
        let cost = if is_old { i8::from(is_repeat) } else { 2 };
        self.credit = self.credit.saturating_sub(cost).max(-MOST_CREDIT);
        is_repeat
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Queries {
    urls: Recent<Url>,
    by_size: Recent<Copy>,
    families: Recent<Family>,
    /// The last variant that was made up. It wraps.
    made: u32,
}

impl Default for Queries {
    fn default() -> Self {
        let (urls, by_size) = (Recent::within(TABLE_BYTES), Recent::within(TABLE_BYTES));
        Self { urls, by_size, families: Recent::within(0), made: 0 }
    }
}

/// Names the replies that are likely to be cached alike.
pub(super) fn family(url: &[u8], content_type: &[u8], seed: u64) -> u64 {
    url_key(url::host(&url::without_credentials(url)), url_key(content_type, seed))
}

impl Queries {
    /// Gives the request its variant. `stored_as` is a hash of Squid's key for it, if that was logged.
    pub fn name(&mut self, request: &mut Request, family_key: u64, stored_as: Option<u64>) {
        request.facts |= Facts::GUESSED_QUERY.when(stored_as.is_none());
        if request.storable == Storable::No {
            return request.variant = self.make();
        }
        let (url, now_ms) = (self.urls.get(request.key), request.time_ms as u32);
        let mut family = self.families.get(family_key).unwrap_or(Family::NEW);
        let is_hit = request.served == Served::Hit;
        let had_copy =
            is_hit || request.facts.has(Facts::REFRESHED | Facts::SWAPFAIL | Facts::CLIENT_RELOAD);
        let sent = sent_bytes(request);
        let bytes =
            sent.map(|it| it.wrapping_sub(if is_hit { family.hit_bytes as u32 } else { 0 }));
        let gap_ms = |copy: &Copy| (now_ms.wrapping_sub(copy.used_ms) as i32).max(0) as u32;

        let known = match (url, bytes) {
            (Some(url), Some(bytes)) if had_copy => self.held(request, &url, bytes),
            (Some(url), None) if had_copy => Some(url.latest),
            (Some(url), Some(bytes)) => self.of_size(request.key, &url, bytes),
            _ => None,
        };
        let is_same = match (known, stored_as) {
            (None, _) => false,
            (Some(copy), Some(key)) => copy.variant == variant_of(key),
            (Some(_), None) if had_copy => true,
            // A hit may be logged before the fetch that it was served from.
            (Some(copy), None) if !copy.is_fetched && gap_ms(&copy) < request.elapsed_ms => true,
            (Some(copy), None) => {
                request.storable != Storable::Released && family.is_repeat(gap_ms(&copy))
            }
        };
        let is_guess = stored_as.is_none();
        request.facts |= Facts::SAME_SIZE
            .when(known.is_some() && !is_hit && (is_guess || !is_same))
            | Facts::SAME_QUERY.when(is_same && !is_hit && is_guess);

        let same = known.filter(|_| is_same);
        if is_hit && let (Some(copy), Some(sent)) = (same, sent) {
            family.hit(gap_ms(&copy));
            if copy.is_fetched && url.is_some_and(|url| !url.has_others) {
                let extra = sent.wrapping_sub(copy.bytes) as i32;
                family.hit_bytes = i16::try_from(extra).unwrap_or(family.hit_bytes);
            }
        }
        if known.is_some() {
            self.families.insert(family_key, family);
        }
        request.variant = match (stored_as, same) {
            (Some(key), _) => variant_of(key),
            (None, Some(copy)) => copy.variant,
            (None, None) => self.make(),
        };
        let fresh = Copy {
            variant: request.variant,
            bytes: bytes.unwrap_or(0),
            used_ms: now_ms,
            is_fetched: !is_hit,
        };
        let copy = match same {
            Some(copy) if is_hit || bytes.is_none() => Copy { used_ms: now_ms, ..copy },
            _ => fresh,
        };
        // A part of an unknown object is no copy that a later hit could be served from.
        if is_hit || copy.bytes != 0 || url.is_none() {
            self.keep(request.key, url, copy, known.is_none());
        }
    }

    fn make(&mut self) -> u32 {
        self.made = self.made.checked_add(1).unwrap_or(1);
        self.made
    }

    /// The copy that Squid is likeliest to have had for this request.
    fn held(&self, request: &Request, url: &Url, bytes: u32) -> Option<Copy> {
        // Cookies are taken off a hit, and the framing of a chunked reply grows with its size.
        let is_near = url.latest.bytes.abs_diff(bytes) <= 1024 + bytes / 64;
        let is_vague = url.latest.bytes == 0 || request.served != Served::Hit;
        self.nearest(request.key, url, bytes, 3).or((is_near || is_vague).then_some(url.latest))
    }

    /// An earlier reply whose size differs by no more than two servings of one file do.
    fn of_size(&self, key: u64, url: &Url, bytes: u32) -> Option<Copy> {
        let slack = (2 + bytes / 512).min(64);
        [self.nearest(key, url, bytes, 1), Some(url.latest)].into_iter().flatten().find(|copy| {
            copy.bytes != 0
                && copy.bytes.abs_diff(bytes) <= if copy.is_fetched { slack } else { 64 }
        })
    }

    fn nearest(&self, key: u64, url: &Url, bytes: u32, steps: i64) -> Option<Copy> {
        if !url.has_others {
            return None;
        }
        let at = |step: i64| self.by_size.get(size_key(key, i64::from(bytes) + step * STEP_BYTES));
        let distance = |copy: &Copy| copy.bytes.abs_diff(bytes);
        at(0)
            .filter(|copy| distance(copy) <= 2)
            .or_else(|| (-steps..=steps).filter_map(at).min_by_key(distance))
    }

    fn keep(&mut self, key: u64, before: Option<Url>, copy: Copy, is_new_size: bool) {
        let has_others = before.is_some_and(|url| url.has_others || is_new_size);
        if has_others {
            let first = before.filter(|url| !url.has_others).map(|url| url.latest);
            for copy in first.into_iter().chain([copy]) {
                self.by_size.insert(size_key(key, copy.bytes.into()), copy);
            }
        }
        self.urls.insert(key, Url { latest: copy, has_others });
    }
}

fn variant_of(stored_as: u64) -> u32 {
    (stored_as as u32).max(1)
}

fn size_key(key: u64, bytes: i64) -> u64 {
    scatter(key ^ bytes.div_euclid(STEP_BYTES) as u64)
}

/// What a request for the whole object is sent, if this one shows it.
fn sent_bytes(request: &Request) -> Option<u32> {
    let is_part =
        request.facts.has(Facts::RANGE | Facts::ABORTED | Facts::NOT_MODIFIED | Facts::HEAD);
    match request.size_source {
        SizeSource::Unknown => None,
        _ if is_part => Some((request.size + TYPICAL_HEADER_BYTES) as u32),
        _ => Some(request.bytes as u32),
    }
}
