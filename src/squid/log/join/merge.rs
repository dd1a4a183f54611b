//! What a store.log line adds to its request.

use std::ops::RangeInclusive;

use super::entries::Entry;
use crate::cache::request::{Effect, Facts, Request, SizeSource, Storable};
use crate::squid::log::classify::{is_cacheable, needs_lifetime};
use crate::squid::log::store::Action;

/// `admitted` is our helper's logged answer, and `kept_sizes` are those that Squid would store.
pub(super) fn apply(
    request: &mut Request,
    entry: &Entry,
    admitted: Option<bool>,
    kept_sizes: RangeInclusive<u64>,
) {
    let Some(reply) = entry.reply else { return };
    let released = entry.action == Action::Release;
    request.facts |= match entry.action {
        Action::SwapOut => Facts::SWAPPED_OUT,
        Action::Fail => Facts::SO_FAIL,
        Action::Release => Facts::RELEASED,
    };
    // A new version's request releases the old version, which looks the same if it was never on
    // disk. A 304 says nothing of the object, and a range nothing of its size.
    let old_version = released && request.effect != Effect::None;
    if old_version || reply.status == 304 {
        return;
    }
    // store.log's Expires takes no account of Age.
    if !request.facts.has(Facts::AGED) {
        request.expires = reply.expires;
    }
    request.modified = reply.modified;
    request.facts |= Facts::HAS_DATES;
    if reply.status == 206 {
        return;
    }

    let size = match entry.action {
        Action::SwapOut => reply.received_bytes,
        Action::Release => reply.declared_bytes.or(reply.received_bytes.filter(|_| request.whole)),
        // Squid gives up before the body has arrived.
        Action::Fail => reply.declared_bytes,
    };
    if let Some(size) = size {
        (request.size, request.size_source) = (size, SizeSource::Exact);
    }

    if !released {
        request.storable = Storable::Yes;
        request.whole |= entry.action == Action::SwapOut;
        return;
    }
    request.whole &= reply.declared_bytes.is_none_or(|size| reply.received_bytes >= Some(size));
    let is_fresh = reply.expires > reply.date;
    let status_allows = is_cacheable(reply.status) || needs_lifetime(reply.status) && is_fresh;
    let forbidden = request.storable == Storable::No && is_cacheable(reply.status);
    request.storable = if !status_allows || forbidden {
        Storable::No
    } else if admitted == Some(false) || !request.whole || !kept_sizes.contains(&request.size) {
        Storable::Assumed
    } else if admitted == Some(true) {
        Storable::No
    } else {
        Storable::Released
    };
}

/// Squid 5 logs a client's forced reload as a plain miss.
pub(super) fn mark_reload(request: &mut Request) {
    if request.effect == Effect::None {
        request.effect = Effect::Reload;
    }
}
