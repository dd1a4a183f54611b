//! What the parsers hand to the engine.

use serde::{Deserialize, Serialize};

use crate::collections::hash::scatter;

/// Marks [`Request::elapsed_ms`] as missing from the input.
pub(crate) const UNKNOWN_ELAPSED: u32 = u32::MAX;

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
    /// Tells the variants of a `Vary` URL apart; 0 for other URLs.
    pub variant: u32,
    pub url: Span,
    pub size_source: SizeSource,
    /// Whether a cache that missed would get the whole object: false for 206, 304, HEAD and aborts.
    pub whole: bool,
    pub storable: Storable,
    pub effect: Effect,
    pub served: Served,
}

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
        }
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

/// A piece of [`Batch::text`]; empty when URLs are not wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub start: u32,
    pub len: u32,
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

/// Requests and disk events in log order. Results never depend on where one batch ends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Batch {
    pub requests: Vec<Request>,
    pub disk: Vec<DiskEvent>,
    pub text: Vec<u8>,
}

impl Batch {
    /// Empties the batch and keeps its buffers.
    pub fn clear(&mut self) {
        self.requests.clear();
        self.disk.clear();
        self.text.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty() && self.disk.is_empty()
    }

    #[inline]
    pub fn push_url(&mut self, url: &[u8]) -> Span {
        let span = Span { start: self.text.len() as u32, len: url.len() as u32 };
        self.text.extend_from_slice(url);
        span
    }

    #[inline]
    pub fn url(&self, span: Span) -> &[u8] {
        &self.text[span.start as usize..][..span.len as usize]
    }
}
