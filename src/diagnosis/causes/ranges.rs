//! Ranges that Squid passes on, and files that it fetches whole for little.

use super::files::{is_plain, sites_sentence};
use super::table::{Counted, Table};
use super::{MOST_HOSTS, Proposal, WORTH_NAMING, how_many, removals, sizes};
use crate::cache::request::{Request, Served, SizeSource};
use crate::collections::hash::url_key;
use crate::diagnosis::Cause;
use crate::diagnosis::PREFETCH_ACL;
use crate::forecast::doubts::{GRAVE_SHARE, NEEDS_RANGES};
use crate::squid::log::url;
use crate::squid::model::{Model, Recent, Share};
use crate::units::format_bytes;

/// Clients that take this share of their files' bytes read them whole: the rest is under way.
const DENSE: f64 = 0.8;

#[derive(Default)]
struct Host {
    misses: Share,
    /// The sizes of the files, each once.
    file_bytes: f64,
    largest_bytes: u64,
}

impl Counted for Host {
    fn misses(&self) -> Share {
        self.misses
    }
}

pub(super) struct Ranges {
    hosts: Table<Host>,
    files: Recent<()>,
    /// Ranges that were passed on, of files whose sizes the logs do not show.
    unsized_misses: Share,
    /// The ranges that made today's Squid fetch a whole file, with the bytes of those files.
    prefetches: Share,
    /// Of all ranges.
    taken_bytes: f64,
}

impl Ranges {
    pub fn within(memory_bytes: u64) -> Self {
        let (hosts, unsized_misses, prefetches) = Default::default();
        Self {
            hosts,
            files: Recent::within(memory_bytes),
            unsized_misses,
            prefetches,
            taken_bytes: 0.0,
        }
    }

    pub fn observe(&mut self, request: &Request, url: &[u8], today: &Model) {
        self.taken_bytes += request.bytes as f64;
        let host = url::host(url);
        match (request.served, request.whole) {
            (Served::Miss, true) => {
                self.prefetches.add(&Request { bytes: request.size, ..*request }, 1.0)
            }
            (Served::Miss, false) if request.size_source == SizeSource::Unknown => {
                self.unsized_misses.add(request, 1.0)
            }
            (Served::Miss, false) if is_plain(host) => {
                let is_new = self.files.replace(request.object_key(), ()).is_none();
                let host = self.hosts.entry(host);
                host.misses.add(request, 1.0);
                // A file that cannot be stored would be fetched for each range anew.
                let fits =
                    request.size < sizes::highest_limit(&today.profile).max(today.largest_bytes);
                host.file_bytes += if is_new || !fits { request.size as f64 } else { 0.0 };
                host.largest_bytes = host.largest_bytes.max(if fits { request.size } else { 0 });
            }
            _ => {}
        }
    }

    pub fn proposals(&self, today: &Model, all: Share) -> impl Iterator<Item = Proposal> {
        let hosts = self.hosts.heaviest(all, WORTH_NAMING).into_iter();
        let (dense, sparse) =
            hosts.partition(|(_, host)| host.misses.bytes >= DENSE * host.file_bytes);
        let proposals = [(Cause::Ranges, dense), (Cause::SparseRanges, sparse)];
        proposals
            .map(|(cause, hosts)| prefetch(cause, hosts, today, all))
            .into_iter()
            .chain(self.stop(today))
    }

    fn stop(&self, today: &Model) -> Option<Proposal> {
        let finding = format!(
            "range_offset_limit made Squid fetch {} of whole files, while clients took {} in ranges.",
            format_bytes(self.prefetches.bytes as u64),
            format_bytes(self.taken_bytes as u64),
        );
        let proposal = Proposal::new(
            Cause::Prefetch,
            self.prefetches,
            finding,
            removals(today, "range_offset_limit"),
        );
        let is_wasteful =
            self.taken_bytes < DENSE * self.prefetches.bytes && !proposal.lines.is_empty();
        let risk =
            "Ranges will then go to the origin, so there are fewer hits, and fewer bytes fetched.";
        is_wasteful.then(|| Proposal { risk: Some(risk.to_owned()), ..proposal })
    }

    pub fn note(&self, all: Share) -> Option<String> {
        (self.unsized_misses.of(all) > GRAVE_SHARE).then(|| {
            format!(
                "{} were ranges that Squid passed on. Whether range_offset_limit would gain or lose \
                 cannot be told: {NEEDS_RANGES}.",
                how_many(self.unsized_misses, all)
            )
        })
    }
}

fn prefetch(cause: Cause, mut hosts: Vec<(&str, &Host)>, today: &Model, all: Share) -> Proposal {
    hosts.truncate(MOST_HOSTS);
    let misses: Share = hosts.iter().map(|(_, host)| host.misses).sum();
    let file_bytes: f64 = hosts.iter().map(|(_, host)| host.file_bytes).sum();
    let mut names = Vec::from_iter(hosts.iter().map(|(name, _)| *name));
    let finding = format!(
        "{} were ranges that Squid passed on: {} out of files of {}.",
        how_many(misses, all),
        format_bytes(misses.bytes as u64),
        format_bytes(file_bytes as u64),
    );
    let sites = sites_sentence(&names);
    names.sort_unstable();
    let mut lines = sizes::lines_to_fit(
        today,
        hosts.iter().map(|(_, host)| host.largest_bytes).max().unwrap_or(0),
    );
    // The first line that matches counts, so today's lines move behind the new one.
    let rule = format!("range_offset_limit none {PREFETCH_ACL}");
    lines.extend(removals(today, "range_offset_limit"));
    lines.extend([format!("acl {PREFETCH_ACL} dstdomain -n {}", names.join(" ")), rule.clone()]);
    lines.extend(
        today.lines("range_offset_limit").into_iter().filter(|&it| it != rule).map(str::to_owned),
    );
    let risk = "A client that asks for a late range waits until Squid has fetched all before it. If \
                these hosts' clients come to read only parts of files, the origin sends more than today.";
    Proposal {
        sites,
        parts: hosts
            .iter()
            .map(|(name, host)| (url_key(name.as_bytes(), 0), host.misses))
            .collect(),
        risk: Some(risk.to_owned()),
        ..Proposal::new(cause, misses, finding, lines)
    }
}
