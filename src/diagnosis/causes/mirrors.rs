//! Files that several hosts serve under the same path and with the same size.
//!
//! A sample of the file names is followed, each with the first URL that it was asked for by. The
//! same name from another site makes a pair of folders, from what is left of the two URLs before
//! the path that they share.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::files::{self, Files, Kind, Name, Pattern};
use super::folders::{Folder, HEADER_DOUBT_BYTES};
use super::proposal::sites_sentence;
use super::store_id::{self, Merge};
use super::table::{Counted, Table};
use super::{Observations, Proposal, Seen, freshness, guard, sizes};
use crate::cache::amounts::Amounts;
use crate::cache::request::{Facts, Served, SizeSource};
use crate::collections::hash::{scatter, url_key};
use crate::collections::keyed_map::KeyedMap;
use crate::diagnosis::Cause;
use crate::squid::log::search::last_slash;
use crate::squid::log::url;
use crate::squid::model::Model;

/// The sample is halved when it has this many names.
const MOST_FILES: usize = 7 << 9;
const LONGEST_URL: usize = 400;
const MOST_FOLDERS: usize = 64;

/// Folders are mirrors from this many sizes of equal files: segments of one length prove nothing.
const FEWEST_SIZES: u32 = 5;
/// Two servers' headers differ by about the same for every file.
const HEADER_JITTER_BYTES: i64 = 200;
/// Smaller files are too easily of one size by chance, when sizes include headers.
const SMALLEST_ESTIMATED_BYTES: u64 = 2000;

const RISK: &str = "Squid will answer a request to any of these hosts with a file from another, so one \
    that is not to be trusted can send its own. Package managers then refuse the file; other clients \
    may not. Check that you know each host.";

#[derive(Serialize, Deserialize)]
struct File {
    url: Box<[u8]>,
    key: u64,
    size: u64,
    is_exact: bool,
    /// A bit for each other site that has been compared with it, by a hash.
    compared: u64,
}

/// The files of one name in two folders.
#[derive(Default, Serialize, Deserialize)]
struct Pair {
    /// In order.
    folders: [String; 2],
    name: Name,
    /// The rest of one file's URL.
    sample: Vec<u8>,
    /// The first requests to one site that missed, for what had come from the other.
    misses: Amounts,
    /// A bit for each size, by a hash.
    sizes: u64,
    largest_bytes: u64,
    /// The least and the most by which an estimated size in the first folder was the larger.
    offsets: Option<(i64, i64)>,
    differs: bool,
    has_subfolders: bool,
}

impl Counted for Pair {
    fn misses(&self) -> Amounts {
        self.misses
    }
}

impl Pair {
    fn urls(&self) -> [Vec<u8>; 2] {
        self.folders.each_ref().map(|folder| [folder.as_bytes(), &self.sample].concat())
    }

    /// What is left of both folders without the numbers in their hosts' first labels, if it is the
    /// same. A repository's hosts may differ in all of that label, as in `cache3-fra1`.
    fn family(&self) -> Option<String> {
        let [a, b] = self.folders.each_ref().map(|folder| {
            let host = url::host(folder.as_bytes());
            let has_domain = host.last().is_some_and(u8::is_ascii_alphabetic)
                && host.iter().filter(|&&byte| byte == b'.').count() >= 2;
            let (label, rest) = folder.split_once('.').filter(|_| has_domain)?;
            let differs = |it: char| it.is_ascii_digit() || self.name.is_of_a_repository();
            Some(format!("{}.{rest}", label.replace(differs, "")))
        });
        a.filter(|a| Some(a) == b.as_ref())
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Mirrors {
    /// By a hash of the name, which is in the sample if it has `halvings` zeros in its middle.
    files: KeyedMap<File>,
    halvings: u32,
    pairs: Table<Pair>,
    hides_credentials: bool,
}

impl Mirrors {
    /// Takes a whole reply. A full Squid may hold a file from each mirror, so hits count too.
    #[inline]
    pub fn observe(&mut self, seen: &Seen<'_>, seed: u64) {
        let name = url_key(&seen.url[last_slash(seen.url).unwrap_or(0)..], seed);
        if (name >> 24).trailing_zeros() >= self.halvings {
            self.follow(name, seen, seed);
        }
    }

    #[inline(never)]
    fn follow(&mut self, name: u64, seen: &Seen<'_>, seed: u64) {
        let Seen { today: request, url, .. } = *seen;
        let is_exact = request.size_source == SizeSource::Exact;
        if url.len() > LONGEST_URL
            || !is_exact && request.size < SMALLEST_ESTIMATED_BYTES
            || request.facts.has(Facts::REDIRECT | Facts::ERROR)
            || seen.has_credentials()
            || url::has_query(url)
            || !files::may_have_a_name(url)
        {
            return;
        }
        let Some(first) = self.files.get_mut(&name) else {
            let (key, size) = (request.key, request.size);
            self.files.insert(name, File { url: url.into(), key, size, is_exact, compared: 0 });
            if self.files.len() >= MOST_FILES {
                self.halvings += 1;
                self.files.retain(|name, _| (name >> 24).trailing_zeros() >= self.halvings);
            }
            return;
        };
        let bit = 1 << (url_key(files::site(url), seed ^ name) % 64);
        if first.key == request.key
            || first.compared & bit != 0
            || files::site(url) == files::site(&first.url)
        {
            return;
        }
        first.compared |= bit;
        let Some((folders, name, rest)) = split(url, &first.url) else { return };
        let is_first = folders[0] < folders[1];
        let folders = if is_first { folders } else { [folders[1], folders[0]] };
        let key = folders
            .iter()
            .fold(seed ^ u64::from(name.form) << 8 ^ u64::from(name.ending), |key, it| {
                url_key(it, key)
            });
        let pair = self.pairs.entry(key, || Pair {
            folders: folders.map(|it| String::from_utf8_lossy(it).into_owned()),
            name,
            sample: rest.to_vec(),
            ..Pair::default()
        });
        let distance = first.size.abs_diff(request.size);
        pair.differs |= distance > if is_exact && first.is_exact { 0 } else { HEADER_DOUBT_BYTES };
        if !pair.differs && !is_exact && !first.is_exact {
            let offset =
                distance as i64 * if is_first == (request.size > first.size) { 1 } else { -1 };
            let (low, high) = pair
                .offsets
                .map_or((offset, offset), |(low, high)| (low.min(offset), high.max(offset)));
            (pair.offsets, pair.differs) = (Some((low, high)), high - low > HEADER_JITTER_BYTES);
        }
        pair.sizes |= 1 << (scatter(request.size / HEADER_DOUBT_BYTES) % 64);
        pair.has_subfolders |= rest.contains(&b'/');
        pair.largest_bytes = pair.largest_bytes.max(request.size);
        if request.served == Served::Miss {
            pair.misses += seen.amounts() * f64::from(self.halvings).exp2();
        }
        self.hides_credentials |= !request.facts.has(Facts::HAS_CREDENTIALS);
    }
}

type Folders<'a> = [&'a [u8]; 2];

/// The folders of two URLs of one file name, its form, and the rest of their paths.
fn split<'a>(url: &'a [u8], other: &'a [u8]) -> Option<(Folders<'a>, Name, &'a [u8])> {
    let name = Name::of(url).filter(|&it| it.is_fixed() && Name::of(other) == Some(it))?;
    let paths = [url, other].map(|url| &url[files::site(url).len()..]);
    let same = paths[0].iter().rev().zip(paths[1].iter().rev()).take_while(|(a, b)| a == b).count();
    let start = url.len() - same + memchr::memchr(b'/', &url[url.len() - same..])?;
    // Mirrors keep a pool at different depths, and each must have one folder in all its pairs.
    let pool = memchr::memmem::find(&url[start..], b"/pool/").map(|at| start + at + "/pool/".len());
    let rest = &url[pool.unwrap_or_else(|| files::folder(url, start, name.depth()).len())..];
    let folders = [url, other].map(|url| &url[..url.len() - rest.len()]);
    let is_fit = folders.iter().all(|it| files::is_plain(it))
        && !files::is_moving(url)
        && !files::is_moving(other);
    is_fit.then_some((folders, name, rest))
}

/// Pairs that share folders, and so content.
#[derive(Default)]
struct Set<'a> {
    folders: BTreeSet<&'a str>,
    pairs: Vec<(u64, &'a Pair)>,
}

fn sets<'a>(observed: &'a Observations) -> Vec<Set<'a>> {
    let pairs = observed.mirrors.pairs.heaviest(observed.all, 0.0, Pair::misses);
    // One vendor's numbered hosts are many, so they are judged together.
    let group = |pair: &Pair| pair.family().unwrap_or_else(|| pair.folders.join(" "));
    let mut groups = BTreeMap::<String, (u64, bool)>::new();
    for (_, pair) in &pairs {
        let (sizes, differs) = groups.entry(group(pair)).or_default();
        *sizes |= pair.sizes;
        *differs |= pair.differs
            || pair.urls().iter().any(|it| observed.folders.has_changed(it, pair.name));
    }
    let mut sets = Vec::<Set<'a>>::new();
    for &(key, pair) in &pairs {
        let (sizes, differs) = groups[&group(pair)];
        // A stranger's host could send anything, so it may send only what clients check.
        let is_checked = pair.name.kind() == Kind::Package || pair.family().is_some();
        let named: usize = sets.iter().map(|it| it.folders.len()).sum();
        let folders = BTreeSet::from(pair.folders.each_ref().map(String::as_str));
        let is_known = sets.iter().any(|it| it.folders.is_superset(&folders));
        if differs
            || sizes.count_ones() < FEWEST_SIZES
            || !is_checked
            || named >= MOST_FOLDERS && !is_known
        {
            continue;
        }
        let mut set = Set { folders, pairs: vec![(key, pair)] };
        for other in sets
            .extract_if(.., |it| pair.folders.iter().any(|folder| it.folders.contains(&**folder)))
        {
            set.folders.extend(other.folders);
            set.pairs.extend(other.pairs);
        }
        sets.push(set);
    }
    let splits = |set: &Set<'_>, pair: &Pair| {
        pair.differs && pair.folders.iter().all(|it| set.folders.contains(&**it))
    };
    sets.retain(|set| {
        let misses: Amounts = set.pairs.iter().map(|(_, it)| it.misses).sum();
        misses.share_of(observed.all) >= super::WORTH_NAMING
            && !pairs.iter().any(|(_, it)| splits(set, it))
    });
    sets.sort_by(|a, b| a.folders.cmp(&b.folders));
    sets
}

/// The set's files that have no ID yet, and the folder of IDs for them, with its limits.
fn members(
    observed: &Observations,
    today: &Model,
    set: &Set<'_>,
) -> Option<(Vec<Files>, String, Option<String>)> {
    let (mut files, mut known_id, mut line) = (Vec::new(), None, 0);
    for (_, pair) in &set.pairs {
        for (folder, url) in pair.folders.iter().zip(pair.urls()) {
            match store_id::id_of(today, &url) {
                // A further mirror joins those that today's rules have merged.
                Some(id) => {
                    known_id = known_id
                        .max(String::from_utf8(id.strip_suffix(&*pair.sample)?.to_vec()).ok())
                }
                None => files.push(Files {
                    folder: folder.clone(),
                    name: pair.name,
                    has_subfolders: pair.has_subfolders,
                }),
            }
            line = line.max(today.patterns.find(&url));
        }
    }
    if let Some(id) = known_id {
        return (files::is_plain(id.as_bytes()) && !files.is_empty()).then_some((files, id, None));
    }
    // A pattern is matched against the ID, so the files would lose the one that they have or need.
    let id = store_id::id_folder(set.folders.first()?);
    let is_inside =
        |it: &Folder| set.folders.iter().any(|folder| it.sample.starts_with(folder.as_bytes()));
    let stale = observed.folders.choose(observed.all, |it| it.stale, is_inside).non_empty();
    let has_own = today.patterns.find(&[id.as_bytes(), &set.pairs[0].1.sample].concat()) != line;
    let limits = match stale {
        Some(stale) => {
            Some(freshness::pinned(today, line, stale.iter().any(|it| it.has_lifetime), false))
        }
        None => has_own.then(|| freshness::todays_limits(today, line)),
    };
    Some((files, id, limits))
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let sets = sets(observed);
    let found =
        Vec::from_iter(sets.iter().filter_map(|it| Some((it, members(observed, today, it)?))));
    let merges = Vec::from_iter(found.iter().map(|(_, (files, id_folder, limits))| Merge {
        patterns: Pattern::all_of(files),
        id_folder: id_folder.clone(),
        limits: limits.clone(),
    }));
    let pairs = || found.iter().flat_map(|(set, _)| &set.pairs);
    let room = sizes::room(observed, today, pairs().map(|(_, it)| it.largest_bytes).max()?);
    let proposal = Proposal::new(
        Cause::Mirrors,
        "store each mirrored file once",
        pairs().map(|(key, pair)| (*key, pair.misses)).collect(),
        observed.all,
        "fetched a file that Squid already had from a mirror, with the same path and size.",
        store_id::edit(today, "lrv_mirrored", &merges)?.and(room),
    );
    Some(Proposal {
        sites: sites_sentence(found.iter().flat_map(|(set, _)| set.folders.iter().copied())),
        condition: observed
            .mirrors
            .hides_credentials
            .then(|| format!("It gains only if {}.", guard::ANONYMOUS)),
        ..proposal.at_risk(RISK)
    })
}
