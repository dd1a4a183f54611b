//! The extended regular expressions of POSIX, which Squid uses, in the syntax of the `regex` crate.

use regex::bytes::{Regex, RegexBuilder};

/// Lists of thousands of patterns are common.
const MAX_COMPILED_BYTES: usize = 64 << 20;

/// Matches where any of the patterns does. Each comes with whether it ignores case.
pub(super) fn any_of<'a>(patterns: impl Iterator<Item = (&'a str, bool)>) -> Option<Regex> {
    let group =
        |(pattern, folds)| format!("(?{}:{})", if folds { "i" } else { "" }, respell(pattern));
    let groups: Vec<String> = patterns.map(group).collect();
    // An empty list matches nothing.
    compile(&if groups.is_empty() { r"\A\z.".to_owned() } else { groups.join("|") })
}

/// Compiles a pattern in the crate's own syntax, for bytes.
pub(super) fn compile(pattern: &str) -> Option<Regex> {
    RegexBuilder::new(pattern).unicode(false).size_limit(MAX_COMPILED_BYTES).build().ok()
}

fn respell(pattern: &str) -> String {
    let mut out = String::with_capacity(pattern.len());
    let mut rest = pattern;
    while let Some(first) = take(&mut rest) {
        match first {
            '\\' => match take(&mut rest) {
                // GNU's extensions, and back references, which then fail to compile.
                Some(it @ ('w' | 'W' | 's' | 'S' | 'b' | 'B' | '<' | '>' | '1'..='9')) => {
                    out.extend(['\\', it]);
                }
                Some(other) => push_literal(other, &mut out),
                None => out.push('\\'),
            },
            '[' => respell_bracket(&mut rest, &mut out),
            '{' if rest.starts_with(',') => out.push_str("{0"),
            // Here `+?` is an optional repeat, not a lazy one.
            '+' if rest.starts_with('?') => out.push('*'),
            other => out.push(other),
        }
    }
    out
}

/// Between brackets a backslash is itself, and so is a `]` that comes first.
fn respell_bracket(rest: &mut &str, out: &mut String) {
    out.push('[');
    if let Some(after) = rest.strip_prefix('^') {
        out.push('^');
        *rest = after;
    }
    let start = out.len();
    loop {
        if rest.starts_with("[:")
            && let Some(end) = rest.find(":]")
        {
            out.push_str(&rest[..end + 2]);
            *rest = &rest[end + 2..];
            continue;
        }
        match take(rest) {
            None => return,
            Some(']') if out.len() > start => return out.push(']'),
            Some('-') if out.len() > start && !rest.starts_with(']') => out.push('-'),
            Some(other) => push_literal(other, out),
        }
    }
}

fn push_literal(literal: char, out: &mut String) {
    out.push_str(&regex::escape(literal.encode_utf8(&mut [0; 4])));
}

fn take(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}

#[cfg(test)]
#[test]
fn posix_differs_in_brackets_and_escapes() {
    let matches = |pattern, text: &str| {
        any_of([(pattern, false)].into_iter()).map(|regex| regex.is_match(text.as_bytes()))
    };
    assert_eq!(matches(r"a[\.]b", r"a\b"), Some(true));
    assert_eq!(matches(r"^[]a-c[&&]+$", "]b[&"), Some(true));
    assert_eq!(matches(r"^[[:digit:]-]{,3}\/$", "1-2/"), Some(true));
    assert_eq!((matches(r"\d", "d"), matches(r"\d", "1")), (Some(true), Some(false)));
    assert_eq!(matches(r"(a)\1", "aa"), None);
    assert!(!any_of([].into_iter()).unwrap().is_match(b""));
}
