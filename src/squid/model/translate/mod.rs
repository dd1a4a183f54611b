//! Turns the requests that one Squid logged into those that another's stores would have seen.
//!
//! Each request stays one request, and keeps its bytes.

mod steps;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::acl::Asked;
use super::content_types::FetchedTypes;
use super::freshness::{Origins, Version};
use super::recent::Recent;
use super::refresh::Limits;
use super::store_id::LoggedIds;
use super::workers::Assignment;
use super::{Model, Naming, Patterns, RuleList};
use crate::cache::amounts::Amounts;
use crate::cache::request::*;
use crate::forecast::doubts::{Doubt, Doubts};
use crate::squid::log::overlaps::Overlaps;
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
    /// The edit has let Squid keep or serve it where today's did not.
    #[serde(deserialize_with = "crate::cache::saved::since_3")]
    is_lifted: bool,
    /// When the fetch ends that the edited Squid carries on for no client.
    #[serde(deserialize_with = "crate::cache::saved::since_3")]
    fetching_until_ms: u64,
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
    types: FetchedTypes,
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
    /// The two models have the same rules, so the log is the last word wherever it speaks.
    is_today: bool,
    /// Today's Squid, with none of the directives that change a request.
    is_plain: bool,
    /// A real hit is no sign that the edited Squid would have kept a `Vary` marker.
    has_new_heap: bool,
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
    /// The edit gives its object another name, or another store.
    is_refiled: bool,
    /// How many requests it stands for.
    weight: f64,
    doubt: Doubt,
}

impl Translator {
    /// For the Squid that wrote the logs, give the same model twice.
    pub fn new(today: &Arc<Model>, edited: &Arc<Model>, memory_bytes: u64, seed: u64) -> Self {
        let is_today =
            today.translates_like(edited) && today.loses_markers() == edited.loses_markers();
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
                types: FetchedTypes::within(memory_bytes / 2),
                logged_ids: LoggedIds::within(memory_bytes),
                assignment: Assignment::within(memory_bytes),
                overlaps: Overlaps::default(),
                doubts: Doubts::default(),
            },
            seed,
            is_today,
            is_plain: is_today && is_plain,
            has_new_heap: edited.loses_markers() && !today.loses_markers(),
            same_bars: today.bars().map(RuleList::signature)
                == edited.bars().map(RuleList::signature),
            same_naming: today.naming.signature() == edited.naming.signature(),
            out: Batch::default(),
            id: Vec::new(),
        }
    }

    /// How many objects it is sure to remember. It would misjudge stores that held more.
    pub fn most_objects(&self) -> usize {
        self.memory.objects.keys()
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
        if self.is_plain && !batch.requests.iter().any(Patterns::lives_by_minimum) {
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
        let mut recalled = Vec::new();
        for (logged, detail) in batch.detailed() {
            self.memory.doubts.all += Amounts::of(1.0, logged.bytes);
            let is_beyond_settings =
                logged.storable == Storable::No && !logged.facts.has(BARRING[0] | BARRING[1]);
            if is_beyond_settings || self.is_plain && !Patterns::lives_by_minimum(logged) {
                self.out.requests.push(*logged);
                continue;
            }
            let mut asked = Asked::of(logged, batch.url(logged.url), batch.content_type(logged));
            if (self.today.reads_types || self.edited.reads_types)
                && let Some(name) =
                    self.memory.types.recall(logged.key, asked.url, asked.content_type)
            {
                name.clone_into(&mut recalled);
                asked.content_type = Some(&recalled);
            }
            let (known, doubt, request) = (Known::default(), Doubt::default(), *logged);
            let mut step = Step {
                logged,
                request,
                asked,
                detail,
                known,
                is_lifted: false,
                is_refiled: false,
                weight: 1.0,
                doubt,
            };
            if logged.facts.has(Facts::VARIES | Facts::GUESSED_VARY) && self.has_new_heap {
                step.request.facts |= Facts::MODELLED;
            }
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
        step.request.storable == Storable::No || self.edited.profile.workers != Workers::OneCache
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
                && (!self.is_today || Patterns::lives_by_minimum(logged));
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
                self.apply_background_fetch(step);
                self.apply_freshness(step);
                self.apply_lift(step);
                self.apply_cures(step);
            }
        }

        // The first request for an object misses, unless Squid has it from before the log.
        let doubts = &mut self.memory.doubts;
        if before.is_some() || logged.served == Served::Hit {
            doubts.add(logged, step.doubt, step.weight);
        } else {
            doubts.add_first(logged, step.doubt, step.weight);
        }
        if before.is_none()
            && step.is_refiled
            && matches!(step.request.storable, Storable::Yes | Storable::Assumed)
        {
            let is_hit = logged.served == Served::Hit;
            *(if is_hit { &mut doubts.refiled_hits } else { &mut doubts.refiled_misses }) +=
                Amounts::of(step.weight, logged.bytes);
        }
        if is_tracked {
            let Step { request, known, .. } = step;
            if !known.is_fetched {
                known.copy.renew(request);
            }
            known.copy.note_real(logged);
            known.is_fetched |= request.whole && request.storable != Storable::No;
            self.memory.objects.insert(key, *known);
            let [today, edited] = known.limits(&self.today, &self.edited);
            if today != edited {
                // The stores would drop the copy when the origin's time is up.
                request.expires = 0;
            } else if Patterns::lives_by_minimum(request) {
                let now = u32::try_from(request.time_ms / 1000).unwrap_or(u32::MAX);
                request.expires = now.saturating_add(edited.min_seconds);
            }
        }
    }
}
