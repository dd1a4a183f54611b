//! Reads squid.conf as Squid does.

mod directives;
pub(crate) mod logformat;
mod logs;
mod profile;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

pub(crate) use self::directives::Directive;
pub(crate) use self::logs::AccessLog;
use crate::squid::profile::SquidProfile;

/// Where Debian keeps it.
pub(crate) const DEFAULT_PATH: &str = "/etc/squid/squid.conf";

/// Squid's own limit.
const MAX_WORKERS: u32 = 128;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SquidConfError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: std::io::Error },
    #[error("{}, line {line}: {problem}", file.display())]
    Invalid { file: PathBuf, line: u32, problem: String },
    #[error("{} {problem}", path.display())]
    NotSquidConf { path: PathBuf, problem: &'static str },
}

/// What squid.conf says, with Debian's defaults for the rest.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SquidConf {
    pub profile: SquidProfile,
    /// The logs to follow: for each worker, the one that tells most.
    pub access_logs: Vec<AccessLog>,
    /// Every access log that is a file in a format that we can read.
    pub all_access_logs: Vec<AccessLog>,
    pub store_logs: Vec<PathBuf>,
    pub strips_queries: bool,
    pub workers: u32,
    /// In order, as the first worker reads them.
    pub directives: Vec<Directive>,
    /// What the operator should know about how far the model fits this Squid.
    pub warnings: Vec<String>,
}

impl SquidConf {
    pub fn read(path: &Path) -> Result<Self, SquidConfError> {
        let text = directives::read_text(path)
            .map_err(|cause| SquidConfError::Unreadable { path: path.to_owned(), cause })?;
        Self::parse(path, &text)
    }

    /// Reads `text` as the content of `path`. Includes come from the file system.
    pub fn parse(path: &Path, text: &[u8]) -> Result<Self, SquidConfError> {
        let mut warnings = Vec::new();
        let first = directives::expand(path, text, 1, &mut warnings)?;
        let workers = match last(&first, "workers") {
            Some(directive) => directive.number(0, 0..=MAX_WORKERS)?,
            None => 1,
        };
        let mut views = vec![first];
        for worker in 2..=workers {
            views.push(directives::expand(path, text, worker, &mut warnings)?);
        }
        let mut logs = logs::read(&views, &mut warnings)?;
        // `squid -N` is process 0, which only its files can tell us.
        if workers <= 1 && (workers == 0 || !logs.exist()) {
            let alone = directives::expand(path, text, 0, &mut Vec::new()).map(|view| vec![view]);
            if let Ok(alone) = alone
                && let Ok(found) = logs::read(&alone, &mut Vec::new())
                && (workers == 0 || found.exist())
            {
                (views, logs) = (alone, found);
            }
        }
        let profile = profile::read(&views, &mut warnings)?;
        let directives = views.swap_remove(0);
        let mut said = std::collections::HashSet::new();
        warnings.retain(|warning| said.insert(warning.clone()));
        Ok(Self {
            profile,
            access_logs: logs.best,
            all_access_logs: logs.all,
            store_logs: logs.store,
            strips_queries: last(&directives, "strip_query_terms")
                .map_or(Ok(true), Directive::flag)?,
            workers: workers.max(1),
            directives,
            warnings,
        })
    }
}

/// The directive that counts, where each overrides the one before.
fn last<'a>(directives: &'a [Directive], name: &str) -> Option<&'a Directive> {
    directives.iter().rfind(|directive| directive.name == name)
}
