//! The finished logs that a command reads, and the squid.conf that they were written under.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::when::When;
use crate::ingest::files::source::{Source, SourceSettings};
use crate::ingest::files::stretch::Stretch;
use crate::squid::conf::{DEFAULT_PATH, Instance, SquidConf, logformat};
use crate::squid::log::{InputStats, paths};

#[derive(Debug, clap::Args)]
pub(super) struct Logs {
    /// Access logs or traces, plain or compressed, in any order; - is standard input
    /// [default: the logs that --squid-conf names, with their rotations]
    #[arg(value_name = "FILE", required_unless_present = "squid_conf")]
    pub files: Vec<PathBuf>,

    /// Squid's store.log, for true sizes and cacheability; repeat it for rotated files
    #[arg(long, value_name = "FILE")]
    pub store_log: Vec<PathBuf>,

    /// The squid.conf of the Squid that wrote the logs, for its formats, limits and the mirror
    #[arg(long, value_name = "FILE")]
    pub squid_conf: Option<PathBuf>,

    /// Squid's swap.state, to start the caches with what it held; repeat it for each cache_dir
    /// [default: those that --squid-conf implies]
    #[arg(long, value_name = "FILE")]
    pub swap_state: Vec<PathBuf>,

    /// As in squid -n NAME, for ${service_name} in squid.conf
    #[arg(long, value_name = "NAME")]
    service_name: Option<String>,

    /// squid, common, combined, a format named in --squid-conf, or a logformat string
    #[arg(long, value_name = "FORMAT")]
    logformat: Option<String>,

    /// Leave out what was logged before this time, such as "2026-03-17 14:05" or "2 days ago"
    #[arg(long, value_name = "TIME")]
    since: Option<When>,

    /// Leave out what was logged from this time on
    #[arg(long, value_name = "TIME")]
    until: Option<When>,
}

impl Logs {
    /// Reads squid.conf, and takes from it the logs that the command line leaves out.
    pub fn find_squid(&mut self) -> Result<Option<SquidConf>> {
        let squid = self.look_for_squid()?;
        if self.files.is_empty() {
            bail!("found none of the access logs that squid.conf names: give the files to replay");
        }
        Ok(squid)
    }

    /// The same where it is no error to find no log.
    pub fn look_for_squid(&mut self) -> Result<Option<SquidConf>> {
        let instance = Instance { service_name: self.service_name.as_deref(), logs: &self.files };
        let squid = match &self.squid_conf {
            Some(path) => SquidConf::read_for(path, instance)?,
            None => match SquidConf::read_for(Path::new(DEFAULT_PATH), instance) {
                Ok(squid) if squid.wrote(&self.files) => {
                    tracing::info!("using {DEFAULT_PATH}, since these are the logs that it names");
                    squid
                }
                _ => return Ok(None),
            },
        };
        squid.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if self.files.is_empty() {
            self.files = paths::with_rotations(squid.access_logs.iter().map(|log| &log.path));
        }
        if self.store_log.is_empty() && squid.wrote(&self.files) {
            self.store_log = squid.readable_store_logs();
            if let Some(path) = self.store_log.first() {
                tracing::info!("using {}, which squid.conf names", path.display());
            }
        }
        Ok(Some(squid))
    }

    /// `twice` says that the source will be read more than once.
    pub fn open(&self, squid: Option<&SquidConf>, keep_urls: bool, twice: bool) -> Result<Source> {
        if self.since.zip(self.until).is_some_and(|(since, until)| since >= until) {
            bail!("--since must be earlier than --until");
        }
        let format = self.logformat.as_deref().map(|text| logformat::read(text, squid));
        Source::open(&SourceSettings {
            files: &self.files,
            store_logs: &self.store_log,
            format: format.transpose().context("--logformat")?,
            squid,
            keep_urls,
            twice,
            stretch: Stretch::new(self.since.map(|it| it.0), self.until.map(|it| it.0)),
        })
    }

    /// Every file that is read.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.iter().chain(&self.store_log).chain(&self.squid_conf).chain(&self.swap_state)
    }
}

pub(super) fn warn_of_losses(input: &InputStats, expects_joins: bool) {
    if input.unparsed > input.records {
        let InputStats { unparsed, lines, .. } = input;
        tracing::warn!("{unparsed} of {lines} lines could not be read: is the format right?");
    }
    if expects_joins && input.joined == 0 {
        tracing::warn!(
            "no line of store.log matches a request: is it of the same Squid and period?"
        );
    }
}
