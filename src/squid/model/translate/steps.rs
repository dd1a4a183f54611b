//! What each group of directives does to one request, in the order in which Squid applies them.

use super::{BARRING, Step, Translator};
use crate::cache::amounts::Amounts;
use crate::cache::request::*;
use crate::collections::hash::{scatter, url_key};
use crate::engine::warm_up::shows_storability;
use crate::forecast::constants::{LEAST_WAIT_MS, PARTS_OF_A_FILE, SLOWEST_BYTES_A_MS};
use crate::forecast::doubts::Open;
use crate::squid::log::url;
use crate::squid::model::freshness::Repeat;
use crate::squid::model::ranges::{Fetch, QuickAbort};
use crate::squid::model::{Model, Naming};
use crate::squid::profile::Workers;
use crate::units::MB;

/// What the sockets between the origin and Squid can hold.
const MOST_IN_FLIGHT_BYTES: u64 = 4 * MB;

/// The most that the origin may have sent beyond the bytes that Squid had read when it hung up.
fn in_flight_bytes(read_bytes: u64, size: Option<u64>) -> f64 {
    size.unwrap_or(u64::MAX).saturating_sub(read_bytes).min(MOST_IN_FLIGHT_BYTES) as f64
}

impl Translator {
    pub(super) fn find_patterns(&mut self, step: &Step<'_>) -> [u32; 2] {
        let edited = self.edited.patterns.find(self.out.url(step.request.url));
        let today = match &self.today.naming {
            _ if self.same_naming
                && self.today.patterns.signature == self.edited.patterns.signature =>
            {
                edited
            }
            Naming::ByRules(ids) => self
                .today
                .patterns
                .find(ids.id(&step.asked, &mut self.id).unwrap_or(step.asked.url)),
            _ => self.today.patterns.find(step.asked.url),
        };
        [today as u32, edited as u32]
    }

    pub(super) fn rename(&mut self, step: &mut Step<'_>) {
        let (request, url) = (&mut step.request, step.asked.url);
        let is_stripped = request.facts.has(Facts::STRIPPED_QUERY);
        let drops_query = is_stripped && self.edited.naming.drops_query(&step.asked, &mut self.id);
        if is_stripped
            && !drops_query
            && !self.same_naming
            && self.today.naming.drops_query(&step.asked, &mut self.id)
        {
            // Today's hits say nothing of the queries, which were dropped because they differ.
            request.variant = scatter(request.time_ms ^ request.bytes) as u32 | 1;
            step.doubt.may_hit(0.5, Open::Query);
        }
        match &self.edited.naming {
            Naming::ByUrl => {}
            Naming::ByRules(ids) => {
                let Some(id) = ids.id(&step.asked, &mut self.id) else { return };
                (request.key, request.url) = (url_key(id, self.seed), self.out.push_url(id));
                request.facts = request.facts.without(Facts::HAS_TYPE);
                if drops_query {
                    request.variant = 0;
                    request.facts =
                        request.facts.without(Facts::NEVER_HITS.when(!self.same_naming));
                } else if is_stripped {
                    (request.key, request.variant) = (request.object_key(), 0);
                }
                if !self.same_naming && !ids.is_sure(&step.asked) {
                    // A request that gets no ID after all keeps a hit that it owes to none.
                    let owes_an_id = matches!(&self.today.naming, Naming::ByRules(old)
                        if old.is_sure(&step.asked) && old.id(&step.asked, &mut self.id).is_some());
                    if step.logged.served != Served::Hit || owes_an_id {
                        step.doubt.may_miss(1.0, Open::Acl);
                    }
                }
                step.is_lifted |= !self.same_naming;
                step.is_refiled |= !self.same_naming;
            }
            Naming::Unknown { .. } => {
                match self.memory.logged_ids.key(request, url, step.detail.stored_as, self.seed) {
                    Some(key) => (request.key, request.variant) = (key, 0),
                    None if request.served == Served::Hit => {
                        self.memory.doubts.unnamed_hits += Amounts::of(1.0, request.bytes)
                    }
                    None => {}
                }
            }
        }
    }

    /// `cache`, `store_miss` and `send_hit`. Returns whether `cache` allows the request.
    pub(super) fn apply_bars(&self, step: &mut Step<'_>) -> bool {
        let is_real_hit = step.logged.served == Served::Hit;
        let is_proven = step.logged.storable == Storable::Yes;
        let mut is_cachable = true;
        for (at, (today, edited)) in
            self.today.bars().into_iter().zip(self.edited.bars()).enumerate()
        {
            let only_serves = at == 2;
            let is_disproved = is_real_hit || is_proven && !only_serves;
            if self.same_bars && (is_disproved || edited.rules.is_empty() && edited.allows_all()) {
                continue;
            }
            let now = edited.judge(&step.asked);
            let before = if self.same_bars { now } else { today.judge(&step.asked) };
            if (now.allows, now.unless) == (before.allows, before.unless) {
                if now.allows || now.unless != 0 || is_disproved {
                    continue;
                }
            } else {
                if now.unless != 0 && now.allows {
                    step.doubt.may_miss(1.0, Open::Acl);
                } else if now.unless != 0 || now.allows && before.unless != 0 && !is_disproved {
                    step.doubt.may_hit(1.0, Open::Acl);
                }
                if now.allows && !before.allows && !is_disproved {
                    step.is_lifted = true;
                    match (only_serves, step.request.storable) {
                        (true, _) => step.request.effect = Effect::None,
                        (false, Storable::Released) => step.request.storable = Storable::Assumed,
                        _ => {}
                    }
                }
            }
            match (now.allows, only_serves) {
                (true, _) => {}
                (false, true) => step.request.force_fetch(),
                (false, false) => {
                    is_cachable &= at != 0;
                    step.request.storable = Storable::No;
                    step.request.facts = step.request.facts.without(BARRING[0] | BARRING[1]);
                    break;
                }
            }
        }
        is_cachable
    }

    /// What Cache-Control bars from the cache, and `refresh_pattern` can let in.
    pub(super) fn apply_headers(&self, step: &mut Step<'_>) {
        let [today, edited] = step.known.limits(&self.today, &self.edited);
        let request = &mut step.request;
        let is_barred = |ignored: Facts| {
            BARRING.iter().any(|&word| request.facts.has(word) && !ignored.has(word))
        };
        let (was_barred, is_barred) = (is_barred(today.ignored), is_barred(edited.ignored));
        if is_barred && !was_barred {
            request.storable = Storable::No;
        } else if !is_barred
            && request.facts.has(BARRING[0] | BARRING[1])
            && request.storable == Storable::No
        {
            request.storable = Storable::Assumed;
            step.is_lifted |= was_barred;
        }
        if today.ignored != edited.ignored && !request.facts.has(Facts::HAS_CONTROL) {
            match step.known.is_proven {
                true if today.ignored != Facts::NONE => {
                    step.doubt.may_miss(0.5, Open::Cacheability)
                }
                false if edited.ignored != Facts::NONE => {
                    step.doubt.may_hit(1.0, Open::Cacheability)
                }
                _ => {}
            }
        }
    }

    /// Whether a range or an abort leaves Squid with the whole object.
    pub(super) fn apply_ranges(&mut self, step: &mut Step<'_>, is_cachable: bool) {
        let Step { logged, request, detail, known, weight, doubt, .. } = step;
        let ranges = &self.edited.ranges;
        let is_same = self.today.ranges.signature == ranges.signature && !step.is_lifted;
        let size =
            (logged.size_source != SizeSource::Unknown).then_some(logged.size).or(known.copy.size);
        let fetch = match logged.facts.has(Facts::RANGE) {
            _ if !is_cachable => Fetch::Range,
            true => ranges.fetch(&step.asked, detail, size),
            false if is_same && ranges.quick_abort == QuickAbort::DEFAULT => {
                if logged.served == Served::Miss && !logged.whole {
                    self.memory.doubts.abandoned_bytes +=
                        in_flight_bytes(logged.bytes, size) * *weight;
                }
                return;
            }
            false => Fetch::FromStart,
        };
        let first_byte = detail.first_byte.unwrap_or(0);
        let finishes = match fetch {
            _ if is_same && logged.whole => Some(true),
            Fetch::Range => Some(false),
            Fetch::Whole => Some(true),
            Fetch::FromStart if logged.facts.has(Facts::RANGE) && detail.first_byte.is_none() => {
                ranges.quick_abort.finishes(0, None)
            }
            Fetch::FromStart => {
                ranges.quick_abort.finishes(first_byte.saturating_add(logged.bytes), size)
            }
            Fetch::Unknown => None,
        };
        let fits = request.storable != Storable::No
            && size.is_none_or(|it| it < self.edited.largest_bytes);
        // A real hit on a part shows that some earlier part brought the whole.
        request.whole = fits
            && finishes.unwrap_or(
                is_same && (logged.facts.has(Facts::RANGE) || logged.served == Served::Hit),
            );
        let doubts = &mut self.memory.doubts;
        if !is_same && (finishes.is_none() || request.whole && size.is_none()) {
            doubts.unsized_fetches += Amounts::of(*weight, logged.bytes);
        }
        if fetch != Fetch::Range
            && !request.whole
            && !known.is_fetched
            && logged.facts.has(Facts::RANGE)
        {
            let skipped = detail.first_byte.or(size.map(|size| size / 2)).unwrap_or(0);
            doubts.skipped_bytes += skipped as f64 * *weight;
            doubts.abandoned_bytes +=
                in_flight_bytes(skipped.saturating_add(logged.bytes), size) * *weight;
        }
        let guess = is_same.then(|| logged.bytes.saturating_mul(PARTS_OF_A_FILE));
        if let (true, SizeSource::Unknown, Some(size)) =
            (request.whole, request.size_source, size.or(guess))
        {
            (request.size, request.size_source) = (size, SizeSource::Estimated);
        }
        if !request.whole && !known.is_fetched && !is_same && !self.today.ranges.are_default() {
            // A real hit here is owed to today's prefetch, and shows nothing held before the log.
            request.served = Served::Miss;
        }
        if !is_same && !request.whole {
            request.facts = request.facts.without(Facts::JOINED);
        } else if !is_same && logged.served == Served::Miss && !ranges.is_sure(&step.asked) {
            doubt.may_miss(1.0, Open::Acl);
        }
        request.facts |= Facts::MODELLED;
        step.is_lifted |=
            request.whole && !logged.whole && !is_same && logged.served == Served::Miss;
    }

    /// Each worker's copy is an object of its own, in one store of all their sizes.
    pub(super) fn apply_workers(&mut self, step: &mut Step<'_>) {
        let (today, edited) = (&self.today.profile, &self.edited.profile);
        let is_same = today.workers == edited.workers;
        step.is_refiled |= !is_same;
        step.is_lifted |= !is_same && step.logged.served == Served::Miss;
        let Workers::Separate { count, shared_bytes } = edited.workers else { return };
        let follows_log = is_same && !step.is_lifted;
        let real_bytes = follows_log.then(|| today.capacity_bytes());
        if let Some(assigned) =
            self.memory.assignment.assign(&step.request, count, shared_bytes, real_bytes)
        {
            if assigned.worker != 0 {
                step.request.variant ^= scatter(assigned.worker.into()) as u32;
            }
            if assigned.lacks_it && !follows_log {
                step.doubt.may_hit(0.5, Open::Worker);
            }
        }
    }

    /// A request that starts before a fetch has its headers is collapsed, if Squid may collapse it.
    /// One that starts later joins the fetch, and is a miss either way.
    pub(super) fn apply_timing(&mut self, step: &mut Step<'_>) {
        let logged = step.logged;
        let is_collapsed = logged.timing == Timing::Collapsed;
        let is_settled = logged.served == Served::Hit && !is_collapsed
            || logged.facts.has(Facts::JOINED | Facts::NEGATIVE_HIT);
        if self.is_plain || is_settled {
            return;
        }
        let collapses =
            |model: &Model| model.collapsing.as_ref().map(|list| list.judge(&step.asked));
        let (before, now) = (collapses(&self.today), collapses(&self.edited));
        let may_collapse = now.is_some_and(|it| it.allows) && step.request.effect == Effect::None;
        if is_collapsed && (may_collapse || self.is_today) {
            return;
        }
        let is_new = step.is_lifted || !before.is_some_and(|it| it.allows);
        let is_shared = step.request.storable != Storable::Released;
        step.request.timing = match self.memory.overlaps.note_fetch(&step.request) {
            false if is_collapsed => Timing::Alone,
            false => logged.timing,
            true if may_collapse && is_new && is_shared => {
                if now.is_some_and(|it| it.unless != 0) {
                    step.doubt.may_miss(1.0, Open::Acl);
                }
                if logged.facts.has(Facts::VARIES | Facts::GUESSED_VARY) {
                    // One that waited for another variant is sent to the origin after all.
                    step.doubt.may_miss(0.5, Open::Overlap);
                }
                step.is_lifted = true;
                Timing::Collapsed
            }
            true => Timing::Overlapping,
        };
    }

    /// Squid takes time over the rest of a file that it finishes for no client, and a request in
    /// that time joins the fetch. The rest is taken to come as fast as the part did.
    pub(super) fn apply_background_fetch(&self, step: &mut Step<'_>) {
        let Step { logged, request, known, doubt, .. } = step;
        if logged.elapsed_ms == UNKNOWN_ELAPSED || logged.served == Served::Hit {
            return;
        }
        let elapsed_ms = u64::from(logged.elapsed_ms);
        let start_ms = logged.time_ms.saturating_sub(elapsed_ms);
        if start_ms < known.fetching_until_ms && request.effect == Effect::None {
            request.timing = Timing::Overlapping;
            request.facts |= Facts::JOINED;
            doubt.may_hit(0.5, Open::Overlap);
        } else if request.whole && !logged.whole {
            // Most of a small part's time is a wait for the origin, which the rest does not repeat.
            let sending_ms = elapsed_ms.saturating_sub(LEAST_WAIT_MS);
            let whole_ms = (sending_ms.saturating_mul(request.size) / logged.bytes.max(1))
                .min(elapsed_ms.saturating_add(request.size / SLOWEST_BYTES_A_MS));
            known.fetching_until_ms = start_ms.saturating_add(whole_ms);
        }
    }

    pub(super) fn apply_freshness(&mut self, step: &mut Step<'_>) {
        let Step { logged, request, known, .. } = step;
        let [today, edited] = known.limits(&self.today, &self.edited);
        if !known.is_fetched && logged.effect == Effect::Changed && today != edited {
            // Squid had a copy from before the log, of unknown age.
            self.memory.doubts.first_refetches += Amounts::of(step.weight, logged.bytes);
        }
        if !known.is_fetched || request.timing != Timing::Alone {
            return;
        }
        let host = url_key(url::host(step.asked.url), self.seed);
        let is_sent_again = logged.effect == Effect::Changed && known.copy.is_that_of(logged);
        if is_sent_again || logged.facts.has(Facts::REVALIDATED) {
            self.memory.origins.observe(host, is_sent_again);
        }
        known.is_lifted |= step.is_lifted;
        if today == edited && !known.is_lifted {
            // The log shows what freshness does to it, as it does for today's Squid.
            return;
        }
        let sends_again = self.memory.origins.sends_again(host);
        let repeat = Repeat { today, edited, is_new_to_cache: !known.is_proven, sends_again };
        let is_outdated = repeat.apply(request, &mut known.copy, &mut step.doubt);
        self.memory.doubts.outdated_hits += step.weight * f64::from(u8::from(is_outdated));
    }

    /// A repeat that missed for no known reason stays a miss, but the edit may have met the reason.
    pub(super) fn apply_cures(&self, step: &mut Step<'_>) {
        let [today, edited] = step.known.limits(&self.today, &self.edited);
        if step.request.facts.has(Facts::NEVER_HITS) && today.may_be_stricter_than(edited) {
            step.doubt.may_hit(1.0, Open::Unexplained);
        }
    }

    /// Doubts what the edit lets in, unless the logs show that Squid may store it.
    pub(super) fn apply_lift(&self, step: &mut Step<'_>) {
        let Step { logged, request, known, doubt, .. } = step;
        if !step.is_lifted || request.storable == Storable::Released {
            return;
        }
        request.facts |= Facts::MODELLED;
        if !known.is_proven && !shows_storability(logged) {
            doubt.may_miss(1.0, Open::Cacheability);
        }
    }
}
