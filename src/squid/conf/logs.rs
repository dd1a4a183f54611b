//! Where Squid logs, and in which format.

use std::path::{Path, PathBuf};

use super::logformat::{self, BUILT_IN};
use super::{Directive, SquidConf, SquidConfError, last};
use crate::squid::log::LogFormat;
use crate::squid::log::paths::{folder, is_named_after, with_rotations};

const DEFAULT_ACCESS_LOG: &str = "/var/log/squid/access.log";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AccessLog {
    pub path: PathBuf,
    pub format: LogFormat,
    /// Whether ACLs keep some requests out of it.
    pub filtered: bool,
}

impl SquidConf {
    /// Whether every file is an access log of this Squid, or a rotation of one.
    pub fn wrote(&self, files: &[PathBuf]) -> bool {
        files.iter().all(|file| {
            let beside = |log: &Path| folder(file).is_some_and(|found| Some(found) == folder(log));
            self.all_access_logs
                .iter()
                .any(|log| is_named_after(file, &log.path) && beside(&log.path))
        })
    }

    /// This Squid's store logs. Nobody asked for them, so one that is unreadable is no error.
    pub fn readable_store_logs(&self) -> Vec<PathBuf> {
        let mut files = with_rotations(&self.store_logs);
        files.retain(|path| {
            let opened = std::fs::File::open(path);
            opened
                .inspect_err(|error| tracing::warn!("leaving out {}: {error}", path.display()))
                .is_ok()
        });
        files
    }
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
        let found = join_repeats(access_logs(view, &mut unusable)?, warnings);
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
            push_new(&mut logs.store, locate(path, directive, view));
        }
    }
    Ok(logs)
}

/// Makes one log of the `access_log` lines that name the same file.
fn join_repeats(logs: Vec<AccessLog>, warnings: &mut Vec<String>) -> Vec<AccessLog> {
    let place = |log: &AccessLog| log.path.canonicalize().unwrap_or_else(|_| log.path.clone());
    let places = Vec::from_iter(logs.iter().map(place));
    let mut joined = Vec::new();
    for (at, place) in places.iter().enumerate().filter(|(at, it)| !places[..*at].contains(it)) {
        let writers = || logs.iter().zip(&places).filter(|it| it.1 == place).map(|(log, _)| log);
        let best = writers().rev().max_by_key(|log| (!log.filtered, log.format.worth()));
        let mut log = best.unwrap_or(&logs[at]).clone();
        let whole = || writers().filter(|it| !it.filtered);
        if whole().count() > 1 {
            let path = log.path.display();
            warnings.push(format!(
                "several access_log lines name {path}, so Squid logs each request twice: take out \
                 all but one"
            ));
        }
        // Lines with ACLs may share a file to give each kind of request its own format.
        let other = writers().find(|it| it.filtered && log.filtered && it.format != log.format);
        let copies = whole().filter(|it| it.format == log.format).count();
        log.format = other
            .into_iter()
            .fold(log.format.written(copies), |it, other| it.or(other.format.clone()));
        joined.push(log);
    }
    joined
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// The file that `module:place` names, if it names one that can be read back.
pub(super) fn file(place: &str) -> Option<PathBuf> {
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
    if last(view, "access_log").is_none() {
        let path = DEFAULT_ACCESS_LOG.into();
        return Ok(vec![AccessLog { path, format: LogFormat::default(), filtered: false }]);
    }
    let mut logs = Vec::new();
    // `access_log none ACL` hides requests from every later log.
    let mut hidden = false;
    for (at, directive) in view.iter().enumerate().filter(|(_, line)| line.name == "access_log") {
        let place = directive.arg(0, "a file name")?;
        let Some(path) = file(place) else {
            hidden |= place == "none";
            unusable.push(directive.warning("this access log is not a file that can be followed"));
            continue;
        };
        let (name, acls) = format_and_acls(directive, &view[..at], view);
        match logformat::named(name, view) {
            Ok(format) => {
                let filtered = hidden || acls.iter().any(|acl| acl != "all");
                logs.push(AccessLog { path: locate(path, directive, view), format, filtered });
            }
            Err(error) => {
                let definition = logformat::definitions(name, view).next();
                unusable.push(definition.unwrap_or(directive).warning(error));
            }
        }
    }
    Ok(logs)
}

/// Where we find a log that Squid opens as `path`, after `chroot` and from its working directory.
fn locate(path: PathBuf, at: &Directive, view: &[Directive]) -> PathBuf {
    let folder = |name| Some(Path::new(last(view, name)?.args.first()?));
    let inside = |path: &Path| match (folder("chroot"), path.strip_prefix("/")) {
        (Some(root), Ok(relative)) => root.join(relative),
        _ => path.to_owned(),
    };
    let folders = [folder("coredump_dir").map(inside), at.file.parent().map(Path::to_owned)];
    let mut places = folders.into_iter().flatten().map(|folder| folder.join(&path));
    let found = path.is_relative().then(|| places.find(|place| place.exists())).flatten();
    found.unwrap_or_else(|| inside(&path))
}

/// Splits `PLACE [FORMAT] ACL...` or `PLACE OPTION=VALUE... ACL...`.
fn format_and_acls<'a>(
    log: &'a Directive,
    before: &[Directive],
    view: &[Directive],
) -> (&'a str, &'a [String]) {
    let args = &log.args[1..];
    let (options, rest) = args.split_at(args.iter().take_while(|arg| arg.contains('=')).count());
    let is_defined = |name, lines| logformat::definitions(name, lines).next().is_some();
    let is_acl = |name| before.iter().any(|it| it.name == "acl" && it.args.first() == Some(name));
    // Squid knows only the formats above this line, and takes any other word for an ACL.
    let is_format = |name: &'a String| {
        BUILT_IN.contains(&name.as_str())
            || is_defined(name, before)
            || !is_acl(name) && is_defined(name, view)
    };
    match rest {
        [name, acls @ ..] if options.is_empty() && is_format(name) => (name, acls),
        acls => (log.option("logformat").unwrap_or("squid"), acls),
    }
}
