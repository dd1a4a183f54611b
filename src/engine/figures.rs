//! What the engine has measured. The field names are the JSON interface.

use std::collections::BTreeMap;

use serde::Serialize;

use super::warm_up::{Outcomes, RealLimits, WarmUp};
use crate::cache::amounts::Amounts;
use crate::cache::layout::Geometry;
use crate::policy::registry::Outline;

/// Everything that the tables, the metrics and the report are made from.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Figures {
    /// What Squid really did. A trace has requests and bytes here, and no hits.
    pub actual: Actual,
    /// The shadow with Squid's own policy and size, when squid.conf is known.
    /// The report writes this and `shadows` itself, each with its forecast.
    #[serde(skip)]
    pub mirror: Option<ShadowFigures>,
    pub mirror_error: Option<MirrorError>,
    #[serde(skip)]
    pub shadows: Vec<ShadowFigures>,
    /// One for each configuration in the settings, in order.
    #[serde(skip)]
    pub configurations: Vec<ShadowFigures>,
    /// Small shadows that only the forecasts read.
    #[serde(skip)]
    pub probes: Vec<ShadowFigures>,
    #[serde(skip)]
    pub window: Window,
    /// What a cache with no limit at all gets: HRmax and BHRmax. It is never under `actual`.
    pub ceiling: Tally,
    /// The share of ordinary objects that the shadows simulate; 1 when they are exact.
    pub sample_rate: f64,
    pub url_cache: UrlCacheFigures,
    pub learned: Learned,
    pub traffic: Traffic,
}

/// The input that the forecasts cover, and what it shows of the real cache's past.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Window {
    pub warm_up: WarmUp,
    pub real: Outcomes,
    /// How long it has lasted.
    pub seconds: f64,
    pub limits: RealLimits,
    /// The store by whose blocks depths are measured.
    pub disk: Geometry,
    /// Whether the input says of nearly every request whether the real cache hit.
    pub has_real_outcomes: bool,
    /// Whether we steer the real cache, so that its hits are not those of its own policy.
    pub is_steered: bool,
}

/// How a shadow fared in the window.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct WindowCounts {
    /// All its misses.
    pub missed: Amounts,
    /// By how much a sample is known to overstate them.
    pub sample_error: Amounts,
    /// How many objects each simulated one stands for, at most.
    pub one_in: f64,
    /// Each period's final depth, and the shadow's misses in it for want of space or of a past.
    pub periods: Vec<(f64, Amounts)>,
    /// What residents may fill; infinite for `unbounded`.
    pub usable_bytes: f64,
    /// The blocks that they may fill.
    pub slots: u64,
    pub object_limit_bytes: u64,
    /// The disks, or the memory cache if it is alone. Empty for `unbounded`.
    pub stores: Vec<StoreShape>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoreShape {
    pub geometry: Geometry,
    /// The name of a family.
    pub policy: String,
}

/// Requests and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Volume {
    pub requests: u64,
    pub bytes: u64,
}

impl Volume {
    pub fn amounts(self) -> Amounts {
        Amounts { requests: self.requests as f64, bytes: self.bytes as f64 }
    }
}

/// The counters behind the two hit ratios.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub requests: u64,
    pub hits: u64,
    pub bytes: u64,
    pub hit_bytes: u64,
}

impl Tally {
    pub fn hit_ratio(&self) -> f64 {
        ratio(self.hits, self.requests)
    }

    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.hit_bytes, self.bytes)
    }
}

/// `part / whole`, or 0 while there is no whole.
pub(crate) fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

/// Why requests missed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Misses {
    pub uncacheable: Volume,
    pub first_request: Volume,
    /// Changed at the origin, stale beyond revalidation, or reloaded by the client.
    pub expired: Volume,
    pub too_large: Volume,
    /// Turned away by the admission rule when it was last asked for.
    pub refused: Volume,
    pub evicted: Volume,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Actual {
    #[serde(flatten)]
    pub tally: Tally,
    /// From store.log; 0 without it.
    pub written_bytes: u64,
    /// Files released from disk, for any reason; 0 without store.log.
    pub evictions: u64,
    /// `SO_FAIL` lines.
    pub store_failures: u64,
    /// First requests that hit, as far as the real cache can have held them before the input began.
    pub inherited: Volume,
    pub misses: Misses,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct ShadowFigures {
    /// As the user typed it.
    pub policy: String,
    #[serde(skip)]
    pub outline: Outline,
    pub capacity_bytes: u64,
    #[serde(flatten)]
    pub tally: Tally,
    pub written_bytes: u64,
    pub evictions: u64,
    pub used_bytes: u64,
    pub objects: u64,
    /// True until the shadow first fills. So far it says nothing about its eviction policy.
    pub warming: bool,
    /// Whether the figures are estimates from a hash sample.
    pub sampled: bool,
    /// Whether Squid could be steered by the policy, and whether it knows the future.
    #[serde(skip)]
    pub can_be_live: bool,
    #[serde(skip)]
    pub needs_future: bool,
    pub misses: Misses,
    /// The time to fetch every request from the origin, and the part that hits spared.
    pub fetch_ms: u64,
    pub saved_ms: u64,
    pub evicted_bytes: u64,
    /// The hits that victims had while cached, and those hits times their sizes.
    pub victim_hits: u64,
    pub victim_hit_bytes: u64,
    /// Evictions by the victim's access count, from 1 to 10 and more.
    pub evictions_by_count: Vec<u64>,
    /// Those of them whose victim was asked for again.
    pub wrong_evictions_by_count: Vec<u64>,
    #[serde(flatten)]
    pub measures: Measures,
    /// The body bytes that its misses fetched.
    #[serde(skip)]
    pub origin_bytes: u64,
    /// Its misses on variants whose marker was gone; `None` unless its policy loses markers.
    #[serde(skip)]
    pub stranded: Option<Volume>,
    #[serde(skip)]
    pub in_window: WindowCounts,
}

/// The papers' ratios, derived from the counters. Each is 0 until it has a denominator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Measures {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// Saved fetch time over all fetch time (Balamash and Krunz).
    pub delay_saving_ratio: f64,
    /// The same ratio under the name that Psounis et al. give it.
    pub latency_reduction: f64,
    /// The fetch time of misses, over all requests.
    pub mean_download_ms: f64,
    /// 1 / (1 - byte hit ratio).
    pub speed_up: f64,
    /// Chang's CE: hits per victim.
    pub cache_effectiveness: f64,
    /// Chang's BCE: the same, weighted by size.
    pub byte_cache_effectiveness: f64,
    pub wrong_evictions: u64,
    pub wrong_eviction_ratio: f64,
    pub share_of_unbounded_hits: f64,
    pub share_of_unbounded_hit_bytes: f64,
    /// Kim, Yeom and Lee's latency, as a share of that with no cache.
    pub relative_latency: f64,
}

/// The mirror's hit ratios less the real ones, as fractions. Inherited hits are set aside only where
/// the log of the disk bears them out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct MirrorError {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
}

/// The bounded history of objects that is also Chang's URL cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct UrlCacheFigures {
    pub entries: u64,
    pub capacity: u64,
    /// Once this is above zero, the ceiling is a lower bound.
    pub forgotten: u64,
}

/// LRV's model of the traffic.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Learned {
    /// The fit of D(t).
    pub c: f64,
    pub tau1_seconds: f64,
    pub tau2_seconds: f64,
    /// False while the traffic has not allowed a fit, and the three above are starting values.
    pub fitted: bool,
    /// P(i), from i = 1; the last entry covers all higher counts.
    pub reaccess_by_count: Vec<f64>,
    /// P(1, size), for the size classes that have been seen.
    pub reaccess_by_size: Vec<SizeClassPoint>,
    /// D(t), measured and fitted.
    pub gaps: Vec<GapPoint>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct SizeClassPoint {
    pub from_bytes: u64,
    pub objects: u64,
    pub probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct GapPoint {
    pub seconds: f64,
    pub measured: f64,
    pub fitted: f64,
}

/// What the input looks like, whatever the cache.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Traffic {
    pub first_time_ms: u64,
    pub last_time_ms: u64,
    /// The size of the documents that were to be asked for again, over time.
    pub live_documents: Vec<LivePoint>,
    /// The sites whose misses cost Squid the most bytes, largest first. Empty unless asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sites: Vec<SiteMisses>,
    /// Defaults that stood in for what the input lacks: a stable name, and a sentence.
    pub assumptions: BTreeMap<&'static str, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct LivePoint {
    pub time_ms: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct SiteMisses {
    /// Text from a log: escape it wherever it is shown.
    pub host: String,
    pub missed_bytes: u64,
}
