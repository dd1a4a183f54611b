//! The questions that operators ask, each answered by changing one thing.

use super::Advisor;
use super::change::{Change, Settings};
use super::choice::{cheapest_of_the_best, merit};
use super::steering::Means;
use super::words::{capitalised, percent};
use crate::analysis::{Fix, Recipe};
use crate::engine::figures::ratio;
use crate::units::format_bytes;

/// Writing less is worth mentioning from this share of today's writes down.
const FEWER_WRITES: f64 = 0.75;
/// A range whose top is above this leaves its question open.
const OPEN: f64 = 0.03;

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub question: String,
    pub text: String,
    /// How to make the change that the text speaks of, if any.
    pub recipe: Option<Recipe>,
}

/// An answer's text, and the change that it offers.
type Reply<'a> = (String, Option<&'a Change<'a>>);

impl<'a> Advisor<'_, 'a> {
    /// Nothing is said again of the advised change.
    pub(super) fn answers(&self, advised: Option<&Change<'a>>) -> Vec<Answer> {
        let limit = format_bytes(self.today.limit_bytes);
        let is_new = |(_, change): &Reply| {
            change.zip(advised).is_none_or(|(change, advised)| !std::ptr::eq(change, advised))
        };
        let replies = [
            ("Would a bigger cache help?".to_owned(), Some(self.size(advised))),
            (format!("Is the {limit} object limit costing me?"), self.limit().filter(is_new)),
            ("Which policy?".to_owned(), Some(self.policy()).filter(is_new)),
            ("Is steering Squid with squid-lrv worth it?".to_owned(), self.steering()),
            ("Could Squid write less?".to_owned(), self.writes()),
        ];
        let answer = |(question, reply): (String, Option<Reply>)| {
            let (text, change) = reply?;
            Some(Answer { question, text, recipe: change.and_then(|it| self.recipe(it)) })
        };
        let is_advised = |fix: &Fix| {
            advised.is_some_and(|it| it.fixes().iter().any(|it| std::ptr::eq(*it, fix)))
        };
        let fixes = self.evidence.findings.fixes.iter().filter(|fix| !is_advised(fix));
        fixes.map(|fix| self.fix(fix)).chain(replies.into_iter().filter_map(answer)).collect()
    }

    fn fix(&self, fix: &Fix) -> Answer {
        let verdict = match Change::of_fix(fix, &self.today).map(|it| it.worth) {
            None => "The logs cannot tell what that would gain.".to_owned(),
            Some(it) if fix.needs_consent => {
                format!("That is for you to decide. It gives {}.", it.gain.phrase())
            }
            Some(it) if it.helps() => format!("Yes: {}.", it.gain.phrase()),
            Some(it) => format!("It gives {}.", it.gain.phrase()),
        };
        let text = [Some(&verdict), fix.condition.as_ref(), fix.risk.as_ref(), Some(&fix.finding)];
        Answer {
            question: format!("Should Squid {}?", fix.title),
            text: Vec::from_iter(text.into_iter().flatten().map(String::as_str)).join(" "),
            recipe: Some(fix.recipe.clone()),
        }
    }

    fn shadows(&self, is_wanted: impl Fn(&Settings) -> bool) -> Vec<&Change<'a>> {
        self.changes.iter().filter(|it| it.shadow().is_some_and(&is_wanted)).collect()
    }

    /// The changes of one setting alone. With no disk today, each also adds one: then these are the
    /// changes at the size that the size question settles on.
    fn varying(&self, is_varied: impl Fn(&Settings) -> bool) -> Vec<&Change<'a>> {
        let (size_bytes, count) = (self.size_in_focus(), 1 + usize::from(!self.today.has_disk()));
        self.shadows(|it| is_varied(it) && it.count() == count && it.size_bytes() == size_bytes)
    }

    /// The smallest first.
    fn resizings(&self) -> Vec<&Change<'a>> {
        let mut resizings = self.shadows(|it| it.resizes && it.count() == 1);
        resizings.sort_by_key(|it| it.new_size_bytes());
        resizings
    }

    /// The plain disk cache that the limit and policy questions start from, if Squid has none.
    fn new_disk(&self) -> Option<&Change<'a>> {
        let resizings = self.resizings();
        let helping = cheapest_of_the_best(resizings.iter().copied().filter(|it| it.worth.helps()));
        helping.or(resizings.last().copied()).filter(|_| !self.today.has_disk())
    }

    pub(super) fn size_in_focus(&self) -> u64 {
        self.new_disk().and_then(Change::new_size_bytes).unwrap_or(self.today.mirror.capacity_bytes)
    }

    /// `change`, with its gain over [`Self::new_disk`] if there is one.
    fn alone(&self, change: &Change<'a>) -> Change<'a> {
        self.new_disk().map_or_else(|| change.clone(), |disk| change.on_top_of(disk))
    }

    /// The best of `tried` by what it gains alone, and a sentence for it.
    fn offer<'c>(&self, tried: &[&'c Change<'a>]) -> Option<Reply<'c>> {
        let alone = Vec::from_iter(tried.iter().map(|change| self.alone(change)));
        let helping = cheapest_of_the_best(alone.iter().filter(|it| it.worth.helps()));
        let best =
            helping.or_else(|| cheapest_of_the_best(alone.iter().filter(|it| it.worth.gains())))?;
        let mut text =
            format!("{}: {}", capitalised(&best.order(&self.today)), best.worth.gain.phrase());
        if self.new_disk().is_some() {
            text += &format!(", on top of a {} disk cache", format_bytes(self.size_in_focus()));
        }
        text += if helping.is_some() { "." } else { ", which is a trade." };
        let at = alone.iter().position(|it| std::ptr::eq(it, best))?;
        Some((text, Some(tried[at])))
    }

    /// With the advised fixes in place, if there are any.
    fn size(&self, advised: Option<&Change<'a>>) -> Reply<'_> {
        let today = &self.today;
        let fixes = advised.map_or(&[][..], Change::fixes);
        let has_them = |it: &&Change| !fixes.is_empty() && it.fixes() == fixes;
        let base = self.changes.iter().filter(has_them).find(|it| it.new_size_bytes().is_none());
        let (resizings, lead) = match base {
            Some(_) => {
                (Vec::from_iter(self.changes.iter().filter(has_them)), "With the fixes above, ")
            }
            None => (self.resizings(), ""),
        };
        let least = today.has_disk().then_some(today.mirror.capacity_bytes);
        let (bigger, smaller): (Vec<&Change>, _) =
            resizings.into_iter().partition(|it| it.new_size_bytes() > least);
        let alone = Vec::from_iter(
            bigger.iter().map(|&it| base.map_or_else(|| it.clone(), |base| it.on_top_of(base))),
        );
        let gives = |it: &Change| {
            format!(
                "{} gives {}",
                format_bytes(it.new_size_bytes().unwrap_or(0)),
                it.worth.gain.phrase()
            )
        };
        if let Some(best) = cheapest_of_the_best(alone.iter().filter(|it| it.worth.helps())) {
            let last_two = Vec::from_iter(alone[alone.len().saturating_sub(2)..].iter().map(gives));
            let offered =
                bigger.into_iter().find(|it| it.new_size_bytes() == best.new_size_bytes());
            return (format!("Yes. {lead}{}.", last_two.join(", and ")), offered);
        }
        let Some(largest) = alone.last() else {
            return ("No bigger size has a forecast with today's policy.".to_owned(), None);
        };
        if largest.worth.gain.at_most() > OPEN {
            return (format!("Perhaps. {lead}{}.", gives(largest)), None);
        }
        if self.is_filling() {
            return (format!("Not yet, since it has not filled. {lead}{}.", gives(largest)), None);
        }
        let mut text = format!("No. {}", capitalised(&format!("{lead}even {}.", gives(largest))));
        let smallest =
            smaller.into_iter().find(|it| it.new_size_bytes().is_some() && it.worth.is_harmless());
        if let Some(size_bytes) = smallest.and_then(Change::new_size_bytes) {
            text +=
                &format!(" {} would have done about as well as today.", format_bytes(size_bytes));
        }
        (text, smallest)
    }

    /// `None` where a fix answers it.
    fn limit(&self) -> Option<Reply<'_>> {
        if self
            .evidence
            .findings
            .fixes
            .iter()
            .any(|fix| fix.cause == crate::diagnosis::Cause::TooLarge)
        {
            return None;
        }
        let limit = |it: &Change| it.shadow()?.new_limit_bytes;
        let tried = self.varying(|it| it.new_limit_bytes.is_some());
        let (higher, lower): (Vec<_>, Vec<_>) =
            tried.into_iter().partition(|it| limit(it) > Some(self.today.limit_bytes));
        if let Some((text, change)) = self.offer(&higher) {
            return Some((format!("Yes. {text}"), change));
        }
        let highest = higher.iter().max_by_key(|it| limit(it))?;
        let (highest, gain) = (format_bytes(limit(highest)?), self.alone(highest).worth.gain);
        let word = if gain.at_most() > OPEN { "Perhaps" } else { "No" };
        let verdict = format!("{word}. A limit of {highest} gives {}.", gain.phrase());
        let lower =
            Vec::from_iter(lower.into_iter().filter(|change| self.alone(change).worth.helps()));
        Some(match self.offer(&lower) {
            Some((text, change)) => (format!("{verdict} {text}"), change),
            None => (verdict, None),
        })
    }

    /// Of those that squid.conf can name.
    fn policy(&self) -> Reply<'_> {
        if self.today.is_rock() {
            return ("rock ignores replacement policies, so there is none to choose.".into(), None);
        }
        let tried = self.varying(|it| it.changes_policy && it.means == Means::SquidConf);
        let alone = tried.iter().map(|change| self.alone(change));
        let Some(likeliest) =
            alone.max_by(|a, b| a.worth.gain.likely().total_cmp(&b.worth.gain.likely()))
        else {
            return ("No other policy of Squid's has a forecast at this size.".into(), None);
        };
        self.offer(&tried).unwrap_or_else(|| {
            let (order, gain) = (likeliest.order(&self.today), likeliest.worth.gain);
            let text = match gain.at_most() > OPEN {
                true => format!("None is clearly better yet. To {order} gives {}.", gain.phrase()),
                false => format!("Keep {}. No other is clearly better.", self.today.mirror.policy),
            };
            (text, None)
        })
    }

    /// The best policy of ours at this size, against the best of Squid's own.
    fn steering(&self) -> Option<Reply<'_>> {
        let tried = self.varying(|it| it.changes_policy);
        let (own, ours): (Vec<&Change>, Vec<_>) =
            tried.into_iter().partition(|it| it.means == Means::SquidConf);
        let best = ours.into_iter().max_by(|a, b| merit(a).total_cmp(&merit(b)))?;
        let rival = cheapest_of_the_best(own.into_iter().filter(|it| self.alone(it).worth.helps()))
            .or(self.new_disk());
        let over = rival.map_or_else(|| best.clone(), |rival| best.on_top_of(rival));
        let rival = rival
            .and_then(Change::shadow)
            .map(|it| it.forecasted)
            .or(self.evidence.forecasts.mirror)?;
        let share = ratio(best.shadow()?.forecasted.written_bytes(), rival.written_bytes());
        let word = match over.worth {
            it if it.helps() => "Yes",
            it if it.gain.at_most() > OPEN => "Perhaps",
            _ => "No",
        };
        let text = format!(
            "{word}. Over {}, the best that squid.conf alone can do, our policy {} gives {}, and writes {} as much to disk. It needs {}.",
            rival.shadow.policy,
            best.shadow()?.policy(),
            over.worth.gain.phrase(),
            percent(share),
            best.means.phrase(),
        );
        Some((text, over.worth.helps().then_some(best)))
    }

    fn writes(&self) -> Option<Reply<'_>> {
        let today_bytes = self.evidence.written_bytes().filter(|&bytes| bytes > 0)?;
        let (daily_bytes, size_bytes) =
            (self.evidence.per_day(today_bytes), self.today.mirror.capacity_bytes);
        let today = format!(
            "It writes {} a day, which is {:.2} drive writes a day on a drive of {}.",
            format_bytes(daily_bytes),
            ratio(daily_bytes, size_bytes),
            format_bytes(size_bytes),
        );
        // Both are simulated, so that they count alike.
        let mirror_bytes =
            self.evidence.forecasts.mirror.map_or(today_bytes, |it| it.written_bytes());
        let share = |it: &Change| {
            it.shadow().map_or(1.0, |it| ratio(it.forecasted.written_bytes(), mirror_bytes))
        };
        let fewer = self.shadows(|it| !it.resizes).into_iter();
        let fewer = fewer.filter(|it| it.worth.is_harmless() && share(it) <= FEWER_WRITES);
        let Some(change) = fewer.min_by(|a, b| share(a).total_cmp(&share(b))) else {
            return Some((format!("Nothing tried would, without losing hits. {today}"), None));
        };
        let text = format!(
            "Yes. {today} {}: {} fewer bytes written, with {}. That needs {}.",
            capitalised(&change.order(&self.today)),
            percent(1.0 - share(change)),
            change.worth.gain.phrase(),
            change.means.phrase(),
        );
        Some((text, Some(change)))
    }
}
