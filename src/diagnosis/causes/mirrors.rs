//! Files that several hosts serve under the same path and with the same size.
//!
//! A sample of the file names is followed, each with the first URL that it was asked for by. The
//! same name from another site makes a pair of folders: what is left of the two URLs before the
//! path that they share.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::files::{self, escaped, is_plain, sites_sentence};
use super::table::{Counted, Table};
use super::{MOST_HOSTS, Proposal, WORTH_NAMING, how_many, removals};
use crate::cache::request::{Request, Served, SizeSource};
use crate::collections::hash::url_key;
use crate::collections::keyed_map::KeyedMap;
use crate::diagnosis::{Cause, RuleFile};
use crate::squid::log::url;
use crate::squid::model::{FILE_HELPER, Model, Naming, Share};

/// The sample is halved when it has this many names.
const MOST_FILES: usize = 7 << 10;
const LONGEST_URL: usize = 400;
const MOST_KINDS: usize = 16;

/// Two sites are mirrors from this many equal files, if few differ.
const FEWEST_EQUAL: u32 = 5;
const MOST_DIFFERING: f64 = 0.02;
/// Two servers' headers differ by less than this.
const HEADER_DOUBT_BYTES: u64 = 200;
/// Smaller files are too easily of one size by chance, when sizes include headers.
const SMALLEST_ESTIMATED_BYTES: u64 = 2000;

/// Where packages put Squid's helpers; Debian's place is first.
const HELPER_FOLDERS: [&str; 4] =
    ["/usr/lib/squid", "/usr/lib64/squid", "/usr/libexec/squid", "/usr/local/squid/libexec"];
const RULE_FILE: &str = "lrv-store-id.rules";

const RISK: &str = "Squid will answer a request to any of these hosts with a file from another. If \
    one of them has other content under the same path, or is not to be trusted, clients get wrong \
    content. Check that each is a true mirror, and best keep to files whose signatures clients check.";

struct File {
    url: Box<[u8]>,
    key: u64,
    size: u64,
    is_exact: bool,
    /// A bit for each other site that has been compared with it, by a hash.
    compared: u64,
}

#[derive(Default)]
struct Pair {
    /// The first requests to one site that missed, for what had come from the other.
    misses: Share,
    /// The folders below the pair that hold all the equal files; `None` before the first.
    shared: Option<Vec<u8>>,
    /// For each kind, how many files were equal and how many differed.
    kinds: BTreeMap<String, (u32, u32)>,
}

impl Counted for Pair {
    fn misses(&self) -> Share {
        self.misses
    }
}

pub(super) struct Mirrors {
    /// By a hash of the name, which is in the sample if it has `halvings` zeros in its middle.
    files: KeyedMap<File>,
    halvings: u32,
    /// By the two folders, in order and with a blank between.
    pairs: Table<Pair>,
    seed: u64,
}

/// Folders with the same content.
#[derive(Default)]
struct Set<'a> {
    folders: BTreeSet<String>,
    kinds: BTreeSet<&'a str>,
}

impl Mirrors {
    pub fn new(seed: u64) -> Self {
        Self { files: KeyedMap::default(), halvings: 0, pairs: Table::default(), seed }
    }

    #[inline]
    pub fn observe(&mut self, request: &Request, url: &[u8]) {
        let name = &url[memchr::memrchr(b'/', url).unwrap_or(0)..];
        let name = url_key(name, self.seed);
        if (name >> 24).trailing_zeros() >= self.halvings {
            self.follow(name, request, url);
        }
    }

    #[inline(never)]
    fn follow(&mut self, name: u64, request: &Request, url: &[u8]) {
        let is_exact = request.size_source == SizeSource::Exact;
        let is_telling =
            url.len() <= LONGEST_URL && (is_exact || request.size >= SMALLEST_ESTIMATED_BYTES);
        let Some(kind) = files::kind(url).filter(|kind| is_telling && files::is_static(kind))
        else {
            return;
        };
        let Some(first) = self.files.get_mut(&name) else {
            let file = File {
                url: url.into(),
                key: request.key,
                size: request.size,
                is_exact,
                compared: 0,
            };
            self.files.insert(name, file);
            if self.files.len() >= MOST_FILES {
                self.halvings += 1;
                self.files.retain(|name, _| (name >> 24).trailing_zeros() >= self.halvings);
            }
            return;
        };
        let bit = 1 << (url_key(files::site(url), self.seed) % 64);
        if first.key == request.key
            || first.compared & bit != 0
            || files::site(url) == files::site(&first.url)
        {
            return;
        }
        first.compared |= bit;
        let path = shared_path(url, &first.url);
        let mut folders = [url, &first.url].map(|url| &url[..url.len() - path.len()]);
        folders.sort_unstable();
        if !folders.iter().all(|folder| is_plain(folder)) {
            return;
        }
        let slack = if is_exact && first.is_exact { 0 } else { HEADER_DOUBT_BYTES };
        let pair = self.pairs.entry(&folders.join(&b' '));
        if pair.kinds.len() >= MOST_KINDS && !pair.kinds.contains_key(kind) {
            return;
        }
        let (equal, differing) = pair.kinds.entry(kind.to_owned()).or_default();
        if first.size.abs_diff(request.size) > slack {
            *differing += 1;
            return;
        }
        *equal += 1;
        if request.served == Served::Miss {
            pair.misses.add(request, f64::from(self.halvings).exp2());
        }
        let shared = pair.shared.get_or_insert_with(|| path.to_vec());
        let common = shared.iter().zip(path).take_while(|(a, b)| a == b).count();
        shared.truncate(common - url::file_name(&shared[..common]).len());
    }

    pub fn proposal(&self, today: &Model, all: Share) -> Option<Proposal> {
        let mut pairs = Vec::new();
        for (name, pair) in self.pairs.heaviest(all, WORTH_NAMING / 4.0) {
            let is_alike = |(equal, differing): (u32, u32)| {
                f64::from(differing) <= MOST_DIFFERING * f64::from(equal)
            };
            let kinds = Vec::from_iter(pair.kinds.iter().filter(|(_, counts)| is_alike(**counts)));
            let shared = pair.shared.as_deref().and_then(|it| str::from_utf8(it).ok());
            if let (Some((a, b)), Some(shared)) = (name.split_once(' '), shared)
                && kinds.iter().map(|(_, (equal, _))| equal).sum::<u32>() >= FEWEST_EQUAL
                && pairs.len() < MOST_HOSTS
            {
                pairs.push(([a, b], shared, kinds, (url_key(name.as_bytes(), 0), pair.misses)));
            }
        }
        let known = Vec::from_iter(
            pairs
                .iter()
                .flat_map(|(roots, shared, ..)| roots.map(|root| format!("{root}{shared}"))),
        );
        let mut sets: Vec<Set<'_>> = Vec::new();
        for (roots, shared, kinds, _) in &pairs {
            // Few files may all lie in one corner of a folder that another pair shows to be mirrored.
            let mut cuts = shared.match_indices('/').map(|(at, _)| &shared[..=at]);
            let shared =
                cuts.find(|cut| roots.iter().any(|root| known.contains(&format!("{root}{cut}"))))?;
            let folders = BTreeSet::from(roots.map(|root| format!("{root}{shared}")));
            if !folders.iter().all(|folder| is_plain(folder.as_bytes())) {
                continue;
            }
            let mut set =
                Set { folders, kinds: kinds.iter().map(|(kind, _)| kind.as_str()).collect() };
            let (joined, apart): (Vec<_>, _) =
                sets.into_iter().partition(|it| !it.folders.is_disjoint(&set.folders));
            for other in joined {
                set.folders.extend(other.folders);
                set.kinds.extend(other.kinds);
            }
            sets = apart;
            sets.push(set);
        }
        sets.sort_by(|a, b| a.folders.cmp(&b.folders));
        let parts = Vec::from_iter(pairs.iter().map(|(.., part)| *part));
        let misses = parts.iter().map(|(_, misses)| *misses).sum();
        let folders = Vec::from_iter(sets.iter().flat_map(|set| &set.folders).map(String::as_str));
        let finding = format!(
            "{} fetched a file that Squid already had from a mirror, with the same path and size.",
            how_many(misses, all)
        );
        let file = RuleFile { path: rule_path(today), text: rules(&sets, today) };
        let helpers = HELPER_FOLDERS.map(|folder| Path::new(folder).join(FILE_HELPER));
        let helper = helpers.iter().find(|helper| helper.exists()).unwrap_or(&helpers[0]);
        let mut lines = removals(today, "store_id_program");
        lines.push(format!("store_id_program {} {}", helper.display(), file.path.display()));
        (!sets.is_empty()).then(|| Proposal {
            parts,
            sites: sites_sentence(&folders),
            rule_file: Some(file),
            risk: Some(RISK.to_owned()),
            ..Proposal::new(Cause::Mirrors, misses, finding, lines)
        })
    }
}

/// The longest ending of whole path segments that two URLs of the same file name share.
fn shared_path<'a>(url: &'a [u8], other: &[u8]) -> &'a [u8] {
    let (path, other) = (&url[files::site(url).len()..], &other[files::site(other).len()..]);
    let same = path.iter().rev().zip(other.iter().rev()).take_while(|(a, b)| a == b).count();
    let ending = &path[path.len() - same..];
    &ending[memchr::memchr(b'/', ending).unwrap_or(ending.len())..]
}

/// Each set goes by the URLs of its first folder. Today's rules follow, for all else.
fn rules(sets: &[Set<'_>], today: &Model) -> String {
    let mut text = String::new();
    for set in sets {
        let (pattern, first) = (files::pattern(set.kinds.iter().copied()), set.folders.first());
        for (folder, first) in set.folders.iter().zip(first.into_iter().cycle()) {
            // The helper matches its whole input, in which a blank follows the URL.
            text += &format!("^{}{pattern}(\\s|$)\t{first}$1\n", escaped(folder));
        }
    }
    if let Naming::ByRules(ids) = &today.naming {
        text += &ids.text;
    }
    text
}

/// Beside squid.conf, if that folder can be named in it.
fn rule_path(today: &Model) -> PathBuf {
    let conf = today.directives().first().and_then(|it| std::path::absolute(&it.file).ok());
    let is_nameable =
        |path: &PathBuf| path.to_str().is_some_and(|it| is_plain(&it.as_bytes()[1..]));
    let beside = conf.map(|conf| conf.with_file_name(RULE_FILE)).filter(is_nameable);
    beside.unwrap_or_else(|| Path::new("/etc/squid").join(RULE_FILE))
}
