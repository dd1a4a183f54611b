//! Reads squid.conf as Squid does.

#[cfg(test)]
mod differential;
pub(crate) mod edit;
mod lint;
pub(crate) mod logformat;
mod logs;
mod profile;
mod saved;
mod secrets;
mod service;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use self::logs::AccessLog;
pub(crate) use self::profile::DIRECTIVES as STORE_DIRECTIVES;
pub(crate) use self::saved::SavedConf;
pub(crate) use self::service::Instance;
use super::syntax::files::{self, Files};
use super::syntax::reader::Reader;
pub(crate) use super::syntax::{
    Directive, FILE_HELPER, Lint, Source, SquidConfError, is_on, last, named,
};
use crate::squid::profile::SquidProfile;

/// Where Debian keeps it.
pub(crate) const DEFAULT_PATH: &str = "/etc/squid/squid.conf";

/// Squid's own limit.
const MAX_WORKERS: u32 = 128;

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
    pub directives: FirstView,
    /// The directives of each worker. It is never empty, and the first is `directives`.
    pub worker_directives: Arc<[Vec<Directive>]>,
    /// What `${service_name}` stands for.
    pub service_name: String,
    /// What the operator should know about how far the model fits this Squid.
    pub warnings: Vec<String>,
}

/// The first worker's directives, which a copy of a configuration shares.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FirstView(Arc<[Vec<Directive>]>);

impl std::ops::Deref for FirstView {
    type Target = [Directive];

    fn deref(&self) -> &[Directive] {
        &self.0[0]
    }
}

impl SquidConf {
    /// Reads a squid.conf that several instances may share.
    pub fn read_for(path: &Path, instance: Instance<'_>) -> Result<Self, SquidConfError> {
        let text = files::read_text(path)
            .map_err(|cause| SquidConfError::Unreadable { path: path.to_owned(), cause })?;
        Self::parse_for(path, &text, instance)
    }

    /// Reads `text` as the content of `path`. Includes come from the file system.
    #[cfg(test)]
    pub fn parse(path: &Path, text: &[u8]) -> Result<Self, SquidConfError> {
        Self::parse_for(path, text, Instance::default())
    }

    /// The instance that this was read for, with which to read an edited copy.
    pub fn instance(&self) -> Instance<'_> {
        Instance { service_name: Some(&self.service_name), logs: &[] }
    }

    pub fn parse_for(path: &Path, text: &[u8], of: Instance<'_>) -> Result<Self, SquidConfError> {
        let files = Files::default().with(path, text);
        if let Some(name) = of.service_name {
            return Self::from_files(path, files, name);
        }
        let (name, guess) = service::find(
            &Reader::lines_by_service(&Files::default().with(path, text), path),
            of.logs,
        );
        match (Self::from_files(path, files, &name), guess) {
            (Err(error), Some(guess)) => Err(SquidConfError::ServiceUnknown(error.into(), guess)),
            (conf, guess) => conf.map(|mut conf| {
                conf.warnings.splice(..0, guess);
                conf
            }),
        }
    }

    fn from_files(path: &Path, files: Files, service: &str) -> Result<Self, SquidConfError> {
        let mut warnings = Vec::new();
        let view = |process, warnings: &mut Vec<String>| {
            let mut reader = Reader::new(&files, service, process);
            let end = reader.read(path)?;
            warnings.append(&mut reader.warnings);
            Ok::<_, SquidConfError>((reader.directives, end, reader.saw_process))
        };
        let (first, end, varies) = view(1, &mut warnings)?;
        let mut views = vec![first];
        // The master, which starts the workers, is process 0.
        let master = varies.then(|| view(0, &mut Vec::new()).ok()).flatten().map(|(view, ..)| view);
        let workers = match last(master.as_ref().unwrap_or(&views[0]), "workers") {
            Some(directive) => directive.number(0, 0..=MAX_WORKERS)?,
            None => 1,
        };
        for worker in 2..=workers {
            views.push(view(worker, &mut warnings)?.0);
        }
        let mut logs = logs::read(&views, &mut warnings)?;
        // So is `squid -N`, which only its files can tell us.
        if workers <= 1
            && (workers == 0 || !logs.exist())
            && let Some(alone) = master.map(|view| vec![view])
            && let Ok(found) = logs::read(&alone, &mut Vec::new())
            && (workers == 0 || found.exist())
        {
            (views, logs) = (alone, found);
        }
        let views = Arc::<[_]>::from(views);
        let mut profile = profile::read(&views, &mut warnings)?;
        let (path, service_name) = (path.to_owned(), service.to_owned());
        profile.source = Source { path, service: service_name, files, end, ..profile.source };
        profile.source.read_lists();
        let directives = FirstView(views.clone());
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
            worker_directives: views,
            service_name: service.to_owned(),
            warnings,
        })
    }
}
