//! What the diagnosis has found. The field names are the JSON interface.
//!
//! Only [`SiteReport::site`] is text from a log. Sentences may quote squid.conf. Escape both.

use std::cmp::Reverse;

use serde::Serialize;

use super::sites::Site;
use super::suspects::Suspicion;
use super::words::{self, Scene};
use super::{ByCause, Cause, Diagnosis, Traffic};
use crate::engine::figures::{SiteMisses, ratio};
use crate::squid::conf::Lint;
use crate::squid::model::Model;

/// The sites that are shown for their bytes, and for their requests.
const BY_BYTES: usize = 20;
const BY_REQUESTS: usize = 10;
/// The same for the latest period, so that a new cause shows soon.
const LATELY: usize = 3;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Report {
    /// The first and last line that it covers.
    pub first_time_ms: u64,
    pub last_time_ms: u64,
    /// All that clients asked for in that time, tunnels included.
    pub requests: u64,
    pub bytes: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// Every request that was no hit, the most bytes first.
    pub causes: Vec<Loss>,
    /// The most bytes that were no hits first.
    pub sites: Vec<SiteReport>,
    pub squid_conf: Vec<Lint>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct SiteReport {
    pub site: String,
    pub requests: u64,
    pub bytes: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    pub losses: Vec<Loss>,
}

/// The misses of one cause.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Loss {
    pub cause: Cause,
    /// For `never_hits`: the causes that fit, the likeliest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub candidates: Vec<Cause>,
    pub requests: u64,
    pub bytes: u64,
    pub evidence: String,
    pub next_step: String,
    pub most_gain: Gain,
    /// See [`Self::weigh_against`].
    #[serde(skip)]
    pub is_doubtful: bool,
    /// Whether the cause's usual remedy is unsafe for this Squid.
    #[serde(skip)]
    pub needs_care: bool,
}

impl Loss {
    /// Takes the hits of the same site or URL. With none, evictions may be replies that were never stored.
    pub fn weigh_against(mut self, hits: u64) -> Self {
        if self.cause == Cause::Evicted && hits == 0 {
            ((self.evidence, self.next_step), self.is_doubtful) =
                (words::doubtful_eviction(), true);
        }
        self
    }
}

/// What the ratios of the whole [`Report`] would gain if every one of these misses were a hit.
/// It is nothing where no cache could have hit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Gain {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
}

impl Report {
    /// The same without any text from a log.
    pub fn without_sites(&self) -> Self {
        Self { sites: Vec::new(), ..self.clone() }
    }

    pub fn loss(&self, cause: Cause) -> Option<&Loss> {
        self.causes.iter().find(|loss| loss.cause == cause)
    }
}

impl Diagnosis {
    pub fn report(&self, today: Option<&Model>) -> Report {
        let window = self.state.window.sum();
        let all = window.counts.all();
        let losses = |counts: &ByCause, suspicion: Suspicion| {
            let loss = |(cause, volume): (Cause, Traffic)| {
                let candidates =
                    if cause == Cause::NeverHits { suspicion.candidates() } else { Vec::new() };
                let chain = &self.state.chain;
                let scene = Scene {
                    today,
                    candidates: &candidates,
                    logged: self.state.logged,
                    has_room: chain.evictions.has_room(self.limits.room_bytes),
                    remembered: chain.objects.has_forgotten.then(|| chain.objects.len()),
                };
                let (evidence, usual_step) = words::of(cause, &scene);
                let caution = words::caution(cause, &scene);
                let (needs_care, next_step) = (caution.is_some(), caution.unwrap_or(usual_step));
                let Traffic { requests, bytes } = volume;
                let most_gain = match cause {
                    Cause::FirstRequest | Cause::Changed => Gain::default(),
                    _ => Gain {
                        hit_ratio: ratio(requests, all.requests),
                        byte_hit_ratio: ratio(bytes, all.bytes),
                    },
                };
                let is_doubtful = false;
                Loss {
                    cause,
                    candidates,
                    requests,
                    bytes,
                    evidence,
                    next_step,
                    most_gain,
                    is_doubtful,
                    needs_care,
                }
                .weigh_against(counts.hits.requests)
            };
            let mut losses =
                Vec::from_iter(counts.iter().filter(|(_, it)| it.requests > 0).map(loss));
            losses.sort_by_key(|loss| Reverse((loss.bytes, loss.requests)));
            losses
        };
        let site = |site: &Site| {
            let counts = site.since(0);
            let Traffic { requests, bytes } = counts.all();
            SiteReport {
                site: printable(&site.host),
                requests,
                bytes,
                hit_ratio: ratio(counts.hits.requests, requests),
                byte_hit_ratio: ratio(counts.hits.bytes, bytes),
                losses: losses(&counts, site.suspicion()),
            }
        };
        Report {
            first_time_ms: window.start_ms,
            last_time_ms: self.state.window.latest_ms(),
            requests: all.requests,
            bytes: all.bytes,
            hit_ratio: ratio(window.counts.hits.requests, all.requests),
            byte_hit_ratio: ratio(window.counts.hits.bytes, all.bytes),
            causes: losses(&window.counts, window.suspicion),
            sites: self.costliest_sites().into_iter().map(site).collect(),
            squid_conf: today.map_or(Vec::new(), |today| today.profile.lint().to_vec()),
        }
    }

    fn costliest_sites(&self) -> Vec<&Site> {
        let latest = self.state.window.current.number;
        let missed = |site: &Site| [0, latest].map(|since| site.volume(since, false));
        let sites = self.state.sites.all.iter().filter(|site| !site.host.is_empty());
        let mut sites = Vec::from_iter(sites.map(|site| (site, missed(site), false)));
        for (when, by_bytes, count) in
            [(1, false, LATELY), (1, true, LATELY), (0, false, BY_REQUESTS), (0, true, BY_BYTES)]
        {
            let cost = |it: Traffic| {
                if by_bytes { (it.bytes, it.requests) } else { (it.requests, it.bytes) }
            };
            sites.sort_unstable_by_key(|&(site, missed, _)| {
                (Reverse(cost(missed[when])), &site.host)
            });
            sites.iter_mut().take(count).for_each(|it| it.2 |= it.1[when].requests > 0);
        }
        sites.into_iter().filter_map(|(site, _, is_shown)| is_shown.then_some(site)).collect()
    }

    /// The sites whose misses have cost the most bytes, whatever the window.
    pub fn site_misses(&self) -> Vec<SiteMisses> {
        let sites = self.state.sites.all.iter();
        let mut sites =
            Vec::from_iter(sites.filter(|it| it.missed_bytes > 0 && !it.host.is_empty()));
        sites.sort_unstable_by_key(|&site| (Reverse(site.missed_bytes), &site.host));
        let named = |site: &Site| SiteMisses {
            host: printable(&site.host),
            missed_bytes: site.missed_bytes,
        };
        sites.into_iter().take(BY_BYTES).map(named).collect()
    }
}

/// No URL has a control character, but a log can, and a terminal would obey it.
pub(crate) fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, "\u{FFFD}")
}
