//! Files that Squid fetches again, unchanged, because they count as stale.

use std::collections::BTreeMap;

use super::files::{self, escaped, is_plain, sites_sentence};
use super::table::{Counted, Table};
use super::{MOST_HOSTS, Proposal, WORTH_NAMING, how_many};
use crate::cache::request::{Effect, Facts, Request, SizeSource};
use crate::collections::hash::url_key;
use crate::diagnosis::Cause;
use crate::squid::model::{Model, Recent, Share};
use crate::squid::profile::SquidProfile;

/// Fresh for as long as it had gone unmodified, and for a day at most.
const LIMITS: &str = "1440 100% 1440";

/// A kind of file is left alone if more than this share of its refetches brought a new version.
const MOST_CHANGED: f64 = 0.02;
const FEWEST_COMPARED: f64 = 10.0;
/// Two replies with the same body differ by less than this in their headers.
const HEADER_JITTER_BYTES: u64 = 64;
/// From this share on, unchanged refetches that get no pattern are worth a note.
const NOTED_SHARE: f64 = 0.05;

/// One kind of file on one site.
#[derive(Default)]
struct Kind {
    misses: Share,
    /// Refetches that could be compared with the one before, and those that differed.
    compared: f64,
    changed: f64,
    /// Whether any reply gave a lifetime of its own.
    expires: bool,
    /// The index of the first of today's patterns that any of them matched.
    pattern: Option<usize>,
}

impl Counted for Kind {
    fn misses(&self) -> Share {
        self.misses
    }
}

pub(super) struct Stale {
    /// By the site, a blank and the kind.
    kinds: Table<Kind>,
    /// Size and Last-Modified at the latest refetch.
    versions: Recent<(u64, u32)>,
    /// Unchanged refetches of what no pattern of ours may name.
    unnamed: Share,
    name: Vec<u8>,
}

impl Stale {
    pub fn within(memory_bytes: u64) -> Self {
        let (kinds, unnamed, name) = Default::default();
        Self { kinds, versions: Recent::within(memory_bytes), unnamed, name }
    }

    /// Takes a refetch, or a miss whose reply was too short-lived to store. `id` is its store ID.
    pub fn observe(&mut self, request: &Request, id: &[u8], today: &Model) {
        let forbids = Facts::NO_CACHE
            | Facts::MUST_REVALIDATE
            | Facts::PRIVATE
            | Facts::NO_STORE
            | Facts::CLIENT_RELOAD;
        if request.facts.has(forbids) || request.size_source == SizeSource::Unknown {
            return;
        }
        let slack = if request.size_source == SizeSource::Exact { 0 } else { HEADER_JITTER_BYTES };
        let before = self.versions.replace(request.object_key(), (request.size, request.modified));
        let is_same = before.map(|(size, modified)| {
            size.abs_diff(request.size) <= slack && modified == request.modified
        });
        // Squid has shared what it refetches. What it never stored may be one user's.
        let was_stored = request.effect == Effect::Changed;
        let may_be_shared = |kind: &&str| {
            was_stored || files::is_static(kind) && request.facts.has(Facts::HAS_CONTROL)
        };
        let site = files::site(id);
        let Some(kind) = files::kind(id).filter(may_be_shared).filter(|_| is_plain(site)) else {
            let is_file = was_stored || files::kind(id).is_some_and(files::is_static);
            return self
                .unnamed
                .add(request, f64::from(u8::from(is_file && is_same == Some(true))));
        };
        self.name.clear();
        self.name.extend([site, b" ", kind.as_bytes()].into_iter().flatten());
        let kind = self.kinds.entry(&self.name);
        kind.misses.add(request, f64::from(u8::from(was_stored || before.is_some())));
        kind.compared += f64::from(u8::from(is_same.is_some()));
        kind.changed += f64::from(u8::from(is_same == Some(false)));
        kind.expires |= request.expires != 0;
        if before.is_none() || kind.pattern.is_none() {
            let pattern = today.patterns.find(id);
            kind.pattern = Some(kind.pattern.map_or(pattern, |first| first.min(pattern)));
        }
    }

    pub fn proposal(&self, today: &Model, all: Share) -> Option<Proposal> {
        let mut kinds = self.kinds.heaviest(all, WORTH_NAMING);
        kinds.retain(|(_, it)| {
            it.compared >= FEWEST_COMPARED && it.changed <= MOST_CHANGED * it.compared
        });
        kinds.truncate(MOST_HOSTS);
        let first = kinds.iter().filter_map(|(_, kind)| kind.pattern).min()?;
        let mut sites: BTreeMap<(&str, bool), Vec<&str>> = BTreeMap::new();
        for (name, kind) in &kinds {
            let (site, name) = name.split_once(' ')?;
            sites.entry((site, kind.expires)).or_default().push(name);
        }
        // The first line that matches counts, so those that match today move behind the new ones.
        let later = || today.patterns.lines.iter().skip(first).map(|line| line.source.trim());
        let mut lines = Vec::from_iter(later().map(SquidProfile::removal));
        lines.extend(sites.iter().map(|(&(site, expires), kinds)| {
            let option = if expires { " override-expire" } else { "" };
            format!(
                "refresh_pattern ^{}/{}$ {LIMITS}{option}",
                escaped(site),
                files::pattern(kinds.iter().copied())
            )
        }));
        lines.extend(later().map(str::to_owned));

        let misses = kinds.iter().map(|(_, kind)| kind.misses).sum();
        let mut names = Vec::from_iter(sites.keys().map(|(site, _)| *site));
        names.dedup();
        let finding = format!(
            "{} fetched a file again only because it counted as stale.",
            how_many(misses, all)
        );
        let sum = |count: fn(&Kind) -> f64| kinds.iter().map(|(_, kind)| count(kind)).sum::<f64>();
        let mut risk = format!(
            "When one of these files changes, clients may get the stale one for up to a day. In the \
             logs, {:.0} of {:.0} refetches brought a new version.",
            sum(|it| it.changed),
            sum(|it| it.compared),
        );
        if sites.keys().any(|(_, expires)| *expires) {
            risk += " override-expire goes against the lifetime that the origin gives, and so against HTTP.";
        }
        Some(Proposal {
            sites: sites_sentence(&names),
            parts: kinds
                .iter()
                .map(|(name, kind)| (url_key(name.as_bytes(), 0), kind.misses))
                .collect(),
            risk: Some(risk),
            ..Proposal::new(Cause::Stale, misses, finding, lines)
        })
    }

    pub fn note(&self, all: Share) -> Option<String> {
        (self.unnamed.of(all) > NOTED_SHARE).then(|| {
            format!(
                "{} fetched again a reply of the same size that counted as stale. No refresh_pattern \
                 is advised, because the logs do not show that these are files for every user: the \
                 lrv logformat shows more, and --what-if tries a pattern of your own.",
                how_many(self.unnamed, all)
            )
        })
    }
}
