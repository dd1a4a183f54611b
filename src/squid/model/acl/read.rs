//! Reads the ACLs that rules name.

use std::collections::HashMap;
use std::sync::Arc;

use super::test::{Part, Test, domain_key};
use super::{Acl, Condition, Rule, RuleList};
use crate::cache::request::Facts;
use crate::squid::conf::{Directive, named};
use crate::squid::model::{TOKEN_ACL, signature};
use crate::squid::regex::{Expression, RegexList};
use crate::squid::shared::Shared;

/// How deep `any-of` and `all-of` may nest, which also ends a circle of them.
const MAX_DEPTH: usize = 16;

/// Those that name no other, so that a long list is read and held once for all configurations.
static LISTS: Shared<Acl> = Shared::new();

/// The ACLs of a configuration, each read when a rule first names it.
pub(in crate::squid::model) struct Acls<'a> {
    directives: &'a [Directive],
    /// By name in lower case.
    lines: HashMap<String, Vec<&'a Directive>>,
    /// By name, and by whether there is a reply to look at.
    read: HashMap<(String, bool), Arc<Acl>>,
    /// Whether Squid has the reply when it checks the rule that is being read.
    has_reply: bool,
    /// Why the ACLs that could not be read could not.
    pub faults: Vec<String>,
}

impl<'a> Acls<'a> {
    pub fn new(directives: &'a [Directive]) -> Self {
        let mut lines = HashMap::<_, Vec<_>>::new();
        for line in named(directives, "acl") {
            let name = line.args.first().map(|name| name.to_ascii_lowercase());
            lines.entry(name.unwrap_or_default()).or_default().push(line);
        }
        Self { directives, lines, read: HashMap::new(), has_reply: false, faults: Vec::new() }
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
                let source = directive.source.clone();
                list.rules.push(Rule { allows, condition, signature, source });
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
        let lines = self.lines.get(&name).cloned().unwrap_or_default();
        let kind = lines.first().and_then(|line| line.args.get(1));
        let acl = match kind.filter(|kind| !kind.ends_with("-of") && name != "all") {
            Some(_) => {
                let digest = lines.iter().fold(self.has_reply.into(), |sum, it| it.acl_digest(sum));
                LISTS.get_or_make(digest, || self.make(&name, &lines, depth))
            }
            None => self.make(&name, &lines, depth),
        };
        let acl = acl.unwrap_or_else(|fault| {
            self.faults.push(fault);
            Acl::new(Test::Unknown, &name, &[]).into()
        });
        self.read.entry((name, self.has_reply)).or_insert(acl).clone()
    }

    fn make(&mut self, name: &str, lines: &[&Directive], depth: usize) -> Result<Arc<Acl>, String> {
        let (mut kind, mut words) = (None, Vec::new());
        for line in lines {
            let mut line = line.acl().map_err(|error| error.to_string())?;
            kind.get_or_insert(line.kind);
            line.values.splice(..0, line.flags);
            words.push(line.values);
        }
        let test = match (name, &kind) {
            ("all", _) => Test::Always(true),
            // No log shows these headers, which are too rare to put every fix in doubt.
            _ if name.starts_with(TOKEN_ACL) => Test::Always(false),
            ("manager", None) => Test::Always(false),
            ("connect", None) => Test::Method { get: false, head: false },
            (_, Some(kind)) if depth < MAX_DEPTH => {
                self.test(kind, &words, depth).map_err(|it| lines[0].error(it).to_string())?
            }
            _ => Test::Unknown,
        };
        Ok(Acl::new(test, kind.as_deref().unwrap_or(name), &words).into())
    }

    /// `lines` holds the flags and values of each `acl` line.
    fn test(&mut self, kind: &str, lines: &[Vec<String>], depth: usize) -> Result<Test, String> {
        let values = || lines.iter().flatten().filter(|word| !word.starts_with('-'));
        let has = |wanted: &str| values().any(|value| value.eq_ignore_ascii_case(wanted));
        let ranges = |test: fn(_) -> Test| {
            values().map(|it| range(it)).collect::<Option<_>>().map_or(Test::Unknown, test)
        };
        let list = || regexes(lines, usize::from(kind.ends_with("_header")));
        let regex = |part| Ok(list()?.map_or(Test::Unknown, |list| Test::Regex(part, list)));
        let header = |fact| {
            let takes_any =
                |list: Arc<RegexList>| list.expressions.iter().any(|it| it.matches_all());
            Ok(Test::Header { fact, takes_any_value: list()?.is_some_and(takes_any) })
        };
        let first = values().next().map(|value| value.to_ascii_lowercase()).unwrap_or_default();
        Ok(match (kind, &*first) {
            ("dstdomain", _) => {
                let key = |name: &String| (domain_key(name.to_ascii_lowercase().as_bytes()), ());
                Test::Domains(values().map(key).collect())
            }
            ("dstdom_regex", _) => return regex(Part::Host),
            ("url_regex", _) => return regex(Part::Url),
            ("urlpath_regex", _) => return regex(Part::Path),
            ("req_header", "cookie") => return header(Facts::COOKIE),
            ("req_header", "authorization") => return header(Facts::AUTHORIZATION),
            ("rep_mime_type" | "rep_header" | "http_status", _) if !self.has_reply => {
                Test::Always(false)
            }
            ("rep_mime_type", _) | ("rep_header", "content-type") => {
                return regex(Part::ContentType);
            }
            ("rep_header", "content-length") => return regex(Part::ContentLength),
            ("rep_header", "set-cookie") => return header(Facts::SET_COOKIE),
            ("http_status", _) => ranges(Test::Statuses),
            ("method", _) => Test::Method { get: has("GET"), head: has("HEAD") },
            ("proto", _) => Test::Schemes(values().cloned().collect()),
            ("port", _) => ranges(Test::Ports),
            ("src" | "dst", _) if has("all") || has("0.0.0.0/0") => Test::Always(true),
            // What our own helper refuses is the live cache's doing, and no rule of the operator's.
            ("note", _) if has("admit") || has("admit_") => Test::Always(false),
            ("all-of", _) => {
                Test::AnyOf(lines.iter().map(|it| self.nested(it, depth + 1)).collect())
            }
            ("any-of", _) => {
                let each = values().map(|name| self.nested(std::slice::from_ref(name), depth + 1));
                Test::AnyOf(each.collect())
            }
            _ => Test::Unknown,
        })
    }
}

impl Acl {
    fn new(test: Test, kind: &str, words: &[Vec<String>]) -> Self {
        let inner = match &test {
            Test::AnyOf(conditions) => conditions.iter().map(Condition::signature).collect(),
            _ => Vec::new(),
        };
        Self { test, signature: signature(&format!("{:?}", (kind, words, inner)), 0) }
    }
}

/// The patterns after `skipped` other values of each line. `None` if we cannot match one.
fn regexes(lines: &[Vec<String>], skipped: usize) -> Result<Option<Arc<RegexList>>, String> {
    let each = || lines.iter().flat_map(|words| patterns(words).skip(skipped));
    RegexList::check_count(each().count())?;
    let each = each().map(|(pattern, ignores_case)| Expression::of_acl(pattern, ignores_case));
    each.collect::<Option<_>>().map(RegexList::of).transpose()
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

fn range(text: &str) -> Option<(u64, u64)> {
    match text.split_once('-').unwrap_or((text, text)) {
        (low, "") => Some((low.parse().ok()?, u64::MAX)),
        (low, high) => low.parse().ok().zip(high.parse().ok()),
    }
}
