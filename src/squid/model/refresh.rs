//! `refresh_pattern`: how long Squid serves a copy without asking the origin.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::signature;
use crate::cache::request::{Facts, Request, Served, Storable};
use crate::squid::conf::{Directive, SquidConfError, is_on, named};
use crate::squid::regex::{Expression, RegexList};

const YEAR_MINUTES: i64 = 365 * 24 * 60;

/// What a reply said of its lifetime.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Dates {
    /// From `max-age` or Expires.
    pub lifetime_seconds: Option<u32>,
    /// How old Last-Modified was when the reply came.
    pub unmodified_seconds: Option<u32>,
    pub facts: Facts,
}

impl Dates {
    /// `None` unless the request is a miss whose logs tell.
    pub fn of(request: &Request) -> Option<Self> {
        let now = u32::try_from(request.time_ms / 1000).unwrap_or(u32::MAX);
        let is_told = request.facts.has(Facts::HAS_DATES) || request.expires != 0;
        (is_told && request.served == Served::Miss).then(|| Self {
            lifetime_seconds: (request.expires != 0).then(|| request.expires.saturating_sub(now)),
            unmodified_seconds: (request.modified != 0)
                .then(|| now.saturating_sub(request.modified)),
            facts: request.facts,
        })
    }
}

/// The numbers and options of one line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Limits {
    pub min_seconds: u32,
    share: f64,
    max_seconds: u32,
    pub override_expire: bool,
    override_lastmod: bool,
    pub reload_into_ims: bool,
    pub ignore_reload: bool,
    /// The words of Cache-Control that no longer bar storing.
    pub ignored: Facts,
}

impl Limits {
    /// Squid's checks, in Squid's order: an expiry, the maximum, Last-Modified, then the minimum.
    pub fn is_fresh(&self, dates: &Dates, age: u32) -> bool {
        let is_young = age < self.min_seconds;
        let (is_fresh, is_overridden) = match (dates.lifetime_seconds, dates.unmodified_seconds) {
            (Some(lifetime), _) => (age < lifetime, self.override_expire),
            _ if age > self.max_seconds => (false, false),
            (None, Some(unmodified @ 1..)) => {
                (age < (f64::from(unmodified) * self.share) as u32, self.override_lastmod)
            }
            (None, _) => (is_young, false),
        };
        let may_override = is_overridden && is_young && !dates.facts.has(Facts::MUST_REVALIDATE);
        (is_fresh || may_override) && !dates.facts.has(Facts::NO_CACHE | Facts::PRIVATE)
    }

    /// Whether some request may miss that would hit under `other`.
    pub fn may_be_stricter_than(&self, other: &Self) -> bool {
        self.may_be_shorter_than(other)
            || other.ignore_reload && !self.ignore_reload
            || other.reload_into_ims && !self.reload_into_ims
            || other.ignored.without(self.ignored) != Facts::NONE
    }

    /// Whether some reply may go stale sooner than under `other`.
    pub fn may_be_shorter_than(&self, other: &Self) -> bool {
        self.min_seconds < other.min_seconds
            || self.share < other.share
            || self.max_seconds < other.max_seconds
            || other.override_expire && !self.override_expire
            || other.override_lastmod && !self.override_lastmod
    }
}

#[derive(Debug)]
pub(crate) struct Pattern {
    limits: Limits,
    /// The line as the operator wrote it.
    pub source: String,
}

#[derive(Debug)]
pub(crate) struct Patterns {
    pub lines: Vec<Pattern>,
    /// Those of the lines, up to one that matches every URL.
    regexes: Option<Arc<RegexList>>,
    /// The index of that line.
    catch_all: usize,
    /// For a URL that matches no line.
    otherwise: Limits,
    pub signature: u64,
}

impl Patterns {
    pub(super) const DIRECTIVES: &str = "refresh_pattern reload_into_ims";

    pub(super) fn read(directives: &[Directive], faults: &mut Vec<String>) -> Self {
        let reload_into_ims = is_on(directives, "reload_into_ims");
        let otherwise =
            Limits { share: 0.2, max_seconds: 3 * 24 * 3600, reload_into_ims, ..Limits::default() };
        let signature = signature(&format!("{otherwise:?}"), 0);
        let mut patterns =
            Self { lines: Vec::new(), regexes: None, catch_all: 0, otherwise, signature };
        let mut regexes = Vec::new();
        for directive in named(directives, "refresh_pattern") {
            patterns.signature = super::signature(&directive.args.join(" "), patterns.signature);
            match read_line(directive, otherwise) {
                Ok((regex, pattern)) => {
                    regexes.push(regex);
                    patterns.lines.push(pattern);
                }
                Err(error) => faults.push(error.to_string()),
            }
        }
        patterns.catch_all = regexes.iter().take_while(|it| !it.matches_all()).count();
        regexes.truncate(patterns.catch_all);
        let refused = |problem| faults.push(format!("refresh_pattern: {problem}"));
        patterns.regexes = RegexList::of(regexes).map_err(refused).ok();
        patterns
    }

    /// The index of the line for this store ID; past the end if none matches.
    pub fn find(&self, id: &[u8]) -> usize {
        self.regexes.as_ref().and_then(|list| list.find(id)).unwrap_or(self.catch_all)
    }

    pub fn limits(&self, index: usize) -> &Limits {
        self.lines.get(index).map_or(&self.otherwise, |line| &line.limits)
    }

    /// Whether a request is a miss whose reply had no lifetime and no Last-Modified. Squid stores
    /// it, and only a pattern's minimum keeps it fresh.
    #[inline]
    pub fn lives_by_minimum(request: &Request) -> bool {
        request.facts.has(Facts::HAS_DATES)
            && request.modified | request.expires == 0
            && request.served == Served::Miss
            && request.storable != Storable::No
    }

    /// Whether any line stores what Cache-Control forbids.
    pub fn ignore_control(&self) -> bool {
        self.lines.iter().any(|line| line.limits.ignored != Facts::NONE)
    }
}

fn read_line(
    directive: &Directive,
    otherwise: Limits,
) -> Result<(Arc<Expression>, Pattern), SquidConfError> {
    let first = directive.arg(0, "the regular expression")?;
    let at = usize::from(matches!(first, "-i" | "+i"));
    let regex = Expression::posix(directive.arg(at, "the regular expression")?, first == "-i")
        .ok_or_else(|| directive.error("we cannot match this regular expression"))?;
    let seconds = |index| Ok(directive.integer(index)?.clamp(0, YEAR_MINUTES) as u32 * 60);
    let percent = directive.arg(at + 2, "the percentage")?.trim_end_matches('%');
    let percent: f64 =
        percent.parse().map_err(|_| directive.error("the percentage is no number"))?;
    let has = |option: &str| directive.args.iter().skip(at + 4).any(|arg| arg == option);
    let limits = Limits {
        min_seconds: seconds(at + 1)?,
        share: percent.max(0.0) / 100.0,
        max_seconds: seconds(at + 3)?,
        override_expire: has("override-expire"),
        override_lastmod: has("override-lastmod"),
        reload_into_ims: has("reload-into-ims") || otherwise.reload_into_ims,
        ignore_reload: has("ignore-reload"),
        ignored: Facts::NO_STORE.when(has("ignore-no-store"))
            | Facts::PRIVATE.when(has("ignore-private")),
    };
    Ok((regex, Pattern { limits, source: directive.source.clone() }))
}
