//! ACLs and the rules that use them, as far as a log line can answer.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use regex::bytes::Regex;

use super::{named, posix, signature};
use crate::squid::conf::Directive;
use crate::squid::log::url;

/// How deep `any-of` and `all-of` may nest, which also ends a circle of them.
const MAX_DEPTH: usize = 16;

/// What is known of a GET or HEAD.
#[derive(Clone, Copy)]
pub(crate) struct Asked<'a> {
    pub url: &'a [u8],
    pub is_head: bool,
    pub content_type: Option<&'a [u8]>,
}

#[derive(Debug)]
enum Test {
    Always(bool),
    /// The log does not hold what the ACL looks at.
    Unknown,
    /// In lower case. One with a leading dot covers its subdomains too.
    Domains(HashSet<Vec<u8>>),
    Regex(Part, Regex),
    Method {
        get: bool,
        head: bool,
    },
    Schemes(Vec<String>),
    Ports(Vec<(u64, u64)>),
    AnyOf(Vec<Condition>),
}

#[derive(Clone, Copy, Debug)]
enum Part {
    Host,
    Url,
    Path,
    ContentType,
}

#[derive(Debug)]
struct Acl {
    test: Test,
    signature: u64,
}

/// ACLs that must all match, each with whether it is negated.
#[derive(Debug, Default)]
pub(super) struct Condition(Vec<(bool, Arc<Acl>)>);

impl Condition {
    /// `None` if the log cannot tell.
    pub fn matches(&self, asked: &Asked<'_>) -> Option<bool> {
        let mut all = Some(true);
        for (negated, acl) in &self.0 {
            match acl.test.matches(asked).map(|matches| matches != *negated) {
                Some(false) => return Some(false),
                Some(true) => {}
                None => all = None,
            }
        }
        all
    }

    fn is_never(&self) -> bool {
        self.0.iter().any(|(negated, acl)| matches!(acl.test, Test::Always(it) if it == *negated))
    }

    pub fn signature(&self) -> u64 {
        self.0.iter().fold(0, |sum, (not, acl)| signature(&format!("{not}{}", acl.signature), sum))
    }
}

impl Test {
    fn matches(&self, asked: &Asked<'_>) -> Option<bool> {
        Some(match self {
            Self::Always(matches) => *matches,
            Self::Unknown => return None,
            Self::Domains(domains) => has_domain(domains, url::host(asked.url)),
            Self::Regex(Part::Host, regex) => regex.is_match(url::host(asked.url)),
            Self::Regex(Part::ContentType, regex) => regex.is_match(asked.content_type?),
            Self::Regex(part, regex) => {
                let start =
                    if matches!(part, Part::Path) { url::authority(asked.url).end } else { 0 };
                matches_unescaped(regex, &asked.url[start..])
            }
            Self::Method { get, head } => *if asked.is_head { head } else { get },
            Self::Schemes(schemes) => {
                schemes.iter().any(|it| scheme(asked.url).eq_ignore_ascii_case(it.as_bytes()))
            }
            Self::Ports(ranges) => {
                let port = port(asked.url)?;
                ranges.iter().any(|&(low, high)| (low..=high).contains(&port))
            }
            Self::AnyOf(conditions) => {
                let answers = || conditions.iter().map(|condition| condition.matches(asked));
                answers().any(|it| it == Some(true)) || answers().try_fold(false, |_, it| it)?
            }
        })
    }
}

fn has_domain(domains: &HashSet<Vec<u8>>, host: &[u8]) -> bool {
    let mut dotted = [b'.'; 256];
    let Some(name) = dotted.get_mut(1..=host.len()) else { return false };
    name.copy_from_slice(host);
    name.make_ascii_lowercase();
    let dotted = &dotted[..=host.len()];
    domains.contains(&dotted[1..])
        || memchr::memchr_iter(b'.', dotted).any(|dot| domains.contains(&dotted[dot..]))
}

/// Squid undoes a URL's escapes before it matches.
fn matches_unescaped(regex: &Regex, text: &[u8]) -> bool {
    if memchr::memchr(b'%', text).is_none() {
        return regex.is_match(text);
    }
    let mut plain = Vec::with_capacity(text.len());
    url::decode(text, |byte| byte != 0, &mut plain);
    regex.is_match(&plain)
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

/// The ACLs of a configuration, each read when a rule first names it.
pub(super) struct Acls<'a> {
    directives: &'a [Directive],
    /// By name, and by whether there is a reply to look at.
    read: HashMap<(String, bool), Arc<Acl>>,
    /// Whether Squid has the reply when it checks the rule that is being read.
    has_reply: bool,
    /// Why the ACLs that could not be read could not.
    pub faults: Vec<String>,
}

impl<'a> Acls<'a> {
    pub fn new(directives: &'a [Directive]) -> Self {
        Self { directives, read: HashMap::new(), has_reply: false, faults: Vec::new() }
    }

    /// Whether any ACL that has been read looks at the content type.
    pub fn read_types(&self) -> bool {
        self.read.values().any(|acl| matches!(acl.test, Test::Regex(Part::ContentType, _)))
    }

    pub fn rule_list(&mut self, name: &str) -> RuleList {
        let mut list = RuleList { rules: Vec::new(), otherwise_allows: true };
        for directive in named(self.directives, name) {
            let Some((action, names)) = directive.args.split_first() else { continue };
            // Squid skips a rule with no action or no ACL.
            if !matches!(&**action, "allow" | "deny") || names.is_empty() {
                continue;
            }
            self.has_reply = matches!(name, "store_miss" | "send_hit");
            let (allows, condition) = (action == "allow", self.nested(names, 0));
            list.otherwise_allows = !allows;
            if !condition.is_never() {
                let signature = signature(action, condition.signature());
                list.rules.push(Rule {
                    allows,
                    condition,
                    signature,
                    source: directive.source.clone(),
                });
            }
        }
        list
    }

    pub fn condition(&mut self, names: &[String]) -> Condition {
        self.has_reply = false;
        self.nested(names, 0)
    }

    fn nested(&mut self, names: &[String], depth: usize) -> Condition {
        let term = |word: &String| {
            let name = word.strip_prefix('!').unwrap_or(word);
            (name.len() < word.len(), self.acl(name, depth))
        };
        Condition(names.iter().map(term).collect())
    }

    fn acl(&mut self, name: &str, depth: usize) -> Arc<Acl> {
        let name = name.to_ascii_lowercase();
        if let Some(acl) = self.read.get(&(name.clone(), self.has_reply)) {
            return acl.clone();
        }
        let defines =
            |it: &&Directive| it.args.first().is_some_and(|it| it.eq_ignore_ascii_case(&name));
        let lines = named(self.directives, "acl").filter(defines).map(Directive::acl);
        let lines: Result<Vec<_>, _> = lines.collect();
        let lines = lines.map_err(|error| self.faults.push(error.to_string())).ok();
        let kind = lines.iter().flatten().next().map(|line| line.kind.clone());
        let words = lines.iter().flatten().map(|line| [&line.flags[..], &line.values].concat());
        let words: Vec<Vec<String>> = words.collect();
        let test = match (&*name, &kind) {
            ("all", _) => Some(Test::Always(true)),
            ("manager", None) => Some(Test::Always(false)),
            ("connect", None) => Some(Test::Method { get: false, head: false }),
            (_, Some(kind)) if depth < MAX_DEPTH => self.test(kind, &words, depth),
            _ => None,
        };
        let inner = match &test {
            Some(Test::AnyOf(conditions)) => conditions.iter().map(Condition::signature).collect(),
            _ => Vec::new(),
        };
        let meaning = format!("{:?}", (kind.as_ref().unwrap_or(&name), &words, inner));
        let acl = Acl { test: test.unwrap_or(Test::Unknown), signature: signature(&meaning, 0) };
        self.read.entry((name, self.has_reply)).or_insert(Arc::new(acl)).clone()
    }

    /// `lines` holds the flags and values of each `acl` line.
    fn test(&mut self, kind: &str, lines: &[Vec<String>], depth: usize) -> Option<Test> {
        let values = || lines.iter().flatten().filter(|word| !word.starts_with('-'));
        let has = |wanted: &str| values().any(|value| value.eq_ignore_ascii_case(wanted));
        let regex = |part| {
            Some(Test::Regex(part, posix::any_of(lines.iter().flat_map(|it| patterns(it)))?))
        };
        match kind {
            "dstdomain" => {
                Some(Test::Domains(values().map(|it| it.to_ascii_lowercase().into()).collect()))
            }
            "dstdom_regex" => regex(Part::Host),
            "url_regex" => regex(Part::Url),
            "urlpath_regex" => regex(Part::Path),
            "rep_mime_type" if self.has_reply => regex(Part::ContentType),
            "rep_mime_type" => Some(Test::Always(false)),
            "method" => Some(Test::Method { get: has("GET"), head: has("HEAD") }),
            "proto" => Some(Test::Schemes(values().cloned().collect())),
            "port" => values().map(|it| port_range(it)).collect::<Option<_>>().map(Test::Ports),
            "src" | "dst" if has("all") || has("0.0.0.0/0") => Some(Test::Always(true)),
            // What our own helper refuses is the live cache's doing, and no rule of the operator's.
            "note" if has("admit") || has("admit_") => Some(Test::Always(false)),
            "all-of" => {
                Some(Test::AnyOf(lines.iter().map(|it| self.nested(it, depth + 1)).collect()))
            }
            "any-of" => {
                let each = values().map(|name| self.nested(std::slice::from_ref(name), depth + 1));
                Some(Test::AnyOf(each.collect()))
            }
            _ => None,
        }
    }
}

/// The patterns of one line, each with whether it ignores case.
fn patterns(words: &[String]) -> impl Iterator<Item = (&str, bool)> {
    let mut folds = false;
    words.iter().filter_map(move |word| {
        match &**word {
            "-i" => folds = true,
            "+i" => folds = false,
            "-n" => {}
            pattern => return Some((pattern, folds)),
        }
        None
    })
}

fn port_range(text: &str) -> Option<(u64, u64)> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    low.parse().ok().zip(high.parse().ok())
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub allows: bool,
    condition: Condition,
    signature: u64,
    /// The line as the operator wrote it.
    pub source: String,
}

/// The lines of one directive, of which the first that matches decides.
#[derive(Debug)]
pub(crate) struct RuleList {
    /// Without those that can match nothing.
    pub rules: Vec<Rule>,
    /// The opposite of the last line's action.
    otherwise_allows: bool,
}

/// What a list decides if no rule that the log cannot answer matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict {
    pub allows: bool,
    /// A digest of those rules that would reverse it; 0 if there are none.
    pub unless: u64,
}

impl RuleList {
    pub fn allows_all(&self) -> bool {
        self.otherwise_allows && self.rules.iter().all(|rule| rule.allows)
    }

    #[inline]
    pub fn judge(&self, asked: &Asked<'_>) -> Verdict {
        // By the action of the rules that could not be answered.
        let mut open = [0u64; 2];
        let mut allows = self.otherwise_allows;
        for rule in &self.rules {
            match rule.condition.matches(asked) {
                Some(true) => {
                    allows = rule.allows;
                    break;
                }
                Some(false) => {}
                None => {
                    let digest = &mut open[usize::from(rule.allows)];
                    *digest = digest.wrapping_add(rule.signature);
                }
            }
        }
        Verdict { allows, unless: open[usize::from(!allows)] }
    }

    /// The lines that must go for this request to be allowed, as a bit for each of the first 32.
    /// `None` if one is beyond those.
    pub fn denials(&self, asked: &Asked<'_>) -> Option<u32> {
        let rules = self.rules.iter().zip(0..);
        let matching = rules.filter(|(rule, _)| rule.condition.matches(asked) == Some(true));
        let mut denials = matching.take_while(|(rule, _)| !rule.allows);
        denials.try_fold(0, |bits, (_, at)| Some(bits | 1u32.checked_shl(at)?))
    }

    /// The lines that no log can answer.
    pub fn unanswerable(&self) -> impl Iterator<Item = &str> {
        fn is_open(condition: &Condition) -> bool {
            condition.0.iter().any(|(_, acl)| match &acl.test {
                Test::AnyOf(conditions) => conditions.iter().any(is_open),
                test => matches!(test, Test::Unknown),
            })
        }
        let rules = self.rules.iter().filter(|rule| !self.allows_all() && is_open(&rule.condition));
        rules.map(|rule| &*rule.source)
    }

    pub fn signature(&self) -> u64 {
        if self.allows_all() {
            return 0;
        }
        let rules: Vec<u64> = self.rules.iter().map(|rule| rule.signature).collect();
        signature(&format!("{rules:?}{}", self.otherwise_allows), 0)
    }
}
