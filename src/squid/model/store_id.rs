//! Store IDs: the names under which Squid files objects whose URLs a helper rewrites.

use std::path::Path;

use regex::bytes::Regex;
use serde::{Deserialize, Serialize};

use super::acl::{Acls, Asked, RuleList};
use super::recent::Recent;
use super::{posix, signature};
use crate::cache::request::{Request, Served};
use crate::collections::hash::url_key;
use crate::squid::conf::{FILE_HELPER, Source, last};
use crate::squid::log::url;
use crate::units::MB;

const MAX_FILE_BYTES: u64 = 4 * MB;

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
    /// A pattern and its replacement. The first that matches counts.
    rules: Vec<(Regex, String)>,
    /// Matches where any rule does, which spares most URLs a try of each.
    any: Option<Regex>,
    access: RuleList,
    has_extras: bool,
    pub text: String,
}

impl Naming {
    pub(super) fn read(
        source: &Source,
        acls: &mut Acls<'_>,
        unwritten: Option<(&Path, &str)>,
    ) -> Self {
        let directives = source.directives();
        let Some(program) = last(directives, "store_id_program") else { return Self::ByUrl };
        let access = acls.rule_list("store_id_access");
        let signature = signature(&program.text, access.signature());
        let extras = last(directives, "store_id_extras");
        let has_extras = extras.is_none_or(|it| it.args.iter().any(|arg| !arg.is_empty()));
        match read_file(source, unwritten).and_then(|text| StoreIds::new(text, access, has_extras))
        {
            Ok(ids) => Self::ByRules(ids),
            Err(why) => Self::Unknown { why, signature },
        }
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

fn read_file(source: &Source, unwritten: Option<(&Path, &str)>) -> Result<String, String> {
    let other = || format!("store_id_program is not {FILE_HELPER}, and we run no helper");
    let (path, text) = source.store_id_rules().ok_or_else(other)?;
    if let Some((_, text)) = unwritten.filter(|(name, _)| *name == path) {
        return Ok(text.to_owned());
    }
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
        let mut rules = Vec::new();
        for (line, number) in text.lines().zip(1..) {
            let mut fields = line.split('\t').map(str::trim).filter(|field| !field.is_empty());
            // The helper skips any other line, and takes a comment with a tab in it for a rule.
            if let (Some(pattern), Some(id), None) = (fields.next(), fields.next(), fields.next()) {
                match posix::compile(pattern) {
                    Some(regex) => rules.push((regex, id.to_owned())),
                    None if pattern.starts_with('#') => {}
                    None => {
                        return Err(format!(
                            "line {number} of the store-ID rules needs Perl to match"
                        ));
                    }
                }
            }
        }
        let each: Vec<String> = rules.iter().map(|(regex, _)| format!("(?:{regex})")).collect();
        Ok(Self { any: posix::compile(&each.join("|")), rules, access, has_extras, text })
    }

    /// The ID of a GET of `url`, unless that is the URL itself.
    pub fn id<'a>(&self, url: &[u8], buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        buffer.clear();
        buffer.extend_from_slice(url);
        buffer.extend_from_slice(if self.has_extras { EXTRAS } else { b"" });
        let is_ruled_out = self.any.as_ref().is_some_and(|any| !any.is_match(buffer));
        if is_ruled_out
            || !self.access.judge(&Asked { url, is_head: false, content_type: None }).allows
        {
            return None;
        }
        let (regex, template) = self.rules.iter().find(|(regex, _)| regex.is_match(buffer))?;
        let mut groups = regex.capture_locations();
        regex.captures_read(&mut groups, buffer)?;
        let input_bytes = buffer.len();
        let mut template = template.as_bytes();
        while let [first, rest @ ..] = template {
            template = match (first, rest) {
                (b'$', [digit @ b'1'..=b'9', after @ ..])
                    if usize::from(digit - b'0') < groups.len() =>
                {
                    let (start, end) = groups.get(usize::from(digit - b'0')).unwrap_or((0, 0));
                    buffer.extend_from_within(start..end);
                    after
                }
                _ => {
                    buffer.push(*first);
                    rest
                }
            };
        }
        // Squid reads the ID up to the first blank, which drops any extras that a group caught.
        buffer[input_bytes..].split(|&byte| byte == b' ').next().filter(|id| !id.is_empty())
    }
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
        let key = stored_as.or(self.by_url.get(request.key)).or_else(|| by_name(self))?;
        self.by_url.insert(request.key, key);
        Some(key)
    }
}
