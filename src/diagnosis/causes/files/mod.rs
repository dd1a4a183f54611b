//! Which URLs an edit may name, and the patterns that name them.
//!
//! A URL is covered only if it has one of the [`FORMS`]: a known ending, under a name that is
//! spelled in a known way. Whoever can use the proxy chooses what is logged, so all of a pattern is
//! ours but its folder, which [`is_plain`].

use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::squid::log::url;

const LONGEST_FOLDER: usize = 200;

/// What an ending says of a file. Pages, data and documents have none of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Package managers check these against a signed index.
    Package,
    Program,
    /// Scripts, styles and fonts.
    Code,
    /// Pictures, sound, video and archives, which may be one user's.
    Content,
}

/// In one list, an ending comes before any that it ends in.
const ENDINGS: [(Kind, &str); 4] = [
    (
        Kind::Package,
        "deb udeb ddeb ipk rpm drpm apk pkg.tar.zst whl gem crate nupkg conda jar aar tgz tar.gz \
         tar.xz tar.bz2 tar.zst",
    ),
    (Kind::Program, "exe msi msu msp cab psf esd appx msix dmg pkg ipsw iso img qcow2"),
    (Kind::Code, "js mjs css wasm woff woff2 ttf otf"),
    (Kind::Content, "png jpg jpeg gif webp avif svg ico mp4 m4s ts webm mp3 ogg zip 7z bin chunk"),
];

/// Folders whose files are the same for everyone.
const PUBLIC_FOLDERS: &str =
    "static assets js css fonts themes plugins dist pool packages releases";

/// Paths whose content moves on, whatever the file's name. Edits except these as well.
pub(super) const MOVING: &str = "(^|[^a-z])(latest|current|nightly|daily|snapshots?|dists|repodata|\
    cgi-bin|(linux|win|osx)-(32|64))([^a-z]|$)";

/// A way to name a file. Its pattern means the same in POSIX and in Perl.
struct Form {
    /// The path's end, from a slash to the dot of the ending.
    name: &'static str,
    /// `None` for any of [`ENDINGS`].
    endings: Option<&'static str>,
}

const fn repository(name: &'static str, endings: &'static str) -> Form {
    Form { name, endings: Some(endings) }
}

/// The narrowest come first. In all but the last, new content gets a new name.
const FORMS: [Form; 13] = [
    repository("[^/?]+_[0-9][^/?]*_[a-z0-9]+", "deb udeb ddeb ipk"),
    repository("[^/?]+-[0-9][^/?]*-r?[0-9][^/?]*", "rpm drpm apk pkg.tar.zst"),
    repository(r"[^/?]+[-.][0-9]+\.[0-9][^/?]*", "whl gem crate nupkg conda"),
    // npm, PyPI's sources and Go.
    repository(r"-/[^/?]+-[0-9]+\.[0-9][^/?]*", "tgz"),
    repository("packages/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{60}/[^/?]+", "tar.gz zip"),
    repository(r"@v/v[0-9]+\.[0-9][^/?]*", "zip"),
    // Container registries, Steam, Windows Update and GitHub's releases.
    repository("blobs/sha256[:/]([0-9a-f]{2}/)?[0-9a-f]{64}(/data)?", ""),
    repository("depot/[0-9]+/chunk/[0-9a-f]{40}", ""),
    repository("filestreamingservice/files/[0-9a-f-]{36}", ""),
    repository("github-production-release-asset[0-9a-f-]*/[0-9]+/[0-9a-f-]{36}", ""),
    Form { name: r"([^/?]*[-_.])?[0-9a-f]{8,}(\.min|\.chunk)?", endings: None },
    Form {
        name: r"[^/?]*([A-Za-z]-[0-9]+|[0-9]\.[0-9]+)([-_.]([0-9]+|min|orig|debian|linux|amd64|arm64|x64|x86))*",
        endings: None,
    },
    Form { name: "[^/?]+", endings: None },
];
const ANY_NAME: u8 = FORMS.len() as u8 - 1;

/// How many folders a pattern spells out, unless a repository's form speaks for the whole site.
const DEPTH: usize = 2;

struct Tables {
    /// Each with its dot. The first is the lack of one.
    endings: Vec<(String, Kind)>,
    /// For each ending, a bit for each form that may have it.
    forms: Vec<u16>,
    names: Vec<Regex>,
    by_last_byte: [Vec<usize>; 256],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let listed = ENDINGS
        .iter()
        .flat_map(|&(kind, list)| list.split_whitespace().map(move |it| (format!(".{it}"), kind)));
    let endings = Vec::from_iter([(String::new(), Kind::Package)].into_iter().chain(listed));
    let has = |form: &Form, ending: &str| match form.endings {
        Some(list) => list.split(' ').any(|it| it == ending.trim_start_matches('.')),
        None => !ending.is_empty(),
    };
    let bits =
        |ending| FORMS.iter().rev().fold(0, |bits, it| bits << 1 | u16::from(has(it, ending)));
    let compile =
        |form: &Form| RegexBuilder::new(&format!("/{}$", form.name)).unicode(false).build();
    Tables {
        forms: endings.iter().map(|(ending, _)| bits(ending)).collect(),
        names: FORMS.iter().map(|it| compile(it).expect("the forms are valid")).collect(),
        by_last_byte: std::array::from_fn(|byte| {
            (0..endings.len())
                .filter(|&at| endings[at].0.ends_with(char::from(byte as u8)))
                .collect()
        }),
        endings,
    }
});

/// How a URL ends. Saved state depends on the order of [`FORMS`] and [`ENDINGS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Name {
    pub form: u8,
    pub has_query: bool,
    pub ending: u8,
}

impl Name {
    /// Every form that the URL has, the narrowest first.
    pub fn all_of(url: &[u8]) -> impl Iterator<Item = Self> {
        let plain = url::without_query(url);
        let (path, has_query) = (&plain[site(plain).len()..], plain.len() < url.len());
        let ending = ending(path).filter(|_| url.starts_with(b"http"));
        ending.into_iter().flat_map(move |ending| {
            let stem = &path[..path.len() - TABLES.endings[ending].0.len()];
            let has = move |&form: &usize| {
                TABLES.forms[ending] >> form & 1 == 1 && TABLES.names[form].is_match(stem)
            };
            (0..FORMS.len()).filter(has).map(move |form| Self {
                form: form as u8,
                has_query,
                ending: ending as u8,
            })
        })
    }

    pub fn of(url: &[u8]) -> Option<Self> {
        Self::all_of(url).next()
    }

    /// Whether new content gets a new name.
    pub fn is_fixed(self) -> bool {
        self.form < ANY_NAME
    }

    pub fn is_of_a_repository(self) -> bool {
        self.form().endings.is_some()
    }

    pub fn kind(self) -> Kind {
        if self.is_of_a_repository() { Kind::Package } else { self.ending().1 }
    }

    /// How many folders its patterns spell out.
    pub fn depth(self) -> usize {
        if self.is_of_a_repository() { 0 } else { DEPTH }
    }

    fn form(self) -> &'static Form {
        FORMS.get(usize::from(self.form)).unwrap_or(&FORMS[0])
    }

    fn ending(self) -> &'static (String, Kind) {
        TABLES.endings.get(usize::from(self.ending)).unwrap_or(&TABLES.endings[0])
    }
}

/// A quick test that most pages and calls fail.
#[inline]
pub(super) fn may_have_a_name(url: &[u8]) -> bool {
    ending(url::without_query(url)).is_some()
}

/// The index of the path's ending; 0 if it may be a digest without one.
fn ending(path: &[u8]) -> Option<usize> {
    const SHORTEST_DIGEST_PATH: usize = 50;
    let last = memchr::memrchr2(b'.', b'/', path)?;
    if path[last] == b'/' {
        let is_hex = path.last().is_some_and(u8::is_ascii_hexdigit);
        return (is_hex && path.len() >= SHORTEST_DIGEST_PATH).then_some(0);
    }
    let alike = &TABLES.by_last_byte[usize::from(*path.last()?)];
    alike.iter().copied().find(|&at| path.ends_with(TABLES.endings[at].0.as_bytes()))
}

/// The files of one folder that are named in one way.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Files {
    /// From the scheme to a slash. It [`is_plain`].
    pub folder: String,
    pub name: Name,
    /// Whether the folders below it count too.
    pub has_subfolders: bool,
}

impl Files {
    pub fn is_in_a_public_folder(&self) -> bool {
        self.folder.split('/').skip(3).any(|it| is_public_folder(it.as_bytes()))
    }
}

/// Files that one pattern matches: they differ only in their endings.
pub(super) struct Pattern<'a>(Vec<&'a Files>);

impl<'a> Pattern<'a> {
    /// In an order that does not depend on that of `files`.
    pub fn all_of(files: impl IntoIterator<Item = &'a Files>) -> Vec<Self> {
        let mut files = Vec::from_iter(files);
        files.sort_unstable();
        let key = |it: &'a Files| (&it.folder, it.name.form, it.name.has_query);
        files.chunk_by(|a, b| key(a) == key(b)).map(|alike| Self(alike.to_vec())).collect()
    }

    pub fn first(&self) -> &'a Files {
        self.0[0]
    }

    /// Matches the URLs of these files, and no others.
    pub fn exact(&self) -> String {
        format!("{}{}{}", self.start(), self.rest(), self.end())
    }

    /// For an ACL that must match wherever [`Self::exact`] does. Squid decodes a URL for an ACL and
    /// not for a `refresh_pattern`, so any part of the name can turn into anything.
    pub fn covering(&self) -> String {
        let name = if self.endings().is_empty() { self.first().name.form().name } else { "" };
        format!("{}.*{name}{}{}", self.start(), self.endings(), self.end())
    }

    /// A rule for `storeid_file_rewrite`, which files them under `id_folder` without any query.
    ///
    /// The helper fills in `$1`, `$2` and so on in turn, so a second group would rewrite a `$2` in
    /// the URL. Squid decodes an ID unless it is quoted, and the helper's input goes on after a blank.
    pub fn rule(&self, id_folder: &str) -> String {
        let rest = self.rest().replace('(', "(?:").replace("[^", r#"[^\s"\\"#);
        let end = if self.first().name.has_query { r"\?" } else { r"(?:\s|$)" };
        format!("{}({rest}){end}\t\"{id_folder}$1\"", self.start())
    }

    /// Matches the IDs that [`Self::rule`] gives.
    pub fn ids(&self, id_folder: &str) -> String {
        format!("^{}{}$", escaped(id_folder), self.rest())
    }

    fn start(&self) -> String {
        format!("^{}", escaped(&self.first().folder))
    }

    fn rest(&self) -> String {
        let folders = if self.0.iter().any(|it| it.has_subfolders) { "([^?]*/)?" } else { "" };
        format!("{folders}{}{}", self.first().name.form().name, self.endings())
    }

    fn endings(&self) -> String {
        let each = self.0.iter().filter_map(|it| it.name.ending().0.get(1..).map(escaped));
        let mut each = Vec::from_iter(each);
        each.dedup();
        match &each[..] {
            [] => String::new(),
            [one] => format!(r"\.{one}"),
            several => format!(r"\.({})", several.join("|")),
        }
    }

    fn end(&self) -> &'static str {
        if self.first().name.has_query { r"\?" } else { "$" }
    }
}

/// Whether the text means only itself in squid.conf, and in a pattern once it is [`escaped`].
pub(super) fn is_plain(text: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:/_~+-".contains(byte);
    text.len() <= LONGEST_FOLDER
        && text.first().is_some_and(u8::is_ascii_alphanumeric)
        && text.iter().all(is_plain)
}

fn escaped(plain: &str) -> String {
    plain.replace('.', r"\.").replace('+', r"\+")
}

fn is_public_folder(segment: &[u8]) -> bool {
    PUBLIC_FOLDERS.split(' ').any(|it| it.as_bytes() == segment)
}

pub(super) fn is_moving(url: &[u8]) -> bool {
    static REGEX: LazyLock<Regex> = LazyLock::new(|| {
        let regex = RegexBuilder::new(MOVING).unicode(false).case_insensitive(true).build();
        regex.expect("the pattern is valid")
    });
    REGEX.is_match(&url::without_query(url)[site(url::without_query(url)).len()..])
}

/// The scheme, host and port.
pub(super) fn site(url: &[u8]) -> &[u8] {
    &url[..url::authority(url).end]
}

/// The URL up to the slash that ends the first `depth` folders from `start` on, or all of them.
pub(super) fn folder(url: &[u8], start: usize, depth: usize) -> &[u8] {
    let slashes = memchr::memchr_iter(b'/', url::without_query(url).get(start..).unwrap_or(&[]));
    &url[..slashes.take(depth + 1).last().map_or(0, |slash| start + slash + 1)]
}

#[cfg(test)]
mod tests;
