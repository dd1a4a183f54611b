//! The questions that operators ask, each answered by changing one thing.

use super::change::{Change, Means};
use super::recipe::Step;
use super::{Advisor, Shares, cheapest_of_the_best, is_harmless};
use crate::engine::figures::ratio;
use crate::report::causes;
use crate::report::words::{capitalised, percent, percent_of};
use crate::units::format_bytes;

/// Writing less is worth mentioning from this share of today's writes down.
const FEWER_WRITES: f64 = 0.75;

#[derive(Clone, Debug)]
pub(in crate::report) struct Answer {
    pub question: String,
    pub text: String,
    /// How to make the change that the text speaks of, if any.
    pub steps: Vec<Step>,
}

/// An answer's text, and the change that it offers.
type Reply<'a> = (String, Option<&'a Change<'a>>);

impl Advisor<'_, '_> {
    pub(super) fn answers(&self) -> Vec<Answer> {
        let limit = format_bytes(self.today.limit_bytes);
        let assumed = if self.today.squid.is_some() { "the" } else { "the default" };
        let replies = [
            ("Would a bigger cache help?".to_owned(), Some(self.size())),
            (format!("Is {assumed} {limit} object limit costing me?"), Some(self.limit())),
            ("Which policy?".to_owned(), Some(self.policy())),
            ("Could Squid write less?".to_owned(), self.writes()),
            ("Why do requests miss?".to_owned(), self.misses().map(|text| (text, None))),
        ];
        let answer = |(question, reply): (String, Option<Reply>)| {
            let (text, change) = reply?;
            Some(Answer { question, text, steps: change.map_or(Vec::new(), |it| self.steps(it)) })
        };
        replies.into_iter().filter_map(answer).collect()
    }

    /// The changes of one setting alone. With no disk today, each also adds one: then these are the
    /// changes at the size that the size question settles on.
    fn varying(&self, is_varied: fn(&Change) -> bool) -> Vec<&Change<'_>> {
        let size_bytes = self.size_in_focus();
        let settings = 1 + usize::from(!self.today.has_disk());
        let changes = self.changes.iter().filter(|it| is_varied(it) && it.settings() == settings);
        changes.filter(|it| it.shadow.capacity_bytes == size_bytes).collect()
    }

    fn resizings(&self) -> impl Iterator<Item = &Change<'_>> + Clone {
        self.changes.iter().filter(|it| it.resizes && it.settings() == 1)
    }

    /// The plain disk cache that the limit and policy questions start from, if Squid has none.
    fn new_disk(&self) -> Option<&Change<'_>> {
        let helping = self.resizings().filter(|it| self.helps(it));
        let largest = || self.resizings().max_by_key(|it| it.shadow.capacity_bytes);
        cheapest_of_the_best(helping).or_else(largest).filter(|_| !self.today.has_disk())
    }

    pub(super) fn size_in_focus(&self) -> u64 {
        self.new_disk().map_or(self.today.shadow, |it| it.shadow).capacity_bytes
    }

    /// `change`, with its gain over [`Self::new_disk`] if there is one.
    fn alone<'a>(&self, change: &Change<'a>) -> Change<'a> {
        let from = self.new_disk().map_or(self.today.shadow, |it| it.shadow);
        let gain = Shares::between(&from.tally, &change.shadow.tally);
        Change { gain, resizes: false, ..change.clone() }
    }

    /// The best of `changes` by what it gains alone, and a sentence for it.
    fn offer<'a>(&self, changes: &[&'a Change<'a>]) -> Option<Reply<'a>> {
        let alone = Vec::from_iter(changes.iter().map(|it| self.alone(it)));
        let helping = cheapest_of_the_best(alone.iter().filter(|it| self.helps(it)));
        let gaining =
            || cheapest_of_the_best(alone.iter().filter(|it| it.gains(self.today.margin)));
        let best = helping.or_else(gaining)?;
        let mut text = format!("{}: {}", capitalised(&best.order(&self.today)), best.gain.phrase());
        if let Some(disk) = self.new_disk() {
            text +=
                &format!(", on top of a {} disk cache", format_bytes(disk.shadow.capacity_bytes));
        }
        text += if helping.is_some() { "." } else { ", which is a trade." };
        if best.means != Means::SquidConf {
            text += &format!(" That needs {}.", best.means.phrase());
        }
        Some((text, changes.iter().copied().find(|it| std::ptr::eq(it.shadow, best.shadow))))
    }

    fn size(&self) -> Reply<'_> {
        let today = &self.today;
        let size = |change: &Change| format_bytes(change.shadow.capacity_bytes);
        let is_bigger = |it: &&Change| {
            !today.has_disk() || it.shadow.capacity_bytes > today.shadow.capacity_bytes
        };
        let bigger = self.resizings().filter(is_bigger);
        if let Some(best) = cheapest_of_the_best(bigger.clone().filter(|it| self.helps(it))) {
            let order = capitalised(&best.order(today));
            return (format!("Yes. {order}: {}.", best.gain.phrase()), Some(best));
        }
        if today.shadow.warming {
            return (
                "Not on this much traffic, which does not fill today's cache.".to_owned(),
                None,
            );
        }
        let Some(largest) = bigger.max_by_key(|it| it.shadow.capacity_bytes) else {
            return ("No bigger size was tried with today's policy.".to_owned(), None);
        };
        let mut text =
            format!("Not clearly. Even {} gives {}.", size(largest), largest.gain.phrase());
        let harmless = self.resizings().filter(|it| !is_bigger(it) && is_harmless(it));
        let smallest = harmless.min_by_key(|it| it.shadow.capacity_bytes);
        if let Some(smallest) = smallest {
            text += &format!(" {} would do about as well as today.", size(smallest));
        }
        (text, smallest)
    }

    fn limit(&self) -> Reply<'_> {
        let tried = self.varying(|it| it.new_limit_bytes.is_some());
        let is_higher = |it: &&Change| it.new_limit_bytes > Some(self.today.limit_bytes);
        let (higher, lower): (Vec<&Change>, Vec<&Change>) = tried.into_iter().partition(is_higher);
        if let Some((text, change)) = self.offer(&higher) {
            return (format!("Yes. {text}"), change);
        }
        let Some(highest) = higher.iter().max_by_key(|it| it.new_limit_bytes) else {
            return ("No higher limit was tried at this size.".to_owned(), None);
        };
        let limit = format_bytes(highest.new_limit_bytes.unwrap_or(0));
        let verdict =
            format!("Not clearly. A limit of {limit} gives {}.", self.alone(highest).gain.phrase());
        let lower = Vec::from_iter(lower.into_iter().filter(|it| self.helps(&self.alone(it))));
        match self.offer(&lower) {
            Some((text, change)) => (format!("{verdict} {text}"), change),
            None => (verdict, None),
        }
    }

    fn policy(&self) -> Reply<'_> {
        if self.today.is_rock() {
            return ("rock ignores replacement policies, so there is none to choose.".into(), None);
        }
        let tried = self.varying(|it| it.changes_policy);
        if tried.is_empty() {
            return ("No other policy that Squid can follow was tried at this size.".into(), None);
        }
        let own = Vec::from_iter(tried.iter().copied().filter(|it| it.means == Means::SquidConf));
        match (self.offer(&tried), self.offer(&own)) {
            (Some((best, change)), Some((own, _))) if best != own => {
                (format!("{best} Or, with squid.conf alone: {own}"), change)
            }
            (Some(reply), _) => reply,
            (None, _) if self.new_disk().map_or(self.today.shadow, |it| it.shadow).warming => {
                ("Any: a policy matters only once the cache is full.".to_owned(), None)
            }
            (None, _) => {
                (format!("Keep {}. No other is clearly better.", self.today.shadow.policy), None)
            }
        }
    }

    fn writes(&self) -> Option<Reply<'_>> {
        let today_bytes = self.today.shadow.written_bytes;
        let share = |change: &Change| ratio(change.shadow.written_bytes, today_bytes);
        let changes = self.changes.iter().filter(|it| !it.resizes && is_harmless(it));
        let least = changes.min_by_key(|it| it.shadow.written_bytes)?;
        let text = format!(
            "Yes. {}: {} fewer bytes written, with {}. That needs {}.",
            capitalised(&least.order(&self.today)),
            percent(1.0 - share(least)),
            least.gain.phrase(),
            least.means.phrase(),
        );
        (today_bytes > 0 && share(least) <= FEWER_WRITES).then_some((text, Some(least)))
    }

    fn misses(&self) -> Option<String> {
        let outcomes = causes::outcomes(self.summary);
        let total = causes::total(&outcomes);
        let misses = || outcomes.iter().filter(|it| it.is_miss && it.volume.requests > 0);
        let by_requests = misses().max_by_key(|it| it.volume.requests)?;
        let by_bytes = misses().max_by_key(|it| it.volume.bytes)?;
        let requests = percent_of(by_requests.volume.requests, total.requests);
        let bytes = percent_of(by_bytes.volume.bytes, total.bytes);
        let (first, second) = (by_requests.phrase, by_bytes.phrase);
        let chief = if first == second {
            format!("Above all, {first}: {requests} of all requests and {bytes} of all bytes.")
        } else {
            format!(
                "Above all, {first} ({requests} of all requests) and {second} ({bytes} of all bytes)."
            )
        };
        let avoidable = self.summary.figures.actual.misses;
        let [evicted, too_large] = [avoidable.evicted, avoidable.too_large];
        Some(format!(
            "{chief} Only evicted and oversized objects depend on these settings: {} of requests \
             and {} of bytes.",
            percent_of(evicted.requests.saturating_add(too_large.requests), total.requests),
            percent_of(evicted.bytes.saturating_add(too_large.bytes), total.bytes),
        ))
    }
}
