//! When nothing clearly helps: whether the ranges support "keep", and if not, what would settle it.

use super::change::{Change, Settings};
use super::words::{capitalised, counted, duration, percent, percent_of, points};
use super::{Advice, Advisor, Verdict};
use crate::cache::amounts::Amounts;
use crate::diagnosis::{Cause, Loss};
use crate::engine::figures::ratio;
use crate::forecast::Start;
use crate::units::format_bytes;

/// "Keep" claims that no change gains more than this.
const LITTLE: f64 = 0.03;
/// Nor is it claimed while this share of the bytes misses for reasons that no size or policy touches.
const MUCH: f64 = 0.2;
/// The sizes must reach this many times today's for that claim.
const FAR_ENOUGH: u64 = 4;
/// A cache that will be full when the log is this many times longer is about to show its worth.
const SOON_FULL: f64 = 4.0;

/// Why there is no telling, and the sentences that say what would settle it.
type Doubt = (&'static str, String);

impl<'a> Advisor<'_, 'a> {
    pub(super) fn keep_or_cannot_tell(&self) -> Advice<'a> {
        if let Some(advice) = self.beyond_settings() {
            return advice;
        }
        let doubts = [
            Self::no_hits,
            Self::poor_mirror,
            Self::beyond_the_model,
            Self::trade,
            Self::wide_range,
            Self::untried,
            Self::still_filling,
        ];
        if let Some((reason, detail)) = doubts.iter().find_map(|doubt| doubt(self)) {
            return Advice::saying(Verdict::CannotTell, &format!("Cannot tell: {reason}."), detail);
        }
        let most = self
            .changes
            .iter()
            .filter(|it| !it.worth.fetches_more())
            .map(|it| it.worth.gain.at_most());
        let mut detail = format!(
            "Of the {} tried that Squid can follow, none would gain more than {:.1} points, even at \
             the top of its range.",
            counted(self.changes.len() as u64, "change"),
            most.fold(0.0, f64::max) * 100.0,
        );
        if self.is_filling() {
            detail += " The cache is not full yet: ask again when it is.";
        }
        Advice::saying(Verdict::Keep, "Keep today's settings.", detail)
    }

    /// The largest loss that no size or policy touches, if it is too large for "keep" to be the word.
    fn beyond_settings(&self) -> Option<Advice<'a>> {
        let diagnosis = &self.evidence.findings.diagnosis;
        let is_beyond =
            |it: &&Loss| !matches!(it.cause, Cause::FirstRequest | Cause::Evicted | Cause::Changed);
        let losses = diagnosis.causes.iter().filter(is_beyond);
        let (largest, bytes) =
            (losses.clone().next()?, losses.map(|it| it.bytes).fold(0, u64::saturating_add));
        let headline = format!(
            "No edit to advise: {} of the bytes miss for reasons other than space. The largest part: {}.",
            percent_of(bytes, diagnosis.bytes),
            largest.cause.in_brief().0,
        );
        let detail = largest.next_step.clone();
        (ratio(bytes, diagnosis.bytes) > MUCH)
            .then(|| Advice::saying(Verdict::CannotTell, &headline, detail))
    }

    pub(super) fn is_filling(&self) -> bool {
        matches!(self.evidence.forecasts.start, Start::Empty | Start::Filling)
            && self.today.mirror.warming
    }

    fn no_hits(&self) -> Option<Doubt> {
        let repeats = self.evidence.figures.ceiling.hit_ratio();
        let detail = format!(
            "A cache with no limits would have hit {} of these requests. Look in squid.conf for \
             `cache deny` or a `cache_mem` of 0 with no `cache_dir`, and in cache.log for errors. {}",
            percent(repeats),
            self.better_logs(),
        );
        (self.evidence.figures.window.real.hit.requests == 0.0)
            .then_some(("Squid had no hits at all", detail))
    }

    fn poor_mirror(&self) -> Option<Doubt> {
        let Amounts { requests: hits, bytes } =
            self.evidence.forecasts.unexplained.filter(|_| !self.evidence.is_steered())?;
        let detail = format!(
            "Squid differs from a simulation of its own settings by {} points of hits and {} of byte \
             hits, so something that we do not model decides them. Check that this is the squid.conf \
             that wrote the logs. {}",
            points(hits),
            points(bytes),
            self.better_logs(),
        );
        (hits.abs().max(bytes.abs()) > LITTLE).then_some(("we cannot explain today's hits", detail))
    }

    fn beyond_the_model(&self) -> Option<Doubt> {
        let (findings, all) = (self.evidence.findings, self.evidence.figures.window.real.all());
        let unknown = findings
            .fixes
            .iter()
            .filter(|fix| fix.forecast.is_none())
            .find(|fix| fix.misses.amounts().share_of(all) > LITTLE);
        let detail = match unknown {
            Some(fix) => {
                format!("{} What it would gain to {} is unknown.", fix.finding, fix.title)
            }
            None if findings.notes.is_incomplete => {
                "The notes below say what we cannot follow.".to_owned()
            }
            None => return None,
        };
        Some(("the logs do not show enough", format!("{detail} {}", self.better_logs())))
    }

    fn trade(&self) -> Option<Doubt> {
        let trades = self.changes.iter().filter(|it| {
            it.worth.gains() && !it.worth.fetches_more() && it.worth.gain.likely() > LITTLE
        });
        let best = trades.max_by(|a, b| a.worth.gain.merit().total_cmp(&b.worth.gain.merit()))?;
        let detail = format!(
            "{}: {}. Hits spare your clients waiting, and byte hits spare your link.",
            capitalised(&best.order(&self.today)),
            best.worth.gain.phrase(),
        );
        Some(("it depends on whether hits or byte hits matter more to you", detail))
    }

    fn wide_range(&self) -> Option<Doubt> {
        let open = self
            .changes
            .iter()
            .filter(|it| !it.worth.fetches_more() && it.worth.gain.at_most() > LITTLE);
        let simplest = |it: &&Change| (it.means, it.count());
        let change = open.min_by(|a, b| {
            simplest(a)
                .cmp(&simplest(b))
                .then(b.worth.gain.likely().total_cmp(&a.worth.gain.likely()))
        })?;
        let size_bytes =
            change.shadow().map_or(self.today.mirror.capacity_bytes, Settings::size_bytes);
        let remedy = match change.shadow() {
            _ if !change.fixes().is_empty() => self.better_logs().to_owned(),
            _ if self.evidence.is_steered() => {
                "Squid is being steered, which hides the model's error.".to_owned()
            }
            Some(it) if it.forecasted.shadow.sampled && self.growth_to_fill(size_bytes) <= 1.0 => {
                format!(
                    "An exact run would narrow that: `squid-lrv replay --exact`. {}",
                    self.more_logs(size_bytes)
                )
            }
            _ => self.more_logs(size_bytes),
        };
        let detail = format!(
            "To {} gives {}. {remedy}",
            change.order(&self.today),
            change.worth.gain.phrase()
        );
        Some(("a change may gain much or next to nothing", detail))
    }

    fn untried(&self) -> Option<Doubt> {
        let mut shadows = self.evidence.forecasts.shadows.iter().filter(|it| it.forecast.is_none());
        let unknown = shadows.find_map(|it| Settings::of(*it, &self.today, self.evidence.findings));
        if let Some(unknown) = unknown {
            let detail = format!(
                "What it would gain to {} is unknown. {}",
                unknown.order(&self.today),
                self.more_logs(unknown.size_bytes())
            );
            return Some(("the log is too short", detail));
        }
        let wanted_bytes = self.today.mirror.capacity_bytes.saturating_mul(FAR_ENOUGH);
        let is_tried = self
            .changes
            .iter()
            .filter_map(Change::shadow)
            .any(|it| it.size_bytes() >= wanted_bytes);
        let detail = format!(
            "Nothing that was tried helps. Add {} to --size, or leave --size and --policy out.",
            format_bytes(wanted_bytes.max(1 << 20))
        );
        (!is_tried).then_some(("no much larger cache was tried", detail))
    }

    /// Size and policy have had no say yet, but soon will.
    fn still_filling(&self) -> Option<Doubt> {
        let (size_bytes, window) =
            (self.today.mirror.capacity_bytes, &self.evidence.figures.window);
        let is_growing = window.warm_up.recent_first_share(window.real) > LITTLE;
        let is_soon =
            self.is_filling() && is_growing && self.growth_to_fill(size_bytes) < SOON_FULL;
        let detail = format!(
            "Until it is full, its size and policy change nothing. {}",
            self.more_logs(size_bytes.saturating_mul(2))
        );
        is_soon.then_some(("the cache is still filling", detail))
    }

    fn growth_to_fill(&self, size_bytes: u64) -> f64 {
        self.evidence.forecasts.growth_to_fill(size_bytes as f64)
    }

    /// The logs that would fill a cache of this size, and at least as many again.
    fn more_logs(&self, size_bytes: u64) -> String {
        let seconds = self.evidence.figures.window.seconds.max(1.0)
            * (self.growth_to_fill(size_bytes) - 1.0).max(1.0);
        let days = seconds / super::evidence::DAY_SECONDS;
        match days > 365.0 {
            true => "At this pace it would take over a year of logs to settle that.".to_owned(),
            false => format!("About {} more of logs should settle it.", duration(seconds)),
        }
    }

    fn better_logs(&self) -> &'static str {
        match self.evidence.has_store_log() {
            true => "A log in the lrv format shows more: `squid-lrv squid-conf log` prints it.",
            false => "Turn on store.log, which shows what Squid stores and why not.",
        }
    }
}
