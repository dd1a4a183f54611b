//! Whether a copy would still be fresh under other `refresh_pattern` lines.
//!
//! Ages are those in a cache that evicts nothing. A real one fetches an object again sooner, so its
//! copies are younger, but it pays a miss for that which the stores count.

use serde::{Deserialize, Serialize};

use super::recent::Recent;
use super::refresh::{Dates, Limits};
use crate::cache::request::{Effect, Facts, Request, Served, SizeSource};
use crate::forecast::constants::RELOAD_SHARE;
use crate::forecast::doubts::{Doubt, Open};

/// Two replies with the same body differ by less than this in their headers.
const HEADER_JITTER_BYTES: u64 = 200;

/// The copy of an object that the edited Squid holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Version {
    pub size: Option<u64>,
    pub modified: u32,
    dates: Option<Dates>,
    /// When it was fetched or confirmed, in epoch seconds, and when the real Squid's copy was.
    validated: u32,
    really_validated: u32,
}

impl Version {
    pub fn is_that_of(&self, request: &Request) -> bool {
        let is_dated = self.modified != 0 && request.modified != 0;
        let slack = if request.size_source == SizeSource::Exact && is_dated {
            0
        } else {
            HEADER_JITTER_BYTES
        };
        let is_sized = request.size_source != SizeSource::Unknown;
        (!is_dated || self.modified == request.modified)
            && self.size.is_none_or(|size| !is_sized || size.abs_diff(request.size) <= slack)
    }

    /// Takes in what a request that is fetched or confirmed now shows.
    pub fn renew(&mut self, request: &Request) {
        self.validated = seconds(request);
        if request.size_source != SizeSource::Unknown {
            self.size = Some(request.size);
        }
        if let Some(dates) = Dates::of(request) {
            (self.dates, self.modified) = (Some(dates), request.modified);
        }
    }

    /// Comes last for every request.
    pub fn note_real(&mut self, request: &Request) {
        if request.served == Served::Miss || request.facts.has(Facts::REVALIDATED) {
            self.really_validated = seconds(request);
        }
        self.dates = self.dates.or(Dates::of(request));
    }
}

fn seconds(request: &Request) -> u32 {
    u32::try_from(request.time_ms / 1000).unwrap_or(u32::MAX)
}

/// For each host, the recent share of revalidations in which it sent an unchanged object again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Origins(Recent<f32>);

impl Origins {
    pub fn new() -> Self {
        Self(Recent::within(0))
    }

    pub fn observe(&mut self, host: u64, sent_again: bool) {
        let share = self.0.get(host).unwrap_or(f32::from(sent_again));
        self.0.insert(host, share + (f32::from(sent_again) - share) / 8.0);
    }

    pub fn sends_again(&self, host: u64) -> Option<bool> {
        self.0.get(host).map(|share| share > 0.5)
    }
}

/// A repeated request for an object, under today's and the edited `refresh_pattern`.
pub(super) struct Repeat<'a> {
    pub today: &'a Limits,
    pub edited: &'a Limits,
    /// Whether today's Squid kept no copy, so that its log shows nothing of revalidation.
    pub is_new_to_cache: bool,
    pub sends_again: Option<bool>,
}

impl Repeat<'_> {
    /// Sets the request's effect, and the copy's age. Returns whether an outdated copy answers it.
    pub fn apply(&self, request: &mut Request, copy: &mut Version, doubt: &mut Doubt) -> bool {
        let (differs, now) = (self.today != self.edited, seconds(request));
        let is_reload = request.facts.has(Facts::CLIENT_RELOAD);
        let is_real_hit = request.served == Served::Hit;
        let fresh = |limits: &Limits, since: u32| {
            copy.dates.map(|dates| limits.is_fresh(&dates, now.saturating_sub(since)))
        };
        let is_fresh = fresh(self.edited, copy.validated);
        let was_fresh = fresh(self.today, copy.really_validated);
        let spares_reloads = |limits: &Limits| limits.ignore_reload || limits.reload_into_ims;

        if is_real_hit && spares_reloads(self.today) && !spares_reloads(self.edited) {
            match is_reload {
                true => request.force_fetch(),
                false => doubt.may_miss(RELOAD_SHARE, Open::Freshness),
            }
        }
        let keeps_copy = match request.effect {
            Effect::Changed if differs && was_fresh != Some(true) => {
                // Without the dates, a longer pattern is taken to be meant for these replies.
                let is_young = now.saturating_sub(copy.validated) < self.edited.min_seconds;
                let keeps_copy = is_fresh.unwrap_or(is_young);
                match (is_fresh, keeps_copy) {
                    (None, true) => doubt.may_miss(1.0, Open::Freshness),
                    (None, false) => doubt.may_hit(1.0, Open::Freshness),
                    (_, true) if !request.facts.has(Facts::HAS_CONTROL) => {
                        doubt.may_miss(0.5, Open::Freshness);
                    }
                    _ => {}
                }
                keeps_copy
            }
            Effect::Reload
                if is_reload && differs && self.edited.ignore_reload && is_fresh != Some(false) =>
            {
                true
            }
            Effect::Reload if is_reload && differs && spares_reloads(self.edited) => {
                request.effect = Effect::None;
                self.revalidate(request, copy, doubt);
                false
            }
            Effect::Reload if spares_reloads(self.edited) && !spares_reloads(self.today) => {
                doubt.may_hit(1.0, Open::Freshness);
                false
            }
            Effect::None if !copy.is_that_of(request) && !is_real_hit => false,
            Effect::None if request.facts.has(Facts::REVALIDATED) => {
                copy.validated = if is_fresh == Some(true) { copy.validated } else { now };
                return false;
            }
            Effect::None if is_real_hit && !self.edited.may_be_shorter_than(self.today) => {
                if is_fresh == Some(false) {
                    copy.validated = copy.validated.max(copy.really_validated);
                }
                return false;
            }
            Effect::None => match is_fresh {
                Some(true) => return false,
                Some(false) => {
                    self.revalidate(request, copy, doubt);
                    false
                }
                None => {
                    let may_be_stale = self.sends_again == Some(true) || is_real_hit;
                    if may_be_stale && self.sends_again != Some(false) {
                        doubt.may_miss(1.0, Open::Freshness);
                    }
                    return false;
                }
            },
            _ => false,
        };
        if !keeps_copy {
            copy.renew(request);
            return false;
        }
        let is_outdated = !copy.is_that_of(request);
        request.effect = Effect::None;
        // The stores would take another size or date for another object.
        (request.size, request.modified) = (copy.size.unwrap_or(request.size), copy.modified);
        request.facts |= Facts::MODELLED;
        is_outdated
    }

    /// Squid counts a 304 from the origin as a hit, and a second 200 as a miss.
    fn revalidate(&self, request: &mut Request, copy: &Version, doubt: &mut Doubt) {
        let is_sent_again = self.sends_again.unwrap_or(copy.dates.is_some() && copy.modified == 0);
        if is_sent_again {
            request.force_fetch();
        }
        if self.sends_again.is_none() && (self.today != self.edited || self.is_new_to_cache) {
            match is_sent_again {
                true => doubt.may_hit(1.0, Open::Revalidation),
                false => doubt.may_miss(1.0, Open::Revalidation),
            }
        }
    }
}
