//! Puts real misses down to the settings that cause them, and proposes a change for each large cause.
//!
//! Each miss has at most one cause here. Misses for want of space, first requests and replies that
//! may not be stored are the engine's to count.

mod denied;
mod files;
mod mirrors;
mod ranges;
mod sizes;
mod stale;
mod table;

use std::sync::Arc;

use self::denied::Denied;
use self::mirrors::Mirrors;
use self::ranges::Ranges;
use self::sizes::Sizes;
use self::stale::Stale;
use super::Notes;
use super::{Cause, RuleFile};
use crate::cache::request::{Batch, Effect, Facts, Request, Served, Storable, Timing};
use crate::squid::model::{Asked, Model, Naming, Patterns, Share};
use crate::squid::profile::{SquidProfile, Workers};
use crate::units::MB;

/// A cause is worth a trial from this share of the requests, or of the bytes.
const LARGE: f64 = 0.01;
/// A host or a kind of file is named in a fix from this share.
const WORTH_NAMING: f64 = 0.001;
/// The most hosts that one fix names.
const MOST_HOSTS: usize = 32;

/// A change to squid.conf, not yet simulated.
#[derive(Clone, Debug)]
pub(crate) struct Proposal {
    pub cause: Cause,
    /// Tells apart changes against one cause that are no alternatives to each other.
    slot: u64,
    /// The misses that it is meant for, under a digest of each host or kind that it names.
    parts: Vec<(u64, Share)>,
    pub finding: String,
    /// Empty, or a sentence to follow all others.
    pub sites: String,
    pub lines: Vec<String>,
    pub rule_file: Option<RuleFile>,
    pub risk: Option<String>,
}

impl Proposal {
    fn new(cause: Cause, misses: Share, finding: String, lines: Vec<String>) -> Self {
        Self {
            cause,
            slot: 0,
            parts: vec![(0, misses)],
            finding,
            sites: String::new(),
            lines,
            rule_file: None,
            risk: None,
        }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.cause, self.slot) == (other.cause, other.slot)
    }

    /// What the operator would write.
    pub fn change(&self) -> (&[String], Option<&RuleFile>) {
        (&self.lines, self.rule_file.as_ref())
    }

    pub fn misses(&self) -> Share {
        self.parts.iter().map(|(_, misses)| *misses).sum()
    }

    /// The misses of the hosts and kinds that `earlier` did not name.
    pub fn misses_beyond(&self, earlier: &Self) -> Share {
        let is_new = |name: u64| earlier.parts.iter().all(|(known, _)| *known != name);
        self.parts.iter().filter(|(name, _)| is_new(*name)).map(|(_, misses)| *misses).sum()
    }

    /// Today's Squid with these very lines, so that what is forecast is what is advised.
    pub fn apply(&self, today: &Model) -> Option<Arc<Model>> {
        let profile = today.profile.advised(&self.lines).ok()?;
        let profile = SquidProfile { block_bytes: today.profile.block_bytes, ..profile };
        let unwritten = self.rule_file.as_ref().map(|file| (&*file.path, &*file.text));
        Some(Arc::new(Model::new(&profile, unwritten)))
    }
}

pub(crate) struct Causes {
    pub all: Share,
    simultaneous: Share,
    /// Misses at one worker on what another had fetched.
    other_worker: Share,
    denied: Denied,
    ranges: Ranges,
    sizes: Sizes,
    stale: Stale,
    mirrors: Mirrors,
}

impl Causes {
    /// The tables take about `memory_bytes` in all. `seed` is that of the URL hash.
    pub fn new(memory_bytes: u64, seed: u64) -> Self {
        Self {
            all: Share::default(),
            simultaneous: Share::default(),
            other_worker: Share::default(),
            denied: Denied::default(),
            ranges: Ranges::within(memory_bytes / 4),
            sizes: Sizes::within(memory_bytes / 4),
            stale: Stale::within(memory_bytes / 4),
            mirrors: Mirrors::new(seed),
        }
    }

    /// `seen` is `logged` under today's configuration.
    pub fn observe(&mut self, today: &Model, logged: &Batch, seen: &Batch) {
        let sizes = today.profile.min_object_bytes..today.largest_bytes;
        let may_rename = !matches!(today.naming, Naming::Unknown { .. });
        for (request, ours) in logged.requests.iter().zip(&seen.requests) {
            self.all.add(request, 1.0);
            let is_range = request.facts.has(Facts::RANGE);
            if is_range && ours.storable != Storable::No {
                self.ranges.observe(ours, logged.url(request.url), today);
            }
            // A full Squid may hold a file from each mirror, so that only hits show them.
            if request.served == Served::Hit && request.whole && !is_range && may_rename {
                self.mirrors.observe(ours, logged.url(request.url));
            }
            if request.served != Served::Miss || request.storable == Storable::No {
                continue;
            }
            let is_barred = ours.storable == Storable::No || ours.effect != request.effect;
            if is_barred && self.denied.observe(request, &asked(request, logged), today) || is_range
            {
                continue;
            }
            if request.effect == Effect::Changed
                || Patterns::may_refuse(request) && request.storable != Storable::Yes
            {
                self.stale.observe(ours, seen.url(ours.url), today);
            } else if request.storable == Storable::Released || !request.whole {
                continue;
            } else if ours.timing == Timing::Overlapping {
                self.simultaneous.add(request, 1.0);
            } else if !sizes.contains(&request.size) {
                self.sizes.observe(ours, request.size < sizes.start);
            } else if ours.variant != request.variant && today.profile.workers != Workers::OneCache
            {
                self.other_worker.add(request, 1.0);
            } else if may_rename {
                self.mirrors.observe(ours, logged.url(request.url));
            }
        }
    }

    pub fn proposals(&self, today: &Model) -> Vec<Proposal> {
        let all = self.all;
        let mut proposals = self.denied.proposals(today, all);
        proposals.extend(self.ranges.proposals(today, all));
        proposals.extend(self.sizes.proposals(today, all));
        proposals.extend(self.stale.proposal(today, all));
        proposals.extend(self.mirrors.proposal(today, all));
        proposals.extend(collapse(today, self.simultaneous, all));
        proposals.extend(share_a_store(today, self.other_worker, all));
        proposals.retain(|proposal| proposal.misses().of(all) >= LARGE);
        proposals
    }

    /// Adds the large causes that have no proposal.
    pub fn add_notes(&self, notes: &mut Notes) {
        for sentence in self.ranges.note(self.all).into_iter().chain(self.stale.note(self.all)) {
            notes.sentences.push(sentence);
            notes.is_incomplete = true;
        }
    }
}

fn asked<'a>(request: &Request, batch: &'a Batch) -> Asked<'a> {
    let is_head = request.facts.has(Facts::HEAD);
    Asked { url: batch.url(request.url), is_head, content_type: batch.content_type(request) }
}

/// The subject of a finding.
fn how_many(misses: Share, all: Share) -> String {
    let [requests, bytes] =
        [0, 1].map(|it| 100.0 * misses.amounts()[it] / all.amounts()[it].max(1.0));
    format!("{requests:.1}% of the requests, with {bytes:.1}% of the bytes,")
}

/// The advice to take out every line of one directive.
fn removals(today: &Model, name: &str) -> Vec<String> {
    today.lines(name).into_iter().map(SquidProfile::removal).collect()
}

fn collapse(today: &Model, misses: Share, all: Share) -> Option<Proposal> {
    let finding = format!(
        "{} missed while Squid was already fetching the same object for another client.",
        how_many(misses, all)
    );
    let mut lines = removals(today, "collapsed_forwarding");
    lines.push("collapsed_forwarding on".to_owned());
    let risk =
        "A client that waits for a reply which turns out to be uncacheable is delayed by it.";
    let proposal = Proposal::new(Cause::Simultaneous, misses, finding, lines);
    today.collapsing.is_none().then(|| Proposal { risk: Some(risk.to_owned()), ..proposal })
}

fn share_a_store(today: &Model, misses: Share, all: Share) -> Option<Proposal> {
    let squid = &today.profile;
    let Workers::Separate { count, .. } = squid.workers else { return None };
    let finding = format!(
        "{} missed at one of the {count} workers after another had fetched the object.",
        how_many(misses, all)
    );
    let Some(dir) = today.directives().iter().find(|it| it.name == "cache_dir") else {
        let mut lines =
            [removals(today, "memory_cache_shared"), removals(today, "cache_mem")].concat();
        lines.push("memory_cache_shared on".to_owned());
        lines.push(format!("cache_mem {} MB", squid.capacity_bytes().div_ceil(MB)));
        return Some(Proposal::new(Cause::Workers, misses, finding, lines));
    };
    let parent = std::path::Path::new(dir.args.get(1)?).parent()?;
    let mut line =
        format!("cache_dir rock {} {}", parent.join("rock").display(), squid.capacity_bytes() / MB);
    if today.largest_bytes > squid.max_object_bytes {
        line += &format!(" max-size={}", today.largest_bytes);
    }
    let lines = [removals(today, "cache_dir"), vec![line]].concat();
    let risk = "The new store begins empty, and needs squid -z. It takes as much disk as the old \
                directories, which can then be deleted.";
    Some(Proposal {
        risk: Some(risk.to_owned()),
        ..Proposal::new(Cause::Workers, misses, finding, lines)
    })
}
