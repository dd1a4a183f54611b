//! Store IDs: the names under which Squid files objects whose URLs a helper rewrites.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::acl::{Acls, Asked, RuleList};
use super::recent::Recent;
use super::{Model, signature};
use crate::cache::request::{Facts, Request, Served};
use crate::collections::hash::url_key;
use crate::squid::conf::{FILE_HELPER, Source, last};
use crate::squid::log::url;
use crate::squid::profile::SquidProfile;
use crate::squid::regex::{Expression, RegexList};
use crate::units::MB;

const MAX_FILE_BYTES: u64 = 4 * MB;

/// A URL that is full of `$2` could make an ID of any length, which Squid would not take.
const MAX_WORK_BYTES: usize = 1 << 20;

/// The helper matches its whole input, in which these follow the URL. So `$` is not the URL's end.
const EXTRAS: &[u8] = b" -/- - GET myip=- myport=-";

/// How a Squid names its objects.
#[derive(Debug)]
pub(crate) enum Naming {
    ByUrl,
    ByRules(StoreIds),
    /// By a helper that we cannot follow, for this reason.
    Unknown {
        why: String,
        signature: u64,
    },
}

/// The rule file of `storeid_file_rewrite`.
#[derive(Debug)]
pub(crate) struct StoreIds {
    /// The first that matches counts.
    patterns: Arc<RegexList>,
    /// What each of them makes of a URL.
    templates: Vec<String>,
    access: RuleList,
    has_extras: bool,
    pub text: String,
}

impl Naming {
    pub(super) const DIRECTIVES: &str = "store_id_program store_id_access store_id_extras";

    pub(super) fn read(source: &Source, acls: &mut Acls<'_>) -> Self {
        let directives = source.directives();
        let Some(program) = last(directives, "store_id_program") else { return Self::ByUrl };
        let access = acls.rule_list("store_id_access");
        let signature = signature(&program.text, access.signature());
        let extras = last(directives, "store_id_extras");
        let has_extras = extras.is_none_or(|it| it.args.iter().any(|arg| !arg.is_empty()));
        match read_file(source).and_then(|text| StoreIds::new(text, access, has_extras)) {
            Ok(ids) => Self::ByRules(ids),
            Err(why) => Self::Unknown { why, signature },
        }
    }

    /// Whether a URL that ends in its `?` has one ID whatever its query was.
    pub(super) fn drops_query(&self, asked: &Asked<'_>, buffer: &mut Vec<u8>) -> bool {
        let Self::ByRules(ids) = self else { return false };
        let Some(bare) = ids.id(asked, buffer).map(|id| url_key(id, 0)) else { return false };
        let url = [asked.url, b"a=1"].concat();
        ids.id(&Asked { url: &url, ..*asked }, buffer).is_some_and(|id| url_key(id, 0) == bare)
    }

    pub fn signature(&self) -> u64 {
        match self {
            Self::ByUrl => 0,
            Self::ByRules(ids) => {
                signature(&ids.text, ids.access.signature() ^ u64::from(ids.has_extras))
            }
            Self::Unknown { signature, .. } => *signature,
        }
    }
}

impl SquidProfile {
    /// Whether it has a store-ID helper whose answers we cannot work out, so that a URL does not lead to
    /// its object's key in swap.state.
    pub fn has_unknown_store_ids(&self) -> bool {
        self.has_store_ids() && matches!(Model::of(self).naming, Naming::Unknown { .. })
    }
}

fn read_file(source: &Source) -> Result<String, String> {
    let other = || format!("store_id_program is not {FILE_HELPER}, and we run no helper");
    let (path, text) = source.store_id_rules().ok_or_else(other)?;
    let cause = match text {
        Ok(text) if text.len() as u64 <= MAX_FILE_BYTES => {
            return Ok(String::from_utf8_lossy(&text).into_owned());
        }
        Ok(_) => "it is over 4 MB".to_owned(),
        Err(cause) => cause,
    };
    Err(format!("cannot read the store-ID rules in {}: {cause}", path.display()))
}

impl StoreIds {
    fn new(text: String, access: RuleList, has_extras: bool) -> Result<Self, String> {
        if let Some(line) = access.unanswerable().next() {
            return Err(format!("no log can answer `{line}`"));
        }
        let (mut patterns, mut templates) = (Vec::new(), Vec::new());
        for (line, number) in text.lines().zip(1..) {
            let mut fields = line.split('\t').map(str::trim).filter(|field| !field.is_empty());
            // The helper skips any other line, and takes a comment with a tab in it for a rule.
            if let (Some(pattern), Some(id), None) = (fields.next(), fields.next(), fields.next()) {
                match Expression::perl(pattern) {
                    Some(pattern) => {
                        patterns.push(pattern);
                        templates.push(id.to_owned());
                    }
                    None if pattern.starts_with('#') => {}
                    None => {
                        return Err(format!(
                            "line {number} of the store-ID rules needs Perl to match"
                        ));
                    }
                }
            }
        }
        Ok(Self { patterns: RegexList::of(patterns)?, templates, access, has_extras, text })
    }

    /// Whether the log answers the ACLs of `store_id_access`.
    pub fn is_sure(&self, asked: &Asked<'_>) -> bool {
        self.access.judge(asked).unless == 0
    }

    /// The ID of the request's object, unless that is its URL.
    pub fn id<'a>(&self, asked: &Asked<'_>, buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        buffer.clear();
        buffer.extend_from_slice(asked.url);
        buffer.extend_from_slice(if self.has_extras { EXTRAS } else { b"" });
        let rule = self.patterns.find(buffer).filter(|_| self.access.judge(asked).allows)?;
        let regex = self.patterns.expressions[rule].regex()?;
        let mut groups = regex.capture_locations();
        regex.captures_read(&mut groups, buffer)?;
        // Each pass appends its result to the buffer, and `start` is where the last one begins.
        let mut start = buffer.len();
        buffer.extend_from_slice(self.templates[rule].as_bytes());
        // The helper fills in one group after another, so `$2` in the first's text is replaced too.
        for group in 1..groups.len().clamp(2, 10) {
            let (mut at, end) = (start, buffer.len());
            let mark = [b'$', b'0' + group as u8];
            while let Some(found) = buffer[at..end].windows(2).position(|it| it == mark) {
                buffer.extend_from_within(at..at + found);
                match groups.get(group) {
                    Some((from, to)) => buffer.extend_from_within(from..to),
                    // In Perl, a match with no group is the list (1).
                    None => buffer.extend((groups.len() == 1).then_some(b'1')),
                }
                at += found + 2;
                if buffer.len() > MAX_WORK_BYTES {
                    return None;
                }
            }
            buffer.extend_from_within(at..end);
            start = end;
        }
        let length = read_value(&mut buffer[start..]);
        Some(&buffer[start..start + length]).filter(|id| !id.is_empty())
    }
}

/// Reads a value of a helper's reply in place, as Squid does, and returns its length. It ends at a
/// blank outside quotes, and its escapes are decoded unless it starts with a quote.
fn read_value(text: &mut [u8]) -> usize {
    let decodes = text.first() != Some(&b'"');
    let (mut at, mut length, mut is_quoted) = (0, 0, false);
    while let Some(&byte) = text.get(at) {
        let hex = |offset: usize| char::from(*text.get(at + offset)?).to_digit(16);
        let (byte, used) = match (byte, text.get(at + 1)) {
            (b'"', _) => {
                (is_quoted, at) = (!is_quoted, at + 1);
                continue;
            }
            (b' ', _) if !is_quoted => break,
            (b'\\', Some(&next)) if is_quoted => (next, 2),
            (b'%', Some(b'%')) if decodes => (b'%', 2),
            (b'%', _) if decodes => match hex(1).zip(hex(2)).filter(|&digits| digits != (0, 0)) {
                Some((high, low)) => ((high * 16 + low) as u8, 3),
                None => (b'%', 1),
            },
            _ => (byte, 1),
        };
        text[length] = byte;
        (at, length) = (at + used, length + 1);
    }
    length
}

/// The names that store.log shows an unknown helper to have given.
///
/// Only a miss has a line there. A hit on a URL that never missed is taken for the latest stored
/// object with the same file name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LoggedIds {
    by_url: Recent<u64>,
    by_file_name: Recent<u64>,
}

impl LoggedIds {
    pub fn within(memory_bytes: u64) -> Self {
        let half = memory_bytes / 2;
        Self { by_url: Recent::within(half), by_file_name: Recent::within(half) }
    }

    /// The key of the request's object, if the logs tell.
    pub fn key(
        &mut self,
        request: &Request,
        url: &[u8],
        stored_as: Option<u64>,
        seed: u64,
    ) -> Option<u64> {
        let name = url_key(url::file_name(url), seed);
        if let Some(key) = stored_as {
            self.by_file_name.insert(name, key);
        }
        let by_name =
            |ids: &Self| ids.by_file_name.get(name).filter(|_| request.served == Served::Hit);
        let is_stripped = request.facts.has(Facts::STRIPPED_QUERY);
        let own = if is_stripped { request.object_key() } else { request.key };
        let key = stored_as.or(self.by_url.get(own)).or_else(|| by_name(self))?;
        self.by_url.insert(own, key);
        Some(key)
    }
}
