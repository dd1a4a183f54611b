//! Keeps a trial running for each edit that the diagnosis proposes, and one for those that are
//! worth advising, together and in larger caches.
//!
//! The first requests are held, so that an edit proposed among them is simulated from the start.
//! After that, the proposals are reviewed at fixed points of the input, and a new trial begins there.

use std::io::{self, Write};

use super::Today;
use super::attempt::{self, Attempt};
use super::findings::{Combination, Fix, Judge, Notes, Rating};
use super::schedule::Schedule;
use super::trial::{Baseline, Outcome, Trial};
use crate::cache::request::Batch;
use crate::cache::saved::{self, StateError};
use crate::diagnosis::causes::Proposal;
use crate::engine::Engine;
use crate::engine::figures::Figures;
use crate::forecast::{self, Forecast};
use crate::squid::model::Model;
use crate::units::{KB, MB, format_bytes};

/// The memory of today's engine over that of a trial's, and over that of the requests held.
const TRIAL_DIVISOR: u64 = 128;
const HELD_DIVISOR: u64 = 64;
/// Less would make every sample too thin, or every trial late.
const LEAST_BYTES: u64 = 1536 * KB;
/// More adds time, and little accuracy.
const MOST_BYTES: u64 = 8 * MB;

/// A cause of this size that has no forecast may be the best change of all.
const UNSETTLED_SHARE: f64 = 0.03;

const TOO_LATE: &str = "it showed only late in the logs";

/// The fields of an [`Attempt`], with the trial as bytes.
type SavedAttempt<B> = (Vec<Proposal>, Vec<Proposal>, Vec<u64>, B);

pub(super) struct Fixes {
    baseline: Baseline,
    judge: Judge,
    /// The larger caches to try the advised fixes in.
    sizes: Vec<u64>,
    pub schedule: Schedule,
    /// Every request so far, for as long as the schedule holds them.
    held: Batch,
    singles: Vec<Attempt>,
    advised: Option<Attempt>,
}

/// What today's engine and the what-ifs know of a configuration.
pub(super) type Known<'a> = &'a dyn Fn(&Model) -> Option<Outcome>;

impl Fixes {
    /// `is_at_start` says that there have been no requests yet.
    pub fn new(baseline: &Baseline, judge: Judge, sizes: Vec<u64>, is_at_start: bool) -> Self {
        let memory_bytes = baseline.settings.memory_bytes;
        let part = |divisor: u64| (memory_bytes / divisor).clamp(LEAST_BYTES, MOST_BYTES);
        let mut baseline = baseline.clone();
        baseline.settings.memory_bytes = part(TRIAL_DIVISOR);
        // Naming objects as the list does would take each trial longer than all else that it does.
        baseline.settings.contents_list = None;
        let held_bytes = is_at_start.then(|| part(HELD_DIVISOR));
        let schedule = Schedule::new(held_bytes, baseline.settings.span_ms.is_some());
        Self {
            baseline,
            judge,
            sizes,
            schedule,
            held: Batch::default(),
            singles: Vec::new(),
            advised: None,
        }
    }

    /// Takes over the trials of an earlier self, whose configuration meant the same.
    pub fn inherit(&mut self, earlier: Self) {
        (self.schedule, self.held) = (earlier.schedule, earlier.held);
        (self.singles, self.advised) = (earlier.singles, earlier.advised);
    }

    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        let attempts = self.singles.iter_mut().chain(&mut self.advised);
        attempts.for_each(|it| it.trial.feed(logged, seen));
        if self.schedule.is_holding() {
            self.held.append(logged);
        }
    }

    /// Brings the trials in line with the proposals. `engine` is today's.
    pub fn review(&mut self, proposals: &[Proposal], engine: &mut Engine) {
        let mut running = std::mem::take(&mut self.singles);
        for proposal in proposals.chunks(1) {
            let own = running.iter().position(|it| it.is_for(proposal));
            let attempt =
                self.attempt(proposal, &[], own.map(|at| running.swap_remove(at)), engine);
            self.singles.extend(attempt);
        }
        let running = self.advised.take();
        if self.singles.is_empty() {
            return;
        }
        engine.settle();
        let figures = engine.figures();
        let Some(now) = forecast::of_mirror(&figures, &figures) else { return };
        let is_advised = |it: &&Attempt| {
            let then = it.outcomes(&it.proposals, &figures).swap_remove(0).forecast;
            then.is_ok_and(|then| (self.judge)(&it.proposals[0], &now, &then) == Rating::Advised)
        };
        let advised = Vec::from_iter(
            self.singles.iter().filter(is_advised).map(|it| it.proposals[0].clone()),
        );
        if !advised.is_empty() {
            self.advised = self.attempt(
                &advised,
                &self.sizes,
                running.filter(|it| it.is_for(&advised)),
                engine,
            );
        }
    }

    /// Lets go of the held requests, once the schedule has.
    pub fn end_review(&mut self) {
        self.schedule.note_review();
        self.held = Batch::default();
    }

    fn attempt(
        &self,
        proposals: &[Proposal],
        sizes: &[u64],
        running: Option<Attempt>,
        engine: &mut Engine,
    ) -> Option<Attempt> {
        let mut running = running.filter(|it| it.sizes == sizes);
        let carry_on = |it: Attempt| Attempt { proposals: proposals.to_vec(), ..it };
        if let Some(same) = running.take_if(|it| it.has_edits_of(proposals)) {
            return Some(carry_on(same));
        }
        let models = attempt::models(&self.baseline, proposals, sizes)?;
        let with = |trial: Trial| {
            Some(Attempt {
                proposals: proposals.to_vec(),
                first: proposals.to_vec(),
                sizes: sizes.to_vec(),
                trial,
            })
        };
        if !self.schedule.is_holding() {
            let amended = running.take_if(|it| it.amend(proposals, &models)).map(carry_on);
            return amended.or_else(|| with(Trial::begin(&self.baseline, models, Some(engine))));
        }
        let mut trial = Trial::begin(&self.baseline, models, None);
        let mut today =
            Today::of_model(&self.baseline.today, MOST_BYTES * TRIAL_DIVISOR, self.baseline.seed);
        trial.feed(&self.held, today.translate(&self.held));
        with(trial)
    }

    /// The fixes that may gain, and the advised ones together. `doubt` is why today's mirror is no
    /// ground for any forecast.
    pub fn findings(
        &self,
        proposals: Vec<Proposal>,
        today: &Figures,
        (known, doubt): (Known<'_>, Option<&str>),
        notes: &mut Notes,
    ) -> (Vec<Fix>, Vec<Combination>) {
        if proposals.is_empty() {
            return Default::default();
        }
        let (now, all) = (forecast::of_mirror(today, today), today.window.real.all());
        let mut fixes = Vec::new();
        for latest in proposals {
            let (proposal, outcome) = self.outcome(latest, today, known);
            let forecast = doubt.map_or(outcome.forecast, |doubt| Err(doubt.to_owned()));
            let is_large = proposal.misses().share_of(all) >= UNSETTLED_SHARE;
            let Proposal { title, finding, sites, .. } = &proposal;
            let rating = match (&forecast, &now) {
                (Ok(then), Some(now)) => (self.judge)(&proposal, now, then),
                (Err(why), _) if is_large => {
                    notes.is_incomplete = true;
                    notes.sentences.push(format!(
                        "{finding} What it would gain to {title} cannot be told: {why}.{sites}"
                    ));
                    Rating::Listed
                }
                _ => Rating::Useless,
            };
            if let (Rating::Costly, Ok(then), Some(now)) = (rating, &forecast, &now) {
                notes
                    .sentences
                    .push(format!("{finding} To {title} is no gain: {}.{sites}", cost(now, then)));
            }
            if matches!(rating, Rating::Advised | Rating::Listed) {
                let wide = |why| format!("The forecast to {title} is wide because {why}.");
                notes.sentences.extend(outcome.reasons.iter().filter(|_| is_large).map(wide));
                fixes.extend(Fix::of(&self.baseline.today, proposal, forecast.ok(), rating));
            }
        }
        let combinations = self.combinations(&fixes, today, known).unwrap_or_default();
        (fixes, combinations)
    }

    /// The proposal to offer, and what its trial says.
    fn outcome(&self, latest: Proposal, today: &Figures, known: Known<'_>) -> (Proposal, Outcome) {
        let mut proposal = [latest];
        let Some(attempt) = self.singles.iter().find(|it| it.is_for(&proposal)) else {
            let [proposal] = proposal;
            let refusal = self.baseline.today.edited(&proposal.edit).err();
            let why = refusal
                .map_or(TOO_LATE.to_owned(), |it| format!("squid.conf cannot be edited so ({it})"));
            return (proposal, Outcome::of(Err(why)));
        };
        let model = &attempt.trial.models()[0];
        // No site can have come or gone where only the stores change, so the edit that ran stands.
        if !attempt.has_edits_of(&proposal) && model.stores() != self.baseline.today.stores() {
            proposal[0].edit.clone_from(&attempt.proposals[0].edit);
        }
        let known = known(model).filter(|_| attempt.has_edits_of(&proposal));
        let outcome = known.unwrap_or_else(|| attempt.outcomes(&proposal, today).swap_remove(0));
        let [proposal] = proposal;
        (proposal, outcome)
    }

    /// `None` unless every fix in the trial is still advised.
    fn combinations(
        &self,
        fixes: &[Fix],
        today: &Figures,
        known: Known<'_>,
    ) -> Option<Vec<Combination>> {
        let attempt = self.advised.as_ref()?;
        let place = |tried: &Proposal| {
            fixes.iter().position(|it| it.is_advised && it.proposal.is_like(tried))
        };
        let members: Vec<usize> = attempt.proposals.iter().map(place).collect::<Option<_>>()?;
        let proposals = Vec::from_iter(members.iter().map(|&at| fixes[at].proposal.clone()));
        let sizes = [None].into_iter().chain(attempt.sizes.iter().copied().map(Some));
        let outcomes = attempt.outcomes(&proposals, today).into_iter().zip(attempt.trial.models());
        let combination =
            |(size_bytes, (outcome, model)): (Option<u64>, (Outcome, &std::sync::Arc<Model>))| {
                let known = known(model).filter(|_| attempt.has_edits_of(&proposals));
                let forecast = match (&members[..], size_bytes) {
                    (&[only], None) => fixes[only].forecast?,
                    _ => known.unwrap_or(outcome).forecast.ok()?,
                };
                Some(Combination { fixes: members.clone(), size_bytes, forecast })
            };
        Some(sizes.zip(outcomes).filter_map(combination).collect())
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        let save = |it: &Attempt| {
            Ok((it.proposals.clone(), it.first.clone(), it.sizes.clone(), it.trial.save()?))
        };
        let singles: Vec<SavedAttempt<Vec<u8>>> =
            self.singles.iter().map(save).collect::<io::Result<_>>()?;
        saved::put(out, &(singles, self.advised.as_ref().map(save).transpose()?))
    }

    /// Reads what [`Self::save`] wrote under a configuration that meant the same. A trial whose edit
    /// can no longer be made is left out.
    pub fn load(&mut self, mut bytes: &[u8]) -> Result<(), StateError> {
        let (singles, advised): (Vec<_>, Option<_>) = saved::take(&mut bytes)?;
        let load = |(proposals, first, sizes, bytes): SavedAttempt<&[u8]>| {
            let models = attempt::models(&self.baseline, &proposals, &sizes)
                .filter(|_| !proposals.is_empty())?;
            Some(Attempt {
                trial: Trial::load(bytes, &self.baseline, models).ok()?,
                proposals,
                first,
                sizes,
            })
        };
        (self.singles, self.advised) =
            (singles.into_iter().filter_map(load).collect(), advised.and_then(load));
        Ok(())
    }
}

fn cost(now: &Forecast, then: &Forecast) -> String {
    let (before, after) = (now.origin_bytes.likely, then.origin_bytes.likely);
    format!(
        "hits would go from {:.1}% to {:.1}%, but the bytes from the origin from {} to {}, which is {:.1} times as many",
        100.0 * now.hit_ratio.likely,
        100.0 * then.hit_ratio.likely,
        format_bytes(before),
        format_bytes(after),
        after as f64 / before.max(1) as f64,
    )
}
