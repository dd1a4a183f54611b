//! The log formats that squid.conf defines, and what `--logformat` may be.

use super::{Directive, SquidConf};
use crate::squid::log::{FormatError, LogFormat};
use crate::squid::syntax::directive::split_name;

/// The names that Squid keeps for formats of its own.
pub(super) const BUILT_IN: [&str; 7] =
    ["auto", "squid", "common", "combined", "referrer", "useragent", "icap_squid"];

/// Reads a standard name, a string of codes, a whole `logformat` line, or the name of one in `squid`.
pub(crate) fn read(text: &str, squid: Option<&SquidConf>) -> Result<LogFormat, FormatError> {
    match text.strip_prefix("logformat ") {
        Some(line) => split_name(line.trim_start()).1.parse(),
        None => named(text, squid.map_or(&[], |squid| &squid.directives[..])),
    }
}

pub(super) fn definitions<'a>(
    name: &'a str,
    directives: &'a [Directive],
) -> impl DoubleEndedIterator<Item = &'a Directive> {
    let defines = move |line: &&Directive| line.args.first().is_some_and(|first| first == name);
    directives.iter().filter(|line| line.name == "logformat").filter(defines)
}

/// The format that Squid writes under `name`: its own of that name, or else the first definition.
/// Before 3.5.27 it obeyed the last definition, so the log's lines decide between the two.
pub(super) fn named(name: &str, directives: &[Directive]) -> Result<LogFormat, FormatError> {
    let first = definitions(name, directives).next().filter(|_| !BUILT_IN.contains(&name));
    let format = first.map_or(name, codes).parse::<LogFormat>()?;
    let last = definitions(name, directives).next_back().and_then(|last| codes(last).parse().ok());
    Ok(last.into_iter().fold(format, LogFormat::or))
}

/// Unless it stands in quotes, a format runs to the end of the line, even past a `#`.
/// Macros stay in it.
fn codes(definition: &Directive) -> &str {
    let rest = split_name(split_name(definition.source.trim_start()).1).1;
    let is_word =
        rest.is_empty() || rest.starts_with(['"', '\'']) || rest.starts_with("parameters(");
    match definition.written.get(1) {
        Some(word) if definition.quoted_values && is_word => word,
        _ => rest,
    }
}
