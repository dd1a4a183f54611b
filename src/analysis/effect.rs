//! Tells what a change of squid.conf did from what the traffic did.
//!
//! At the change, the mirror forks. One fork takes up the new configuration. The other keeps the old,
//! and gets the requests as the old Squid's stores would have seen them.

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::differences::Differences;
use super::earlier::Earlier;
use super::{Analysis, Findings, Today};
use crate::cache::amounts::{Amounts, Both};
use crate::cache::request::{self, Batch, Cut};
use crate::cache::saved::{self, StateError};
use crate::engine::clock::Clock;
use crate::engine::figures::{Figures, Tally};
use crate::engine::settings::EngineSettings;
use crate::engine::{Engine, Seed};
use crate::forecast;
use crate::forecast::doubts::{GRAVE_SHARE, NEEDS_RANGES};
use crate::forecast::effect::{Aftermath, Effect, Outset};
use crate::policy::registry::Registry;
use crate::squid::conf::edit::Edit;
use crate::squid::model::{Model, Naming, Translator};

/// Fewer on either side of a change say too little of the cache.
pub(crate) const FEWEST_REQUESTS: u64 = 300;
/// Today's engine has this many times the memory of a fork.
const MEMORY_DIVISOR: u64 = 4;
/// A wider range says nothing.
const WIDEST: f64 = 0.7;
/// A wider one needs a reason.
const LOOSE: f64 = 0.05;

/// The configurations on the two sides of a change.
#[derive(Clone)]
pub(crate) struct Sides {
    pub old: Arc<Model>,
    pub new: Arc<Model>,
}

impl Sides {
    /// The names of the directives that differ and can affect caching.
    pub fn directives(&self) -> Vec<String> {
        let Differences { modelled, decisive, others } = self.differences();
        [modelled, decisive, others].concat()
    }

    /// Whether the change can move many hits.
    pub fn matters(&self) -> bool {
        self.old.signature() != self.new.signature() || !self.differences().decisive.is_empty()
    }

    fn differences(&self) -> Differences {
        Differences::between(&self.old.profile, &self.new.profile)
    }
}

/// What has come of a change so far. The field names are the JSON interface.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    /// Squid's real figures since the change, and the seconds of the log that they cover.
    pub after: Tally,
    pub seconds: u64,
    /// What Squid scored on those requests, less what it would have scored without the change.
    pub effect: Option<Effect>,
    /// Why there is no effect, or why its range is wide, as sentences.
    pub why: Vec<String>,
}

/// Those that an analysis feeds.
#[derive(Default)]
pub(crate) struct Comparisons {
    /// Of the last change.
    pub last: Option<Comparison>,
    /// Of an edit that Squid may or may not have taken up.
    pub pending: Option<Comparison>,
}

impl Comparisons {
    /// `logged` has the marks of the diagnosis.
    pub(super) fn feed(&mut self, logged: &Batch) {
        self.last.iter_mut().chain(&mut self.pending).for_each(|it| it.feed(logged));
    }
}

pub(crate) struct Comparison {
    differences: Differences,
    today: Today,
    /// From the new configuration, which wrote the logs, to the old.
    back: Translator,
    new: Engine,
    old: Engine,
    progress: Progress,
    /// That of the URL hash.
    seed: u64,
    /// Its content means nothing between calls.
    told: Batch,
}

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    outset: Outset,
    clock: Clock,
    /// It takes no request from this time on that clock.
    end_ms: u64,
    first_ms: Option<u64>,
    squared_bytes: f64,
    earlier: Earlier,
    /// The requests that Squid fetched again as stale, and those that the old configuration would not have.
    refetched: f64,
    spared: f64,
}

impl Comparison {
    /// `analysis` has had the old configuration up to the change, and `settings` for its engine.
    pub fn begin(
        sides: &Sides,
        analysis: &mut Analysis,
        settings: &EngineSettings,
        seed: u64,
        most_seconds: u64,
    ) -> Self {
        let Analysis { engine, diagnosis, .. } = analysis;
        engine.settle();
        let report = diagnosis.as_ref().map(|it| it.report(Some(&sides.old)));
        let progress = Progress {
            outset: Outset::of(&engine.figures()),
            end_ms: most_seconds.saturating_mul(1000),
            earlier: Earlier::of(&report.unwrap_or_default(), seed),
            ..Progress::default()
        };
        let fork = |it: &EngineSettings| engine.fork(it, &Registry::standard(), Seed::Held);
        Self::of(sides, settings, seed, progress, fork).expect("Squid's policies are built in")
    }

    /// `start` gives the engine of the new configuration, and then that of the old.
    fn of<E>(
        sides: &Sides,
        settings: &EngineSettings,
        seed: u64,
        progress: Progress,
        mut start: impl FnMut(&EngineSettings) -> Result<Engine, E>,
    ) -> Result<Self, E> {
        let memory_bytes = settings.memory_bytes / MEMORY_DIVISOR;
        let back = Translator::new(&sides.new, &sides.old, memory_bytes, seed);
        let mut engine = |model: &Model| {
            let mut engine = start(&EngineSettings {
                memory_bytes,
                sample_rate: settings.sample_rate,
                // An engine thins its sample before it holds more than half of these.
                url_cache_entries: u32::try_from(2 * back.most_objects()).ok(),
                contents_list: settings.contents_list.clone(),
                is_purged: settings.is_purged,
                ..EngineSettings::new(Vec::new(), model.stores())
            })?;
            engine.leave_a_core(true);
            Ok(engine)
        };
        Ok(Self {
            new: engine(&sides.new)?,
            old: engine(&sides.old)?,
            differences: sides.differences(),
            today: Today::of_model(&sides.new, settings.memory_bytes, seed),
            back,
            progress,
            seed,
            told: Batch::default(),
        })
    }

    fn feed(&mut self, logged: &Batch) {
        if self.is_over() {
            return;
        }
        let Progress { clock, end_ms, first_ms, .. } = &mut self.progress;
        *first_ms = first_ms.or(logged.requests.first().map(|it| it.time_ms));
        let late = logged.requests.iter().position(|request| {
            clock.advance(request.time_ms);
            clock.elapsed_ms() >= *end_ms
        });
        let Some(late) = late else { return self.take(logged) };
        let mut part = Batch::default();
        part.append_part(logged, Cut::default(), logged.cut_after(late));
        self.take(&part);
    }

    fn take(&mut self, logged: &Batch) {
        let Self { today, back, new, old, progress, told, seed, .. } = self;
        let seen = today.translate(logged);
        new.feed(seen);
        progress.earlier.tell([logged, seen], back, old, *seed, told);
        let before = back.translate_sample(told, |request, url| old.weight(request, url));
        for (request, unchanged) in logged.requests.iter().zip(&before.requests) {
            progress.squared_bytes += (request.bytes as f64).powi(2);
            if request.effect == request::Effect::Changed {
                let weight = f64::from(old.weight(unchanged, before.url(unchanged.url)));
                progress.refetched += weight;
                progress.spared +=
                    if unchanged.effect == request::Effect::None { weight } else { 0.0 };
            }
        }
        old.feed(before);
    }

    /// How much of the log it has seen.
    pub fn seconds(&self) -> u64 {
        self.progress.clock.elapsed_ms().min(self.progress.end_ms) / 1000
    }

    pub fn is_over(&self) -> bool {
        self.progress.clock.elapsed_ms() >= self.progress.end_ms
    }

    /// The time of its first request, since the epoch.
    pub fn began_seconds(&self) -> u64 {
        self.progress.first_ms.unwrap_or(0) / 1000
    }

    fn judge<T>(&self, judge: impl FnOnce(&Aftermath<'_>) -> T) -> Option<T> {
        let (figures, Figures { mirror: old, .. }) = (self.new.figures(), self.old.figures());
        let Translator { today, edited, memory, .. } = &self.back;
        let first = memory.doubts.first_refetches;
        Some(judge(&Aftermath {
            outset: &self.progress.outset,
            figures: &figures,
            new: figures.mirror.as_ref()?,
            old: old.as_ref()?,
            old_loss: (memory.doubts.loss - self.progress.earlier.taken_as_stale)
                .map(|it| it.max(0.0)),
            unproven: self.progress.earlier.unproven,
            old_gain: memory.doubts.gain + self.progress.earlier.may_have_hit,
            first_refetches: first,
            spared: (self.progress.spared / (self.progress.refetched - first.requests).max(1.0))
                .min(1.0),
            squared_bytes: self.progress.squared_bytes,
            has_other_stores: today.stores() != edited.stores(),
            has_other_rules: today.signature_of_rules() != edited.signature_of_rules(),
        }))
    }

    /// Whether Squid's hits are plainly those of the new configuration, or else show no sign of it.
    pub fn runs_new_configuration(&self) -> Option<bool> {
        self.judge(|it| {
            it.runs_new_settings().filter(|_| it.all().requests >= FEWEST_REQUESTS as f64)
        })?
    }

    pub fn outcome(&self) -> Outcome {
        let found = self.judge(|it| (it.all(), it.real_hits(), it.effect()));
        let (all, hits, effect): (Amounts, Amounts, Effect) = found.unwrap_or_default();
        let [all, hits] = [all, hits].map(|amounts| amounts.map(|it| it as u64));
        let after = Tally {
            requests: all.requests,
            hits: hits.requests,
            bytes: all.bytes,
            hit_bytes: hits.bytes,
        };
        let mut outcome = Outcome { after, seconds: self.seconds(), ..Outcome::default() };
        let reasons = || self.back.memory.doubts.reasons();
        let is_wide = effect.ranges().any(|range| range.high - range.low > WIDEST);
        let too_open = || reasons().next().unwrap_or("the logs leave too much open").to_owned();
        if let Some(obstacle) = self.obstacle(after).or_else(|| is_wide.then(too_open)) {
            outcome.why.push(format!("Cannot tell: {obstacle}."));
            return outcome;
        }
        let Differences { modelled, others, .. } = &self.differences;
        let is_same = self.back.today.signature() == self.back.edited.signature();
        if is_same && modelled.is_empty() && others.is_empty() {
            outcome.why.push("Nothing that affects caching differs.".to_owned());
            return Outcome { effect: Some(Effect::default()), ..outcome };
        }
        let is_loose = effect.ranges().any(|range| range.high - range.low > LOOSE);
        outcome.why.extend(
            reasons()
                .filter(|_| is_loose)
                .map(|reason| format!("The range is wide because {reason}.")),
        );
        if !others.is_empty() {
            outcome.why.push(format!("Not modelled: {}.", others.join(", ")));
        }
        Outcome { effect: Some(effect), ..outcome }
    }

    /// Why the logs cannot tell, if they cannot.
    fn obstacle(&self, after: Tally) -> Option<String> {
        let Translator { today: new, edited: old, memory, .. } = &self.back;
        let decisive = self.differences.decisive.join(", ");
        match &old.naming {
            _ if !decisive.is_empty() => Some(format!(
                "it changes {decisive}, which can decide many hits and is not modelled"
            )),
            Naming::Unknown { why, signature } if *signature != new.naming.signature() => {
                Some(why.clone())
            }
            _ if after.requests < FEWEST_REQUESTS => Some(format!(
                "Squid has logged {} requests since, and it takes {FEWEST_REQUESTS}",
                after.requests
            )),
            _ if memory.doubts.unsized_fetches.share_of(memory.doubts.all) > GRAVE_SHARE => {
                Some(NEEDS_RANGES.to_owned())
            }
            _ => {
                let fault = old.fault_beyond(new).or_else(|| new.fault_beyond(old));
                fault.map(str::to_owned).or_else(|| self.today.grave_doubt())
            }
        }
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &self.progress)?;
        self.new.save(out)?;
        self.old.save(out)?;
        self.today.save(out)?;
        saved::put(out, &self.back.memory)
    }

    /// Reads what [`Self::save`] wrote off the front of `bytes`.
    pub fn load(
        bytes: &mut &[u8],
        sides: &Sides,
        settings: &EngineSettings,
        seed: u64,
    ) -> Result<Self, StateError> {
        let progress = saved::take(bytes)?;
        let load = |it: &EngineSettings| Engine::load(bytes, it, &Registry::standard());
        let mut comparison = Self::of(sides, settings, seed, progress, load)?;
        comparison.today.load(bytes)?;
        comparison.back.memory = saved::take(bytes)?;
        Ok(comparison)
    }
}

impl Analysis {
    /// Notes in the history that Squid took up another configuration.
    pub fn mark_change(&mut self, epoch_seconds: u64) {
        self.history.mark_change(epoch_seconds);
    }

    /// Spares the trials of fixes, until it is reconfigured.
    pub fn try_no_fixes(&mut self) {
        self.fixes = None;
    }
}

impl Findings {
    /// The effect that we forecast of this configuration: as a what-if, a fix, advice or a shadow.
    /// `now` has the ratios that gains are measured from.
    pub fn forecast_of(&self, model: &Model, figures: &Figures, now: Amounts) -> Option<Effect> {
        let (today, signature) = (self.today.as_ref()?, model.signature());
        let gives_it = |edit: Option<Edit>| {
            let edited = edit.and_then(|edit| today.edited(&edit).ok());
            edited.is_some_and(|it| Model::of(&it.conf.profile).signature() == signature)
        };
        let what_if = self.what_ifs.iter().find(|it| it.signature == Some(signature));
        let fix = || self.fixes.iter().find(|&fix| gives_it(self.edit_for(&[fix], None)))?.forecast;
        let combination = || {
            let found = self.combinations.iter().find(|it| {
                let fixes = Vec::from_iter(it.fixes.iter().filter_map(|&at| self.fixes.get(at)));
                gives_it(self.edit_for(&fixes, it.size_bytes))
            });
            Some(found?.forecast)
        };
        let shadow = || {
            let plain = self.stores.shadow(model, figures).filter(|_| model.translates_like(today));
            let guarded = || figures.shadows.iter().find(|it| gives_it(self.edit_for_shadow(it)));
            forecast::of_shadow(plain.or_else(guarded)?, figures).ok()
        };
        let forecast = what_if.and_then(|it| it.forecast).or_else(fix).or_else(combination);
        let ratios = forecast.or_else(shadow)?.ratios();
        Some(Effect::of(Both::each(|it| ratios[it].map(|end| end - now[it]))))
    }
}
