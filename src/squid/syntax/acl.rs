//! The parts of an `acl` line.

use std::sync::Arc;

use super::words::{self, Quoting};
use super::{Directive, SquidConfError};
use crate::squid::shared::digest;

/// The types whose values are regular expressions, besides those that end in `_regex`.
const REGEX_TYPES: [&str; 5] =
    ["browser", "req_header", "rep_header", "req_mime_type", "rep_mime_type"];

/// `acl NAME TYPE [FLAG...] VALUE...`. Lines with one name add up to one ACL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AclLine {
    pub name: String,
    pub kind: String,
    /// The flags before the first value, such as `-i` and `-n`, one a string.
    pub flags: Vec<String>,
    /// Each line of a `"file"` is one value. Among regular expressions, `-i` and `+i` may recur.
    pub values: Vec<String>,
}

impl Directive {
    /// Reads an `acl` line, and the files that it names. One that cannot be read is an error.
    pub(crate) fn acl(&self) -> Result<AclLine, SquidConfError> {
        let (name, kind) = (self.arg(0, "the name")?, self.arg(1, "the type")?);
        let is_regex = kind.ends_with("_regex") || REGEX_TYPES.contains(&kind);
        let words = match self.quoted_values {
            true => self.args.clone(),
            false => {
                words::split(&self.text, if is_regex { Quoting::Regex } else { Quoting::None })
            }
        };
        let mut words = words.into_iter().skip(2).peekable();
        let mut flags = Vec::new();
        while let Some(word) = words.next_if(|word| word.starts_with(['-', '+'])) {
            match word.split_at(1) {
                (_, "-") => break,
                (_, long) if long.starts_with('-') || long.contains('=') => flags.push(word),
                (sign, letters) => flags.extend(letters.chars().map(|it| format!("{sign}{it}"))),
            }
        }
        let mut values = Vec::new();
        for word in words {
            match self.list(&word) {
                Some(text) => {
                    let text = text.map_err(|problem| self.error(problem))?;
                    let text = String::from_utf8_lossy(&text);
                    values.extend(text.lines().filter_map(listed_value).map(str::to_owned));
                }
                None => values.push(word),
            }
        }
        Ok(AclLine { name: name.to_owned(), kind: kind.to_owned(), flags, values })
    }

    /// The text of the list, if this word of an `acl` line names one.
    fn list(&self, word: &str) -> Option<Result<Arc<[u8]>, String>> {
        let name = word.strip_prefix(['"', '\'']).filter(|_| !self.quoted_values)?;
        Some(self.files.values(&self.path(name.split(['"', '\'']).next().unwrap_or(name))))
    }

    /// Adds all that an `acl` line says but its name to a digest, without reading each value.
    pub(crate) fn acl_digest(&self, so_far: u128) -> u128 {
        let own = match self.quoted_values {
            true => self.args.clone(),
            false => words::split(&self.text, Quoting::Regex),
        };
        own.iter().skip(1).fold(digest(so_far, &[self.quoted_values.into()]), |sum, word| {
            let list = self.list(word).and_then(Result::ok);
            digest(digest(sum, word.as_bytes()), list.as_deref().unwrap_or(b"#"))
        })
    }

    pub fn read_lists(&self) {
        if memchr::memchr2(b'"', b'\'', self.text.as_bytes()).is_none() {
            return;
        }
        words::split(&self.text, Quoting::None).iter().for_each(|word| drop(self.list(word)));
    }
}

/// A line of a list, up to a `#` that starts a word.
fn listed_value(line: &str) -> Option<&str> {
    let starts_word = |&at: &usize| at == 0 || line.as_bytes()[at - 1].is_ascii_whitespace();
    let comment = line.match_indices('#').map(|(at, _)| at).find(starts_word);
    Some(line[..comment.unwrap_or(line.len())].trim_ascii()).filter(|value| !value.is_empty())
}
