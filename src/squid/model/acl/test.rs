//! What one ACL looks at, and how far a log line can answer it.

use std::sync::Arc;

use super::Condition;
use crate::cache::request::{Facts, Request, SizeSource, TYPICAL_HEADER_BYTES};
use crate::collections::hash::url_key;
use crate::collections::keyed_map::KeyedMap;
use crate::squid::log::url;
use crate::squid::regex::RegexList;

/// The statuses that a log line of each kind may stand for.
const REDIRECTS: &[u64] = &[301, 302, 303, 307, 308];
const ERRORS: &[u64] = &[400, 401, 403, 404, 405, 410, 414, 429, 500, 501, 502, 503, 504];

/// What is known of a GET or HEAD.
#[derive(Clone, Copy)]
pub(crate) struct Asked<'a> {
    pub url: &'a [u8],
    pub content_type: Option<&'a [u8]>,
    pub facts: Facts,
    pub size: (u64, SizeSource),
}

impl<'a> Asked<'a> {
    #[inline]
    pub fn of(request: &Request, url: &'a [u8], content_type: Option<&'a [u8]>) -> Self {
        Self { url, content_type, facts: request.facts, size: (request.size, request.size_source) }
    }

    /// A GET of which only the URL is known.
    pub fn get(url: &'a [u8]) -> Self {
        Self { url, content_type: None, facts: Facts::NONE, size: (0, SizeSource::Unknown) }
    }
}

/// In this order, `and` is the least of several and `or` the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Answer {
    No,
    Unlikely,
    Unknown,
    Likely,
    Yes,
}

impl Answer {
    fn new(holds: bool, is_sure: bool) -> Self {
        let yes = if is_sure { Self::Yes } else { Self::Likely };
        if holds { yes } else { yes.not() }
    }

    pub fn not(self) -> Self {
        [Self::Yes, Self::Likely, Self::Unknown, Self::Unlikely, Self::No][self as usize]
    }
}

#[derive(Debug)]
pub(super) enum Test {
    Always(bool),
    /// No log holds what the ACL looks at.
    Unknown,
    /// By [`domain_key`]. One with a leading dot covers its subdomains too.
    Domains(KeyedMap<()>),
    Regex(Part, Arc<RegexList>),
    /// A header of which a log says only whether it was there.
    Header {
        fact: Facts,
        takes_any_value: bool,
    },
    Method {
        get: bool,
        head: bool,
    },
    Schemes(Vec<String>),
    Ports(Vec<(u64, u64)>),
    Statuses(Vec<(u64, u64)>),
    AnyOf(Vec<Condition>),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Part {
    Host,
    Url,
    Path,
    ContentType,
    ContentLength,
}

impl Test {
    pub fn answer(&self, asked: &Asked<'_>) -> Answer {
        let within = |ranges: &[(u64, u64)], it| {
            ranges.iter().any(|&(low, high)| (low..=high).contains(&it))
        };
        let holds = match self {
            Self::Always(holds) => *holds,
            Self::Unknown => return Answer::Unknown,
            Self::Domains(domains) => has_domain(domains, url::host(asked.url)),
            Self::Regex(Part::Host, list) => list.is_match(url::host(asked.url)),
            Self::Regex(Part::Url, list) => matches_unescaped(list, asked.url),
            Self::Regex(Part::Path, list) => {
                matches_unescaped(list, &asked.url[url::authority(asked.url).end..])
            }
            Self::Regex(Part::ContentType, list) => return content_type(list, asked),
            Self::Regex(Part::ContentLength, list) => return content_length(list, asked),
            Self::Header { fact, takes_any_value } => match asked.facts.has(*fact) {
                true if !takes_any_value => return Answer::Unknown,
                // Most requests for what a cache would keep come with neither.
                false if !asked.facts.has(Facts::HAS_CREDENTIALS) => return Answer::Unlikely,
                is_there => is_there,
            },
            Self::Method { get, head } => *if asked.facts.has(Facts::HEAD) { head } else { get },
            Self::Schemes(schemes) => {
                schemes.iter().any(|it| scheme(asked.url).eq_ignore_ascii_case(it.as_bytes()))
            }
            Self::Ports(ranges) => match port(asked.url) {
                Some(port) => within(ranges, port),
                None => return Answer::Unknown,
            },
            Self::Statuses(ranges) => {
                let statuses = match asked.facts {
                    facts if facts.has(Facts::REDIRECT) => REDIRECTS,
                    facts if facts.has(Facts::ERROR) => ERRORS,
                    facts if facts.has(Facts::RANGE) => &[200, 206],
                    _ => &[200],
                };
                match statuses.iter().filter(|&&status| within(ranges, status)).count() {
                    0 => false,
                    count if count == statuses.len() => true,
                    _ => return Answer::Unknown,
                }
            }
            Self::AnyOf(conditions) => {
                return conditions.iter().map(|it| it.answer(asked)).max().unwrap_or(Answer::No);
            }
        };
        Answer::new(holds, true)
    }
}

/// Squid matches the whole header, and logs it without its parameters.
fn content_type(list: &RegexList, asked: &Asked<'_>) -> Answer {
    const CHARSET: &[u8] = b"; charset=utf-8";
    let name = match asked.content_type {
        Some(b"-" | b"unknown") if !asked.facts.has(Facts::NOT_MODIFIED) => b"",
        Some(b"-" | b"unknown") | None => return Answer::Unknown,
        Some(name) => name,
    };
    let texts: [&[u8]; 3] = [b"json", b"javascript", b"xml"];
    let is_text = name.starts_with(b"text/") || texts.iter().any(|it| name.ends_with(it));
    let (bare, mut header) = (list.is_match(name), [0; 128]);
    match header.get_mut(..name.len() + CHARSET.len()) {
        Some(header) if is_text && !name.contains(&b';') => {
            header[..name.len()].copy_from_slice(name);
            header[name.len()..].copy_from_slice(CHARSET);
            let whole = list.is_match(header);
            // Most pages name their charset, and most other text does not.
            Answer::new(if name == b"text/html" { whole } else { bare }, whole == bare)
        }
        _ => Answer::new(bare, true),
    }
}

fn content_length(list: &RegexList, asked: &Asked<'_>) -> Answer {
    let matches = |size: u64| list.is_match(itoa::Buffer::new().format(size).as_bytes());
    match asked.size {
        (_, SizeSource::Unknown) => Answer::Unknown,
        (size, SizeSource::Exact) => Answer::new(matches(size), true),
        (size, SizeSource::Estimated) => {
            let near = [
                size.saturating_sub(TYPICAL_HEADER_BYTES + 1),
                size.saturating_add(TYPICAL_HEADER_BYTES - 1),
            ];
            let holds = matches(size);
            Answer::new(holds, near.into_iter().all(|size| matches(size) == holds))
        }
    }
}

/// Of a name in lower case.
pub(super) fn domain_key(name: &[u8]) -> u64 {
    url_key(name, 0)
}

fn has_domain(domains: &KeyedMap<()>, host: &[u8]) -> bool {
    let mut dotted = [b'.'; 256];
    let Some(name) = dotted.get_mut(1..=host.len()) else { return false };
    name.copy_from_slice(host);
    name.make_ascii_lowercase();
    let dotted = &dotted[..=host.len()];
    let has = |from: usize| domains.contains_key(&domain_key(&dotted[from..]));
    has(1) || memchr::memchr_iter(b'.', dotted).any(has)
}

/// Squid undoes a URL's escapes before it matches.
fn matches_unescaped(list: &RegexList, text: &[u8]) -> bool {
    if memchr::memchr(b'%', text).is_none() {
        return list.is_match(text);
    }
    let mut plain = Vec::with_capacity(text.len());
    url::decode(text, |byte| byte != 0, &mut plain);
    list.is_match(&plain)
}

fn scheme(url: &[u8]) -> &[u8] {
    &url[..memchr::memchr(b':', url).unwrap_or(0)]
}

fn port(url: &[u8]) -> Option<u64> {
    match (&url[url::authority(url)][url::host(url).len()..], scheme(url)) {
        ([b':', digits @ ..], _) => crate::squid::log::record::number(digits),
        (_, b"http") => Some(80),
        (_, b"https") => Some(443),
        (_, b"ftp") => Some(21),
        _ => None,
    }
}
