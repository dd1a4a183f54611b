//! What a translation had to assume.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::cache::request::Request;

/// Above this share of the requests or bytes, what cannot be modelled spoils every forecast.
pub(crate) const GRAVE_SHARE: f64 = 0.02;

pub(crate) const NEEDS_RANGES: &str = "the logs do not show the sizes of files that clients took \
    in part: log %{Content-Range}<h, as the lrv logformat does, and turn store.log on";

/// Requests and their bytes, each counted by how far it is in doubt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub requests: f64,
    pub bytes: f64,
}

impl Share {
    pub fn add(&mut self, request: &Request, weight: f64) {
        self.requests += weight;
        self.bytes += weight * request.bytes as f64;
    }

    pub fn both(self) -> Amounts {
        Amounts { requests: self.requests, bytes: self.bytes }
    }

    pub fn amounts(self) -> [f64; 2] {
        [self.requests, self.bytes]
    }

    /// The larger of its shares of the requests and of the bytes.
    pub fn of(self, all: Self) -> f64 {
        (self.requests / all.requests.max(1.0)).max(self.bytes / all.bytes.max(1.0))
    }
}

impl std::iter::Sum for Share {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), |sum, it| Self {
            requests: sum.requests + it.requests,
            bytes: sum.bytes + it.bytes,
        })
    }
}

/// What the logs left open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Open {
    /// Whether replies that Squid did not store may be stored.
    Cacheability,
    Freshness,
    /// Whether the origin answers a conditional request with 304.
    Revalidation,
    Acl,
    Worker,
    /// When the headers of a long reply came.
    Overlap,
}

const WHY: [&str; 6] = [
    "the logs do not show whether the replies that Squid did not store may be stored: log \
     %{Cache-Control}<h, as the lrv logformat does",
    "the logs do not show how long replies stay fresh, or when clients reload: use the lrv logformat",
    "the logs do not show whether the origin confirms a stale copy or sends it again",
    "a rule has an ACL that the logs cannot answer",
    "no log shows which worker a request would go to, and an even spread is the worst case",
    "the logs do not show when a reply's headers came, after which a second client would hit",
];

/// The doubt about one request: how far it may be a miss, or a hit, that the model does not make.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Doubt {
    loss: Option<(f64, Open)>,
    gain: Option<(f64, Open)>,
}

impl Doubt {
    pub fn may_miss(&mut self, weight: f64, open: Open) {
        self.loss = self.loss.filter(|old| old.0 >= weight).or(Some((weight, open)));
    }

    pub fn may_hit(&mut self, weight: f64, open: Open) {
        self.gain = self.gain.filter(|old| old.0 >= weight).or(Some((weight, open)));
    }
}

/// The sums over all requests.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Doubts {
    pub all: Share,
    /// Hits of the model that may be misses, and the reverse.
    pub loss: Share,
    pub gain: Share,
    /// The same by [`Open`].
    by_question: [Share; WHY.len()],
    /// Requests whose fetch cannot be sized: it depends on a length or offset that was not logged.
    pub unsized_fetches: Share,
    /// Real hits on objects whose store IDs the logs do not show.
    pub unnamed_hits: Share,
    /// Fetched to reach a range of an object that is then not stored. No cache counts these.
    pub skipped_bytes: f64,
    /// What the origin may have sent beyond such a range, or an abort, before Squid hung up.
    pub abandoned_bytes: f64,
    /// The ranges for which Squid fetches the whole file if it misses, with the sizes of those files.
    pub prefetched: Share,
    /// The first requests for objects that the edit files otherwise, by what the real Squid did.
    pub refiled_hits: Share,
    pub refiled_misses: Share,
    /// First requests that found a stale copy from before the log, under a pattern that the edit changes.
    pub first_refetches: Share,
    /// Hits of the model on a copy that the origin had replaced.
    pub outdated_hits: f64,
}

impl Doubts {
    /// The request stands for `times` requests.
    pub(crate) fn add(&mut self, request: &Request, doubt: Doubt, times: f64) {
        for (sum, doubt) in [(&mut self.loss, doubt.loss), (&mut self.gain, doubt.gain)] {
            if let Some((weight, open)) = doubt {
                sum.add(request, weight * times);
                self.by_question[open as usize].add(request, weight * times);
            }
        }
    }

    /// Why the range is wide, for each question that matters.
    pub fn reasons(&self) -> impl Iterator<Item = &'static str> {
        let questions = self.by_question.iter().zip(WHY);
        questions.filter(|(share, _)| share.of(self.all) > 0.01).map(|(_, why)| why)
    }
}
