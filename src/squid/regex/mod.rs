//! The regular expressions of squid.conf, matched at a cost that hardly grows with their number.

mod literals;
mod posix;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use aho_corasick::AhoCorasick;
use regex::bytes::{Regex, RegexBuilder};
use regex_syntax::hir::Hir;

use self::literals::Literals;
use super::shared::{Shared, digest};

/// The most in one ACL, in all `refresh_pattern` lines or in one rule file.
const MAX_EXPRESSIONS: usize = 200_000;
/// The most of them with no fixed text, each of which must be tried on every URL.
const MAX_WITHOUT_TEXT: usize = 1000;
/// So few are tried faster than they are sifted.
const FEW: usize = 4;

static EXPRESSIONS: Shared<Expression> = Shared::new();
static LISTS: Shared<RegexList> = Shared::new();

/// One pattern, compiled when a text first calls for it.
#[derive(Debug)]
pub(crate) struct Expression {
    /// In the syntax of the `regex` crate.
    pattern: String,
    ignores_case: bool,
    required: Option<Literals>,
    compiled: OnceLock<Option<Regex>>,
}

impl Expression {
    /// As `refresh_pattern` reads it. `None` if we cannot match it.
    pub fn posix(pattern: &str, ignores_case: bool) -> Option<Arc<Self>> {
        Self::new(posix::respell(pattern), ignores_case)
    }

    /// As an ACL reads it: in brackets, which changes what a lone `)` means.
    pub fn of_acl(pattern: &str, ignores_case: bool) -> Option<Arc<Self>> {
        Self::posix(&format!("({pattern})"), ignores_case)
    }

    /// The crate's syntax is Perl's, less what needs backtracking.
    pub fn perl(pattern: &str) -> Option<Arc<Self>> {
        Self::new(pattern.to_owned(), false)
    }

    fn new(pattern: String, ignores_case: bool) -> Option<Arc<Self>> {
        let key = digest(ignores_case.into(), pattern.as_bytes());
        let make = || {
            let required = literals::rarest(literals::required(&parse(&pattern).ok_or(())?));
            let new = Self { pattern, ignores_case, required, compiled: OnceLock::new() };
            // Only a counted repeat can make a pattern too large to compile.
            if new.pattern.contains('{') && new.regex().is_none() {
                Err(())
            } else {
                Ok(new.into())
            }
        };
        EXPRESSIONS.get_or_make(key, make).ok()
    }

    pub fn regex(&self) -> Option<&Regex> {
        let compile = || {
            let mut builder = RegexBuilder::new(&self.pattern);
            builder.unicode(false).case_insensitive(self.ignores_case).build().ok()
        };
        self.compiled.get_or_init(compile).as_ref()
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.regex().is_some_and(|regex| regex.is_match(text))
    }

    /// Whether it matches any text that is not empty, as `.` does.
    pub fn matches_all(&self) -> bool {
        let bare = self.pattern.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let bare = bare.unwrap_or(&self.pattern);
        let bare = bare.strip_prefix('^').unwrap_or(bare);
        matches!(bare, "" | "." | ".*" | ".+" | ".*$" | ".+$" | "(.*)" | "(.*)$" | "(.+)" | "..*")
    }

    /// Whether the two are written alike, and this one is no stricter about case.
    pub fn repeats(&self, other: &Self) -> bool {
        self.pattern == other.pattern && self.ignores_case >= other.ignores_case
    }

    /// The texts, if it does no more than look for one of a few.
    pub fn keywords(&self) -> Option<Keywords> {
        let mut texts = literals::sufficient(&parse(&self.pattern)?)?;
        texts.iter_mut().filter(|_| self.ignores_case).for_each(|it| it.make_ascii_lowercase());
        let is_telling = texts.iter().all(|text| !text.is_empty());
        is_telling.then_some(Keywords { texts, ignores_case: self.ignores_case })
    }

    /// The index of the first of `earlier` that is sure to match all that this does.
    pub fn covered_by<'a>(&self, mut earlier: impl Iterator<Item = &'a Keywords>) -> Option<usize> {
        let required = literals::required(&parse(&self.pattern)?);
        // Those are in lower case, which is as written unless it has capitals or ignores case.
        let is_lower = !self.ignores_case && !self.pattern.contains(char::is_uppercase);
        earlier.position(|Keywords { texts, ignores_case }| {
            let counts = |it: &&Vec<u8>| {
                *ignores_case || is_lower || !it.iter().any(u8::is_ascii_alphabetic)
            };
            let has_one = |text: &Vec<u8>| {
                texts.iter().filter(counts).any(|it| text.windows(it.len()).any(|part| part == it))
            };
            required.iter().any(|set| set.iter().all(has_one))
        })
    }
}

pub(crate) struct Keywords {
    texts: Vec<Vec<u8>>,
    ignores_case: bool,
}

fn parse(pattern: &str) -> Option<Hir> {
    regex_syntax::ParserBuilder::new().unicode(false).utf8(false).build().parse(pattern).ok()
}

/// Patterns in order. One pass over a text finds the few that may match it.
#[derive(Debug)]
pub(crate) struct RegexList {
    pub expressions: Vec<Arc<Expression>>,
    sieve: Option<AhoCorasick>,
    /// For each literal of the sieve, the patterns that ask for it.
    askers: Vec<Vec<u32>>,
    /// The patterns that are always tried.
    others: Vec<u32>,
}

impl RegexList {
    /// Refuses too many patterns, before any time is spent on them.
    pub fn check_count(count: usize) -> Result<(), String> {
        if count > MAX_EXPRESSIONS {
            return Err(format!(
                "{count} regular expressions are over our limit of {MAX_EXPRESSIONS}; a dstdomain \
                 list may be of any length"
            ));
        }
        Ok(())
    }

    pub fn of(expressions: Vec<Arc<Expression>>) -> Result<Arc<Self>, String> {
        Self::check_count(expressions.len())?;
        // A list keeps its patterns, so their addresses name them for as long as it is found.
        let add = |sum, it: &Arc<Expression>| digest(sum, &Arc::as_ptr(it).addr().to_le_bytes());
        LISTS.get_or_make(expressions.iter().fold(0, add), || Self::new(expressions).map(Arc::new))
    }

    fn new(expressions: Vec<Arc<Expression>>) -> Result<Self, String> {
        let (mut askers, mut others) = (BTreeMap::<&[u8], Vec<u32>>::new(), Vec::new());
        for (expression, at) in expressions.iter().zip(0..) {
            match expression.required.as_ref().filter(|_| expressions.len() > FEW) {
                Some(texts) => texts.iter().for_each(|it| askers.entry(it).or_default().push(at)),
                None => others.push(at),
            }
        }
        if others.len() > MAX_WITHOUT_TEXT {
            return Err(format!(
                "{} regular expressions with no fixed text are over our limit of {MAX_WITHOUT_TEXT}",
                others.len()
            ));
        }
        let build = || AhoCorasick::builder().ascii_case_insensitive(true).build(askers.keys());
        let sieve = (!askers.is_empty()).then(build).transpose().map_err(|it| it.to_string())?;
        let askers = askers.into_values().collect();
        Ok(Self { expressions, sieve, askers, others })
    }

    /// The index of the first that matches.
    pub fn find(&self, text: &[u8]) -> Option<usize> {
        thread_local!(static FOUND: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) });
        let first_of = |candidates: &[u32], known: Option<usize>| {
            let earlier = candidates.iter().map(|&at| at as usize);
            let mut earlier = earlier.take_while(|&at| known.is_none_or(|known| at < known));
            earlier.find(|&at| self.expressions[at].is_match(text)).or(known)
        };
        let sifted = self.sieve.as_ref().and_then(|sieve| {
            FOUND.with_borrow_mut(|found| {
                found.clear();
                found.extend(sieve.find_overlapping_iter(text).map(|it| it.pattern().as_usize()));
                found.sort_unstable();
                found.dedup();
                found.iter().fold(None, |known, &literal| first_of(&self.askers[literal], known))
            })
        });
        first_of(&self.others, sifted)
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.find(text).is_some()
    }
}

#[cfg(test)]
mod tests;
