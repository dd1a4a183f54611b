//! What the time before a change showed of the old configuration, and the later logs cannot.

use serde::{Deserialize, Serialize};

use crate::cache::amounts::Amounts;
use crate::cache::request::{Batch, Effect, Facts, Request, Served, Storable};
use crate::collections::hash::url_key;
use crate::diagnosis::{Cause, Report, SiteReport};
use crate::engine::Engine;
use crate::squid::log::url;
use crate::squid::model::{Model, Translator};

/// A site is taken to go stale at every repeat if it did at this share of them, and at so many.
const MOSTLY_STALE: (f64, f64) = (0.8, 20.0);

/// The share of a site's other objects of such a size that may be uncacheable, where one was cached. A guess.
const UNLIKE_ITS_SITE: f64 = 0.25;
const MOST_SITES: usize = 64;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Earlier {
    /// The sites whose files Squid fetched again as stale: a hash of the host, and that share.
    stale_sites: Vec<(u64, f64)>,
    /// The hits that were taken to be such misses, and the same by the chance that they were not.
    pub taken_as_stale: Amounts,
    pub may_have_hit: Amounts,
    /// The misses of a size that only the old configuration takes, which Squid was never seen to cache.
    pub unproven: Amounts,
    /// Hashes of the hosts of which it was seen to cache an object of such a size.
    misfit_sites: Vec<u64>,
}

impl Earlier {
    pub fn of(report: &Report, seed: u64) -> Self {
        let stale = |site: &SiteReport| {
            let stale = site.losses.iter().find(|it| it.cause == Cause::Stale)?.requests as f64;
            let share = stale / (stale + site.hit_ratio * site.requests as f64);
            (share >= MOSTLY_STALE.0 && stale >= MOSTLY_STALE.1)
                .then(|| (url_key(site.site.as_bytes(), seed), share))
        };
        Self { stale_sites: report.sites.iter().filter_map(stale).collect(), ..Self::default() }
    }

    /// Makes `out` a copy of `logged` that has this knowledge in it. `seen` is `logged` under the new
    /// configuration, `back` leads from that to the old, and `old` is the old one's engine.
    pub fn tell(
        &mut self,
        [logged, seen]: [&Batch; 2],
        back: &Translator,
        old: &Engine,
        seed: u64,
        out: &mut Batch,
    ) {
        let [old_sizes, new_sizes] =
            [&back.edited, &back.today].map(|it| it.profile.min_object_bytes..it.largest_bytes);
        out.clear();
        out.append(logged);
        for ((request, seen), copy) in
            logged.requests.iter().zip(&seen.requests).zip(&mut out.requests)
        {
            let url = logged.url(request.url);
            if request.served == Served::Hit {
                self.tell_of_hit(copy, url, back, seed);
                continue;
            }
            let is_kept_out = seen.storable == Storable::No || !new_sizes.contains(&request.size);
            if !is_kept_out || !matches!(request.storable, Storable::Assumed | Storable::Released) {
                continue;
            }
            let is_misfit = old_sizes.contains(&request.size) && !new_sizes.contains(&request.size);
            let host = url_key(url::host(url), seed);
            let has_cached_the_like = self.misfit_sites.contains(&host);
            if old.has_seen_cached(request, url) {
                // What the new configuration keeps out only looks uncacheable.
                copy.storable = Storable::Yes;
                copy.facts = copy.facts.without(Facts::NEVER_HITS);
                if is_misfit && !has_cached_the_like && self.misfit_sites.len() < MOST_SITES {
                    self.misfit_sites.push(host);
                }
            } else if is_misfit && !request.facts.has(Facts::HAS_CONTROL) {
                let doubt = if has_cached_the_like { UNLIKE_ITS_SITE } else { 1.0 };
                self.unproven +=
                    Amounts::of(doubt * f64::from(old.weight(request, url)), request.bytes);
            }
        }
    }

    /// A hit shows neither the copy's dates nor what its origin does when it is asked to confirm it.
    fn tell_of_hit(&mut self, hit: &mut Request, url: &[u8], back: &Translator, seed: u64) {
        if self.stale_sites.is_empty()
            || hit.effect != Effect::None
            || hit.facts.has(Facts::REVALIDATED)
        {
            return;
        }
        let host = url_key(url::host(url), seed);
        let Some(&(_, share)) = self.stale_sites.iter().find(|it| it.0 == host) else { return };
        let [old, new] = [&*back.edited, &*back.today]
            .map(|it: &Model| it.patterns.limits(it.patterns.find(url)));
        if old.may_be_shorter_than(new) {
            hit.force_fetch();
            self.taken_as_stale += Amounts::of(1.0, hit.bytes);
            self.may_have_hit += Amounts::of(1.0 - share, hit.bytes);
        }
    }
}
