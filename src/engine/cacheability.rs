//! Decides from an object's past what a request means: is it cacheable, and the same object?

use serde::{Deserialize, Serialize};

use crate::cache::request::{Effect, Facts, Request, Served, SizeSource, Storable};
use crate::cache::serve::Demand;
use crate::cache::url_cache::Object;
use crate::collections::hash::scatter;

/// The headers of two replies with the same body differ by less than this.
const HEADER_JITTER_BYTES: u64 = 200;

/// The most refusals in a row that are told from an uncacheable object.
const MAX_REFUSALS: usize = 8;

/// What a request means for the copies of an object that has been seen before.
#[inline]
pub(super) fn demand(object: &Object, request: &Request, gap_seconds: f32) -> Demand {
    match request.effect {
        Effect::Changed => Demand::Replace,
        Effect::Reload if request.facts.has(Facts::MODELLED) => Demand::Refetch,
        _ if request.served == Served::Hit => Demand::Lookup,
        _ if has_changed(object, request) => Demand::Replace,
        Effect::Reload | Effect::Invalidate => Demand::Refetch,
        Effect::None if request.facts.has(Facts::NEVER_HITS) => Demand::Refetch,
        Effect::None if has_expired(request, gap_seconds) => Demand::Refetch,
        Effect::None => Demand::Lookup,
    }
}

/// A digest of the version that a miss fetched; 0 if the logs do not tell.
#[inline]
pub(super) fn version(request: &Request) -> u16 {
    if request.size_source != SizeSource::Exact || !request.whole || request.served == Served::Hit {
        return 0;
    }
    (scatter(request.size ^ u64::from(request.modified) << 32) as u16).max(1)
}

#[inline]
fn has_changed(object: &Object, request: &Request) -> bool {
    let version = version(request);
    if version != 0 && object.version != 0 {
        return version != object.version;
    }
    request.size_source != SizeSource::Unknown
        && object.is(Object::FETCHED)
        && object.size().abs_diff(request.size) > HEADER_JITTER_BYTES + request.size / 512
}

/// Whether even a copy stored at the previous request is stale, with nothing to revalidate it by.
#[inline]
fn has_expired(request: &Request, gap_seconds: f32) -> bool {
    request.expires != 0
        && request.modified == 0
        && gap_seconds >= u64::from(request.expires).saturating_sub(request.time_ms / 1000) as f32
}

/// Tells our helper's refusals from uncacheable replies, which store.log shows alike.
///
/// An object that Squid stores after releasing it was refused, not uncacheable. Where that is common
/// after n releases, the nth release of any object is taken for a refusal. A wrong guess costs a
/// shadow some space but gives it no hit, because the next request is judged afresh.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Refusals {
    /// By the releases so far, less one: the recent share of objects that were stored next.
    stored_next: [f32; MAX_REFUSALS],
}

impl Refusals {
    /// Starts from the knowledge that squid.conf asks our helper.
    pub fn expect(&mut self) {
        self.stored_next[0] = 1.0;
    }

    /// Whether the reply is cacheable. `object` does not count this request yet.
    #[inline]
    pub fn is_cacheable(&mut self, object: &mut Object, request: &Request) -> bool {
        let released = match request.storable {
            Storable::Yes => false,
            Storable::Released => true,
            Storable::Assumed => return true,
            Storable::No => return false,
        };
        let earlier = usize::from(object.count);
        if object.is(Object::RELEASED)
            && !object.is(Object::CACHEABLE)
            && let Some(share) = self.stored_next.get_mut(earlier.wrapping_sub(1))
        {
            *share += (f32::from(!released) - *share) / 16.0;
        }
        object.set(Object::RELEASED, released);
        if !released {
            object.set(Object::CACHEABLE, true);
            return true;
        }
        let refusing = |from: usize| self.stored_next.iter().skip(from).any(|&share| share > 0.15);
        refusing(if object.is(Object::CACHEABLE) { 0 } else { earlier })
    }
}
