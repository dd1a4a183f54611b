//! The questions that operators ask, each answered by changing one thing.

use super::change::{Change, Means, Settings};
use super::choice::cheapest_of_the_best;
use super::gain::Gain;
use super::recipe::{self, Step};
use super::words::{capitalised, percent, percent_of};
use super::{Advisor, causes};
use crate::analysis::Fix;
use crate::engine::figures::ratio;
use crate::units::format_bytes;

/// Writing less is worth mentioning from this share of today's writes down.
const FEWER_WRITES: f64 = 0.75;
/// A fix that may gain no more than this is not worth mentioning.
const NEGLIGIBLE: f64 = 0.01;
/// A range whose top is above this leaves its question open.
const OPEN: f64 = 0.03;

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub question: String,
    pub text: String,
    /// How to make the change that the text speaks of, if any.
    pub steps: Vec<Step>,
}

/// An answer's text, and the change that it offers.
type Reply<'a> = (String, Option<&'a Change<'a>>);

/// A change that a shadow stands for.
type Tried<'a> = (&'a Change<'a>, &'a Settings<'a>);

impl Advisor<'_, '_> {
    pub(super) fn answers(&self) -> Vec<Answer> {
        let limit = format_bytes(self.today.limit_bytes);
        let replies = [
            ("Would a bigger cache help?".to_owned(), Some(self.size())),
            (format!("Is the {limit} object limit costing me?"), self.limit()),
            ("Which policy?".to_owned(), Some(self.policy())),
            ("Could Squid write less?".to_owned(), self.writes()),
            ("Why do requests miss?".to_owned(), self.misses().map(|text| (text, None))),
        ];
        let answer = |(question, reply): (String, Option<Reply>)| {
            let (text, change) = reply?;
            Some(Answer { question, text, steps: change.map_or(Vec::new(), |it| self.steps(it)) })
        };
        let fixes = self.evidence.findings.fixes.iter().filter_map(|fix| self.fix(fix));
        fixes.chain(replies.into_iter().filter_map(answer)).collect()
    }

    fn fix(&self, fix: &Fix) -> Option<Answer> {
        let question = format!("Should Squid {}?", fix.cause.remedy());
        let verdict = match Change::of_fix(fix, &self.today) {
            None => "The logs cannot tell what that would gain.".to_owned(),
            Some(it) if it.fetches_more() => {
                let [before, after] =
                    [self.today.origin_bytes, it.forecast.origin_bytes.likely].map(format_bytes);
                let text = format!(
                    "No. It gives {}, but Squid would fetch {after} instead of {before}. That is no gain.",
                    it.gain.phrase()
                );
                return Some(Answer { question, text, steps: Vec::new() });
            }
            Some(it) if it.helps() => format!("Yes: {}.", it.gain.phrase()),
            Some(it) if it.gain.at_most() <= NEGLIGIBLE && !it.spares_traffic(&self.today) => {
                return None;
            }
            Some(it) => format!("It gives {}.", it.gain.phrase()),
        };
        let text = [Some(&verdict), Some(&fix.finding), fix.risk.as_ref()].into_iter().flatten();
        let text = Vec::from_iter(text.map(String::as_str)).join(" ");
        Some(Answer { question, text, steps: recipe::fix_steps(fix) })
    }

    fn tried(&self) -> impl Iterator<Item = Tried<'_>> + Clone {
        self.changes.iter().filter_map(|change| Some((change, change.shadow()?)))
    }

    /// The changes of one setting alone. With no disk today, each also adds one: then these are the
    /// changes at the size that the size question settles on.
    fn varying(&self, is_varied: impl Fn(&Settings) -> bool) -> Vec<Tried<'_>> {
        let (size_bytes, count) = (self.size_in_focus(), 1 + usize::from(!self.today.has_disk()));
        self.tried()
            .filter(|(_, it)| is_varied(it) && it.count() == count && it.size_bytes() == size_bytes)
            .collect()
    }

    fn resizings(&self) -> impl Iterator<Item = Tried<'_>> + Clone {
        self.tried().filter(|(_, it)| it.resizes && it.count() == 1)
    }

    /// The plain disk cache that the limit and policy questions start from, if Squid has none.
    fn new_disk(&self) -> Option<Tried<'_>> {
        let helping = self.resizings().map(|(change, _)| change).filter(|it| it.helps());
        let largest = || Some(self.resizings().max_by_key(|(_, it)| it.size_bytes())?.0);
        let disk =
            cheapest_of_the_best(helping).or_else(largest).filter(|_| !self.today.has_disk())?;
        Some((disk, disk.shadow()?))
    }

    pub(super) fn size_in_focus(&self) -> u64 {
        self.new_disk().map_or(self.today.mirror.capacity_bytes, |(_, disk)| disk.size_bytes())
    }

    /// `change`, with its gain over [`Self::new_disk`] if there is one.
    fn alone<'a>(&self, change: &Change<'a>) -> Change<'a> {
        let Some((disk, _)) = self.new_disk() else { return change.clone() };
        let from = disk.forecast.ratios().map(|it| it.likely);
        change.without_resizing(Gain::over(from, &change.forecast))
    }

    /// The best of `tried` by what it gains alone, and a sentence for it.
    fn offer<'a>(&self, tried: &[Tried<'a>]) -> Option<Reply<'a>> {
        let alone = Vec::from_iter(tried.iter().map(|(change, _)| self.alone(change)));
        let helping = cheapest_of_the_best(alone.iter().filter(|it| it.helps()));
        let best =
            helping.or_else(|| cheapest_of_the_best(alone.iter().filter(|it| it.gains())))?;
        let mut text = format!("{}: {}", capitalised(&best.order(&self.today)), best.gain.phrase());
        if let Some((_, disk)) = self.new_disk() {
            text += &format!(", on top of a {} disk cache", format_bytes(disk.size_bytes()));
        }
        text += if helping.is_some() { "." } else { ", which is a trade." };
        if best.means != Means::SquidConf {
            text += &format!(" That needs {}.", best.means.phrase());
        }
        let at = alone.iter().position(|it| std::ptr::eq(it, best))?;
        Some((text, Some(tried[at].0)))
    }

    fn size(&self) -> Reply<'_> {
        let today = &self.today;
        let is_bigger =
            |(_, it): &Tried| !today.has_disk() || it.size_bytes() > today.mirror.capacity_bytes;
        let mut bigger = Vec::from_iter(self.resizings().filter(is_bigger));
        bigger.sort_by_key(|(_, it)| it.size_bytes());
        let gives = |(change, it): &Tried| {
            format!("{} gives {}.", format_bytes(it.size_bytes()), change.gain.phrase())
        };
        let helping = bigger.iter().map(|(change, _)| *change).filter(|it| it.helps());
        if let Some(best) = cheapest_of_the_best(helping) {
            let last_two =
                Vec::from_iter(bigger[bigger.len().saturating_sub(2)..].iter().map(gives));
            return (format!("Yes. {}", last_two.join(" ")), Some(best));
        }
        let Some(largest) = bigger.last() else {
            return ("No bigger size has a forecast with today's policy.".to_owned(), None);
        };
        if largest.0.gain.at_most() > OPEN {
            return (format!("Perhaps. {}", gives(largest)), None);
        }
        let mut text = format!("No. Even {}", gives(largest));
        let harmless = self.resizings().filter(|it| !is_bigger(it) && it.0.is_harmless());
        let smallest = harmless.min_by_key(|(_, it)| it.size_bytes());
        if let Some((_, smallest)) = smallest {
            text += &format!(
                " {} would have done about as well as today.",
                format_bytes(smallest.size_bytes())
            );
        }
        (text, smallest.map(|(change, _)| change))
    }

    fn limit(&self) -> Option<Reply<'_>> {
        let tried = self.varying(|it| it.new_limit_bytes.is_some());
        let is_higher = |(_, it): &Tried| it.new_limit_bytes > Some(self.today.limit_bytes);
        let (higher, lower): (Vec<Tried>, Vec<Tried>) = tried.into_iter().partition(is_higher);
        if let Some((text, change)) = self.offer(&higher) {
            return Some((format!("Yes. {text}"), change));
        }
        let (highest, settings) = higher.iter().max_by_key(|(_, it)| it.new_limit_bytes)?;
        let (limit, gain) = (format_bytes(settings.new_limit_bytes?), self.alone(highest).gain);
        let word = if gain.at_most() > OPEN { "Perhaps" } else { "No" };
        let verdict = format!("{word}. A limit of {limit} gives {}.", gain.phrase());
        let lower =
            Vec::from_iter(lower.into_iter().filter(|(change, _)| self.alone(change).helps()));
        Some(match self.offer(&lower) {
            Some((text, change)) => (format!("{verdict} {text}"), change),
            None => (verdict, None),
        })
    }

    fn policy(&self) -> Reply<'_> {
        if self.today.is_rock() {
            return ("rock ignores replacement policies, so there is none to choose.".into(), None);
        }
        let tried = self.varying(|it| it.changes_policy);
        let own =
            Vec::from_iter(tried.iter().copied().filter(|(it, _)| it.means == Means::SquidConf));
        let alone = tried.iter().map(|(change, _)| self.alone(change));
        let Some(likeliest) = alone.max_by(|a, b| a.gain.likely().total_cmp(&b.gain.likely()))
        else {
            return (
                "No other policy that Squid can follow has a forecast at this size.".into(),
                None,
            );
        };
        match (self.offer(&tried), self.offer(&own)) {
            (Some((best, change)), Some((own, _))) if best != own => {
                (format!("{best} Or, with squid.conf alone: {own}"), change)
            }
            (Some(reply), _) => reply,
            (None, _) if likeliest.gain.at_most() > OPEN => {
                let (order, gain) = (likeliest.order(&self.today), likeliest.gain.phrase());
                (format!("None is clearly better yet. To {order} gives {gain}."), None)
            }
            (None, _) => {
                (format!("Keep {}. No other is clearly better.", self.today.mirror.policy), None)
            }
        }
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
        let share = |it: &Settings| ratio(it.forecasted.written_bytes(), mirror_bytes);
        let harmless = self.tried().filter(|(change, it)| !it.resizes && change.is_harmless());
        let least = harmless
            .filter(|(_, it)| share(it) <= FEWER_WRITES)
            .min_by(|a, b| share(a.1).total_cmp(&share(b.1)));
        let Some((change, settings)) = least else {
            return Some((format!("Nothing tried would, without losing hits. {today}"), None));
        };
        let text = format!(
            "Yes. {today} {}: {} fewer bytes written, with {}. That needs {}.",
            capitalised(&change.order(&self.today)),
            percent(1.0 - share(settings)),
            change.gain.phrase(),
            change.means.phrase(),
        );
        Some((text, Some(change)))
    }

    fn misses(&self) -> Option<String> {
        let outcomes = causes::outcomes(self.evidence);
        let total = causes::total(&outcomes);
        let misses = || outcomes.iter().filter(|it| it.is_miss && it.volume.requests > 0);
        let by_requests = misses().max_by_key(|it| it.volume.requests)?;
        let by_bytes = misses().max_by_key(|it| it.volume.bytes)?;
        let requests = percent_of(by_requests.volume.requests, total.requests);
        let bytes = percent_of(by_bytes.volume.bytes, total.bytes);
        let (first, second) = (by_requests.phrase, by_bytes.phrase);
        let mut text = if first == second {
            format!("Above all, {first}: {requests} of all requests and {bytes} of all bytes.")
        } else {
            format!(
                "Above all, {first} ({requests} of all requests) and {second} ({bytes} of all bytes)."
            )
        };
        if self.evidence.forecasts.start.is_long() {
            text += " Some first requests are for objects that Squid evicted before the log began.";
        }
        Some(text)
    }
}
