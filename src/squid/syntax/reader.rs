//! The lines of squid.conf: comments, continued lines, macros, conditions and includes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::directive::split_name;
use super::files::{Files, MAX_FILES, MAX_TEXT_BYTES};
use super::{DEFAULT_SERVICE, Directive, SERVICE_MACRO, SquidConfError, numbers};

/// Squid's own limit.
const MAX_INCLUDE_DEPTH: usize = 16;

const PROCESS_NUMBER: &str = "${process_number}";

/// The place just before a line of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Spot {
    pub file: PathBuf,
    pub line: u32,
    pub quoted_values: bool,
}

/// Which processes obey a line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Scope {
    /// How many lines that every process obeys come before it, which orders those of two workers.
    pub order: u32,
    /// `None` if every process does.
    pub branch: Option<Arc<Branch>>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Branch {
    /// The innermost `if` line.
    pub condition: String,
    pub is_else: bool,
    /// The last place before it that every process reads.
    pub start: Spot,
}

/// Reads squid.conf as one of Squid's processes does.
pub(crate) struct Reader<'a> {
    all: &'a Files,
    service: &'a str,
    /// 0 for the master and for `squid -N`. Workers count from 1.
    process: u32,
    /// Whether the service name is only a stand-in, so that a line that has it may fail.
    surveying: bool,
    quoted_values: bool,
    files: usize,
    bytes: u64,
    order: u32,
    /// The directives that this process obeys.
    pub directives: Vec<Directive>,
    by_service: Vec<Directive>,
    pub warnings: Vec<String>,
    /// Whether another process might read the files otherwise.
    pub saw_process: bool,
}

impl<'a> Reader<'a> {
    pub fn new(all: &'a Files, service: &'a str, process: u32) -> Self {
        Self {
            all,
            order: 0,
            service,
            process,
            surveying: false,
            quoted_values: false,
            files: 0,
            bytes: 0,
            directives: Vec::new(),
            by_service: Vec::new(),
            warnings: Vec::new(),
            saw_process: false,
        }
    }

    /// The lines that depend on the service name, with its macro left in them.
    pub fn lines_by_service(all: &'a Files, path: &Path) -> Vec<Directive> {
        let mut reader = Self { surveying: true, ..Self::new(all, DEFAULT_SERVICE, 1) };
        // Any error comes again when the file is read with the right name.
        let _ = reader.read(path);
        reader.by_service
    }

    /// Returns the end of the file.
    pub fn read(&mut self, path: &Path) -> Result<Spot, SquidConfError> {
        let text = self.all.read(path).map_err(|cause| SquidConfError::Unreadable {
            path: path.to_owned(),
            cause: std::io::Error::other(cause),
        })?;
        let line = self.read_nested(path, &text, 0, None)?;
        Ok(Spot { file: path.to_owned(), line, quoted_values: self.quoted_values })
    }

    /// `outer` is the branch that includes this file. Returns the line after its last whole one.
    fn read_nested(
        &mut self,
        path: &Path,
        text: &[u8],
        depth: usize,
        outer: Option<&Arc<Branch>>,
    ) -> Result<u32, SquidConfError> {
        // As in Squid, only the innermost condition counts.
        let mut conditions: Vec<(Directive, bool, Arc<Branch>)> = Vec::new();
        let (lines, end) = self.logical_lines(path, &decode(path, text)?);
        for (line, source) in lines {
            self.saw_process |= source.contains(PROCESS_NUMBER);
            let logical = self.substitute(&source, self.service);
            let mut directive = Directive::new(&logical, &source, path, line, self.all);
            let branch = conditions.last().map(|it| &it.2).or(outer).cloned();
            self.order += u32::from(branch.is_none());
            directive.scope = Scope { order: self.order, branch };
            directive.quoted_values = self.quoted_values;
            let unopened = || directive.error("there is no `if` before it");
            match directive.name.as_str() {
                "if" => {
                    self.note_service(&directive);
                    let branch = Branch::under(&directive, source.clone(), false);
                    conditions.push((directive.clone(), condition(&directive)?, branch));
                }
                "else" => {
                    let (open, holds, branch) = conditions.last_mut().ok_or_else(unopened)?;
                    *holds ^= true;
                    *branch = Branch::under(open, open.source.clone(), !branch.is_else);
                }
                "endif" => drop(conditions.pop().ok_or_else(unopened)?),
                _ if conditions.last().is_some_and(|(_, holds, _)| !holds) => {}
                name if is_name(name) => {
                    self.note_service(&directive);
                    let obeyed = self.obey(directive, depth);
                    if !(self.surveying && source.contains(SERVICE_MACRO)) {
                        obeyed?;
                    }
                }
                _ => {
                    let problem = "this is no Squid directive: is the file a squid.conf?".into();
                    return Err(SquidConfError::Invalid { file: path.to_owned(), line, problem });
                }
            }
        }
        conditions.pop().map_or(Ok(end), |(open, ..)| Err(open.error("its `endif` is missing")))
    }

    fn obey(&mut self, mut directive: Directive, depth: usize) -> Result<(), SquidConfError> {
        directive.split(self.quoted_values)?;
        match directive.name.as_str() {
            "include" => return self.include(&directive, depth + 1),
            "configuration_includes_quoted_values" => self.quoted_values = directive.flag()?,
            _ => {}
        }
        self.directives.push(directive);
        Ok(())
    }

    /// Keeps the line with all macros but the service name replaced.
    fn note_service(&mut self, at: &Directive) {
        if self.surveying && at.source.contains(SERVICE_MACRO) {
            let logical = self.substitute(&at.source, SERVICE_MACRO);
            let mut open = Directive::new(&logical, &at.source, &at.file, at.line, self.all);
            open.args = open.words(split_name(&logical).1).unwrap_or_default();
            self.by_service.push(open);
        }
    }

    fn substitute(&self, line: &str, service: &str) -> String {
        if !line.contains("${") {
            return line.to_owned();
        }
        // Every worker is called `squid`, without its number.
        line.replace(SERVICE_MACRO, service)
            .replace("${process_name}", "squid")
            .replace(PROCESS_NUMBER, &self.process.to_string())
    }

    /// Joins continued lines, and gives each the number of its first. Also gives the end.
    fn logical_lines(&mut self, path: &Path, text: &str) -> (Vec<(u32, String)>, u32) {
        let mut lines = Vec::new();
        let mut open: Option<(u32, String)> = None;
        for (line, number) in text.split('\n').zip(1..) {
            let line = line.split('\r').next().unwrap_or(line).trim_start();
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let (first, mut logical) = open.take().unwrap_or((number, String::new()));
            // A blank after the backslash ends the line there.
            logical.push_str(line.strip_suffix('\\').unwrap_or(line));
            match line.ends_with('\\') {
                true => open = Some((first, logical)),
                false => lines.push((first, logical.trim_end().to_owned())),
            }
        }
        let mut end = text.split_inclusive('\n').count() as u32 + 1;
        if let Some((line, _)) = open {
            end = line;
            let text = "Squid ignores this line, since it ends in a backslash and nothing follows";
            self.warnings.push(format!("{}, line {line}: {text}", path.display()));
        }
        (lines, end)
    }

    fn include(&mut self, directive: &Directive, depth: usize) -> Result<(), SquidConfError> {
        if depth > MAX_INCLUDE_DEPTH {
            let problem =
                format!("more than {MAX_INCLUDE_DEPTH} deep: does a file include itself?");
            return Err(directive.error(problem));
        }
        directive.arg(0, "a file name")?;
        let own = directive.source.contains(PROCESS_NUMBER).then(|| {
            Branch::under(directive, format!("if {PROCESS_NUMBER} = {}", self.process), false)
        });
        let branch = own.as_ref().or(directive.scope.branch.as_ref());
        for pattern in &directive.args {
            // To Squid, a folder is an empty file.
            for path in self.matches(directive, pattern)?.iter().filter(|path| !path.is_dir()) {
                let unreadable = |cause| directive.error(format!("cannot read {path:?}: {cause}"));
                let text = self.all.read(path).map_err(unreadable)?;
                self.files += 1;
                self.bytes += text.len() as u64;
                if self.files > MAX_FILES || self.bytes > MAX_TEXT_BYTES {
                    return Err(directive.error(format!("over {MAX_FILES} files or 64 MB in all")));
                }
                self.read_nested(path, &text, depth, branch)?;
            }
        }
        Ok(())
    }

    fn matches(&mut self, at: &Directive, pattern: &str) -> Result<Vec<PathBuf>, SquidConfError> {
        if pattern.starts_with(['!', '|']) {
            return Err(at.error("commands are not run: save the output and include that file"));
        }
        let paths = self.all.matches(pattern, &at.file).map_err(|error| at.error(error))?;
        if paths.is_empty() && !pattern.contains(['*', '?', '[']) {
            return Ok(vec![at.path(pattern)]);
        } else if paths.is_empty() {
            self.warnings.push(at.warning(format!("no file matches {pattern:?}")));
        }
        Ok(paths)
    }
}

impl Branch {
    fn under(at: &Directive, condition: String, is_else: bool) -> Arc<Self> {
        let start = at.scope.branch.as_ref().map_or_else(|| at.spot(), |it| it.start.clone());
        Arc::new(Self { condition, is_else, start })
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
            let text = String::from_utf8_lossy(rest);
            Ok(if text.contains('\n') { text.into_owned() } else { text.replace('\r', "\n") })
        }
    }
}

fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
}

fn condition(directive: &Directive) -> Result<bool, SquidConfError> {
    let number = |text: &str| numbers::integer(text.trim());
    let holds = match directive.text.as_str() {
        "true" => Some(true),
        "false" => Some(false),
        text => {
            text.split_once('=').and_then(|(left, right)| Some(number(left)? == number(right)?))
        }
    };
    holds.ok_or_else(|| directive.error("write true, false or NUMBER = NUMBER"))
}
