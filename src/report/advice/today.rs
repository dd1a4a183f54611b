//! The shadow that stands for today's Squid, and how far a what-if must beat it.
//!
//! Shadows start cold and Squid does not, so a gain is never measured from Squid's real hits.

use crate::engine::figures::{Figures, ShadowFigures, Tally, ratio};
use crate::report::Summary;
use crate::report::words::points;
use crate::squid::profile::{DirKind, Rules, SquidProfile};

/// No smaller gain is worth an operator's time.
const LEAST_GAIN: f64 = 0.005;
/// What a hash sample may add to the error.
const SAMPLING_ERROR: f64 = 0.01;
/// A shadow that a reload added is compared once it has seen this share of the same requests.
const SAME_TRAFFIC: f64 = 0.99;

/// A share of requests and a share of bytes, or a difference between such shares.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::report) struct Shares {
    pub hits: f64,
    pub bytes: f64,
}

impl Shares {
    pub fn between(from: &Tally, to: &Tally) -> Self {
        Self {
            hits: to.hit_ratio() - from.hit_ratio(),
            bytes: to.byte_hit_ratio() - from.byte_hit_ratio(),
        }
    }

    pub fn sum(self) -> f64 {
        self.hits + self.bytes
    }

    pub fn phrase(self) -> String {
        format!("{} points of hits and {} of byte hits", points(self.hits), points(self.bytes))
    }

    /// The larger of the two, whatever its sign.
    pub fn worst(self) -> f64 {
        self.hits.abs().max(self.bytes.abs())
    }
}

pub(in crate::report) struct Today<'a> {
    pub shadow: &'a ShadowFigures,
    /// `None` if squid.conf was not read, so that `shadow` is only the nearest match.
    pub squid: Option<&'a SquidProfile>,
    /// `maximum_object_size`.
    pub limit_bytes: u64,
    /// The shadow's hit ratios less Squid's, with inherited hits set aside.
    pub error: Shares,
    /// The differences that could be error or chance.
    pub margin: Shares,
}

impl<'a> Today<'a> {
    /// `None` if no shadow can stand for Squid.
    pub fn find(summary: &Summary<'a>) -> Option<Self> {
        let figures = summary.figures;
        let (shadow, squid, error) = match (summary.rules, &figures.mirror, figures.mirror_error) {
            (Rules::Squid(squid), Some(mirror), Some(error)) => {
                (mirror, Some(squid), Shares { hits: error.hit_ratio, bytes: error.byte_hit_ratio })
            }
            (Rules::Trace, ..) => return None,
            _ => nearest_lru(figures).map(|(shadow, error)| (shadow, None, error))?,
        };
        let limit_bytes = summary.rules.stores().geometry(0).max_object_bytes;
        let mut today = Self { shadow, squid, limit_bytes, error, margin: Shares::default() };

        // A what-if has one cache_dir. What that alone changes is not a gain.
        let twin = today
            .comparable(figures)
            .find(|it| it.policy == shadow.policy && it.capacity_bytes == shadow.capacity_bytes);
        let twin = twin.filter(|_| today.has_disk()).unwrap_or(shadow);
        let merging = Shares::between(&shadow.tally, &twin.tally);
        let chance = LEAST_GAIN.max((shadow.tally.requests.max(1) as f64).sqrt().recip());
        let common = chance + if shadow.sampled { SAMPLING_ERROR } else { 0.0 };
        today.margin = Shares {
            hits: common + error.hits.abs() + merging.hits.abs(),
            bytes: common + error.bytes.abs() + merging.bytes.abs(),
        };
        Some(today)
    }

    /// The shadows that have seen the same requests as this one.
    pub fn comparable(&self, figures: &'a Figures) -> impl Iterator<Item = &'a ShadowFigures> {
        let ours = self.shadow.tally.requests;
        figures.shadows.iter().filter(move |shadow| is_same_traffic(ours, shadow.tally.requests))
    }

    pub fn has_disk(&self) -> bool {
        self.squid.is_none_or(|squid| !squid.dirs.is_empty())
    }

    /// Whether the disk cache is `rock`, or would have to be for workers to share it.
    pub fn is_rock(&self) -> bool {
        self.squid.is_some_and(|squid| {
            let has_rock = squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Rock { .. }));
            has_rock || (squid.dirs.is_empty() && squid.memory_shared)
        })
    }
}

pub(in crate::report) fn is_same_traffic(requests: u64, other_requests: u64) -> bool {
    requests == other_requests
        || ratio(requests.min(other_requests), requests.max(other_requests)) >= SAME_TRAFFIC
}

/// The smallest of the `lru` shadows whose hits are nearest to Squid's, and its error.
fn nearest_lru(figures: &Figures) -> Option<(&ShadowFigures, Shares)> {
    let (real, inherited) = (figures.actual.tally, figures.actual.inherited);
    let from_cold = Tally {
        hits: real.hits.saturating_sub(inherited.requests),
        hit_bytes: real.hit_bytes.saturating_sub(inherited.bytes),
        ..real
    };
    let candidates = figures.shadows.iter().filter(|shadow| {
        shadow.policy.eq_ignore_ascii_case("lru")
            && is_same_traffic(real.requests, shadow.tally.requests)
    });
    let errors = candidates.map(|shadow| (shadow, Shares::between(&from_cold, &shadow.tally)));
    errors.min_by_key(|(shadow, error)| {
        (((error.hits.abs() + error.bytes.abs()) * 10_000.0) as u64, shadow.capacity_bytes)
    })
}
