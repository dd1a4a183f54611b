//! Decides what a record means to a cache.

use super::record::{Exclusion, Method, Outcome, Record};
use crate::cache::request::{Effect, Request, Served, SizeSource, Span, Storable};

/// Taken off the bytes sent to estimate a body's size.
pub(crate) const TYPICAL_HEADER_BYTES: u64 = 300;

/// Why `record` is not a request to the cache, if it is not.
#[inline(always)]
pub(crate) fn exclusion(record: &Record<'_>, strips_queries: bool) -> Option<Exclusion> {
    Some(match (record.tag.outcome, record.method) {
        (Outcome::Udp, _) => Exclusion::PeerQuery,
        (Outcome::Denied, _) => Exclusion::Denied,
        (Outcome::Tunnel, _) | (_, Method::Connect) => Exclusion::Tunnel,
        (_, Method::Purge) => Exclusion::Purge,
        (Outcome::None, _) => Exclusion::Error,
        _ => match record.url {
            b"-" | [b'e', b'r', b'r', b'o', b'r', b':', ..] => Exclusion::Error,
            url if is_internal(url) => Exclusion::Internal,
            [.., b'?'] if strips_queries && !record.hints.full_query => Exclusion::StrippedQuery,
            _ => return None,
        },
    })
}

#[inline(always)]
fn is_internal(url: &[u8]) -> bool {
    let Some(rest) = url.get("https://".len()..) else { return false };
    let path = &rest[super::fast::first_slash(rest)..];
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
    let hit = tag.outcome.is_hit();
    let partial = matches!(status, 206 | 304);
    let whole = method == Method::Get && !partial && !tag.cut_short;

    let (size, size_source) = match hints.body_bytes {
        // On a miss, Squid knows only the range that passed through.
        Some(body) if whole || hit && body > 0 => (body, SizeSource::Exact),
        _ if whole => (record.bytes.saturating_sub(TYPICAL_HEADER_BYTES), SizeSource::Estimated),
        _ => (0, SizeSource::Unknown),
    };

    let could_be_held = is_cacheable(status)
        || partial
        || needs_lifetime(status) && hints.max_age_seconds.is_some_and(|seconds| seconds > 0);
    let reads = matches!(method, Method::Get | Method::Head) && tag.outcome != Outcome::Redirect;
    let storable = match (hit, reads && could_be_held && !hints.forbidden) {
        (true, _) => Storable::Yes,
        (false, true) => Storable::Assumed,
        (false, false) => Storable::No,
    };

    let effect = match tag.outcome {
        _ if method.invalidates() && (200..400).contains(&status) => Effect::Invalidate,
        Outcome::RefreshModified => Effect::Changed,
        Outcome::ClientRefreshMiss => Effect::Reload,
        _ => Effect::None,
    };

    let expires = match hints.max_age_seconds {
        // A hit's lifetime began at some earlier fetch.
        Some(seconds) if !hit => epoch_seconds(record.time_ms / 1000 + u64::from(seconds)),
        _ => 0,
    };

    Request {
        key,
        time_ms: record.time_ms,
        bytes: record.bytes,
        size,
        elapsed_ms: record.elapsed_ms,
        expires,
        modified: 0,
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
    }
}

pub(crate) fn epoch_seconds(seconds: u64) -> u32 {
    u32::try_from(seconds).unwrap_or(u32::MAX)
}
