//! What the parsers hand to the engine.

mod batch;
mod facts;

use serde::{Deserialize, Serialize};

pub(crate) use self::batch::{Batch, Cut, Line, OtherKind, OtherLine, Span};
pub(crate) use self::facts::Facts;
use super::saved::since_2;
use crate::collections::hash::scatter;

/// Marks [`Request::elapsed_ms`] as missing from the input.
pub(crate) const UNKNOWN_ELAPSED: u32 = u32::MAX;

/// Taken off the bytes sent to estimate a body's size.
pub(crate) const TYPICAL_HEADER_BYTES: u64 = 300;

/// One request that reached the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Request {
    /// A well-mixed hash of the URL or trace id.
    pub key: u64,
    /// As logged: it may go backwards or jump.
    pub time_ms: u64,
    /// Sent to the client. Byte hit ratios count these.
    pub bytes: u64,
    /// The object's whole body; see `size_source`.
    pub size: u64,
    /// The logged response time, or [`UNKNOWN_ELAPSED`].
    pub elapsed_ms: u32,
    /// When the reply goes stale, in epoch seconds; 0 if unknown.
    pub expires: u32,
    /// Last-Modified, in epoch seconds; 0 if unknown.
    pub modified: u32,
    /// Tells apart the objects of one logged URL: `Vary` variants, and stripped queries.
    pub variant: u32,
    pub url: Span,
    pub size_source: SizeSource,
    /// Whether a cache that missed would get the whole object. It is false for 206, 304, HEAD and
    /// aborts, unless the cache fetches more than the client takes.
    pub whole: bool,
    pub storable: Storable,
    pub effect: Effect,
    pub served: Served,
    #[serde(deserialize_with = "since_2")]
    pub timing: Timing,
    #[serde(deserialize_with = "since_2")]
    pub facts: Facts,
}

const _: () = assert!(size_of::<Request>() == 64, "a request fills one cache line");

impl Request {
    /// A request from a trace: a whole, cacheable object of an exact size.
    #[inline]
    pub fn traced(key: u64, time_ms: u64, size: u64) -> Self {
        Self {
            key,
            time_ms,
            bytes: size,
            size,
            elapsed_ms: UNKNOWN_ELAPSED,
            expires: 0,
            modified: 0,
            variant: 0,
            url: Span::default(),
            size_source: SizeSource::Exact,
            whole: true,
            storable: Storable::Yes,
            effect: Effect::None,
            served: Served::Unknown,
            timing: Timing::Alone,
            facts: Facts::NONE,
        }
    }

    /// Makes it a miss in any cache, even if the real one hit.
    pub fn force_fetch(&mut self) {
        (self.effect, self.timing) = (Effect::Reload, Timing::Alone);
        self.facts |= Facts::MODELLED;
    }

    /// The key of what a cache stores: one for each variant of a URL.
    #[inline]
    pub fn object_key(&self) -> u64 {
        if self.variant == 0 { self.key } else { scatter(self.key ^ u64::from(self.variant)) }
    }
}

/// How far [`Request::size`] can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum SizeSource {
    /// From store.log, a logged body size or a trace.
    Exact,
    /// The bytes sent, less typical headers.
    Estimated,
    /// The line does not tell, and the size is 0.
    Unknown,
}

/// Whether a cache may keep the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Storable {
    /// Squid stored it, tried to, or served it from its cache.
    Yes,
    /// Nothing that was logged speaks against it.
    Assumed,
    /// It looks cacheable and fits Squid's limits, yet Squid let it go at once. Either a header that
    /// store.log does not show forbade storing it, or our helper refused it.
    Released,
    /// No cache could keep it, or answer this request from what it holds.
    No,
}

/// What a request does to the copies that caches hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Effect {
    None,
    /// The client forced a fetch: a miss in any cache, but still the same object.
    Reload,
    /// The origin sent a new version: a miss in any cache, and a new object.
    Changed,
    /// An unsafe method succeeded, which drops the URL's copies.
    Invalidate,
}

/// What Squid really did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Served {
    Hit,
    Miss,
    /// The input is a trace.
    Unknown,
}

/// How a request stands to a fetch of the same object that was under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Timing {
    #[default]
    Alone,
    /// It began before the previous request had its reply, so it misses wherever that one did.
    Overlapping,
    /// It shared another request's reply or error, so it is a hit in any cache and stores nothing.
    Collapsed,
}

/// What the logs say of only a few requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Detail {
    /// Where a range starts in its object.
    pub first_byte: Option<u64>,
    /// The client asked for the last so many bytes.
    pub is_suffix: bool,
    /// A hash of the name that the real cache stored the object by, if it renames objects.
    pub stored_as: Option<u64>,
}

/// A file in a `cache_dir`: the only name that an object keeps from SWAPOUT to RELEASE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct DiskFile {
    /// Which store.log named it, since workers with a log each number their directories alike.
    pub log: u16,
    pub dir: u16,
    pub file: u32,
}

/// A change to what Squid holds on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DiskChange {
    Stored {
        file: DiskFile,
        /// The key of `url`.
        key: u64,
        url: Span,
        size: u64,
        /// False for `Vary` variants and markers, stripped queries and methods other than GET.
        purgeable: bool,
        /// The real cache's own note that the URL has variants.
        is_marker: bool,
        /// The real cache's own key for the copy.
        real_key: [u8; 16],
    },
    Released {
        file: DiskFile,
    },
    /// `SO_FAIL`: Squid wanted to store an object and could not.
    Failed,
}

/// A [`DiskChange`] and its place among the requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DiskEvent {
    /// How many of the batch's requests come before it.
    pub after: u32,
    pub time_ms: u64,
    pub change: DiskChange,
}
