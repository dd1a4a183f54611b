//! Turns the engine's counters into figures.

use std::collections::BTreeMap;

use super::figures::*;
use super::shadow::{Plan, Shadow};
use super::totals::Totals;
use super::warm_up::Outcomes;
use super::{Engine, candidates};
use crate::cache::access::DEFAULT_LATENCY_MS;
use crate::cache::amounts::Amounts;
use crate::cache::counters::{self, Load, Miss, MissLoads, Sum};
use crate::cache::layout::Tier;
use crate::cache::sample::Sample;
use crate::cache::store::Store;
use crate::policy::registry::{Outline, Place};

impl Engine {
    pub fn figures(&self) -> Figures {
        let mut figures = self.own_figures();
        if let Some(candidates) = &self.candidates {
            candidates::merge(&mut figures, candidates.figures());
        }
        figures
    }

    fn own_figures(&self) -> Figures {
        let (totals, table) = (&self.state.totals, &self.recorder.url_cache);
        let start = Totals::default();
        let measure = |shadow: &Shadow| ShadowFigures {
            in_window: self.in_window(shadow),
            sampled: !self.counted_sample().is_exact(),
            ..shadow_figures(shadow, totals, self.recorder.sample)
        };
        let (real, before) = (totals.real_outcomes(), self.state.warm_up.real_before);
        let is_shown = |Shadow { plan, .. }: &&Shadow| {
            !plan.is_mirror && !plan.is_probe && !plan.is_configuration
        };
        // Only the log of the disk shows that a hit was on a file from before, and a list of the
        // contents leaves nothing to set aside.
        let is_preloaded = self.state.list_salt.is_some()
            && self.state.warm_up.listed_from == 0
            && self.list_due_ms.is_none();
        let traces_inherited = totals.written_bytes.0 > 0 && !is_preloaded;
        let mirror = self.shadows.iter().find(|shadow| shadow.plan.is_mirror);
        Figures {
            actual: Actual {
                tally: real_tally(totals, &start),
                written_bytes: totals.written_bytes.0,
                evictions: totals.releases.0,
                store_failures: totals.store_failures.0,
                inherited: volume(&totals.inherited),
                misses: misses(&totals.real_misses, &totals.uncacheable),
            },
            mirror: mirror.map(measure),
            mirror_error: mirror.map(|mirror| mirror_error(mirror, totals, traces_inherited)),
            shadows: self.shadows.iter().filter(is_shown).map(measure).collect(),
            configurations: self
                .shadows
                .iter()
                .filter(|it| it.plan.is_configuration)
                .map(measure)
                .collect(),
            probes: self.shadows.iter().filter(|it| it.plan.is_probe).map(measure).collect(),
            window: Window {
                warm_up: self.state.warm_up.clone(),
                real: Outcomes { hit: real.hit - before.hit, missed: real.missed - before.missed },
                seconds: self
                    .recorder
                    .clock
                    .elapsed_ms()
                    .saturating_sub(self.state.warm_up.began_ms) as f64
                    / 1000.0,
                limits: self.real_limits,
                disk: self.disk,
                has_real_outcomes: ratio(totals.judged.0, totals.requests.0) > 0.99,
                is_steered: self.is_steered,
            },
            ceiling: ceiling(totals, &start),
            sample_rate: self.counted_sample().rate(),
            url_cache: UrlCacheFigures {
                entries: table.len().into(),
                capacity: table.limit().into(),
                forgotten: table.forgotten(),
            },
            learned: self.state.curves.learned(),
            traffic: Traffic {
                first_time_ms: self.state.first_time_ms.unwrap_or(0),
                last_time_ms: self.recorder.clock.latest_ms(),
                live_documents: self.state.curves.live_documents(&self.recorder.clock),
                sites: Vec::new(),
                assumptions: self.assumptions(),
            },
        }
    }

    /// How many requests the mirror has missed, if there is one and it sees them all.
    pub fn mirror_misses(&self) -> Option<u64> {
        let mirror = self.shadows.iter().find(|shadow| shadow.plan.is_mirror)?;
        self.recorder.sample.is_exact().then(|| self.all_missed(mirror).requests as u64)
    }

    /// Every miss of a shadow since it was added.
    pub(super) fn all_missed(&self, shadow: &Shadow) -> Amounts {
        let missed = missed(&shadow.counters.misses, &self.state.totals, &shadow.baseline);
        volume(&missed).amounts()
    }

    fn in_window(&self, shadow: &Shadow) -> WindowCounts {
        let (warm_up, marks) = (&self.state.warm_up, &shadow.marks);
        let ends = marks.periods.iter().skip(1).copied().chain([shadow.missed_for_space()]);
        let missed = marks.periods.iter().zip(ends).map(|(start, end)| end - *start);
        let geometries = || shadow.main_stores().map(|store| store.contents().geometry());
        let usable = geometries().map(|it| it.capacity_bytes as f64).reduce(|sum, more| sum + more);
        let usable_bytes = usable.unwrap_or(f64::INFINITY);
        WindowCounts {
            missed: self.all_missed(shadow) - marks.missed_before,
            sample_error: Amounts::default(),
            one_in: self.counted_sample().one_in() as f64,
            periods: warm_up.periods.iter().map(|it| it.depth_bytes).zip(missed).collect(),
            usable_bytes,
            slots: geometries()
                .map(|it| it.capacity_bytes / it.block_bytes)
                .fold(0, u64::saturating_add),
            object_limit_bytes: geometries()
                .map(|it| it.max_object_bytes)
                .max()
                .unwrap_or(u64::MAX),
            stores: stores(shadow),
        }
    }

    fn assumptions(&self) -> BTreeMap<&'static str, String> {
        let totals = &self.state.totals;
        let mut assumptions = BTreeMap::new();
        if totals.requests.0 > 0 && !totals.has_fetch_times {
            let sentence = format!(
                "The input has no fetch times, so a miss is taken to cost {DEFAULT_LATENCY_MS} ms \
                 plus 1 ms for each KB."
            );
            assumptions.insert("fetch_time", sentence);
        }
        if !totals.has_headers && self.shadows.iter().any(|shadow| shadow.policy.reads_headers()) {
            let sentence = "The input has no expiry or Last-Modified times, so objects are taken \
                            never to expire.";
            assumptions.insert("expiry", sentence.to_owned());
        }
        let has_heap = self.shadows.iter().any(|shadow| shadow.marker_seconds().is_some());
        if self.state.warm_up.guesses_vary && has_heap {
            let sentence = "The logs do not show Vary, so half of the text replies are taken to \
                            have it. A full cache under heap GDSF or LFUDA seldom hits those.";
            assumptions.insert("vary", sentence.to_owned());
        }
        assumptions
    }
}

fn stores(shadow: &Shadow) -> Vec<StoreShape> {
    let Plan { layout, spec, .. } = &shadow.plan;
    let shape = |(store, tier): (&Store, &Tier)| StoreShape {
        geometry: *store.contents().geometry(),
        policy: Outline::of(tier.policy.as_ref().unwrap_or(&spec.policy)).family,
    };
    shadow.main_stores().zip(layout.disks.iter().chain(&layout.memory)).map(shape).collect()
}

fn volume(load: &Load) -> Volume {
    Volume { requests: load.requests.0, bytes: load.bytes.0 }
}

fn misses(loads: &MissLoads, uncacheable: &Load) -> Misses {
    let of = |miss: Miss| volume(&loads[miss as usize]);
    Misses {
        uncacheable: volume(uncacheable),
        first_request: of(Miss::FirstRequest),
        expired: of(Miss::Expired),
        too_large: of(Miss::TooLarge),
        refused: of(Miss::Refused),
        evicted: of(Miss::Evicted),
    }
}

/// Everything missed since `start` by a cache with these misses on cacheable objects.
fn missed(loads: &MissLoads, now: &Totals, start: &Totals) -> Load {
    let mut missed = now.uncacheable.since(&start.uncacheable);
    loads.iter().for_each(|load| missed.add(load));
    missed
}

fn tally(missed: &Load, now: &Totals, start: &Totals) -> Tally {
    let (requests, bytes) = (now.requests.since(start.requests), now.bytes.since(start.bytes));
    Tally {
        requests,
        hits: requests.saturating_sub(missed.requests.0),
        bytes,
        hit_bytes: bytes.saturating_sub(missed.bytes.0),
    }
}

fn real_tally(now: &Totals, start: &Totals) -> Tally {
    Tally {
        hits: now.real_hits.since(start.real_hits),
        hit_bytes: now.real_hit_bytes.since(start.real_hit_bytes),
        ..tally(&Load::default(), now, start)
    }
}

fn ceiling(now: &Totals, start: &Totals) -> Tally {
    let unavoidable = std::array::from_fn(|at| now.unavoidable[at].since(&start.unavoidable[at]));
    let regardless = now.hit_regardless.since(&start.hit_regardless);
    let ours = tally(&missed(&unavoidable, now, start).since(&regardless), now, start);
    // A sample can put the estimate under what is known to be possible.
    let real = real_tally(now, start);
    Tally { hits: ours.hits.max(real.hits), hit_bytes: ours.hit_bytes.max(real.hit_bytes), ..ours }
}

fn mirror_error(mirror: &Shadow, now: &Totals, traces_inherited: bool) -> MirrorError {
    let start = &mirror.baseline;
    let inherited =
        if traces_inherited { now.inherited.since(&start.inherited) } else { Load::default() };
    let ours = tally(&missed(&mirror.counters.misses, now, start).since(&inherited), now, start);
    let real = real_tally(now, start);
    MirrorError {
        hit_ratio: ours.hit_ratio() - real.hit_ratio(),
        byte_hit_ratio: ours.byte_hit_ratio() - real.byte_hit_ratio(),
    }
}

fn shadow_figures(shadow: &Shadow, now: &Totals, sample: Sample) -> ShadowFigures {
    let (counters, start) = (&shadow.counters, &shadow.baseline);
    let missed = missed(&counters.misses, now, start);
    let uncacheable = now.uncacheable.since(&start.uncacheable);
    let mut all = now.cacheable.since(&start.cacheable);
    all.add(&uncacheable);
    let counts = |sums: &[Sum]| sums.iter().map(|sum| sum.0).collect::<Vec<u64>>();
    let evictions_by_count = counts(&counters.evictions);
    let evictions = total(&evictions_by_count);
    let mut figures = ShadowFigures {
        policy: shadow.plan.spec.policy.clone(),
        outline: Outline::of(&shadow.plan.spec.policy),
        capacity_bytes: shadow.plan.spec.capacity_bytes,
        tally: tally(&missed, now, start),
        written_bytes: counters.written_bytes.0,
        evictions,
        used_bytes: shadow.used_bytes(sample),
        objects: shadow.main_stores().map(|store| store.contents().represented()).sum(),
        warming: evictions == 0 && shadow.cache.is_some(),
        can_be_live: shadow.policy.require(Place::Live).is_ok(),
        needs_future: shadow.policy.needs_future(),
        sampled: !sample.is_exact(),
        misses: misses(&counters.misses, &uncacheable),
        fetch_ms: all.fetch_ms.0,
        saved_ms: all.fetch_ms.since(missed.fetch_ms),
        evicted_bytes: counters.evicted_bytes.0,
        victim_hits: counters.victim_hits.0,
        victim_hit_bytes: counters.victim_hit_bytes.0,
        evictions_by_count,
        wrong_evictions_by_count: counts(&counters.wrong_evictions),
        measures: Measures::default(),
        origin_bytes: counters::origin_bytes(
            &missed.since(&counters.joined),
            counters.unsent_bytes.0,
        ),
        stranded: shadow.marker_seconds().map(|_| volume(&counters.stranded)),
        in_window: WindowCounts::default(),
    };
    figures.measures = measures(&figures, &ceiling(now, start));
    figures
}

fn total(counts: &[u64]) -> u64 {
    counts.iter().fold(0, |sum, &count| sum.saturating_add(count))
}

fn measures(shadow: &ShadowFigures, ceiling: &Tally) -> Measures {
    let tally = &shadow.tally;
    let wrong_evictions = total(&shadow.wrong_evictions_by_count);
    let (missed, missed_bytes) = (tally.requests - tally.hits, tally.bytes - tally.hit_bytes);
    let latency_ms = |requests: u64, bytes: u64| {
        requests as f64 * f64::from(DEFAULT_LATENCY_MS) + bytes as f64 / 1024.0
    };
    Measures {
        hit_ratio: tally.hit_ratio(),
        byte_hit_ratio: tally.byte_hit_ratio(),
        delay_saving_ratio: ratio(shadow.saved_ms, shadow.fetch_ms),
        latency_reduction: ratio(shadow.saved_ms, shadow.fetch_ms),
        mean_download_ms: ratio(shadow.fetch_ms - shadow.saved_ms, tally.requests),
        speed_up: ratio(tally.bytes, missed_bytes),
        cache_effectiveness: ratio(shadow.victim_hits, shadow.evictions),
        byte_cache_effectiveness: ratio(shadow.victim_hit_bytes, shadow.evicted_bytes),
        wrong_evictions,
        wrong_eviction_ratio: ratio(wrong_evictions, shadow.evictions),
        share_of_unbounded_hits: ratio(tally.hits, ceiling.hits),
        share_of_unbounded_hit_bytes: ratio(tally.hit_bytes, ceiling.hit_bytes),
        relative_latency: latency_ms(missed, missed_bytes)
            / latency_ms(tally.requests, tally.bytes).max(1.0),
    }
}
