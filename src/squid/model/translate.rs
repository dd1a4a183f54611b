//! Turns the requests that one Squid logged into those that another's stores would have seen.
//!
//! Each request stays one request, and keeps its bytes and what the real Squid did with it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::acl::Asked;
use super::doubts::{Doubt, Doubts, Open};
use super::freshness::{Origins, Repeat, Version};
use super::ranges::{Fetch, QuickAbort};
use super::recent::Recent;
use super::refresh::Limits;
use super::store_id::LoggedIds;
use super::workers::Assignment;
use super::{Dates, Model, Naming, Patterns, RuleList};
use crate::cache::request::*;
use crate::collections::hash::{scatter, url_key};
use crate::squid::log::overlaps::Overlaps;
use crate::squid::log::url;
use crate::squid::profile::Workers;

/// The words of Cache-Control that bar storing unless a `refresh_pattern` ignores them.
const BARRING: [Facts; 2] = [Facts::NO_STORE, Facts::PRIVATE];

/// What is remembered of an object.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Known {
    copy: Version,
    /// Its `refresh_pattern` today and after the edit, once they have been looked up.
    patterns: Option<[u32; 2]>,
    /// The edited Squid has fetched it whole.
    is_fetched: bool,
    /// The real Squid has stored it or served it.
    is_proven: bool,
}

impl Known {
    fn limits<'a>(&self, today: &'a Model, edited: &'a Model) -> [&'a Limits; 2] {
        let [before, after] = self.patterns.unwrap_or_default();
        [today.patterns.limits(before as usize), edited.patterns.limits(after as usize)]
    }
}

/// All that a translator remembers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Memory {
    objects: Recent<Known>,
    origins: Origins,
    logged_ids: LoggedIds,
    assignment: Assignment,
    overlaps: Overlaps,
    pub doubts: Doubts,
}

pub(crate) struct Translator {
    pub today: Arc<Model>,
    pub edited: Arc<Model>,
    pub memory: Memory,
    /// That of the URL hash.
    seed: u64,
    /// The two models are one, so the log is the last word wherever it speaks.
    is_today: bool,
    /// Today's Squid, with none of the directives that change a request.
    is_plain: bool,
    same_bars: bool,
    same_naming: bool,
    out: Batch,
    id: Vec<u8>,
}

/// A request on its way through the translation.
struct Step<'a> {
    logged: &'a Request,
    request: Request,
    asked: Asked<'a>,
    detail: Detail,
    known: Known,
    /// The edit lets Squid keep or serve what today's did not.
    is_lifted: bool,
    /// How many requests it stands for.
    weight: f64,
    doubt: Doubt,
}

impl Translator {
    /// For the Squid that wrote the logs, give the same model twice.
    pub fn new(today: &Arc<Model>, edited: &Arc<Model>, memory_bytes: u64, seed: u64) -> Self {
        let is_today = Arc::ptr_eq(today, edited);
        let is_plain = today.bars().iter().all(|list| list.allows_all())
            && matches!(today.naming, Naming::ByUrl)
            && today.ranges.are_default()
            && !today.patterns.ignore_control()
            && today.profile.workers == Workers::OneCache;
        Self {
            today: today.clone(),
            edited: edited.clone(),
            memory: Memory {
                objects: Recent::within(memory_bytes),
                origins: Origins::new(),
                logged_ids: LoggedIds::within(memory_bytes),
                assignment: Assignment::within(memory_bytes),
                overlaps: Overlaps::default(),
                doubts: Doubts::default(),
            },
            seed,
            is_today,
            is_plain: is_today && is_plain,
            same_bars: today.bars().map(RuleList::signature)
                == edited.bars().map(RuleList::signature),
            same_naming: today.naming.signature() == edited.naming.signature(),
            out: Batch::default(),
            id: Vec::new(),
        }
    }

    /// Carries on with another edit.
    pub fn amend(&mut self, edited: &Arc<Model>) {
        let amended = Self::new(&self.today, edited, 0, self.seed);
        let old = std::mem::replace(self, amended);
        self.memory = old.memory;
        if old.edited.patterns.signature != edited.patterns.signature {
            self.memory.objects.values_mut().for_each(|known| known.patterns = None);
        }
    }

    /// The batch must carry URLs. Where a store ID applies, it takes the URL's place.
    pub fn translate<'a>(&'a mut self, batch: &'a Batch) -> &'a Batch {
        let may_be_refused =
            |it: &Request| Patterns::may_refuse(it) && it.storable == Storable::Assumed;
        if self.is_plain && !batch.requests.iter().any(may_be_refused) {
            return batch;
        }
        self.translate_sample(batch, |_, _| 1)
    }

    /// The same for stores that see a sample. `weight` says how many requests one with this URL
    /// stands for; where that is 0, only what the stores count exactly is worked out.
    pub fn translate_sample(
        &mut self,
        batch: &Batch,
        weight: impl Fn(&Request, &[u8]) -> u32,
    ) -> &Batch {
        self.out.clear();
        self.out.text.extend_from_slice(&batch.text);
        self.out.disk.extend_from_slice(&batch.disk);
        for (logged, detail) in batch.detailed() {
            self.memory.doubts.all.add(logged, 1.0);
            let is_beyond_settings =
                logged.storable == Storable::No && !logged.facts.has(BARRING[0] | BARRING[1]);
            if is_beyond_settings {
                self.out.requests.push(*logged);
                continue;
            }
            let asked = Asked {
                url: batch.url(logged.url),
                is_head: logged.facts.has(Facts::HEAD),
                content_type: batch.content_type(logged),
            };
            let (known, doubt, request) = (Known::default(), Doubt::default(), *logged);
            let mut step = Step {
                logged,
                request,
                asked,
                detail,
                known,
                is_lifted: false,
                weight: 1.0,
                doubt,
            };
            self.rename(&mut step);
            let is_cachable = self.apply_bars(&mut step);
            if !self.counts_exactly(&step) {
                step.weight = weight(&step.request, self.out.url(step.request.url)).into();
            }
            if step.weight > 0.0 {
                self.follow(&mut step, is_cachable);
            }
            self.out.requests.push(step.request);
        }
        &self.out
    }

    /// Whether this request's object may be uncacheable, which no sample skips, or may have a copy
    /// for each worker, each with its own chance to be in the sample.
    fn counts_exactly(&self, step: &Step<'_>) -> bool {
        step.request.storable == Storable::No
            || Patterns::may_refuse(step.logged) && step.request.storable == Storable::Assumed
            || self.edited.profile.workers != Workers::OneCache
    }

    /// Applies what depends on the object's past.
    fn follow(&mut self, step: &mut Step<'_>, is_cachable: bool) {
        let logged = step.logged;
        let is_part = logged.facts.has(Facts::RANGE | Facts::ABORTED);
        let may_be_let_in =
            logged.facts.has(BARRING[0] | BARRING[1]) && self.edited.patterns.ignore_control();
        // For today's Squid, the stores learn all else from the log by themselves.
        let is_tracked = may_be_let_in
            || is_part && !self.today.ranges.are_default()
            || step.request.storable != Storable::No
                && (!self.is_today || Patterns::may_refuse(logged));
        let key = step.request.object_key();
        let before = if is_tracked { self.memory.objects.get(key) } else { None };
        if is_tracked {
            step.known = before.unwrap_or_default();
            step.known.patterns = step.known.patterns.or_else(|| Some(self.find_patterns(step)));
            step.known.is_proven |= logged.storable == Storable::Yes;
            self.apply_headers(step);
            if is_part {
                self.apply_ranges(step, is_cachable);
            }
        }
        if step.request.storable == Storable::No {
            step.request.timing = Timing::Alone;
            if step.weight > 1.0 {
                // It must be counted for the requests that the sample skips, too.
                (step.request.storable, step.request.whole) = (Storable::Assumed, false);
                step.request.force_fetch();
            }
        } else {
            self.apply_workers(step);
            self.apply_timing(step);
            if !self.is_today {
                self.apply_freshness(step);
                self.apply_lift(step);
            }
        }

        // The first request for an object misses, unless Squid has it from before the log.
        let doubts = &mut self.memory.doubts;
        if before.is_some()
            || logged.served == Served::Hit
            || self.memory.objects.may_have_forgotten()
        {
            doubts.add(logged, step.doubt, step.weight);
        } else if step.is_lifted && logged.storable == Storable::Yes {
            doubts.first_misses.add(logged, step.weight);
        }
        if is_tracked {
            let Step { request, known, .. } = step;
            if !known.is_fetched {
                known.copy.renew(request);
            }
            known.copy.note_real(logged);
            known.is_fetched |= request.whole && request.storable != Storable::No;
            self.memory.objects.insert(key, *known);
        }
    }

    fn find_patterns(&mut self, step: &Step<'_>) -> [u32; 2] {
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
                .find(ids.id(step.asked.url, &mut self.id).unwrap_or(step.asked.url)),
            _ => self.today.patterns.find(step.asked.url),
        };
        [today as u32, edited as u32]
    }

    fn rename(&mut self, step: &mut Step<'_>) {
        let (request, url) = (&mut step.request, step.asked.url);
        match &self.edited.naming {
            Naming::ByUrl => {}
            Naming::ByRules(ids) => {
                let Some(id) = ids.id(url, &mut self.id) else { return };
                (request.key, request.url) = (url_key(id, self.seed), self.out.push_url(id));
                request.facts = request.facts.without(Facts::HAS_TYPE);
                step.is_lifted |= !self.same_naming;
            }
            Naming::Unknown { .. } => {
                match self.memory.logged_ids.key(request, url, step.detail.stored_as, self.seed) {
                    Some(key) => (request.key, request.variant) = (key, 0),
                    None if request.served == Served::Hit => {
                        self.memory.doubts.unnamed_hits.add(request, 1.0)
                    }
                    None => {}
                }
            }
        }
    }

    /// `cache`, `store_miss` and `send_hit`. Returns whether `cache` allows the request.
    fn apply_bars(&self, step: &mut Step<'_>) -> bool {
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

    /// What Cache-Control and a short life bar from the cache, and `refresh_pattern` can let in.
    fn apply_headers(&self, step: &mut Step<'_>) {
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
        let is_dated = step.logged.facts.has(Facts::HAS_DATES);
        let dates = Dates::of(step.logged).filter(|_| is_dated).or(step.known.copy.dates());
        match dates
            .filter(|dates| dates.facts.has(Facts::HAS_DATES))
            .map(|it| (today.stores(&it), edited.stores(&it)))
        {
            Some((was_stored, false)) if was_stored || step.is_lifted || !step.known.is_proven => {
                request.storable = Storable::No;
            }
            Some((false, true)) if request.storable != Storable::No && !step.known.is_proven => {
                (request.storable, step.is_lifted) = (Storable::Assumed, true);
            }
            None if edited.min_seconds > today.min_seconds && !step.known.is_proven => {
                step.doubt.may_hit(1.0, Open::Freshness);
            }
            None if edited.min_seconds < today.min_seconds => {
                step.doubt.may_miss(1.0, Open::Freshness)
            }
            _ => {}
        }
    }

    /// Whether a range or an abort leaves Squid with the whole object.
    fn apply_ranges(&mut self, step: &mut Step<'_>, is_cachable: bool) {
        let Step { logged, request, detail, known, weight, .. } = step;
        let ranges = &self.edited.ranges;
        let is_same = self.today.ranges.signature == ranges.signature && !step.is_lifted;
        let size =
            (logged.size_source != SizeSource::Unknown).then_some(logged.size).or(known.copy.size);
        let fetch = match logged.facts.has(Facts::RANGE) {
            _ if !is_cachable => Fetch::Range,
            true => ranges.fetch(&step.asked, detail, size),
            false if is_same && ranges.quick_abort == QuickAbort::DEFAULT => return,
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
        if finishes.is_none() && (!known.is_fetched || !is_same) || request.whole && size.is_none()
        {
            doubts.unsized_fetches.add(logged, *weight);
        }
        if fetch != Fetch::Range
            && !request.whole
            && !known.is_fetched
            && logged.facts.has(Facts::RANGE)
        {
            let skipped = detail.first_byte.or(size.map(|size| size / 2)).unwrap_or(0);
            doubts.skipped_bytes += skipped as f64 * *weight;
        }
        if let (true, SizeSource::Unknown, Some(size)) = (request.whole, request.size_source, size)
        {
            (request.size, request.size_source) = (size, SizeSource::Estimated);
        }
        if request.whole && logged.facts.has(Facts::RANGE) {
            doubts.prefetched.add(&Request { bytes: size.unwrap_or(0), ..*request }, *weight);
        }
        request.facts = request.facts | Facts::MODELLED;
        step.is_lifted |=
            request.whole && !logged.whole && !is_same && logged.served == Served::Miss;
    }

    /// Each worker's copy is an object of its own, in one store of all their sizes.
    fn apply_workers(&mut self, step: &mut Step<'_>) {
        let (today, edited) = (&self.today.profile, &self.edited.profile);
        let is_same = today.workers == edited.workers;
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

    fn apply_timing(&mut self, step: &mut Step<'_>) {
        let collapses =
            |model: &Model| model.collapsing.as_ref().map(|list| list.judge(&step.asked));
        let is_collapsed = step.logged.timing == Timing::Collapsed;
        if step.logged.served == Served::Hit && !is_collapsed {
            return;
        }
        let (before, now) = (collapses(&self.today), collapses(&self.edited));
        let may_collapse = now.is_some_and(|it| it.allows) && step.request.effect == Effect::None;
        if is_collapsed && (may_collapse || self.is_today) {
            return;
        }
        let is_new = step.is_lifted || !before.is_some_and(|it| it.allows);
        step.request.timing = match self.memory.overlaps.note_fetch(&step.request) {
            false => Timing::Alone,
            true if may_collapse && is_new && step.request.storable != Storable::Released => {
                if now.is_some_and(|it| it.unless != 0) {
                    step.doubt.may_miss(1.0, Open::Acl);
                }
                step.is_lifted = true;
                Timing::Collapsed
            }
            true => {
                if step.is_lifted && step.logged.storable != Storable::Yes {
                    step.doubt.may_hit(0.5, Open::Overlap);
                }
                Timing::Overlapping
            }
        };
    }

    fn apply_freshness(&mut self, step: &mut Step<'_>) {
        let Step { logged, request, known, .. } = step;
        let [today, edited] = known.limits(&self.today, &self.edited);
        if today != edited {
            // The stores would drop the copy when the origin's time is up.
            request.expires = 0;
        }
        if !known.is_fetched && logged.effect == Effect::Changed && today != edited {
            // Squid had a copy from before the log, of unknown age.
            self.memory.doubts.gain.add(logged, step.weight);
        }
        if !known.is_fetched || request.timing != Timing::Alone {
            return;
        }
        let host = url_key(url::host(step.asked.url), self.seed);
        let is_sent_again = logged.effect == Effect::Changed && known.copy.is_that_of(logged);
        if is_sent_again || logged.facts.has(Facts::REVALIDATED) {
            self.memory.origins.observe(host, is_sent_again);
        }
        let sends_again = self.memory.origins.sends_again(host);
        let repeat = Repeat { today, edited, is_new_to_cache: !known.is_proven, sends_again };
        let is_outdated = repeat.apply(request, &mut known.copy, &mut step.doubt);
        self.memory.doubts.outdated_hits += step.weight * f64::from(u8::from(is_outdated));
    }

    /// Doubts what the edit lets in, unless the logs show that Squid may store it.
    fn apply_lift(&self, step: &mut Step<'_>) {
        let Step { logged, request, known, doubt, .. } = step;
        let sizes = |model: &Model| model.profile.min_object_bytes..model.largest_bytes;
        let is_let_in = sizes(&self.edited).contains(&request.size)
            && !sizes(&self.today).contains(&request.size);
        if !step.is_lifted && !is_let_in || request.storable == Storable::Released {
            return;
        }
        request.facts = request.facts | Facts::MODELLED;
        if !known.is_proven && !logged.facts.has(Facts::HAS_CONTROL) {
            // Few replies that give a lifetime are private.
            let lives = Dates::of(logged)
                .is_some_and(|it| it.lifetime_seconds.is_some_and(|life| life > 0));
            doubt.may_miss(if lives { 0.25 } else { 1.0 }, Open::Cacheability);
        }
    }
}
