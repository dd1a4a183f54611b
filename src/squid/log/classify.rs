//! Decides what a record means to a cache.

use super::record::{Exclusion, Method, Outcome, Record};
pub(crate) use crate::cache::request::TYPICAL_HEADER_BYTES;
use crate::cache::request::{Effect, Facts, Request, Served, SizeSource, Span, Storable, Timing};

/// Why `record` is not a request to the cache, if it is not.
#[inline(always)]
pub(crate) fn exclusion(record: &Record<'_>) -> Option<Exclusion> {
    Some(match (record.tag.outcome, record.method) {
        (Outcome::Udp, _) => Exclusion::PeerQuery,
        (Outcome::Denied, _) => Exclusion::Denied,
        (Outcome::None, Method::Connect) if record.status < 300 => Exclusion::Bumped,
        (Outcome::None, Method::Connect) => Exclusion::Error,
        (Outcome::Tunnel, _) | (_, Method::Connect) => Exclusion::Tunnel,
        (_, Method::Purge) => Exclusion::Purge,
        (Outcome::None, _) => Exclusion::Error,
        _ => match record.url {
            b"-" | [b'e', b'r', b'r', b'o', b'r', b':', ..] => Exclusion::Error,
            url if is_internal(url) => Exclusion::Internal,
            _ => return None,
        },
    })
}

/// Whether `strip_query_terms` has hidden which object was asked for.
#[inline(always)]
pub(crate) fn is_stripped(record: &Record<'_>, strips_queries: bool) -> bool {
    record.url.ends_with(b"?") && strips_queries && !record.hints.full_query
}

#[inline(always)]
fn is_internal(url: &[u8]) -> bool {
    let Some(rest) = url.get("https://".len()..) else { return false };
    let path = &rest[super::search::first_of(rest, [b'/'])..];
    path.starts_with(b"/squid-internal-") || url.starts_with(b"cache_object:")
}

/// Whether Squid stores a reply of this status without being told its lifetime.
#[inline]
pub(crate) fn is_cacheable(status: u16) -> bool {
    matches!(status, 200 | 203 | 300 | 301 | 308 | 410)
}

/// Whether Squid stores a reply of this status only if it is told its lifetime.
pub(crate) fn needs_lifetime(status: u16) -> bool {
    matches!(status, 302 | 307)
}

/// The request, as far as the access log alone tells.
#[inline(always)]
pub(crate) fn request(record: &Record<'_>, key: u64) -> Request {
    let Record { tag, status, method, hints, .. } = *record;
    let forbidden = hints.forbidden || hints.facts.has(Facts::NO_STORE | Facts::PRIVATE);
    // Squid sends a waiting request to the origin after all if the reply may not be shared.
    let collapsed = tag.collapsed && !hints.forwarded.unwrap_or(forbidden);
    let hit = tag.outcome.is_hit() || collapsed;
    let partial = matches!(status, 206 | 304);
    let whole = method == Method::Get && !partial && !tag.cut_short;

    let (size, size_source) = match (hints.total_bytes, hints.body_bytes) {
        (Some(total), _) if status == 206 => (total, SizeSource::Exact),
        // On a miss, Squid knows only the range that passed through.
        (_, Some(body)) if whole || hit && !collapsed && body > 0 => (body, SizeSource::Exact),
        _ if whole => (record.bytes.saturating_sub(TYPICAL_HEADER_BYTES), SizeSource::Estimated),
        _ => (0, SizeSource::Unknown),
    };

    let could_be_held = is_cacheable(status)
        || partial
        || needs_lifetime(status) && hints.max_age_seconds.is_some_and(|seconds| seconds > 0);
    let reads = matches!(method, Method::Get | Method::Head) && tag.outcome != Outcome::Redirect;
    let storable = match (hit, reads && could_be_held && !forbidden) {
        // Squid also shares replies that it does not store.
        _ if collapsed => Storable::Assumed,
        (true, _) => Storable::Yes,
        (false, true) => Storable::Assumed,
        (false, false) => Storable::No,
    };

    let reloads = tag.outcome == Outcome::ClientRefreshMiss
        || reads && !hit && hints.facts.has(Facts::CLIENT_RELOAD);
    let effect = match tag.outcome {
        _ if method.invalidates() && (200..400).contains(&status) => Effect::Invalidate,
        _ if collapsed => Effect::None,
        Outcome::RefreshModified => Effect::Changed,
        _ if reloads => Effect::Reload,
        _ => Effect::None,
    };

    let expires = match hints.max_age_seconds {
        // A hit's lifetime began at some earlier fetch.
        Some(seconds) if !hit => epoch_seconds(record.time_ms / 1000 + u64::from(seconds)),
        None if !hit => hints.expires,
        _ => 0,
    };
    // A cache before ours may have used up some of the lifetime. Expires has that in it already.
    let is_aged = !hit && hints.max_age_seconds.is_some() && hints.age_seconds > 0;
    let expires = match is_aged {
        true => expires.saturating_sub(hints.age_seconds).max(epoch_seconds(record.time_ms / 1000)),
        false => expires,
    };

    let is_barred = !reads || !could_be_held || hints.forbidden;
    let facts = hints.facts.without((Facts::NO_STORE | Facts::PRIVATE).when(is_barred))
        | Facts::RANGE.when(status == 206)
        | Facts::HEAD.when(method == Method::Head)
        | Facts::ABORTED.when(tag.cut_short && matches!(status, 0 | 200))
        | Facts::REVALIDATED.when(tag.outcome == Outcome::RefreshUnmodified)
        | Facts::CLIENT_RELOAD.when(reloads)
        | Facts::AGED.when(is_aged)
        | Facts::VARIES.when(hints.varies)
        | Facts::OTHER_METHOD.when(!matches!(method, Method::Get | Method::Head))
        | Facts::ORIGINAL_DST.when(record.hierarchy == b"ORIGINAL_DST")
        | Facts::JOINED.when(has_joined(record))
        | status_facts(status)
        | outcome_facts(tag.outcome);

    Request {
        key,
        time_ms: record.time_ms,
        bytes: record.bytes,
        size,
        elapsed_ms: record.elapsed_ms,
        expires,
        modified: hints.modified,
        variant: 0,
        url: Span::default(),
        size_source,
        whole,
        storable,
        effect,
        served: match tag.outcome {
            Outcome::Unlogged => Served::Unknown,
            _ if hit => Served::Hit,
            _ => Served::Miss,
        },
        // An error that is kept for a moment takes no room, and says nothing of what Squid holds.
        timing: if collapsed || tag.outcome == Outcome::NegativeHit {
            Timing::Collapsed
        } else {
            Timing::Alone
        },
        facts,
    }
}

/// Squid logs a request that is served from a fetch under way as a miss that asked no server.
#[inline(always)]
fn has_joined(record: &Record<'_>) -> bool {
    matches!(record.hierarchy, b"HIER_NONE" | b"NONE")
        && record.tag.outcome == Outcome::Miss
        && !record.tag.collapsed
        && matches!(record.method, Method::Get | Method::Head)
        && (200..400).contains(&record.status)
}

#[inline(always)]
fn status_facts(status: u16) -> Facts {
    Facts::NOT_MODIFIED.when(status == 304)
        | Facts::REDIRECT.when((300..400).contains(&status) && status != 304)
        | Facts::ERROR.when(!(100..400).contains(&status))
}

#[inline(always)]
fn outcome_facts(outcome: Outcome) -> Facts {
    match outcome {
        Outcome::MemHit => Facts::MEMORY_HIT,
        Outcome::NegativeHit => Facts::NEGATIVE_HIT,
        Outcome::SwapfailMiss => Facts::SWAPFAIL,
        Outcome::RefreshUnmodified
        | Outcome::RefreshModified
        | Outcome::RefreshFailOld
        | Outcome::RefreshFailErr
        | Outcome::Refresh => Facts::REFRESHED,
        _ => Facts::NONE,
    }
}

pub(crate) fn epoch_seconds(seconds: u64) -> u32 {
    u32::try_from(seconds).unwrap_or(u32::MAX)
}
