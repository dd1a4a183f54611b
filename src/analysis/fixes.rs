//! Starts a trial for each change that `causes` proposes, and keeps it up to date.
//!
//! The first requests are held, so that a change proposed among them is simulated from the start.
//! After that, the proposals are reviewed whenever the requests have doubled: a running trial takes
//! on any new hosts, and a new one begins where the log then is.

use std::sync::Arc;

use super::Cause;
use super::trial::{Baseline, Group, Trial};
use super::{Fix, Notes, Today};
use crate::cache::request::Batch;
use crate::diagnosis::causes::{Causes, Proposal};
use crate::engine::figures::{Figures, Volume};
use crate::forecast::late::carry_over;
use crate::forecast::{self, Forecast, Range};
use crate::squid::model::{Model, Share};
use crate::units::{KB, MB, format_bytes};

/// The memory of today's engine over that of a trial's, and over that of the requests held.
const TRIAL_DIVISOR: u64 = 128;
const HELD_DIVISOR: u64 = 64;
/// Less would make every sample too thin, or every trial late.
const LEAST_BYTES: u64 = 1536 * KB;
/// More adds time, and little accuracy.
const MOST_BYTES: u64 = 8 * MB;

const MOST_TRIALS_A_CAUSE: usize = 3;

/// A trial that has seen less than this share of its cause's misses cannot speak for the rest.
const LEAST_SEEN: f64 = 0.25;
/// A cause of this size that has no forecast may be the best change of all.
const UNSETTLED_SHARE: f64 = 0.03;
/// A fix is dropped unless it may add this much to a ratio, or save as much of the origin's bytes.
const LEAST_GAIN: f64 = 0.005;
/// Reading ahead of the last client costs a little even where every byte is wanted.
const TOLERATED_COST: f64 = 1.05;

struct Attempt {
    proposal: Proposal,
    /// The misses in `proposal` from before the trial covered them.
    unseen: Share,
}

pub(super) struct Fixes {
    baseline: Baseline,
    causes: Causes,
    /// Every request so far, until there are too many.
    held: Option<Batch>,
    held_limit_bytes: usize,
    /// The count of requests at which the next review is due, once none are held.
    review_at: f64,
    groups: Vec<Group<Attempt>>,
}

impl Fixes {
    pub fn new(baseline: &Baseline) -> Self {
        let memory_bytes = baseline.settings.memory_bytes;
        let part = |divisor: u64| (memory_bytes / divisor).clamp(LEAST_BYTES, MOST_BYTES);
        let mut baseline = baseline.clone();
        baseline.settings.memory_bytes = part(TRIAL_DIVISOR);
        // Naming objects as the list does would take each trial longer than all else that it does.
        baseline.settings.contents_list = None;
        Self {
            causes: Causes::new(baseline.settings.memory_bytes, baseline.seed),
            baseline,
            held: Some(Batch::default()),
            held_limit_bytes: part(HELD_DIVISOR) as usize,
            review_at: 0.0,
            groups: Vec::new(),
        }
    }

    /// Takes a squid.conf that means the same as before, since advice quotes its lines.
    pub fn reword(&mut self, baseline: &Baseline) {
        self.baseline.today = baseline.today.clone();
        self.review();
    }

    pub fn feed(&mut self, logged: &Batch, seen: &Batch) {
        self.causes.observe(&self.baseline.today, logged, seen);
        self.groups.iter_mut().for_each(|group| group.feed(logged, seen));
        let is_due = match &mut self.held {
            Some(held) => {
                held.append(logged);
                held.text.len() + size_of_val(&*held.requests) + size_of_val(&*held.disk)
                    > self.held_limit_bytes
            }
            None => self.causes.all.requests >= self.review_at,
        };
        if is_due {
            self.review();
            (self.held, self.review_at) = (None, 2.0 * self.causes.all.requests);
        }
    }

    fn attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.groups.iter().flat_map(|group| &group.trials).map(|(attempt, _)| attempt)
    }

    fn review(&mut self) {
        let proposals = self.causes.proposals(&self.baseline.today);
        if self.held.is_some() {
            let running = self.attempts().map(|it| it.proposal.change());
            if !running.eq(proposals.iter().map(Proposal::change)) {
                self.groups.clear();
            }
        }
        let mut new = Vec::new();
        for proposal in proposals {
            let mut running = self.groups.iter_mut().flat_map(|group| &mut group.trials);
            let running = running.find(|(attempt, _)| attempt.proposal.is_like(&proposal));
            match running {
                Some((attempt, _)) if attempt.proposal.change() == proposal.change() => {
                    attempt.proposal = proposal;
                }
                running => {
                    let Some(model) = proposal.apply(&self.baseline.today) else { continue };
                    match running.filter(|(_, trial)| trial.model().stores() == model.stores()) {
                        Some((attempt, trial)) => attempt.amend(trial, proposal, &model),
                        None => new.push((proposal, model)),
                    }
                }
            }
        }
        self.begin(new);
    }

    fn begin(&mut self, new: Vec<(Proposal, Arc<Model>)>) {
        if new.is_empty() {
            return;
        }
        let attempt = |(proposal, model): (Proposal, _)| {
            let unseen = if self.held.is_some() { Share::default() } else { proposal.misses() };
            (Attempt { proposal, unseen }, model)
        };
        let mut group = Group::new(&self.baseline, new.into_iter().map(attempt).collect());
        if let Some(held) = &self.held {
            let mut today = Today::of_model(
                &self.baseline.today,
                MOST_BYTES * TRIAL_DIVISOR,
                self.baseline.seed,
            );
            group.feed(held, today.translate(held));
        }
        self.groups.insert(0, group);
        let mut causes: Vec<Cause> = Vec::new();
        for group in &mut self.groups {
            group.trials.retain(|(attempt, _)| {
                causes.push(attempt.proposal.cause);
                causes.iter().filter(|&&it| it == attempt.proposal.cause).count()
                    <= MOST_TRIALS_A_CAUSE
            });
        }
        self.groups.retain(|group| !group.trials.is_empty());
    }

    /// `doubt` is why today's mirror is no ground for any forecast.
    pub fn findings(
        &mut self,
        today: &Figures,
        doubt: Option<&str>,
        notes: &mut Notes,
    ) -> Vec<Fix> {
        if self.held.is_some() {
            self.review();
        }
        let (all, current) = (self.causes.all, self.causes.proposals(&self.baseline.today));
        let mut outcomes: Vec<(&Proposal, Result<Forecast, String>)> = Vec::new();
        for group in &self.groups {
            let control = group.control();
            for (attempt, trial) in &group.trials {
                let forecast = match doubt {
                    None => attempt.forecast(trial, &current, all, &control, today),
                    Some(doubt) => Err(doubt.to_owned()),
                };
                outcomes.push((&attempt.proposal, forecast));
                if attempt.proposal.misses().of(all) > UNSETTLED_SHARE {
                    let remedy = attempt.proposal.cause.remedy();
                    let wide = |why| format!("The forecast to {remedy} is wide because {why}.");
                    notes.sentences.extend(trial.doubts().reasons().map(wide));
                }
            }
        }
        let untried =
            current.iter().filter(|it| !self.attempts().any(|tried| tried.proposal.is_like(it)));
        outcomes.extend(untried.map(|it| (it, Err(TOO_LATE.to_owned()))));
        self.causes.add_notes(notes);

        let now = forecast::of_mirror(today, today);
        // Of several tries at one change, the one that surely saves most stands.
        outcomes.sort_by_key(|(_, it)| it.as_ref().map_or(u64::MAX, |it| it.origin_bytes.high));
        let mut fixes = Vec::new();
        for (at, (proposal, forecast)) in outcomes.iter().enumerate() {
            if outcomes[..at].iter().all(|(better, _)| !better.is_like(proposal)) {
                fixes.extend(judge(proposal, forecast, now, all, notes));
            }
        }
        fixes
    }
}

const TOO_LATE: &str = "it showed only late in the logs";

impl Attempt {
    fn amend(&mut self, trial: &mut Trial, proposal: Proposal, model: &Arc<Model>) {
        let added = proposal.misses_beyond(&self.proposal);
        self.unseen = [self.unseen, added].into_iter().sum();
        self.proposal = proposal;
        trial.amend(model);
    }

    /// Scales what the trial saw up to the misses that it did not see.
    fn forecast(
        &self,
        trial: &Trial,
        current: &[Proposal],
        all: Share,
        control: &Figures,
        today: &Figures,
    ) -> Result<Forecast, String> {
        let forecast = trial.forecast(control)?;
        let latest = current.iter().find(|it| it.is_like(&self.proposal)).unwrap_or(&self.proposal);
        let (misses, added) =
            (latest.misses().amounts(), latest.misses_beyond(&self.proposal).amounts());
        let seen =
            [0, 1].map(|it| 1.0 - self.unseen.amounts()[it] / (misses[it] - added[it]).max(1.0));
        if seen.iter().any(|&seen| seen < LEAST_SEEN) {
            return Err(TOO_LATE.to_owned());
        }
        let _ = all;
        carry_over(forecast, control, today).ok_or_else(|| "the logs are too short".to_owned())
    }
}

/// The fix, unless it is no gain. `now` is the forecast for today's configuration.
fn judge(
    proposal: &Proposal,
    forecast: &Result<Forecast, String>,
    now: Option<Forecast>,
    all: Share,
    notes: &mut Notes,
) -> Option<Fix> {
    let (Proposal { cause, finding, sites, .. }, misses) = (proposal, proposal.misses());
    match (forecast, now) {
        (Ok(then), Some(now)) => {
            let cost = then.origin_bytes.likely as f64 / now.origin_bytes.likely.max(1) as f64;
            if cost > TOLERATED_COST && matches!(cause, Cause::Ranges | Cause::SparseRanges) {
                notes.sentences.push(format!(
                    "{finding} Fetching those files whole, with range_offset_limit, is no gain: hits \
                     would go from {:.1}% to {:.1}%, but the bytes from the origin from {} to {}, \
                     which is {cost:.1} times as many.{sites}",
                    100.0 * now.hit_ratio.likely,
                    100.0 * then.hit_ratio.likely,
                    format_bytes(now.origin_bytes.likely),
                    format_bytes(then.origin_bytes.likely),
                ));
                return None;
            }
            let gain = |range: Range, now: Range| {
                range.likely.max(range.high - 2.0 * LEAST_GAIN) - now.likely
            };
            let gains = [
                gain(then.hit_ratio, now.hit_ratio),
                gain(then.byte_hit_ratio, now.byte_hit_ratio),
                1.0 - cost,
            ];
            if gains.iter().all(|&gain| gain < LEAST_GAIN) {
                return None;
            }
        }
        (Ok(_), None) => {}
        (Err(_), _) if misses.of(all) < UNSETTLED_SHARE => return None,
        (Err(why), _) => {
            notes.is_incomplete = true;
            notes.sentences.push(format!(
                "{finding} What it would gain to {} cannot be told: {why}.{sites}",
                cause.remedy()
            ));
        }
    }
    (*cause != Cause::SparseRanges).then(|| Fix {
        cause: *cause,
        misses: Volume { requests: misses.requests as u64, bytes: misses.bytes as u64 },
        finding: format!("{finding}{sites}"),
        squid_conf: proposal.lines.clone(),
        rule_file: proposal.rule_file.clone(),
        risk: proposal.risk.clone(),
        forecast: forecast.as_ref().ok().copied(),
    })
}
