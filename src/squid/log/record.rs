//! One access-log line, whatever its format.

use super::store::StoreKey;
use crate::cache::request::{Facts, OtherKind, UNKNOWN_ELAPSED};

/// Declares an enum whose variants have fixed labels, with the list of them all.
macro_rules! labelled {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $label:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }
        }
    };
}

labelled! {
    /// Why a record is not a request to the cache. Saved state depends on the order.
    Exclusion {
        Tunnel = "tunnel",
        Denied = "denied",
        Purge = "purge",
        /// Only earlier releases excluded these. The name stays, and so does any count that they saved.
        StrippedQuery = "stripped_query",
        /// Squid answered with an error of its own, before any lookup.
        Error = "error",
        /// ICP or HTCP.
        PeerQuery = "peer_query",
        /// The cache manager, digests and the like.
        Internal = "internal",
        /// The CONNECT of a connection that `ssl_bump` took over. What follows it has its own lines.
        Bumped = "bumped",
        /// Another line is about the same request.
        Repeated = "repeated",
    }
}

impl Exclusion {
    /// What such a line is in a batch, if it has a place there.
    pub fn kind(self) -> Option<OtherKind> {
        Some(match self {
            Self::Tunnel => OtherKind::Tunnel,
            Self::Denied => OtherKind::Denied,
            Self::Error => OtherKind::Error,
            Self::Bumped => OtherKind::Bumped,
            Self::Purge | Self::PeerQuery | Self::Internal => OtherKind::Upkeep,
            Self::StrippedQuery | Self::Repeated => return None,
        })
    }
}

labelled! {
    /// Squid's result tag without its modifiers. Saved state depends on the order.
    Outcome {
        Hit = "TCP_HIT",
        MemHit = "TCP_MEM_HIT",
        ImsHit = "TCP_IMS_HIT",
        InmHit = "TCP_INM_HIT",
        NegativeHit = "TCP_NEGATIVE_HIT",
        OfflineHit = "TCP_OFFLINE_HIT",
        RefreshUnmodified = "TCP_REFRESH_UNMODIFIED",
        RefreshFailOld = "TCP_REFRESH_FAIL_OLD",
        Miss = "TCP_MISS",
        RefreshModified = "TCP_REFRESH_MODIFIED",
        RefreshFailErr = "TCP_REFRESH_FAIL_ERR",
        Refresh = "TCP_REFRESH",
        ClientRefreshMiss = "TCP_CLIENT_REFRESH_MISS",
        SwapfailMiss = "TCP_SWAPFAIL_MISS",
        Denied = "TCP_DENIED",
        Redirect = "TCP_REDIRECT",
        Tunnel = "TCP_TUNNEL",
        Udp = "UDP",
        None = "NONE",
        Other = "OTHER",
        /// The format has no `%Ss`.
        Unlogged = "UNLOGGED",
    }
}

impl Outcome {
    /// Whether Squid counts it as a hit.
    #[inline]
    pub fn is_hit(self) -> bool {
        self as u8 <= Self::RefreshFailOld as u8
    }
}

labelled! {
    /// Saved state depends on the order.
    Method {
        Get = "GET",
        Head = "HEAD",
        Post = "POST",
        Put = "PUT",
        Delete = "DELETE",
        Patch = "PATCH",
        Options = "OPTIONS",
        Connect = "CONNECT",
        Purge = "PURGE",
        /// Any other method that changes nothing at the origin.
        OtherSafe = "OTHER_SAFE",
        Other = "OTHER",
    }
}

impl Method {
    #[inline(always)]
    pub fn of(name: &[u8]) -> Self {
        match name {
            b"GET" => Self::Get,
            b"CONNECT" => Self::Connect,
            b"POST" => Self::Post,
            b"HEAD" => Self::Head,
            b"PUT" => Self::Put,
            b"DELETE" => Self::Delete,
            b"PATCH" => Self::Patch,
            b"OPTIONS" => Self::Options,
            b"PURGE" | b"LRV-DROP" => Self::Purge,
            b"TRACE" | b"PROPFIND" | b"COPY" | b"LOCK" | b"UNLOCK" | b"SEARCH" => Self::OtherSafe,
            _ => Self::Other,
        }
    }

    /// Whether Squid drops its copy of the URL when this method succeeds.
    pub fn invalidates(self) -> bool {
        matches!(self, Self::Post | Self::Put | Self::Delete | Self::Patch | Self::Other)
    }
}

/// A result tag: `PROTO[_CF]_REST[_IGNORED][_TIMEDOUT][_ABORTED]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag {
    pub outcome: Outcome,
    /// The transfer ended early, so the bytes sent are not the object's size.
    pub cut_short: bool,
    /// The request waited for another's fetch.
    pub collapsed: bool,
}

impl Tag {
    pub const UNLOGGED: Self =
        Self { outcome: Outcome::Unlogged, cut_short: false, collapsed: false };

    /// Reads the tags of Squid 2 to 7. `None` if `text` is not shaped like one.
    #[inline(always)]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let outcome = match text {
            b"TCP_MISS" => Outcome::Miss,
            b"TCP_HIT" => Outcome::Hit,
            b"TCP_MEM_HIT" => Outcome::MemHit,
            b"TCP_TUNNEL" => Outcome::Tunnel,
            _ => return Self::parse_any(text),
        };
        Some(Self { outcome, cut_short: false, collapsed: false })
    }

    fn parse_any(mut text: &[u8]) -> Option<Self> {
        let mut strip = |suffix: &[u8]| text.strip_suffix(suffix).map(|rest| text = rest).is_some();
        let cut_short = strip(b"_ABORTED") | strip(b"_TIMEDOUT");
        strip(b"_IGNORED");
        if !text.iter().all(|&byte| byte.is_ascii_uppercase() || byte == b'_') {
            return None;
        }
        let outcome = match text {
            b"NONE" | b"TAG_NONE" | b"NONE_NONE" => Outcome::None,
            [b'U', b'D', b'P', b'_', ..] | b"ICP_QUERY" => Outcome::Udp,
            [b'E', b'R', b'R', b'_', ..] | [b'N', b'O', b'N', b'E', b'_', ..] => Outcome::None,
            _ => {
                let rest = text.strip_prefix(b"TCP_")?;
                Self::tcp_outcome(rest.strip_prefix(b"CF_").unwrap_or(rest))
            }
        };
        Some(Self { outcome, cut_short, collapsed: text.starts_with(b"TCP_CF_") })
    }

    /// The second and later names of an outcome are those of Squid 2 and early Squid 3.
    fn tcp_outcome(name: &[u8]) -> Outcome {
        match name {
            b"HIT" | b"STALE_HIT" | b"ASYNC_HIT" => Outcome::Hit,
            b"MEM_HIT" => Outcome::MemHit,
            b"IMS_HIT" => Outcome::ImsHit,
            b"INM_HIT" => Outcome::InmHit,
            b"NEGATIVE_HIT" => Outcome::NegativeHit,
            b"OFFLINE_HIT" => Outcome::OfflineHit,
            b"REFRESH_UNMODIFIED" | b"REFRESH_HIT" => Outcome::RefreshUnmodified,
            b"REFRESH_FAIL_OLD" | b"REF_FAIL_HIT" | b"REFRESH_FAIL_HIT" | b"REFRESH_FAIL" => {
                Outcome::RefreshFailOld
            }
            b"MISS" | b"IMS_MISS" | b"ASYNC_MISS" => Outcome::Miss,
            b"REFRESH_MODIFIED" | b"REFRESH_MISS" => Outcome::RefreshModified,
            b"REFRESH_FAIL_ERR" => Outcome::RefreshFailErr,
            b"REFRESH" => Outcome::Refresh,
            b"CLIENT_REFRESH_MISS" | b"CLIENT_REFRESH" => Outcome::ClientRefreshMiss,
            b"SWAPFAIL_MISS" | b"SWAPFAIL" => Outcome::SwapfailMiss,
            b"DENIED" | b"DENIED_REPLY" => Outcome::Denied,
            b"REDIRECT" => Outcome::Redirect,
            b"TUNNEL" => Outcome::Tunnel,
            _ => Outcome::Other,
        }
    }
}

/// What only a custom logformat tells, or only a rare line needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hints {
    /// The time has no fraction of a second.
    pub whole_seconds: bool,
    /// The time is a local one, and right only if Squid's zone is ours.
    pub assumes_zone: bool,
    /// The URL keeps its query whatever `strip_query_terms` says.
    pub full_query: bool,
    pub body_bytes: Option<u64>,
    /// `Cache-Control` forbids storing the reply, and no setting of Squid's overrides it.
    pub forbidden: bool,
    /// What `Cache-Control` says, and whether it and the two dates were logged.
    pub facts: Facts,
    /// Expires and Last-Modified in epoch seconds; 0 if absent.
    pub expires: u32,
    pub modified: u32,
    /// From Content-Range: where the range starts, and the size of the whole object.
    pub first_byte: Option<u64>,
    pub total_bytes: Option<u64>,
    /// The Range header asks for the last so many bytes.
    pub is_suffix: bool,
    /// Whether Squid asked a server after all, for a collapsed request.
    pub forwarded: Option<bool>,
    pub max_age_seconds: Option<u32>,
    /// The reply's Age.
    pub age_seconds: u32,
    pub varies: bool,
    /// A hash of the request headers that Vary names, if they are all logged.
    pub variant: Option<u64>,
    /// The key of the store ID that a helper gave.
    pub store_key: Option<StoreKey>,
    /// The answer of our helper.
    pub admitted: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    /// When the request ended.
    pub time_ms: u64,
    pub elapsed_ms: u32,
    pub tag: Tag,
    pub status: u16,
    /// Sent to the client, headers included.
    pub bytes: u64,
    pub method: Method,
    /// As the native log spells it.
    pub url: &'a [u8],
    /// Empty if the format lacks it, and `-` if the reply did.
    pub content_type: &'a [u8],
    /// Such as `HIER_DIRECT`. Empty if the format lacks it.
    pub hierarchy: &'a [u8],
    pub hints: Hints,
}

/// Whether a hierarchy code, such as `HIER_DIRECT`, says that Squid asked a server.
pub(crate) fn is_forwarded(code: &[u8]) -> bool {
    !code.ends_with(b"NONE")
}

/// The most digits in a count of bytes, which leaves sums of them room in 64 bits.
pub(crate) const MAX_DIGITS: usize = 14;

/// Reads up to [`MAX_DIGITS`] decimal digits.
#[inline]
pub(crate) fn number(text: &[u8]) -> Option<u64> {
    if text.is_empty() || text.len() > MAX_DIGITS {
        return None;
    }
    text.iter().try_fold(0, |sum, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| sum * 10 + u64::from(digit))
    })
}

/// Reads a number that Squid prints as `-` or below zero when it has none.
pub(crate) fn optional_number(text: &[u8]) -> Option<Option<u64>> {
    match text {
        b"-" => Some(None),
        [b'-', digits @ ..] => number(digits).map(|_| None),
        digits => number(digits).map(Some),
    }
}

/// Reads seconds, with or without a fraction, as milliseconds.
pub(crate) fn seconds_as_ms(text: &[u8]) -> Option<u64> {
    let Some((seconds, fraction)) = split_once(text, b'.') else {
        return Some(number(text)? * 1000);
    };
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let digits = fraction.iter().chain(b"000").take(3);
    Some(digits.fold(number(seconds)?, |sum, digit| sum * 10 + u64::from(digit - b'0')))
}

/// Reads a response time. One below zero, from a clock that was set back, is unknown.
pub(crate) fn elapsed_ms(text: &[u8]) -> Option<u32> {
    let longest = u64::from(UNKNOWN_ELAPSED - 1);
    Some(optional_number(text)?.map_or(UNKNOWN_ELAPSED, |ms| ms.min(longest) as u32))
}

pub(crate) fn status(text: &[u8]) -> Option<u16> {
    u16::try_from(optional_number(text)?.unwrap_or(0)).ok()
}

pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// The words of a line, in order.
#[derive(Clone)]
pub(crate) struct Words<'a>(pub &'a [u8]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let blank = |byte: &u8| matches!(byte, b' ' | b'\t');
        let rest = &self.0[self.0.iter().position(|byte| !blank(byte))?..];
        let (word, rest) = rest.split_at(rest.iter().position(blank).unwrap_or(rest.len()));
        self.0 = rest;
        Some(word)
    }
}
