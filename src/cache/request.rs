//! What the parsers hand to the engine.

use serde::{Deserialize, Serialize};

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
    /// Tells the variants of a `Vary` URL apart; 0 for other URLs.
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
        self.facts = self.facts | Facts::MODELLED;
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
    /// It shared another request's reply, so it is a hit in any cache and stores nothing.
    Collapsed,
}

/// What else the logs say of a request. Models of other settings need it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Facts(u16);

impl Facts {
    pub const NONE: Self = Self(0);
    /// The reply was a 206.
    pub const RANGE: Self = Self(1);
    pub const HEAD: Self = Self(1 << 1);
    /// The client gave up before the end.
    pub const ABORTED: Self = Self(1 << 2);
    /// The origin confirmed a stale copy.
    pub const REVALIDATED: Self = Self(1 << 3);
    /// The client is known to have forbidden a cached answer.
    pub const CLIENT_RELOAD: Self = Self(1 << 4);
    /// The log has Cache-Control, so the next four are known.
    pub const HAS_CONTROL: Self = Self(1 << 5);
    /// This and the next are set only where nothing else bars storing the reply.
    pub const NO_STORE: Self = Self(1 << 6);
    pub const PRIVATE: Self = Self(1 << 7);
    /// Every use must be revalidated.
    pub const NO_CACHE: Self = Self(1 << 8);
    /// A stale copy must be revalidated, whatever the cache's settings.
    pub const MUST_REVALIDATE: Self = Self(1 << 9);
    /// An `expires` or `modified` of 0 means that the reply had none.
    pub const HAS_DATES: Self = Self(1 << 10);
    /// The content type and a newline follow the URL in [`Batch::text`].
    pub const HAS_TYPE: Self = Self(1 << 11);
    /// A model of other settings decides what becomes of it, so a real miss is no sign against that.
    pub const MODELLED: Self = Self(1 << 12);
    /// A miss that was logged after a hit on the copy that it was still fetching.
    pub const LOGGED_LATE: Self = Self(1 << 13);

    #[inline]
    pub fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }

    #[inline]
    pub fn when(self, holds: bool) -> Self {
        Self(self.0 * u16::from(holds))
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl std::ops::BitOr for Facts {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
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

/// Requests and disk events in log order. Results never depend on where one batch ends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Batch {
    pub requests: Vec<Request>,
    pub disk: Vec<DiskEvent>,
    pub text: Vec<u8>,
    /// By index in `requests`, ascending.
    pub details: Vec<(u32, Detail)>,
}

impl Batch {
    /// Empties the batch and keeps its buffers.
    pub fn clear(&mut self) {
        self.requests.clear();
        self.disk.clear();
        self.text.clear();
        self.details.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty() && self.disk.is_empty()
    }

    /// Adds another batch's content at the end.
    pub fn append(&mut self, more: &Self) {
        let (requests, text_bytes) = (self.requests.len() as u32, self.text.len() as u32);
        let moved = |span: Span| Span { start: span.start + text_bytes, ..span };
        self.text.extend_from_slice(&more.text);
        self.requests.extend(more.requests.iter().map(|it| Request { url: moved(it.url), ..*it }));
        self.details.extend(more.details.iter().map(|&(at, detail)| (at + requests, detail)));
        self.disk.extend(more.disk.iter().map(|event| {
            let mut change = event.change;
            if let DiskChange::Stored { url, .. } = &mut change {
                *url = moved(*url);
            }
            DiskEvent { after: event.after + requests, change, ..*event }
        }));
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

    pub fn content_type(&self, request: &Request) -> Option<&[u8]> {
        let end = request.url.start as usize + request.url.len as usize;
        let rest = self.text.get(end..).filter(|_| request.facts.has(Facts::HAS_TYPE))?;
        Some(&rest[..memchr::memchr(b'\n', rest)?])
    }

    /// Each request with its detail.
    pub fn detailed(&self) -> impl Iterator<Item = (&Request, Detail)> {
        let mut details = self.details.iter().peekable();
        self.requests.iter().zip(0..).map(move |(request, at)| {
            let found = details.next_if(|(index, _)| *index == at);
            (request, found.map_or_else(Detail::default, |(_, detail)| *detail))
        })
    }
}
