//! A history as it is shown. The field names are the JSON interface.

use serde::Serialize;

use super::period::Period;
use super::{History, LENGTHS, MOST_RECENT};
use crate::cache::counters::{self, Load};
use crate::engine::figures::ratio;
use crate::units::{DAY, HOUR};

/// The earliest and the latest requests, up to one in this many, may have a wrong time.
const STRAYS: u64 = 200;
/// Those of them that are this far from all the others are left out.
const FAR_SECONDS: u64 = 31 * DAY;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Timeline {
    /// Oldest first, and none overlaps another. A period with no traffic is left out.
    #[serde(rename = "history")]
    pub points: Vec<Point>,
    /// When the cache took up another configuration, in epoch seconds, oldest first.
    #[serde(rename = "history_changes")]
    pub changes: Vec<u64>,
    /// About when finished logs seem to pass from one configuration to another.
    pub suspected_change: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Point {
    /// In epoch seconds.
    pub start: u64,
    pub seconds: u64,
    pub requests: u64,
    pub bytes: u64,
    pub hits: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// What the misses sent, less typical headers.
    pub origin_bytes: u64,
    /// What the hits sent.
    pub saved_bytes: u64,
    /// The largest first, by bytes. They include traffic that is not among `requests`.
    pub causes: Vec<Loss>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Loss {
    pub cause: &'static str,
    pub requests: u64,
    pub bytes: u64,
}

impl History {
    /// `names` has the name of each cause, by its number.
    pub fn timeline(&self, names: &[&'static str]) -> Timeline {
        let Some((first, last)) = self.bulk() else { return Timeline::default() };
        // A sparse log has few periods however long it is.
        let suits = |length: &u64| (last - first) / length < MOST_RECENT as u64;
        let length = LENGTHS[self.step..].iter().copied().find(suits).unwrap_or(HOUR);
        let recent = self.recent.lengthened(length);
        let days = self.days.0.iter().map(|period| (period, DAY));
        let near = first.saturating_sub(FAR_SECONDS)..last.saturating_add(FAR_SECONDS);
        let all = days.chain(recent.0.iter().map(|period| (period, length)));
        let mut points = Vec::from_iter(all.map(|(it, seconds)| Point::of(it, seconds, names)));
        points.sort_by_key(|point| point.start);
        // Whatever adjoins the bulk by short steps belongs to it.
        let runs = points.chunk_by(|a, b| b.start - a.start < FAR_SECONDS);
        let runs = runs.filter(|run| run.iter().any(|point| near.contains(&point.start)));
        let mut changes = self.changes.clone();
        changes.sort_unstable();
        Timeline { points: runs.flatten().cloned().collect(), changes, suspected_change: None }
    }

    /// The starts of the first and the last period, strays aside.
    fn bulk(&self) -> Option<(u64, u64)> {
        let mut periods = Vec::from_iter(self.days.0.iter().chain(&self.recent.0));
        periods.sort_by_key(|period| period.start);
        let strays = periods.iter().fold(0, |sum, it| it.requests().saturating_add(sum)) / STRAYS;
        let edge = |periods: &mut dyn Iterator<Item = &&Period>| {
            let mut seen = 0u64;
            let mut starts = periods.filter_map(|period| {
                seen = seen.saturating_add(period.requests());
                (seen > strays).then_some(period.start)
            });
            starts.next()
        };
        let ends = edge(&mut periods.iter()).zip(edge(&mut periods.iter().rev()));
        ends.or(Some((periods.first()?.start, periods.last()?.start)))
    }
}

impl Point {
    fn of(period: &Period, seconds: u64, names: &[&'static str]) -> Self {
        let Period { start, missed, hit, .. } = *period;
        let (requests, bytes) = (period.requests(), missed.bytes.0.saturating_add(hit.bytes.0));
        let losses = names.iter().zip(&period.causes).filter(|(_, it)| it.requests.0 > 0);
        let mut causes = Vec::from_iter(losses.map(|(&cause, it)| Loss {
            cause,
            requests: it.requests.0,
            bytes: it.bytes.0,
        }));
        causes.sort_by_key(|loss| std::cmp::Reverse(loss.bytes));
        let missed = Load { requests: missed.requests, bytes: missed.bytes, ..Load::default() };
        Self {
            start,
            seconds,
            requests,
            bytes,
            hits: hit.requests.0,
            hit_ratio: ratio(hit.requests.0, requests),
            byte_hit_ratio: ratio(hit.bytes.0, bytes),
            origin_bytes: counters::origin_bytes(&missed, 0),
            saved_bytes: hit.bytes.0,
            causes,
        }
    }
}
