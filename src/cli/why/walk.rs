//! The lines of squid.conf that apply to one URL.

use serde::Serialize;

use super::target::shown;
use crate::advice::words::capitalised;
use crate::diagnosis::Cause;
use crate::squid::conf::{Directive, last};
use crate::squid::model::{Asked, Model, Naming, RuleList};
use crate::units::format_bytes;

/// A line of squid.conf. The field names are the JSON interface, here and in [`Step`].
#[derive(Clone, Serialize)]
pub(super) struct Line {
    pub file: String,
    pub line: u32,
    pub text: String,
}

impl Line {
    fn of(at: &Directive) -> Self {
        Self { file: at.file.display().to_string(), line: at.line, text: at.source.trim().into() }
    }
}

impl std::fmt::Display for Line {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "`{}` ({}:{})", self.text, self.file, self.line)
    }
}

#[derive(Serialize)]
pub(super) struct Step {
    pub finding: String,
    /// `None` where Squid's default applies.
    pub line: Option<Line>,
}

/// Whether any port gives Squid the requests inside HTTPS.
pub(super) fn decrypts(today: &Model) -> bool {
    today.directives().iter().any(|it| {
        let has = |word| it.args.iter().any(|arg| arg == word);
        it.name == "http_port" && has("ssl-bump") || it.name == "https_port"
    })
}

fn written<'a>(today: &'a Model, source: &str) -> Option<&'a Directive> {
    today.directives().iter().find(|it| it.source == source)
}

/// The line that denies the request. If none matches, the last decides by its opposite.
fn denial<'a>(today: &'a Model, list: &RuleList, asked: &Asked<'_>) -> Option<&'a Directive> {
    let first = list.denials(asked).filter(|&bits| bits != 0).map(u32::trailing_zeros);
    let rule = first.and_then(|at| list.rules.get(at as usize)).or(list.rules.last())?;
    written(today, &rule.source).filter(|_| !list.judge(asked).allows)
}

fn pattern<'a>(today: &'a Model, asked: &Asked<'_>) -> Option<&'a Directive> {
    let mut buffer = Vec::new();
    let id = match &today.naming {
        Naming::ByRules(ids) => ids.id(asked, &mut buffer),
        _ => None,
    };
    written(today, &today.patterns.lines.get(today.patterns.find(id.unwrap_or(asked.url)))?.source)
}

fn dir_with<'a>(today: &'a Model, option: &str, bytes: u64) -> Option<&'a Directive> {
    let mut dirs = today.directives().iter().filter(|it| it.name == "cache_dir");
    dirs.find(|dir| dir.option_bytes(option) == Some(bytes))
}

/// The line that sets the size of the largest object that any store takes.
fn upper_limit(today: &Model) -> Option<&Directive> {
    let (squid, bytes) = (&today.profile, today.largest_bytes);
    if let Some(dir) = squid.dirs.iter().find(|dir| dir.capacity_bytes == bytes) {
        return today.directives().iter().find(|it| it.written == dir.written);
    }
    let name = match () {
        _ if squid.dirs.iter().any(|dir| dir.max_object_bytes == bytes) => "maximum_object_size",
        _ if bytes == squid.memory_bytes => "cache_mem",
        _ if bytes == squid.max_object_bytes => "maximum_object_size",
        _ => "maximum_object_size_in_memory",
    };
    dir_with(today, "max-size", bytes).or(last(today.directives(), name))
}

/// The line behind a cause, if one is.
pub(super) fn line_behind(cause: Cause, today: &Model, asked: &Asked<'_>) -> Option<Line> {
    let (directives, dirs) = (today.directives(), &today.profile.dirs);
    let found = match cause {
        Cause::Denied => today.bars().into_iter().find_map(|list| denial(today, list, asked)),
        Cause::TooLarge | Cause::Prefetch => {
            let on_disk = dirs.iter().map(|dir| dir.max_object_bytes).max();
            on_disk.and_then(|bytes| dir_with(today, "max-size", bytes)).or(upper_limit(today))
        }
        Cause::TooSmall => {
            let above = dirs.iter().map(|dir| dir.min_object_bytes).filter(|&it| it > asked.size.0);
            above
                .min()
                .and_then(|it| dir_with(today, "min-size", it))
                .or(last(directives, "minimum_object_size"))
        }
        Cause::Stale => pattern(today, asked),
        Cause::Workers => last(directives, "workers"),
        _ => None,
    };
    found.map(Line::of)
}

/// In the order in which Squid applies them.
pub(super) fn steps(today: &Model, asked: &Asked<'_>) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut step = |finding: String, at: Option<&Directive>| {
        steps.push(Step { finding, line: at.map(Line::of) })
    };
    match &today.naming {
        Naming::ByUrl => {}
        Naming::ByRules(ids) => match ids.id(asked, &mut Vec::new()) {
            Some(id) => step(format!("Its store ID is {}", shown(id)), None),
            None => step("No store-ID rule matches".into(), None),
        },
        Naming::Unknown { why, .. } => step(format!("Its store ID is unknown: {why}"), None),
    }
    let lists = ["cache", "store_miss", "send_hit"].into_iter().zip(today.bars());
    for (name, list) in lists.filter(|(_, list)| !list.allows_all()) {
        let verdict = list.judge(asked);
        let action = if verdict.allows { "allows" } else { "denies" };
        let doubt =
            if verdict.unless == 0 { "" } else { ", unless an ACL that we cannot answer decides" };
        step(format!("`{name}` {action} it{doubt}"), denial(today, list, asked));
    }
    let place = if today.profile.dirs.is_empty() { "There is no cache_dir. " } else { "" };
    step(
        format!("{place}Objects over {} are not kept", format_bytes(today.largest_bytes)),
        upper_limit(today),
    );
    let rule = if pattern(today, asked).is_some() {
        "the first matching pattern"
    } else {
        "Squid's default"
    };
    step(format!("A reply that gives no lifetime gets one from {rule}"), pattern(today, asked));

    // A pattern that was meant for this URL may stand where it is never reached.
    let is_at = |file: &str, number, line: &Line| line.file == file && line.line == number;
    let patterns =
        today.directives().iter().filter(|it| it.name == "refresh_pattern").map(Line::of);
    let lines = Vec::from_iter(steps.iter().filter_map(|it| it.line.clone()).chain(patterns));
    let remarks = today.profile.lint().iter().filter_map(|lint| {
        let line = lines.iter().find(|line| is_at(&lint.file, lint.line, line))?;
        Some(Step {
            finding: capitalised(lint.finding.trim_end_matches('.')),
            line: Some(line.clone()),
        })
    });
    steps.extend(remarks.take(5));
    steps
}
