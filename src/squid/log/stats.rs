//! What was read, and what became of it.

use std::collections::BTreeMap;
use std::ops::Index;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::caveats::Caveat;
use super::record::{Exclusion, Method, Outcome, Record};
use crate::cache::request::UNKNOWN_ELAPSED;
use crate::engine::figures::{Tally, Volume};

/// The `input` object of the JSON output. Blank lines count for nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputStats {
    /// `records` plus `unparsed`.
    pub lines: u64,
    pub records: u64,
    pub unparsed: u64,
    pub excluded: ByReason,
    pub excluded_bytes: ByReason,
    pub store_lines: u64,
    pub store_unparsed: u64,
    /// Misses whose store.log line was found.
    pub joined: u64,
    /// The requests whose queries the log hides. They count like any other.
    #[serde(deserialize_with = "crate::cache::saved::since_3")]
    pub stripped_queries: u64,
    #[serde(deserialize_with = "crate::cache::saved::since_3")]
    pub stripped_query_bytes: u64,
    #[serde(skip)]
    pub breakdown: Breakdown,
    #[serde(skip)]
    pub response_times: ResponseTimes,
    /// What the logs have left unknown since the start, each with a sentence on what follows.
    #[serde(skip)]
    pub caveats: BTreeMap<&'static str, String>,
}

impl InputStats {
    pub fn has(&self, caveat: Caveat) -> bool {
        self.caveats.contains_key(caveat.key())
    }

    /// Whether different objects may have been taken for one, so that no hit ratio can be trusted.
    pub fn merges_objects(&self) -> bool {
        self.has(Caveat::NoHost) || self.has(Caveat::CutUrls)
    }

    /// Squid's hits against all that clients were sent from outside, tunnels included.
    pub fn all_traffic(&self, actual: &Tally) -> AllTraffic {
        let tunnel_bytes = self.excluded_bytes[Exclusion::Tunnel];
        let bytes = actual.bytes.saturating_add(tunnel_bytes);
        let share = |of: u64| actual.hit_bytes as f64 / of.max(1) as f64;
        AllTraffic {
            bytes,
            tunnel_bytes,
            byte_hit_ratio: share(actual.bytes),
            hit_share_of_all_bytes: share(bytes),
        }
    }

    #[inline]
    pub(crate) fn count_stripped(&mut self, bytes: u64) {
        self.stripped_queries += 1;
        self.stripped_query_bytes = self.stripped_query_bytes.saturating_add(bytes);
    }

    /// Counts a line about a request that another line stands for.
    pub(crate) fn count_repeat(&mut self, record: &Record<'_>) {
        self.lines += 1;
        self.records += 1;
        self.excluded.add(Exclusion::Repeated, 1);
        self.excluded_bytes.add(Exclusion::Repeated, record.bytes);
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, record: &Record<'_>, exclusion: Option<Exclusion>) {
        self.lines += 1;
        self.records += 1;
        self.breakdown.count(record);
        if let Some(reason) = exclusion {
            self.excluded.add(reason, 1);
            self.excluded_bytes.add(reason, record.bytes);
        }
        // A tunnel's time is how long the client kept it open.
        if exclusion != Some(Exclusion::Tunnel) && record.elapsed_ms != UNKNOWN_ELAPSED {
            self.response_times.count_one(record.elapsed_ms);
        }
    }
}

/// The `all_traffic` object of the JSON output.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct AllTraffic {
    pub bytes: u64,
    pub tunnel_bytes: u64,
    /// Of the requests to the cache alone.
    pub byte_hit_ratio: f64,
    pub hit_share_of_all_bytes: f64,
}

/// A counter for each [`Exclusion`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByReason([u64; Exclusion::ALL.len()]);

impl ByReason {
    pub fn add(&mut self, reason: Exclusion, amount: u64) {
        self.0[reason as usize] = self.0[reason as usize].saturating_add(amount);
    }

    /// Every reason's name and count, zeros included.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Exclusion::ALL.iter().map(|&reason| (reason.label(), self[reason]))
    }

    pub fn total(&self) -> u64 {
        self.0.iter().fold(0, |sum, &count| sum.saturating_add(count))
    }
}

impl Index<Exclusion> for ByReason {
    type Output = u64;

    fn index(&self, reason: Exclusion) -> &u64 {
        &self.0[reason as usize]
    }
}

impl Serialize for ByReason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for ByReason {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let named = BTreeMap::<String, u64>::deserialize(deserializer)?;
        let count = |index: usize| named.get(Exclusion::ALL[index].label()).copied().unwrap_or(0);
        Ok(Self(std::array::from_fn(count)))
    }
}

const STATUS_CLASSES: [&str; 6] = ["none", "1xx", "2xx", "3xx", "4xx", "5xx"];

/// Every record but the repeated ones, excluded or not, by result, status class and method.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Breakdown {
    /// Records and bytes. It grows to the last cell in use.
    cells: Vec<(u64, u64)>,
}

impl Breakdown {
    #[inline(always)]
    fn count(&mut self, record: &Record<'_>) {
        let class = if record.status < 600 { usize::from(record.status / 100) } else { 0 };
        let row = record.tag.outcome as usize * STATUS_CLASSES.len() + class;
        let index = row * Method::ALL.len() + record.method as usize;
        if index >= self.cells.len() {
            self.cells.resize(index + 1, (0, 0));
        }
        let (records, bytes) = &mut self.cells[index];
        *records += 1;
        *bytes = bytes.saturating_add(record.bytes);
    }

    /// The result, status class, method and volume of each combination that has occurred.
    pub fn cells(
        &self,
    ) -> impl Iterator<Item = (&'static str, &'static str, &'static str, Volume)> {
        let labels = Outcome::ALL.iter().flat_map(|outcome| {
            STATUS_CLASSES.iter().flat_map(move |class| {
                Method::ALL.iter().map(move |method| (outcome.label(), *class, method.label()))
            })
        });
        labels.zip(&self.cells).filter(|(_, cell)| cell.0 > 0).map(
            |((outcome, class, method), &(requests, bytes))| {
                (outcome, class, method, Volume { requests, bytes })
            },
        )
    }
}

/// Each is at least twice the one before, so that a doubling of the time spans at most two.
const BUCKETS_MS: [u32; 12] = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000];

/// For each power of two, the bucket that it falls in and that bucket's upper bound.
const LOWEST_BUCKET: [(u8, u32); 32] = {
    let (mut table, mut power, mut bucket) = ([(BUCKETS_MS.len() as u8, u32::MAX); 32], 0, 0);
    while bucket < BUCKETS_MS.len() {
        if 1 << power <= BUCKETS_MS[bucket] {
            table[power] = (bucket as u8, BUCKETS_MS[bucket]);
            power += 1;
        } else {
            bucket += 1;
        }
    }
    table
};

/// A histogram of response times, tunnels aside.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ResponseTimes {
    counts: [u64; BUCKETS_MS.len() + 1],
    pub sum_ms: u64,
}

impl ResponseTimes {
    #[inline(always)]
    fn count_one(&mut self, elapsed_ms: u32) {
        let (bucket, upper_ms) = LOWEST_BUCKET[(elapsed_ms | 1).ilog2() as usize];
        self.counts[usize::from(bucket) + usize::from(elapsed_ms > upper_ms)] += 1;
        self.sum_ms = self.sum_ms.saturating_add(elapsed_ms.into());
    }

    /// Each upper bound in milliseconds, with the count of responses at or below it.
    pub fn buckets(&self) -> impl Iterator<Item = (u32, u64)> {
        BUCKETS_MS.into_iter().zip(self.counts).scan(0, |sum, (upper_ms, count)| {
            *sum += count;
            Some((upper_ms, *sum))
        })
    }

    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }
}

#[cfg(test)]
#[test]
fn a_response_time_falls_in_the_first_bucket_that_holds_it() {
    for elapsed_ms in (0..70_000).chain([1 << 31, u32::MAX]) {
        let mut times = ResponseTimes::default();
        times.count_one(elapsed_ms);
        assert!(
            times.buckets().all(|(upper_ms, count)| count == u64::from(elapsed_ms <= upper_ms))
        );
        assert_eq!(times.count(), 1);
    }
}
