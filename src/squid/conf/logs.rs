//! Where Squid logs, and in which format.

use std::path::PathBuf;

use super::{Directive, SquidConfError, last};
use crate::squid::log::LogFormat;

const DEFAULT_ACCESS_LOG: &str = "/var/log/squid/access.log";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AccessLog {
    pub path: PathBuf,
    pub format: LogFormat,
    /// Whether ACLs keep some requests out of it.
    pub filtered: bool,
}

#[derive(Default)]
pub(super) struct Logs {
    pub best: Vec<AccessLog>,
    pub all: Vec<AccessLog>,
    pub store: Vec<PathBuf>,
}

impl Logs {
    pub fn exist(&self) -> bool {
        self.best.iter().any(|log| log.path.exists())
    }
}

/// `views` holds the directives of each worker.
pub(super) fn read(
    views: &[Vec<Directive>],
    warnings: &mut Vec<String>,
) -> Result<Logs, SquidConfError> {
    let mut logs = Logs::default();
    for view in views {
        let mut unusable = Vec::new();
        let found = access_logs(view, &mut unusable)?;
        // Of equals, the first.
        match found.iter().rev().max_by_key(|log| (!log.filtered, log.format.worth())) {
            None => warnings.append(&mut unusable),
            Some(best) => {
                if best.filtered {
                    let path = best.path.display();
                    warnings
                        .push(format!("ACLs keep requests out of {path}; no figure counts those"));
                }
                push_new(&mut logs.best, best.clone());
            }
        }
        found.into_iter().for_each(|log| push_new(&mut logs.all, log));
        if let Some(directive) = last(view, "cache_store_log")
            && let Some(path) = file(directive.arg(0, "a file name")?)
        {
            push_new(&mut logs.store, path);
        }
    }
    Ok(logs)
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// The file that `module:place` names, if it names one that can be read back.
fn file(place: &str) -> Option<PathBuf> {
    let path = match place.split_once(':') {
        Some(("stdio" | "daemon", path)) => path,
        Some(("syslog" | "udp" | "tcp", _)) => return None,
        _ => place,
    };
    let stream =
        ["/dev/null", "/dev/std", "/dev/fd/", "/proc/"].iter().any(|p| path.starts_with(p));
    (!stream && path != "none" && path != "syslog").then(|| path.into())
}

/// The logs that we can read. `unusable` gets the reason for each of the others.
fn access_logs(
    view: &[Directive],
    unusable: &mut Vec<String>,
) -> Result<Vec<AccessLog>, SquidConfError> {
    let is_log =
        |directive: &&Directive| matches!(&*directive.name, "access_log" | "cache_access_log");
    if !view.iter().any(|directive| is_log(&directive)) {
        let path = DEFAULT_ACCESS_LOG.into();
        return Ok(vec![AccessLog { path, format: LogFormat::default(), filtered: false }]);
    }
    let mut logs = Vec::new();
    // `access_log none ACL` hides requests from every later log.
    let mut hidden = false;
    for directive in view.iter().filter(is_log) {
        let place = directive.arg(0, "a file name")?;
        let Some(path) = file(place) else {
            hidden |= place == "none";
            unusable.push(directive.warning("this access log is not a file that can be followed"));
            continue;
        };
        let (name, acls) = format_and_acls(&directive.args[1..], view);
        let defined = view.iter().rfind(|other| defines(other, name));
        let text = defined.map_or(name, |found| {
            found.text.split_once([' ', '\t']).map_or("", |(_, text)| text.trim_start())
        });
        match unquote(text, view).parse() {
            Ok(format) => {
                let filtered = hidden || acls.iter().any(|acl| acl != "all");
                logs.push(AccessLog { path, format, filtered });
            }
            Err(error) => unusable.push(defined.unwrap_or(directive).warning(error)),
        }
    }
    Ok(logs)
}

fn defines(directive: &Directive, format: &str) -> bool {
    directive.name == "logformat" && directive.args.first().is_some_and(|name| name == format)
}

/// Splits `[FORMAT] ACL...` or `OPTION=VALUE... ACL...`.
fn format_and_acls<'a>(args: &'a [String], view: &[Directive]) -> (&'a str, &'a [String]) {
    const BUILT_IN: [&str; 7] =
        ["auto", "squid", "common", "combined", "referrer", "useragent", "icap_squid"];
    let (options, rest) = args.split_at(args.iter().take_while(|arg| arg.contains('=')).count());
    let is_format = |name: &str| BUILT_IN.contains(&name) || view.iter().any(|d| defines(d, name));
    match rest {
        [name, acls @ ..] if options.is_empty() && is_format(name) => (name, acls),
        acls => {
            let named = options.iter().rev().find_map(|option| option.strip_prefix("logformat="));
            (named.unwrap_or("squid"), acls)
        }
    }
}

/// A whole logformat may stand in quotes once `configuration_includes_quoted_values` is on.
fn unquote(text: &str, view: &[Directive]) -> String {
    let enabled = last(view, "configuration_includes_quoted_values");
    let enabled = enabled.is_some_and(|directive| directive.flag().unwrap_or(false));
    match text.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')) {
        Some(inner) if enabled => inner.replace("\\\"", "\"").replace("\\t", "\t"),
        _ => text.to_owned(),
    }
}
