//! The text of squid.conf, cut into directives as Squid does it. Nothing here knows what they mean.

mod acl;
pub(super) mod directive;
pub(super) mod files;
pub(super) mod numbers;
pub(super) mod reader;
mod source;
mod words;

use std::path::PathBuf;

use serde::Serialize;

pub(crate) use self::directive::Directive;
pub(crate) use self::source::{CACHING_RULES, FILE_HELPER, Source};

pub(super) const SERVICE_MACRO: &str = "${service_name}";

/// The name of a Squid that was started without `-n`.
pub(super) const DEFAULT_SERVICE: &str = "squid";

#[derive(Debug, thiserror::Error)]
pub(crate) enum SquidConfError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: std::io::Error },
    #[error("{}, line {line}: {problem}", file.display())]
    Invalid { file: PathBuf, line: u32, problem: String },
    #[error("{0}; {1}")]
    ServiceUnknown(Box<Self>, String),
    #[error("{} {problem}", path.display())]
    NotSquidConf { path: PathBuf, problem: &'static str },
}

/// A line that does not do what it seems to, or is unsafe. It quotes no value of the line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Lint {
    pub file: String,
    pub line: u32,
    pub finding: String,
}

impl std::fmt::Display for Lint {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}, line {}: {}", self.file, self.line, self.finding)
    }
}

/// The directive that counts, where each overrides the one before.
pub(crate) fn last<'a>(directives: &'a [Directive], name: &str) -> Option<&'a Directive> {
    directives.iter().rfind(|directive| directive.name == name)
}

/// For a directive that is off by default.
pub(crate) fn is_on(directives: &[Directive], name: &str) -> bool {
    last(directives, name).is_some_and(|it| it.flag().unwrap_or(false))
}

pub(crate) fn named<'a>(
    directives: &'a [Directive],
    name: &'a str,
) -> impl Iterator<Item = &'a Directive> {
    directives.iter().filter(move |directive| directive.name == name)
}
