//! What else the logs say of a request. The diagnosis and models of other settings need it.

use serde::{Deserialize, Serialize};

/// 48 flags, which is the room that a request has left. Saved state depends on their numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "u64", into = "u64")]
#[repr(C, packed(2))]
pub(crate) struct Facts {
    low: u32,
    high: u16,
}

impl Facts {
    pub const NONE: Self = Self::of(0);
    /// The reply was a 206.
    pub const RANGE: Self = Self::bit(0);
    pub const HEAD: Self = Self::bit(1);
    /// The client gave up before the end.
    pub const ABORTED: Self = Self::bit(2);
    /// The origin confirmed a stale copy.
    pub const REVALIDATED: Self = Self::bit(3);
    /// The client is known to have forbidden a cached answer.
    pub const CLIENT_RELOAD: Self = Self::bit(4);
    /// The log has Cache-Control, so the next four are known.
    pub const HAS_CONTROL: Self = Self::bit(5);
    /// This and the next are set only where nothing else bars storing the reply.
    pub const NO_STORE: Self = Self::bit(6);
    pub const PRIVATE: Self = Self::bit(7);
    /// Every use must be revalidated.
    pub const NO_CACHE: Self = Self::bit(8);
    /// A stale copy must be revalidated, whatever the cache's settings.
    pub const MUST_REVALIDATE: Self = Self::bit(9);
    /// An `expires` or `modified` of 0 means that the reply had none.
    pub const HAS_DATES: Self = Self::bit(10);
    /// The content type and a newline follow the URL in [`Batch::text`].
    pub const HAS_TYPE: Self = Self::bit(11);
    /// A model of other settings decides what becomes of it, so a real miss is no sign against that.
    pub const MODELLED: Self = Self::bit(12);
    /// A miss that was logged after a hit on the copy that it was still fetching.
    pub const LOGGED_LATE: Self = Self::bit(13);

    /// The log hides the query. `key` is that of the URL up to its `?`, and `variant` stands for the rest.
    pub const STRIPPED_QUERY: Self = Self::bit(14);
    /// No key in store.log says which of its URL's queries this was, so `variant` is a guess.
    pub const GUESSED_QUERY: Self = Self::bit(15);
    /// A miss on a stripped query whose URL has had a reply of this size. With `GUESSED_QUERY` it
    /// may be a repeat. Without, that reply had another key: one file may come under new queries.
    pub const SAME_SIZE: Self = Self::bit(16);

    /// The log says whether the request had Authorization and Cookie.
    pub const HAS_CREDENTIALS: Self = Self::bit(17);
    pub const AUTHORIZATION: Self = Self::bit(18);
    pub const COOKIE: Self = Self::bit(19);
    /// Never set on a hit, from which the real cache takes the header.
    pub const SET_COOKIE: Self = Self::bit(20);
    /// Cache-Control lets a reply to `Authorization` be shared: `public`, `s-maxage` or `must-revalidate`.
    pub const SHAREABLE: Self = Self::bit(21);
    /// The log has the request's Cache-Control and Pragma, so no reload goes unseen.
    pub const HAS_CLIENT_CONTROL: Self = Self::bit(22);
    /// The client's `max-age=0` asked for a revalidation.
    pub const CLIENT_REVALIDATES: Self = Self::bit(23);
    /// The client's `no-store` barred storing the reply.
    pub const CLIENT_NO_STORE: Self = Self::bit(24);
    /// The reply has Vary, by its logged header or by store.log.
    pub const VARIES: Self = Self::bit(25);
    /// The reply's own headers bar storing it: `no-store`, `private` or `no-cache="..."`.
    pub const FORBIDDEN: Self = Self::bit(26);

    /// The status is a 3xx other than 304.
    pub const REDIRECT: Self = Self::bit(27);
    pub const NOT_MODIFIED: Self = Self::bit(28);
    /// The status is a 4xx or 5xx, or there was no reply.
    pub const ERROR: Self = Self::bit(29);
    /// Neither GET nor HEAD.
    pub const OTHER_METHOD: Self = Self::bit(30);

    /// A miss that joined a running fetch, and so cost the origin nothing.
    pub const JOINED: Self = Self::bit(31);
    /// It went to the address that an intercepted client had chosen.
    pub const ORIGINAL_DST: Self = Self::bit(32);
    /// The real cache had a copy and could not read it.
    pub const SWAPFAIL: Self = Self::bit(33);
    pub const MEMORY_HIT: Self = Self::bit(34);
    /// A hit on an error that is kept for `negative_ttl`.
    pub const NEGATIVE_HIT: Self = Self::bit(35);
    /// The real cache had a copy, and asked the origin about it, whatever the answer.
    pub const REFRESHED: Self = Self::bit(36);

    /// This and the next two are what store.log did with the reply. None is set without its line.
    pub const SWAPPED_OUT: Self = Self::bit(37);
    pub const SO_FAIL: Self = Self::bit(38);
    pub const RELEASED: Self = Self::bit(39);
    /// By store.log, the real cache dropped its copy of the object while the request ran.
    pub const DROPPED_COPY: Self = Self::bit(40);

    /// The diagnosis found a repeat that missed for no known reason. No shadow may hit it.
    pub const NEVER_HITS: Self = Self::bit(41);

    /// The URL has a `?`, whether or not the query is logged. It is set only where URLs are kept.
    pub const QUERY: Self = Self::bit(42);
    /// The log has the reply's Vary.
    pub const HAS_VARY: Self = Self::bit(43);
    /// The reply came with an Age, which has been taken off `expires`.
    pub const AGED: Self = Self::bit(44);
    /// No log shows which replies vary, and this is one of those that are taken to.
    pub const GUESSED_VARY: Self = Self::bit(45);
    /// A miss with `GUESSED_QUERY` that is taken for a repeat. Any other is taken for a new object.
    pub const SAME_QUERY: Self = Self::bit(46);

    const fn bit(number: u32) -> Self {
        assert!(number < 48);
        Self::of(1 << number)
    }

    #[inline(always)]
    const fn of(bits: u64) -> Self {
        Self { low: bits as u32, high: (bits >> 32) as u16 }
    }

    #[inline(always)]
    const fn bits(self) -> u64 {
        self.low as u64 | (self.high as u64) << 32
    }

    #[inline(always)]
    pub fn has(self, any: Self) -> bool {
        self.bits() & any.bits() != 0
    }

    #[inline(always)]
    pub fn when(self, holds: bool) -> Self {
        Self::of(self.bits() * u64::from(holds))
    }

    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self::of(self.bits() & !other.bits())
    }
}

impl std::ops::BitOr for Facts {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self::of(self.bits() | other.bits())
    }
}

impl std::ops::BitOrAssign for Facts {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl From<u64> for Facts {
    fn from(bits: u64) -> Self {
        Self::of(bits)
    }
}

impl From<Facts> for u64 {
    fn from(facts: Facts) -> Self {
        facts.bits()
    }
}

impl std::fmt::Debug for Facts {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_set().entries((0..48).filter(|&number| self.has(Self::bit(number)))).finish()
    }
}
