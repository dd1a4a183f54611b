//! The syntax of squid.conf: comments, continued lines, macros, conditionals and includes.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::SquidConfError;
use crate::units::{MB, parse_bytes};

/// Squid's own limit.
const MAX_INCLUDE_DEPTH: usize = 16;

/// Limits on all the files together, which stop includes that fan out.
const MAX_FILES: usize = 10_000;
const MAX_TEXT_BYTES: u64 = 64 * MB;

/// One logical line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Directive {
    pub name: String,
    /// The words after the name, without quotes or a closing comment.
    pub args: Vec<String>,
    /// All the text after the name.
    pub text: String,
    /// `args` before any macro is replaced.
    pub written: Vec<String>,
    pub file: PathBuf,
    pub line: u32,
}

impl Directive {
    fn new(logical: &str, written: &str, file: &Path, line: u32) -> Self {
        let (name, text) = logical.split_once([' ', '\t']).unwrap_or((logical, ""));
        let text = text.trim().to_owned();
        let written = words(written).into_iter().skip(1).collect();
        Self {
            name: name.to_owned(),
            args: words(&text),
            text,
            written,
            file: file.to_owned(),
            line,
        }
    }

    pub(super) fn error(&self, problem: impl Display) -> SquidConfError {
        let problem = format!("{}: {problem}", self.name.escape_debug());
        SquidConfError::Invalid { file: self.file.clone(), line: self.line, problem }
    }

    pub(super) fn warning(&self, text: impl Display) -> String {
        format!("{}, line {}: {text}", self.file.display(), self.line)
    }

    pub(super) fn arg(&self, index: usize, what: &str) -> Result<&str, SquidConfError> {
        let arg = self.args.get(index).map(String::as_str);
        arg.ok_or_else(|| self.error(format!("{what} is missing")))
    }

    pub(super) fn number(
        &self,
        index: usize,
        range: RangeInclusive<u32>,
    ) -> Result<u32, SquidConfError> {
        let word = self.arg(index, "a number")?;
        let (low, high) = (range.start(), range.end());
        let number = word.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.error(format!("{word:?} is not a number from {low} to {high}")))
    }

    /// A size such as `4 MB`. `none` is no limit.
    pub(super) fn bytes(&self) -> Result<u64, SquidConfError> {
        match self.arg(0, "a size")? {
            "none" | "-1" => Ok(1 << 60),
            _ => parse_bytes(&self.args.join(" ")).map_err(|error| self.error(error)),
        }
    }

    pub(super) fn flag(&self) -> Result<bool, SquidConfError> {
        match self.arg(0, "on or off")?.to_ascii_lowercase().as_str() {
            "on" | "enable" => Ok(true),
            "off" | "disable" => Ok(false),
            other => Err(self.error(format!("{other:?} is neither on nor off"))),
        }
    }
}

fn words(mut text: &str) -> Vec<String> {
    let mut words = Vec::new();
    loop {
        text = text.trim_start();
        if text.is_empty() || text.starts_with('#') {
            return words;
        }
        let quoted = text.strip_prefix('"').and_then(|inner| inner.split_once('"'));
        let (word, rest) = quoted.or_else(|| text.split_once([' ', '\t'])).unwrap_or((text, ""));
        words.push(word.to_owned());
        text = rest;
    }
}

pub(super) fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(MAX_TEXT_BYTES + 1).read_to_end(&mut text)?;
    if text.len() as u64 > MAX_TEXT_BYTES {
        return Err(io::Error::other("it is over 64 MB, too large for a squid.conf"));
    }
    Ok(text)
}

/// The directives that the process numbered `process` obeys.
pub(super) fn expand(
    path: &Path,
    text: &[u8],
    process: u32,
    warnings: &mut Vec<String>,
) -> Result<Vec<Directive>, SquidConfError> {
    let mut reader = Reader { process, directives: Vec::new(), files: 0, bytes: 0, warnings };
    reader.read(path, text, 0)?;
    Ok(reader.directives)
}

struct Reader<'a> {
    process: u32,
    directives: Vec<Directive>,
    files: usize,
    bytes: u64,
    warnings: &'a mut Vec<String>,
}

impl Reader<'_> {
    fn read(&mut self, path: &Path, text: &[u8], depth: usize) -> Result<(), SquidConfError> {
        // As in Squid, only the innermost condition counts.
        let mut conditions: Vec<(Directive, bool)> = Vec::new();
        for (line, logical) in logical_lines(&decode(path, text)?) {
            let directive = Directive::new(&self.substitute(&logical), &logical, path, line);
            let unopened = || directive.error("there is no `if` before it");
            match directive.name.as_str() {
                "if" => conditions.push((directive.clone(), condition(&directive)?)),
                "else" => conditions.last_mut().ok_or_else(unopened)?.1 ^= true,
                "endif" => drop(conditions.pop().ok_or_else(unopened)?),
                _ if conditions.last().is_some_and(|(_, holds)| !holds) => {}
                "include" => self.include(&directive, depth + 1)?,
                name if is_name(name) => self.directives.push(directive),
                _ => {
                    let problem = "this is no Squid directive: is the file a squid.conf?".into();
                    return Err(SquidConfError::Invalid { file: path.to_owned(), line, problem });
                }
            }
        }
        conditions.pop().map_or(Ok(()), |(open, _)| Err(open.error("its `endif` is missing")))
    }

    fn substitute(&self, line: &str) -> String {
        if !line.contains("${") {
            return line.to_owned();
        }
        let name = match self.process {
            0 => "squid".to_owned(),
            number => format!("squid-{number}"),
        };
        line.replace("${service_name}", "squid")
            .replace("${process_name}", &name)
            .replace("${process_number}", &self.process.to_string())
    }

    fn include(&mut self, directive: &Directive, depth: usize) -> Result<(), SquidConfError> {
        if depth > MAX_INCLUDE_DEPTH {
            let problem =
                format!("more than {MAX_INCLUDE_DEPTH} deep: does a file include itself?");
            return Err(directive.error(problem));
        }
        directive.arg(0, "a file name")?;
        for pattern in &directive.args {
            for path in self.matches(directive, pattern)? {
                let unreadable = |cause| directive.error(format!("cannot read {path:?}: {cause}"));
                let text = read_text(&path).map_err(unreadable)?;
                self.files += 1;
                self.bytes += text.len() as u64;
                if self.files > MAX_FILES || self.bytes > MAX_TEXT_BYTES {
                    return Err(directive.error(format!("over {MAX_FILES} files or 64 MB in all")));
                }
                self.read(&path, &text, depth)?;
            }
        }
        Ok(())
    }

    fn matches(&mut self, at: &Directive, pattern: &str) -> Result<Vec<PathBuf>, SquidConfError> {
        if pattern.starts_with(['!', '|']) {
            return Err(at.error("commands are not run: save the output and include that file"));
        }
        // Squid resolves a relative name against its working directory, which we cannot know.
        let folder = at.file.parent().unwrap_or(Path::new(""));
        let beside = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
        let options =
            glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
        let options = glob::MatchOptions { case_sensitive: true, ..options };
        for candidate in [&*beside.to_string_lossy(), pattern] {
            // To Squid, `**` is no more than `*`.
            let paths = glob::glob_with(&candidate.replace("**", "*"), options);
            let paths = paths.map_err(|error| at.error(error))?.take(MAX_FILES + 1);
            let paths: Vec<_> = paths.collect::<Result<_, _>>().map_err(|error| at.error(error))?;
            if !paths.is_empty() {
                return Ok(paths);
            }
        }
        if !pattern.contains(['*', '?', '[']) {
            return Ok(vec![folder.join(pattern)]);
        }
        self.warnings.push(at.warning(format!("no file matches {pattern:?}")));
        Ok(Vec::new())
    }
}

fn decode(path: &Path, text: &[u8]) -> Result<String, SquidConfError> {
    let refuse = |problem| Err(SquidConfError::NotSquidConf { path: path.to_owned(), problem });
    let text = text.strip_suffix(b"\x1A").unwrap_or(text);
    match text {
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [_, 0, _, 0, ..] | [0, _, 0, ..] => {
            refuse("is UTF-16 text, which Squid cannot read either: save it as UTF-8")
        }
        _ if text.contains(&0) => refuse("is binary data, not a squid.conf"),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            Ok(String::from_utf8_lossy(rest).replace("\r\n", "\n").replace('\r', "\n"))
        }
    }
}

/// Joins continued lines, and gives each the number of its first.
fn logical_lines(text: &str) -> Vec<(u32, String)> {
    let mut lines: Vec<(u32, String)> = Vec::new();
    let mut continued = false;
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let part = line.strip_suffix('\\');
        match lines.last_mut() {
            Some((_, logical)) if continued => logical.push_str(part.unwrap_or(line)),
            _ => lines.push((number, part.unwrap_or(line).to_owned())),
        }
        continued = part.is_some();
    }
    lines.retain(|(_, logical)| !logical.is_empty());
    lines
}

fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
}

fn condition(directive: &Directive) -> Result<bool, SquidConfError> {
    let number = |text: &str| text.trim().parse::<i64>().ok();
    let holds = match directive.text.as_str() {
        "true" => Some(true),
        "false" => Some(false),
        text => {
            text.split_once('=').and_then(|(left, right)| Some(number(left)? == number(right)?))
        }
    };
    holds.ok_or_else(|| directive.error("write true, false or NUMBER = NUMBER"))
}
