//! What became of every request in the log, those that no cache could help included.

use super::Evidence;
use crate::engine::figures::Volume;
use crate::squid::log::Exclusion;

pub(crate) struct Outcome {
    /// A plural noun phrase.
    pub phrase: &'static str,
    /// What would turn it into a hit.
    pub remedy: &'static str,
    pub is_miss: bool,
    pub volume: Volume,
}

/// By Squid's own account; where there is none, by that of the first shadow.
pub(crate) fn outcomes(evidence: &Evidence) -> Vec<Outcome> {
    let figures = evidence.figures;
    let (tally, misses) = match figures.shadows.first() {
        Some(shadow) if !evidence.has_real_hits() => (shadow.tally, shadow.misses),
        _ => (figures.actual.tally, figures.actual.misses),
    };
    let excluded = |reason: Exclusion| Volume {
        requests: evidence.input.excluded[reason],
        bytes: evidence.input.excluded_bytes[reason],
    };
    let miss = |phrase, remedy, volume| Outcome { phrase, remedy, is_miss: true, volume };
    let hits = Volume { requests: tally.hits, bytes: tally.hit_bytes };
    // Squid's logs do not tell these two apart.
    let evicted =
        if evidence.is_steered() { "evicted or refused objects" } else { "evicted objects" };
    let is_long = evidence.forecasts.start.is_long() && evidence.has_real_hits();
    let first =
        if is_long { "new, or evicted before the log began" } else { "a miss in any cache" };
    let mut outcomes = vec![
        Outcome { is_miss: false, ..miss("hits", "", hits) },
        miss("HTTPS tunnels", "no cache can see inside", excluded(Exclusion::Tunnel)),
        miss("uncacheable replies", "the origin or the method forbids it", misses.uncacheable),
        miss("first requests", first, misses.first_request),
        miss("expired objects", "changed, stale or reloaded", misses.expired),
        miss("objects over the size limit", "a higher limit helps", misses.too_large),
        miss(evicted, "a bigger cache or a better policy helps", misses.evicted),
    ];
    let unknown = "not simulated; set strip_query_terms off";
    let occasional = [
        miss("refused objects", "turned away by the admission rule", misses.refused),
        Outcome {
            is_miss: false,
            ..miss("stripped queries", unknown, excluded(Exclusion::StrippedQuery))
        },
    ];
    outcomes.extend(occasional.into_iter().filter(|it| it.volume.requests > 0));
    outcomes
}

pub(crate) fn total(outcomes: &[Outcome]) -> Volume {
    outcomes.iter().fold(Volume::default(), |sum, it| Volume {
        requests: sum.requests.saturating_add(it.volume.requests),
        bytes: sum.bytes.saturating_add(it.volume.bytes),
    })
}
