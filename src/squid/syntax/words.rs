//! Cuts a line of squid.conf into words.

use std::path::Path;

use super::files::{Files, MAX_TEXT_BYTES};

/// Squid's own limit on `parameters` within `parameters`.
const MAX_DEPTH: usize = 16;

/// A limit on the files of one line, which stops `parameters` that fan out.
const MAX_FILES: usize = 1000;

/// What quotes and backslashes mean while `configuration_includes_quoted_values` is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quoting {
    /// Nothing: the values of an ACL.
    None,
    /// Quotes around a whole word are taken off, as in a helper's arguments.
    Optional,
    /// A backslash keeps the next character, even a blank, in the word. Both stay.
    Regex,
}

/// The text from the next word on, unless that starts a comment.
fn next_word(text: &str) -> Option<&str> {
    Some(text.trim_ascii_start()).filter(|text| !text.is_empty() && !text.starts_with('#'))
}

fn is_blank(c: char) -> bool {
    c.is_ascii_whitespace()
}

/// The value between the quotes that `text` starts with, and the text after it.
fn quoted(text: &str) -> Option<(String, &str)> {
    let mut chars = text.chars();
    let quote = chars.next().filter(|c| matches!(c, '"' | '\''))?;
    let mut value = String::new();
    loop {
        value.push(match chars.next()? {
            '\\' => match chars.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                other => other,
            },
            c if c == quote => return Some((value, chars.as_str())),
            c => c,
        });
    }
}

pub(super) fn split(mut text: &str, quoting: Quoting) -> Vec<String> {
    let mut words = Vec::new();
    while let Some(start) = next_word(text) {
        let whole = |(_, rest): &(String, &str)| rest.chars().next().is_none_or(is_blank);
        let unquoted = (quoting == Quoting::Optional).then(|| quoted(start).filter(whole));
        let (word, rest) = unquoted.flatten().unwrap_or_else(|| {
            let mut escaped = false;
            let end = start.find(|c| {
                let ends = !escaped && is_blank(c);
                escaped = !escaped && c == '\\' && quoting == Quoting::Regex;
                ends
            });
            let (word, rest) = start.split_at(end.unwrap_or(start.len()));
            (word.to_owned(), rest)
        });
        words.push(word);
        text = rest;
    }
    words
}

/// The words of an `include` line, in which double quotes may open and close anywhere.
pub(super) fn file_patterns(mut text: &str) -> Vec<String> {
    let mut patterns = Vec::new();
    while let Some(start) = next_word(text) {
        let (mut chars, mut pattern, mut in_quotes) = (start.chars(), String::new(), false);
        while let Some(c) = chars.next().filter(|&c| in_quotes || !is_blank(c)) {
            match c {
                '"' => in_quotes = !in_quotes,
                '\\' if in_quotes => pattern.extend(chars.next()),
                _ => pattern.push(c),
            }
        }
        patterns.push(pattern);
        text = chars.as_str();
    }
    patterns
}

/// The words of a line of `file` while `configuration_includes_quoted_values` is on.
pub(super) fn with_parameters(text: &str, file: &Path, all: &Files) -> Result<Vec<String>, String> {
    let mut reader = QuotedWords { file, all, words: Vec::new(), files: 0, bytes: 0 };
    reader.read_line(text, 0)?;
    Ok(reader.words)
}

struct QuotedWords<'a> {
    file: &'a Path,
    all: &'a Files,
    words: Vec<String>,
    files: usize,
    bytes: usize,
}

impl QuotedWords<'_> {
    fn read_line(&mut self, mut text: &str, depth: usize) -> Result<(), String> {
        while let Some(start) = next_word(text) {
            let end = start.find(is_blank).unwrap_or(start.len());
            let call = start[..end].split_once('(').map(|(name, _)| name);
            text = if start.starts_with(['"', '\'']) {
                let (word, rest) = quoted(start).ok_or("a closing quote is missing")?;
                self.words.push(word);
                rest
            } else if let Some(name) = call.filter(|it| is_parameters(it)) {
                self.read_parameters(&start[name.len() + 1..], depth + 1)?
            } else {
                self.words.push(start[..end].to_owned());
                &start[end..]
            };
        }
        Ok(())
    }

    /// Reads the file of `"name")`, and returns the text after that.
    fn read_parameters<'t>(&mut self, text: &'t str, depth: usize) -> Result<&'t str, String> {
        let call = quoted(text.trim_ascii_start())
            .and_then(|(name, rest)| Some((name, rest.trim_ascii_start().strip_prefix(')')?)));
        let (name, rest) = call.ok_or("write parameters(\"FILE\")")?;
        let values = self.all.values(&self.all.locate(&name, self.file))?;
        let values = String::from_utf8_lossy(&values);
        self.files += 1;
        self.bytes += values.len();
        if depth > MAX_DEPTH || self.files > MAX_FILES || self.bytes as u64 > MAX_TEXT_BYTES {
            return Err(
                "its parameters nest too deep or are too large: does a file name itself?".into()
            );
        }
        values.lines().try_for_each(|line| self.read_line(line, depth))?;
        Ok(rest)
    }
}

/// Squid takes any start of the function's name for the whole.
fn is_parameters(name: &str) -> bool {
    !name.is_empty() && "parameters".starts_with(name)
}
