//! What to change, what it would gain, and how far to trust that. It is all chosen from forecasts.

mod answers;
mod change;
mod choice;
mod evidence;
mod gain;
mod judge;
pub(crate) mod outcome;
mod steering;
#[cfg(test)]
mod tests;
mod today;
mod trace;
mod trust;
mod undecided;
pub(crate) mod words;

use serde::Serialize;

pub(crate) use self::answers::Answer;
use self::change::{Change, Settings};
pub(crate) use self::evidence::Evidence;
pub(crate) use self::gain::Gain;
pub(crate) use self::judge::rate;
use self::steering::Means;
use self::today::Today;
pub(crate) use self::trust::Trust;
use self::words::{capitalised, counted, duration, percent_of};
use crate::analysis::{Fix, Recipe};
use crate::forecast::{Forecast, Forecasted, Start};
use crate::units::format_bytes;

/// With fewer requests than this there is no advice.
const FEWEST_REQUESTS: u64 = 100;

const UNSEEN_LOGINS: &str = "The patch knows a logged-in user by the headers that it lists. If a site \
    knows its users by another header or by their addresses, keep it out with `cache deny`.";

const FULL_ONLY: &str = "More space gains only if the cache is full, which these logs do not show: \
    see \"Storage Swap capacity\" in Squid's `mgr:info`.";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    Change,
    /// A claim that nothing that we model gains much.
    Keep,
    #[default]
    CannotTell,
}

/// It serialises as the JSON interface.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Advice<'a> {
    pub verdict: Verdict,
    pub headline: String,
    /// The sentences that follow the headline.
    pub detail: String,
    #[serde(flatten)]
    pub recipe: Recipe,
    /// How the change could serve stale or wrong content, or cost something else.
    pub risks: Vec<&'a str>,
    /// What the patch would give.
    pub forecast: Option<Forecast>,
    pub trust: Trust,
    /// Those that the patch makes.
    #[serde(skip)]
    pub fixes: Vec<&'a Fix>,
    #[serde(skip)]
    pub answers: Vec<Answer>,
    /// The shadow that stands for Squid after the change, if one does.
    #[serde(skip)]
    pub after: Option<Forecasted<'a>>,
    /// The cache size at which policies and limits are compared.
    #[serde(skip)]
    pub size_in_focus: Option<u64>,
}

impl<'a> Advice<'a> {
    pub fn of(evidence: &Evidence<'a>) -> Self {
        if evidence.is_trace() {
            return trace::compare(evidence.figures);
        }
        match Today::find(evidence) {
            Ok(today) => Advisor::new(evidence, today).advise(),
            Err(why) => why.into(),
        }
    }

    fn saying(verdict: Verdict, headline: &str, detail: String) -> Self {
        Self { verdict, headline: headline.to_owned(), detail, ..Self::default() }
    }
}

/// Why the input allows no advice at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Obstacle {
    FewRequests(u64),
    NoSettings,
    NoResults,
    MergedObjects,
}

impl From<Obstacle> for Advice<'_> {
    fn from(obstacle: Obstacle) -> Self {
        let (reason, detail) = match obstacle {
            Obstacle::FewRequests(requests) => (
                "there is too little traffic",
                format!("There have been {} to go by.", counted(requests, "request")),
            ),
            Obstacle::NoSettings => (
                "today's settings are unknown",
                "Give `--squid-conf` for forecasts and a patch. The ranges below are only bounds."
                    .to_owned(),
            ),
            Obstacle::NoResults => (
                "Squid's own hits are unknown",
                "Add the result tag, %Ss, to the logformat. The caches below began empty, so they \
                 understate a Squid that was already full."
                    .to_owned(),
            ),
            Obstacle::MergedObjects => (
                "the log does not tell objects apart",
                "Log whole URLs, with %ru in the logformat.".to_owned(),
            ),
        };
        let trust = Trust::none(format!("{}.", capitalised(reason)));
        Self {
            trust,
            ..Self::saying(Verdict::CannotTell, &format!("Cannot tell: {reason}."), detail)
        }
    }
}

struct Advisor<'e, 'a> {
    evidence: &'e Evidence<'a>,
    today: Today<'a>,
    /// All that this Squid could be made to do, and that has a forecast.
    changes: Vec<Change<'a>>,
}

impl<'e, 'a> Advisor<'e, 'a> {
    fn new(evidence: &'e Evidence<'a>, today: Today<'a>) -> Self {
        let findings = evidence.findings;
        let shadows =
            evidence.forecasts.shadows.iter().filter_map(|it| Settings::of(*it, &today, findings));
        let mut changes = Vec::from_iter(shadows.filter_map(|it| Change::of_shadow(it, &today)));
        changes.extend(findings.fixes.iter().filter_map(|it| Change::of_fix(it, &today)));
        let combinations = findings.combinations.iter();
        changes.extend(
            combinations.filter_map(|it| Change::of_combination(it, &findings.fixes, &today)),
        );
        Self { evidence, today, changes }
    }

    fn advise(&self) -> Advice<'a> {
        let chosen = choice::choose(&self.changes, self.today.limit_bytes);
        let chosen = chosen.and_then(|it| Some((it, self.recipe(it)?)));
        let (chosen, mut advice) = match chosen {
            Some((change, recipe)) => (Some(change), self.urge(change, recipe)),
            None => (None, self.keep_or_cannot_tell()),
        };
        self.point_to_consent(chosen, &mut advice);
        let judged = chosen.map_or(&self.changes[..], std::slice::from_ref);
        let widest = judged.iter().map(|it| it.worth.gain.width()).fold(0.0, f64::max);
        Advice {
            trust: Trust::of(self.evidence, advice.verdict, widest),
            answers: self.answers(chosen),
            size_in_focus: Some(self.size_in_focus()),
            ..advice
        }
    }

    fn urge(&self, change: &Change<'a>, recipe: Recipe) -> Advice<'a> {
        let fixes = || change.fixes().iter().copied();
        let mut sentences = vec![format!("That gains {}.", change.worth.gain.phrase())];
        for condition in fixes().filter_map(|fix| fix.condition.clone()) {
            if !sentences.contains(&condition) {
                sentences.push(condition);
            }
        }
        let mirror = self.today.mirror;
        let grows = change.new_size_bytes().is_some_and(|it| it > mirror.capacity_bytes);
        if grows && mirror.warming && self.evidence.forecasts.start == Start::Warm {
            sentences.push(FULL_ONLY.to_owned());
        }
        sentences.push(self.traffic_sentence(change));
        sentences.extend(self.other_means(change));
        let headline = capitalised(&change.order(&self.today)) + ".";
        let is_guarded = recipe.squid_conf.iter().any(|line| line.contains("lrv_credentials"));
        let risks = fixes().filter_map(|fix| fix.risk.as_deref());
        Advice {
            recipe,
            risks: risks.chain(is_guarded.then_some(UNSEEN_LOGINS)).collect(),
            fixes: fixes().collect(),
            forecast: Some(change.forecast),
            after: change.shadow().map(|it| it.forecasted),
            ..Advice::saying(Verdict::Change, &headline, sentences.join(" "))
        }
    }

    /// Names a fix that would gain more than the advice, but that the operator must ask for.
    fn point_to_consent(&self, advised: Option<&Change<'a>>, advice: &mut Advice<'a>) {
        let offered = self.changes.iter().filter(|it| it.needs_consent() && it.worth.helps());
        let offered = choice::cheapest_of_the_best(offered);
        let Some(fix) = offered
            .filter(|it| advised.is_none_or(|advised| choice::is_clearly_better(it, advised)))
        else {
            return;
        };
        let order = fix.order(&self.today);
        let detail = format!(
            "To {order} gains {}. It is left out of the patch unless you give `--drop-signatures`. {}",
            fix.worth.gain.phrase(),
            String::from_iter(fix.fixes().iter().filter_map(|it| it.risk.as_deref())),
        );
        if advised.is_none() {
            *advice =
                Advice::saying(Verdict::CannotTell, &format!("Your decision: {order}."), detail);
        } else {
            advice.headline += &format!(" To gain more, decide whether to {order}.");
            advice.detail += &format!(" {detail}");
        }
    }

    fn recipe(&self, change: &Change) -> Option<Recipe> {
        let (findings, today) = (self.evidence.findings, &self.today);
        let edit = match change.shadow() {
            Some(it) => {
                let stores = findings.edit_for_shadow(it.forecasted.shadow)?;
                steering::wired(stores, it, today, self.evidence.has_store_log())
            }
            None => findings.edit_for(change.fixes(), change.new_size_bytes())?,
        };
        let mut recipe = Recipe::of(findings.today.as_ref()?, &edit, self.evidence.patch_file)?;
        recipe.daemon_flags = change.shadow().and_then(|it| steering::flags(it, today));
        Some(recipe)
    }

    fn traffic_sentence(&self, change: &Change) -> String {
        let (before, after) =
            (self.today.forecast.origin_bytes.likely, change.forecast.origin_bytes.likely);
        let spared = before.abs_diff(after);
        format!(
            "Over these {}, Squid would have fetched about {} {} ({}).",
            duration(self.evidence.figures.window.seconds),
            format_bytes(spared),
            if after <= before { "less" } else { "more" },
            percent_of(spared, before),
        )
    }

    /// The best that squid.conf alone can do if the advice is to steer, and the other way round.
    fn other_means(&self, advised: &Change) -> Option<String> {
        let is_steering = |it: &Change| it.means != Means::SquidConf;
        let others = self.changes.iter().filter(|it| it.worth.helps() && !it.needs_consent());
        let other = choice::cheapest_of_the_best(
            others.filter(|it| is_steering(it) != is_steering(advised)),
        )?;
        let (order, gain) = (other.order(&self.today), other.worth.gain.phrase());
        if is_steering(advised) {
            return Some(format!(
                "It needs {}. With squid.conf alone, {order}: {gain}.",
                advised.means.phrase()
            ));
        }
        let is_better = advised.shadow().is_some() && choice::is_clearly_better(other, advised);
        is_better.then(|| format!("To gain more, {order}: {gain}."))
    }
}
