//! What to change, what it would gain, and how far to trust that. It is all chosen from forecasts.

mod answers;
pub(crate) mod causes;
mod change;
mod choice;
mod evidence;
mod gain;
mod recipe;
#[cfg(test)]
mod tests;
mod today;
mod trace;
mod trust;
mod undecided;
pub(crate) mod words;

use serde::Serialize;

pub(crate) use self::answers::Answer;
use self::change::{Change, Means};
pub(crate) use self::evidence::Evidence;
pub(crate) use self::gain::Gain;
pub(crate) use self::recipe::Step;
use self::today::Today;
pub(crate) use self::trust::Trust;
use self::words::{capitalised, counted, duration, listed, percent_of};
use crate::analysis::RuleFile;
use crate::forecast::{Forecast, Forecasted};
use crate::units::format_bytes;

/// With fewer requests than this there is no advice.
const FEWEST_REQUESTS: u64 = 100;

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
    /// The lines to set, and those to take out as `# remove: LINE`.
    pub squid_conf: Vec<String>,
    /// The files that those lines name, and that the operator must write.
    pub files: Vec<&'a RuleFile>,
    /// How the change could serve stale or wrong content, or cost something else.
    pub risks: Vec<&'a str>,
    /// What those lines would give. `None` if they make several changes, which are forecast apart.
    pub forecast: Option<Forecast>,
    pub trust: Trust,
    #[serde(skip)]
    pub steps: Vec<Step>,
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
        let mut advice = match Today::find(evidence) {
            Ok(today) => {
                let shadows = evidence.forecasts.shadows.iter();
                let shadows = shadows.filter_map(|it| Change::of_shadow(*it, &today));
                let fixes = evidence.findings.fixes.iter();
                let changes = shadows.chain(fixes.filter_map(|it| Change::of_fix(it, &today)));
                Advisor { evidence, changes: changes.collect(), today }.advise()
            }
            Err(why) => why.into(),
        };
        advice.detail.extend(evidence.unseen_sentences());
        advice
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
                "Give --squid-conf. Without it there is no telling a cache that is too small from \
                 a rule that keeps objects out, and the ranges below are only bounds."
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

impl<'a> Advisor<'_, 'a> {
    fn advise(&self) -> Advice<'a> {
        let chosen = choice::choose(&self.changes, |change| self.steps(change));
        let advice =
            if chosen.is_empty() { self.keep_or_cannot_tell() } else { self.urge(&chosen) };
        let judged = if chosen.is_empty() { Vec::from_iter(&self.changes) } else { chosen };
        let widest = judged.iter().map(|it| it.gain.width()).fold(0.0, f64::max);
        Advice {
            trust: Trust::of(self.evidence, advice.verdict, widest),
            answers: self.answers(),
            size_in_focus: Some(self.size_in_focus()),
            ..advice
        }
    }

    fn urge(&self, chosen: &[&Change<'a>]) -> Advice<'a> {
        let orders = Vec::from_iter(chosen.iter().map(|it| it.order(&self.today)));
        let only = if let [only] = chosen { Some(*only) } else { None };
        let mut sentences = Vec::new();
        for (change, order) in chosen.iter().zip(&orders) {
            sentences.extend(change.fix().map(|fix| fix.finding.clone()));
            let subject = if only.is_some() { "That".to_owned() } else { format!("To {order}") };
            sentences.push(format!("{subject} gains {}.", change.gain.phrase()));
        }
        match only {
            Some(change) => sentences.push(self.traffic_sentence(change)),
            None => sentences.push("Each is forecast alone, and the gains may not add up.".into()),
        }
        sentences.extend(only.and_then(|it| self.other_means(it)));
        let steps = recipe::merged(chosen.iter().flat_map(|it| self.steps(it)));
        let fixes = || chosen.iter().filter_map(|it| it.fix());
        Advice {
            squid_conf: recipe::squid_conf_lines(&steps),
            files: fixes().filter_map(|fix| fix.rule_file.as_ref()).collect(),
            risks: fixes().filter_map(|fix| fix.risk.as_deref()).collect(),
            forecast: only.map(|it| it.forecast),
            after: only.and_then(|it| it.shadow()).map(|it| it.forecasted),
            steps,
            ..Advice::saying(
                Verdict::Change,
                &(capitalised(&listed(&orders)) + "."),
                sentences.join(" "),
            )
        }
    }

    fn steps(&self, change: &Change) -> Vec<Step> {
        recipe::steps(change, &self.today, self.evidence.has_store_log())
    }

    fn traffic_sentence(&self, change: &Change) -> String {
        let (before, after) = (self.today.origin_bytes, change.forecast.origin_bytes.likely);
        let spared = before.abs_diff(after);
        format!(
            "Over these {}, Squid would have fetched about {} {} ({}). It needs {}.",
            duration(self.evidence.span_seconds()),
            format_bytes(spared),
            if after <= before { "less" } else { "more" },
            percent_of(spared, before),
            change.means.phrase(),
        )
    }

    /// The best that squid.conf alone can do if the advice is to steer, and the other way round.
    fn other_means(&self, advised: &Change) -> Option<String> {
        let is_steering = |it: &Change| it.means != Means::SquidConf;
        let others =
            self.changes.iter().filter(|it| it.helps() && is_steering(it) != is_steering(advised));
        let other = choice::cheapest_of_the_best(others)?;
        let (order, gain) = (other.order(&self.today), other.gain.phrase());
        if is_steering(advised) {
            return Some(format!("With squid.conf alone, {order}: {gain}."));
        }
        choice::is_clearly_better(other, advised).then(|| format!("To gain more, {order}: {gain}."))
    }
}
