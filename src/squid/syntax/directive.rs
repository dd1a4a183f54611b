//! One line of squid.conf, and its values as Squid reads them.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
#[cfg(test)]
use std::time::Duration;

use super::files::Files;
use super::reader::{Scope, Spot};
use super::words::{self, Quoting};
use super::{SquidConfError, numbers};
use crate::units::parse_bytes;

/// What [`Directive::bytes`] gives for `none`.
pub(crate) const NO_LIMIT: u64 = 1 << 60;

/// Older names that Squid still takes, each with today's.
const ALIASES: [(&str, &str); 14] = [
    ("ascii_port", "http_port"),
    ("cache_access_log", "access_log"),
    ("cache_swap_log", "cache_swap_state"),
    ("http_access2", "adapted_http_access"),
    ("no_cache", "cache"),
    ("redirect_children", "url_rewrite_children"),
    ("redirect_program", "url_rewrite_program"),
    ("redirector_access", "url_rewrite_access"),
    ("redirector_bypass", "url_rewrite_bypass"),
    ("storeurl_rewrite_access", "store_id_access"),
    ("storeurl_rewrite_bypass", "store_id_bypass"),
    ("storeurl_rewrite_children", "store_id_children"),
    ("storeurl_rewrite_program", "store_id_program"),
    ("udp_port", "icp_port"),
];

/// One logical line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Directive {
    /// Today's name, even if the line has an older one.
    pub name: String,
    /// The words after the name, without quotes or a closing comment, and with the words of each
    /// `parameters("file")` in its place.
    pub args: Vec<String>,
    /// All the text after the name.
    pub text: String,
    /// `args` before any macro is replaced.
    pub written: Vec<String>,
    /// The whole line as the operator wrote it, with its continuations joined.
    pub source: String,
    pub file: PathBuf,
    pub line: u32,
    /// Whether `configuration_includes_quoted_values` was on at this line.
    pub quoted_values: bool,
    pub scope: Scope,
    pub files: Files,
}

/// The first word of a logical line, and the rest.
pub(crate) fn split_name(logical: &str) -> (&str, &str) {
    let (name, text) = logical.split_once([' ', '\t']).unwrap_or((logical, ""));
    (name, text.trim_ascii())
}

impl Directive {
    /// `logical` is `source` with its macros replaced. It has no `args` until [`Self::split`].
    pub fn new(logical: &str, source: &str, file: &Path, line: u32, files: &Files) -> Self {
        let (name, text) = split_name(logical);
        let name = ALIASES.iter().find(|(old, _)| *old == name).map_or(name, |(_, new)| new);
        Self {
            name: name.to_owned(),
            args: Vec::new(),
            text: text.to_owned(),
            written: Vec::new(),
            source: source.to_owned(),
            file: file.to_owned(),
            line,
            quoted_values: false,
            scope: Scope::default(),
            files: files.clone(),
        }
    }

    pub fn spot(&self) -> Spot {
        Spot { file: self.file.clone(), line: self.line, quoted_values: self.quoted_values }
    }

    /// Fills in the words, reading any files that they come from.
    pub fn split(&mut self, quoted_values: bool) -> Result<(), SquidConfError> {
        self.quoted_values = quoted_values;
        self.args = self.words(&self.text).map_err(|problem| self.error(problem))?;
        let written = split_name(&self.source).1;
        let differing = (written != self.text).then(|| self.words(written).ok()).flatten();
        self.written = differing.unwrap_or_else(|| self.args.clone());
        Ok(())
    }

    pub fn words(&self, text: &str) -> Result<Vec<String>, String> {
        match (self.name.as_str(), self.quoted_values) {
            ("include", _) => Ok(words::file_patterns(text)),
            (_, true) => words::with_parameters(text, &self.file, &self.files),
            ("refresh_pattern", false) => Ok(words::split(text, Quoting::Regex)),
            (_, false) => Ok(words::split(text, Quoting::Optional)),
        }
    }

    pub(crate) fn error(&self, problem: impl Display) -> SquidConfError {
        let problem = format!("{}: {problem}", self.name.escape_debug());
        SquidConfError::Invalid { file: self.file.clone(), line: self.line, problem }
    }

    pub(crate) fn warning(&self, text: impl Display) -> String {
        format!("{}, line {}: {text}", self.file.display(), self.line)
    }

    pub(crate) fn arg(&self, index: usize, what: &str) -> Result<&str, SquidConfError> {
        let arg = self.args.get(index).map(String::as_str);
        arg.ok_or_else(|| self.error(format!("{what} is missing")))
    }

    /// A whole number as C reads it: `0x10` is 16 and `010` is 8.
    pub(crate) fn integer(&self, index: usize) -> Result<i64, SquidConfError> {
        let word = self.arg(index, "a number")?;
        numbers::integer(word).ok_or_else(|| self.error(format!("{word:?} is not a whole number")))
    }

    /// An [`Self::integer`] within `range`.
    pub(crate) fn number(
        &self,
        index: usize,
        range: RangeInclusive<u32>,
    ) -> Result<u32, SquidConfError> {
        let word = self.arg(index, "a number")?;
        let (low, high) = (range.start(), range.end());
        let number = numbers::integer(word).and_then(|number| u32::try_from(number).ok());
        (number.filter(|number| range.contains(number)))
            .ok_or_else(|| self.error(format!("{word:?} is not a number from {low} to {high}")))
    }

    /// A size such as `4 MB`, whatever follows it. `none` is [`NO_LIMIT`].
    pub(crate) fn bytes(&self) -> Result<u64, SquidConfError> {
        Ok(self.size(0, 1)?.0.unwrap_or(NO_LIMIT))
    }

    /// The size that starts at `index`, in bytes, and the words after it. It is `None` for `none`
    /// and `-1`. A bare number counts in `bare_unit` bytes, which is 1024 for `quick_abort_*`.
    pub(crate) fn size(
        &self,
        index: usize,
        bare_unit: u64,
    ) -> Result<(Option<u64>, &[String]), SquidConfError> {
        self.arg(index, "a size")?;
        let words = &self.args[index..];
        if let Some((bytes, used)) = numbers::size(words, bare_unit) {
            return Ok((bytes.map(|bytes| bytes.min(NO_LIMIT)), &words[used..]));
        }
        // Squid refuses `64MB` and `1 TB`, but their meaning is plain, and there is a warning.
        let used = if numbers::real(&words[0]).is_some() { words.len().min(2) } else { 1 };
        let bytes = parse_bytes(&words[..used].join(" ")).map_err(|_| {
            let text = words[..used].join(" ");
            self.error(format!("{text:?} is not a size: write a number, then bytes, KB, MB or GB"))
        })?;
        Ok((Some(bytes), &words[used..]))
    }

    /// The time that starts at `index`, such as `1.5 hours`, and the words after it.
    #[cfg(test)]
    pub(crate) fn duration(&self, index: usize) -> Result<(Duration, &[String]), SquidConfError> {
        self.arg(index, "a time")?;
        let words = &self.args[index..];
        let (time, used) = numbers::duration(words).ok_or_else(|| {
            self.error("this is not a time: write a number, then seconds, minutes, hours or days")
        })?;
        Ok((time, &words[used..]))
    }

    pub(crate) fn flag(&self) -> Result<bool, SquidConfError> {
        match self.arg(0, "on or off")?.to_ascii_lowercase().as_str() {
            "on" | "enable" => Ok(true),
            "off" | "disable" => Ok(false),
            other => Err(self.error(format!("{other:?} is neither on nor off"))),
        }
    }

    /// The value of the last `name=value` word, or an empty one for a bare `name`.
    pub(crate) fn option(&self, name: &str) -> Option<&str> {
        self.args.iter().rev().find_map(|arg| match arg.strip_prefix(name)? {
            "" => Some(""),
            rest => rest.strip_prefix('=').map(|value| value.trim_matches(['"', '\''])),
        })
    }

    /// An option of `cache_dir`, of which Squid reads only the leading digits: `max-size=4MB` is 4
    /// bytes. `None` if it is absent or negative, which leaves the default.
    pub(crate) fn option_bytes(&self, name: &str) -> Option<u64> {
        u64::try_from(numbers::leading_decimal(self.option(name)?)).ok()
    }

    /// The file that a word of this line names. Squid resolves a relative name against its working
    /// directory, which we cannot know, so we look beside this line's file and then in our own.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.files.locate(name, &self.file)
    }
}
