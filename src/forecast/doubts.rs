//! What a translation had to assume.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::cache::request::{Request, Served};
use crate::cache::saved;

/// Above this share of the requests or bytes, what cannot be modelled spoils every forecast.
pub(crate) const GRAVE_SHARE: f64 = 0.02;

pub(crate) const NEEDS_RANGES: &str = "the logs do not show the sizes of files that clients took \
    in part: log %{Content-Range}<h, as the lrv logformat does, and turn store.log on";

/// What the logs left open. A new one goes last, since saved state has their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Open {
    /// Whether replies that Squid did not store may be stored.
    Cacheability,
    Freshness,
    /// Whether the origin answers a conditional request with 304.
    Revalidation,
    Acl,
    Worker,
    /// How long a fetch would have taken.
    Overlap,
    /// Why the real cache missed a repeat.
    Unexplained,
    /// Whether stripped queries were the same.
    Query,
}

impl Open {
    fn why(self) -> &'static str {
        match self {
            Self::Cacheability => {
                "the logs do not show whether the replies that Squid did not store may be stored, \
                 or are private or behind Authorization: use the lrv logformat"
            }
            Self::Freshness => {
                "the logs do not show how long replies stay fresh, or when clients reload: use the \
                 lrv logformat"
            }
            Self::Revalidation => {
                "the logs do not show whether the origin confirms a stale copy or sends it again"
            }
            Self::Acl => "a rule has an ACL that the logs cannot answer",
            Self::Worker => {
                "no log shows which worker a request would go to, and an even spread is the worst case"
            }
            Self::Overlap => {
                "the logs do not show how long a client would have waited for another's fetch"
            }
            Self::Query => "the log hides the queries, so it does not show how often they repeat",
            Self::Unexplained => {
                "the logs do not show why some repeats miss, and the edit may cure that"
            }
        }
    }
}

/// Format 2 had an array with a place for each question.
fn by_question<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> Result<Vec<(Open, Amounts)>, D::Error> {
    match saved::version() {
        ..3 => <[Amounts; 6]>::deserialize(from).map(|_| Vec::new()),
        _ => Vec::deserialize(from),
    }
}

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
    pub all: Amounts,
    /// Hits of the model that may be misses, and the reverse.
    pub loss: Amounts,
    pub gain: Amounts,
    /// The same by [`Open`].
    #[serde(deserialize_with = "by_question")]
    by_question: Vec<(Open, Amounts)>,
    /// Requests whose fetch cannot be sized: it depends on a length or offset that was not logged.
    pub unsized_fetches: Amounts,
    /// Real hits on objects whose store IDs the logs do not show.
    pub unnamed_hits: Amounts,
    /// Fetched to reach a range of an object that is then not stored. No cache counts these.
    pub skipped_bytes: f64,
    /// What the origin may have sent beyond such a range, or an abort, before Squid hung up.
    pub abandoned_bytes: f64,
    /// No longer used, but a part of the saved form.
    unused: Amounts,
    /// The first requests for objects that the edit files otherwise, by what the real Squid did.
    pub refiled_hits: Amounts,
    pub refiled_misses: Amounts,
    /// First requests that found a stale copy from before the log, under a pattern that the edit changes.
    pub first_refetches: Amounts,
    /// Hits of the model on a copy that the origin had replaced.
    pub outdated_hits: f64,
    /// The part of `loss` that the real cache missed, and the same for first requests.
    #[serde(deserialize_with = "saved::since_3")]
    pub unsure_gain: Amounts,
    #[serde(deserialize_with = "saved::since_3")]
    pub unsure_firsts: Amounts,
}

impl Doubts {
    /// The request stands for `times` requests.
    pub(crate) fn add(&mut self, request: &Request, doubt: Doubt, times: f64) {
        if let (Some((weight, _)), Served::Miss) = (doubt.loss, request.served) {
            self.unsure_gain += Amounts::of(weight * times, request.bytes);
        }
        for (sum, doubt) in [(&mut self.loss, doubt.loss), (&mut self.gain, doubt.gain)] {
            if let Some((weight, open)) = doubt {
                let amounts = Amounts::of(weight * times, request.bytes);
                *sum += amounts;
                match self.by_question.iter_mut().find(|(known, _)| *known == open) {
                    Some((_, sum)) => *sum += amounts,
                    None => self.by_question.push((open, amounts)),
                }
            }
        }
    }

    /// The same for an object's first request, which only a copy from before the log could answer.
    pub(crate) fn add_first(&mut self, request: &Request, doubt: Doubt, times: f64) {
        let weight = doubt.loss.map_or(0.0, |(weight, _)| weight);
        self.unsure_firsts += Amounts::of(weight * times, request.bytes);
    }

    /// Why the range is wide, for each question that matters.
    pub fn reasons(&self) -> impl Iterator<Item = &'static str> {
        let questions = self.by_question.iter().filter(|(_, it)| it.share_of(self.all) > 0.01);
        questions.map(|(open, _)| open.why())
    }
}
