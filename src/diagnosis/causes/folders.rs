//! What the logs show of each set of [`Files`] that an edit could name.

use serde::{Deserialize, Serialize};

use super::files::{self, Files, Name, Pattern};
use super::proposal::{Proposal, sites_sentence};
use super::table::{Counted, Table};
use super::{MOST_FOLDERS, Seen, WORTH_NAMING, guard, ranges};
use crate::cache::amounts::Amounts;
use crate::cache::request::{Facts, SizeSource};
use crate::collections::hash::{scatter, url_key};
use crate::squid::log::url;
use crate::squid::model::Recent;

/// Two replies with the same body differ by less than this in their headers.
const HEADER_JITTER_BYTES: u64 = 100;
/// And an estimated size is within this of the exact one.
pub(super) const HEADER_DOUBT_BYTES: u64 = 800;
const LONGEST_SAMPLE: usize = 400;

/// The misses are those of requests that are not known to carry credentials.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Folder {
    pub files: Files,
    /// One of the URLs up to any query, by which to tell what today's squid.conf does with them.
    pub sample: Vec<u8>,
    pub sample_type: Option<Vec<u8>>,
    pub denied: Amounts,
    pub stale: Amounts,
    pub reloads: Amounts,
    pub signed: Amounts,
    pub simultaneous: Amounts,
    pub ranges: ranges::Tally,
    pub largest_bytes: u64,
    /// Whether any reply gave a lifetime, and any a Last-Modified.
    pub has_lifetime: bool,
    pub has_date: bool,
    /// What every request had, and what any had.
    common: Facts,
    pub any: Facts,
}

impl Folder {
    /// Whether the log has this for every request.
    pub fn shows(&self, fact: Facts) -> bool {
        self.common.has(fact)
    }
}

impl Counted for Folder {
    fn misses(&self) -> Amounts {
        self.denied
            + self.stale
            + self.reloads
            + self.signed
            + self.simultaneous
            + self.ranges.misses
    }
}

/// What speaks against naming files, by folder and ending. It outlasts their [`Folder`].
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Marks {
    /// A bit for each form that a file which changed has.
    changed: u16,
    pub has_credentials: bool,
    /// Today's hits that may have had credentials, which a guard would take.
    pub guarded_hits: Amounts,
}

/// A file at its latest miss.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Version {
    name: Option<Name>,
    /// 0 if unknown.
    size: u64,
    is_exact: bool,
    modified: u32,
}

impl Version {
    fn differs_from(&self, other: &Self) -> bool {
        let slack = match (self.is_exact, other.is_exact) {
            (true, true) => 0,
            (false, false) => HEADER_JITTER_BYTES,
            _ => HEADER_DOUBT_BYTES,
        };
        let differ = |a: u64, b: u64, slack| a != 0 && b != 0 && a.abs_diff(b) > slack;
        differ(self.size, other.size, slack)
            || differ(self.modified.into(), other.modified.into(), 0)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Folders {
    table: Table<Folder>,
    marks: Recent<Marks>,
    versions: Recent<Version>,
    seed: u64,
}

impl Folders {
    pub fn new(memory_bytes: u64, seed: u64) -> Self {
        let (marks, versions) = (Recent::within(0), Recent::within(memory_bytes));
        Self { table: Table::default(), marks, versions, seed }
    }

    /// Takes note of a miss. Returns its folder, and whether the file has missed before, unless no
    /// edit could spare it.
    pub fn observe(&mut self, seen: &Seen<'_>) -> Option<(&mut Folder, bool)> {
        let Seen { logged, url, .. } = *seen;
        if logged.facts.has(Facts::REDIRECT | Facts::ERROR) || !files::may_have_a_name(url) {
            return None;
        }
        let path = url::without_query(url);
        let key =
            if path.len() < url.len() { url_key(path, !self.seed) } else { logged.object_key() };
        let before = self.versions.get(key);
        let name = before.map_or_else(|| nameable(url), |it| it.name);
        let is_exact = logged.size_source == SizeSource::Exact;
        let now = Version { name, size: logged.size, is_exact, modified: logged.modified };
        self.versions.insert(key, before.filter(|_| now.size == 0).unwrap_or(now));
        let name = name?;
        // Under a name that is not fixed, each query is a file of its own.
        if before.is_some_and(|it| it.differs_from(&now)) && (name.is_fixed() || !name.has_query) {
            self.note_change(url);
        }
        if logged.facts.has(Facts::COOKIE | Facts::AUTHORIZATION | Facts::SET_COOKIE) {
            self.mark(url, name, |marks| marks.has_credentials = true);
        }
        if seen.has_credentials() {
            return None;
        }
        let folder = folder_of(url, name);
        let entry =
            self.table.entry(scatter(self.key(folder, name) ^ u64::from(name.form)), || {
                let files = Files {
                    folder: String::from_utf8_lossy(folder).into_owned(),
                    name,
                    has_subfolders: false,
                };
                Folder { files, common: logged.facts, ..Folder::default() }
            });
        if entry.misses().requests == 0.0 {
            entry.sample.clear();
            entry.sample.extend_from_slice(url::stripped(url));
            entry.sample_type = seen.content_type().filter(|it| it.len() < 100).map(<[u8]>::to_vec);
        }
        entry.common = entry.common.without(entry.common.without(logged.facts));
        entry.files.has_subfolders |= path[folder.len()..].contains(&b'/');
        entry.any |= logged.facts;
        entry.has_lifetime |= logged.expires != 0;
        entry.has_date |= logged.modified != 0;
        entry.largest_bytes = entry.largest_bytes.max(logged.size);
        Some((entry, before.is_some()))
    }

    /// No pattern that matches this file may pin or merge it.
    pub fn note_change(&mut self, url: &[u8]) {
        if nameable(url).is_some() {
            for name in Name::all_of(url) {
                self.mark(url, name, |marks| marks.changed |= 1 << name.form);
            }
        }
    }

    /// Takes a hit that may have had credentials, and that stands for `weight` like it.
    pub fn note_hit(&mut self, seen: &Seen<'_>, weight: f64) {
        if let Some(name) = Name::of(seen.url) {
            self.mark(seen.url, name, |marks| {
                marks.guarded_hits += seen.amounts() * weight;
                marks.has_credentials |= seen.has_credentials();
            });
        }
    }

    fn mark(&mut self, url: &[u8], name: Name, change: impl FnOnce(&mut Marks)) {
        let key = self.key(folder_of(url, name), name);
        let mut marks = self.marks.get(key).unwrap_or_default();
        change(&mut marks);
        self.marks.insert(key, marks);
    }

    fn key(&self, folder: &[u8], name: Name) -> u64 {
        url_key(folder, self.seed ^ (u64::from(name.ending) << 1 | u64::from(name.has_query)))
    }

    pub fn marks(&self, files: &Files) -> Marks {
        self.marks.get(self.key(files.folder.as_bytes(), files.name)).unwrap_or_default()
    }

    /// Whether a file of this name in this URL's folder has been seen to change.
    pub fn has_changed(&self, url: &[u8], name: Name) -> bool {
        let marks = self.marks.get(self.key(folder_of(url, name), name));
        marks.is_some_and(|it| u32::from(it.changed) >> name.form.min(16) & 1 == 1)
    }

    pub fn is_unchanged(&self, folder: &Folder) -> bool {
        !self.has_changed(&folder.sample, folder.files.name)
    }

    /// The folders that lose most to one cause, of those that `fit` its edit.
    pub fn choose(
        &self,
        all: Amounts,
        misses: fn(&Folder) -> Amounts,
        fits: impl Fn(&Folder) -> bool,
    ) -> Chosen<'_> {
        let heavy = self.table.heaviest(all, WORTH_NAMING, misses).into_iter();
        Chosen { folders: heavy.filter(|(_, it)| fits(it)).take(MOST_FOLDERS).collect(), misses }
    }
}

/// The narrowest name of a URL that an edit may cover.
fn nameable(url: &[u8]) -> Option<Name> {
    Name::of(url).filter(|&name| {
        url::without_query(url).len() <= LONGEST_SAMPLE
            && files::is_plain(folder_of(url, name))
            && !files::is_moving(url)
    })
}

fn folder_of(url: &[u8], name: Name) -> &[u8] {
    files::folder(url, files::site(url).len(), name.depth())
}

/// The folders that one edit names.
pub(super) struct Chosen<'a> {
    folders: Vec<(u64, &'a Folder)>,
    misses: fn(&Folder) -> Amounts,
}

impl<'a> Chosen<'a> {
    pub fn iter(&self) -> impl Iterator<Item = &'a Folder> {
        self.folders.iter().map(|(_, folder)| *folder)
    }

    pub fn non_empty(self) -> Option<Self> {
        (!self.folders.is_empty()).then_some(self)
    }

    pub fn parts(&self) -> Vec<(u64, Amounts)> {
        self.folders.iter().map(|(key, folder)| (*key, (self.misses)(folder))).collect()
    }

    pub fn patterns(&self) -> Vec<Pattern<'a>> {
        Pattern::all_of(self.iter().map(|it| &it.files))
    }

    /// The patterns of the folders that agree in `key`, in its order.
    pub fn patterns_by<K: Ord>(&self, key: impl Fn(&Folder) -> K) -> Vec<(K, Vec<Pattern<'a>>)> {
        let mut groups = std::collections::BTreeMap::<K, Vec<&Files>>::new();
        self.iter().for_each(|it| groups.entry(key(it)).or_default().push(&it.files));
        groups.into_iter().map(|(key, files)| (key, Pattern::all_of(files))).collect()
    }

    pub fn largest_bytes(&self) -> u64 {
        self.iter().map(|it| it.largest_bytes).max().unwrap_or(0)
    }

    pub fn sites(&self) -> String {
        sites_sentence(self.iter().map(|it| &*it.files.folder))
    }

    /// Adds the sites, and the condition that the guard sets.
    pub fn named_in(&self, proposal: Proposal) -> Proposal {
        let is_shown = self.iter().all(|it| it.shows(Facts::HAS_CREDENTIALS));
        let condition = (!is_shown).then(|| format!("It gains only if {}.", guard::ANONYMOUS));
        Proposal { sites: self.sites(), condition, ..proposal }
    }
}
