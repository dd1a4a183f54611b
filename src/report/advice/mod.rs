//! What to change, what it would gain, and how far to trust that.

mod answers;
mod change;
mod recipe;
#[cfg(test)]
mod tests;
mod today;
mod trace;
mod trust;

pub(super) use self::answers::Answer;
pub(super) use self::change::split_limit;
use self::change::{Change, Means};
pub(super) use self::recipe::Step;
pub(super) use self::today::is_same_traffic;
use self::today::{Shares, Today};
pub(super) use self::trust::Trust;
use super::Summary;
use super::words::{capitalised, counted, duration, percent, percent_of};
use crate::engine::figures::ShadowFigures;
use crate::units::format_bytes;

/// With fewer requests than this there is no advice.
const FEWEST_REQUESTS: u64 = 100;
/// A change with this share of the best gain is as good, and the least trouble among such wins.
const NEARLY_AS_GOOD: f64 = 0.85;
/// A larger loss in either measure makes a change a trade.
const TOLERABLE_LOSS: f64 = 0.005;

#[derive(Clone, Debug, Default)]
pub(super) struct Advice<'a> {
    pub headline: String,
    /// The sentences that follow the headline.
    pub detail: String,
    /// The shadows that stand for Squid before and after the change that the headline asks for.
    pub before: Option<&'a ShadowFigures>,
    pub after: Option<&'a ShadowFigures>,
    pub steps: Vec<Step>,
    pub trust: Option<Trust>,
    pub answers: Vec<Answer>,
    /// The cache size at which policies and limits are compared.
    pub size_in_focus: Option<u64>,
}

impl<'a> Advice<'a> {
    pub fn of(summary: &Summary<'a>) -> Self {
        let requests = summary.figures.actual.tally.requests;
        if summary.is_trace() {
            return trace::compare(summary.figures);
        }
        if requests < FEWEST_REQUESTS {
            let mut detail = format!("The cache has had {}.", counted(requests, "request"));
            detail.extend(summary.unseen_sentences());
            return Self::saying("Too little traffic to advise on yet.", detail);
        }
        let Some(today) = Today::find(summary) else {
            let detail = "Today's settings are unknown, so there is nothing to measure a gain \
                          from. Give --squid-conf, or add lru to --policy.";
            return Self::saying("No advice.", detail.to_owned());
        };
        let changes = today.comparable(summary.figures).filter_map(|it| Change::of(it, &today));
        Advisor { summary, changes: changes.collect(), today }.advise()
    }

    fn saying(headline: &str, detail: String) -> Self {
        Self { headline: headline.to_owned(), detail, ..Self::default() }
    }
}

struct Advisor<'s, 'a> {
    summary: &'s Summary<'a>,
    today: Today<'a>,
    /// All that this Squid could be made to do.
    changes: Vec<Change<'a>>,
}

impl<'a> Advisor<'_, 'a> {
    fn advise(&self) -> Advice<'a> {
        let helping = self.changes.iter().filter(|it| self.helps(it));
        let best = cheapest_of_the_best(helping.clone());
        let mut advice = match best {
            Some(best) => {
                let headline = capitalised(&best.order(&self.today)) + ".";
                let mut detail = self.gain_sentences(best);
                let plain = cheapest_of_the_best(helping.filter(|it| it.means == Means::SquidConf));
                if let Some(plain) = plain.filter(|_| best.means != Means::SquidConf) {
                    let (order, gain) = (plain.order(&self.today), plain.gain.phrase());
                    detail += &format!(" With squid.conf alone, {order}: {gain}.");
                }
                Advice { steps: self.steps(best), ..Advice::saying(&headline, detail) }
            }
            None => self.nothing_helps(),
        };
        advice.detail.extend(self.summary.unseen_sentences());
        Advice {
            before: Some(self.today.shadow),
            after: best.map(|best| best.shadow),
            trust: Some(Trust::of(self.summary, &self.today)),
            answers: self.answers(),
            size_in_focus: Some(self.size_in_focus()),
            ..advice
        }
    }

    fn helps(&self, change: &Change) -> bool {
        change.gains(self.today.margin) && is_harmless(change)
    }

    fn steps(&self, change: &Change) -> Vec<Step> {
        recipe::steps(change, &self.today, self.summary.has_store_log())
    }

    fn gain_sentences(&self, change: &Change) -> String {
        let (before, after) = (self.today.shadow, change.shadow);
        let missed = |it: &ShadowFigures| it.tally.bytes.saturating_sub(it.tally.hit_bytes);
        let spared = missed(before).abs_diff(missed(after));
        let mut text = format!(
            "That gains {}. Over these {}, Squid would have fetched {} {} ({}), and written {} to \
             disk instead of {}. It needs {}.",
            change.gain.phrase(),
            duration(self.summary.span_seconds()),
            format_bytes(spared),
            if missed(after) <= missed(before) { "less" } else { "more" },
            percent_of(spared, missed(before)),
            format_bytes(after.written_bytes),
            if before.written_bytes == 0 {
                "nothing".into()
            } else {
                format_bytes(before.written_bytes)
            },
            change.means.phrase(),
        );
        if after.warming {
            text += " That cache did not fill, so a longer log may show more.";
        }
        text
    }

    fn nothing_helps(&self) -> Advice<'a> {
        let ceiling = &self.summary.figures.ceiling;
        let most = format!(
            "A cache with no limits would hit {} of requests and {} of bytes, where \
             today's, started cold, hits {} and {}.",
            percent(ceiling.hit_ratio()),
            percent(ceiling.byte_hit_ratio()),
            percent(self.today.shadow.tally.hit_ratio()),
            percent(self.today.shadow.tally.byte_hit_ratio()),
        );
        let room = Shares::between(&self.today.shadow.tally, ceiling);
        if room.hits <= self.today.margin.hits && room.bytes <= self.today.margin.bytes {
            return Advice::saying(
                "Nothing would clearly help on this traffic: keep today's settings.",
                most,
            );
        }
        let tried = counted(self.changes.len() as u64, "change");
        let detail = format!(
            "Of the {tried} tried that Squid can follow, none gains more than the error without a \
             loss elsewhere. {most} Try others with --size and --policy."
        );
        Advice::saying("Nothing tried would clearly help: keep today's settings.", detail)
    }
}

fn is_harmless(change: &Change) -> bool {
    change.gain.hits.min(change.gain.bytes) >= -TOLERABLE_LOSS
}

/// Of the changes that gain nearly the most, the one that is least trouble. A point of hits and a
/// point of byte hits count alike.
fn cheapest_of_the_best<'c, 'a>(
    changes: impl Iterator<Item = &'c Change<'a>> + Clone,
) -> Option<&'c Change<'a>> {
    let most = changes.clone().map(|it| it.gain.sum()).reduce(f64::max)?;
    let enough = most - (most * (1.0 - NEARLY_AS_GOOD)).max(0.0);
    changes.filter(|it| it.gain.sum() >= enough).min_by(|a, b| {
        let trouble = |it: &Change| (it.means, it.resizes, it.shadow.capacity_bytes, it.settings());
        let by_limit = a.new_limit_bytes.cmp(&b.new_limit_bytes);
        trouble(a).cmp(&trouble(b)).then(b.gain.sum().total_cmp(&a.gain.sum())).then(by_limit)
    })
}
