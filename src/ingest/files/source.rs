//! Finished logs or traces, as a stream of batches.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{Content, Input, name};
use super::parser::Parser;
use super::stretch::Stretch;
use crate::cache::request::Batch;
use crate::ingest::{Ingest, Kind};
use crate::squid::conf::SquidConf;
use crate::squid::log::{InputStats, LogFormat, LogSettings};
use crate::squid::profile::Rules;
use crate::tail::decompress::plain_name;

/// How many batches the parser may run ahead of the simulation.
const BATCHES_AHEAD: usize = 16;

/// What to read.
#[derive(Default)]
pub(crate) struct SourceSettings<'a> {
    /// Access logs or traces, in any order. `-` is standard input.
    pub files: &'a [PathBuf],
    pub store_logs: &'a [PathBuf],
    /// Overrides what squid.conf and the files' content say.
    pub format: Option<LogFormat>,
    pub squid: Option<&'a SquidConf>,
    pub keep_urls: bool,
    /// Whether [`Source::read`] will be called more than once.
    pub twice: bool,
    pub stretch: Stretch,
}

pub(crate) struct Source {
    inputs: Vec<Input>,
    store_logs: Vec<Input>,
    settings: LogSettings,
    stretch: Stretch,
    passes: u32,
}

impl Source {
    /// Looks at the start of each file. A file of the wrong kind is an error.
    pub fn open(settings: &SourceSettings<'_>) -> Result<Self> {
        let (mut inputs, mut store_logs) = (Vec::new(), Vec::new());
        for (index, path) in settings.files.iter().chain(settings.store_logs).enumerate() {
            let formats = candidates(path, settings);
            let Some(input) = Input::probe(path, &formats, settings.twice)? else { continue };
            let is_store = input.content == Content::Text(Kind::StoreLog);
            if index >= settings.files.len() && !is_store {
                bail!("{} is not a store.log: give it without --store-log", name(path));
            }
            // The shell turns `--store-log store.log*` into one option and several files.
            if is_store && settings.store_logs.is_empty() {
                let name = name(path);
                bail!(
                    "{name} looks like Squid's store.log: give it with --store-log, beside access.log"
                );
            }
            add(if is_store { &mut store_logs } else { &mut inputs }, input)?;
        }
        if inputs.is_empty() {
            match settings.files {
                [path] if store_logs.is_empty() => bail!("{} is empty", name(path)),
                _ => bail!("the files hold no requests: give an access log or a trace"),
            }
        }
        if let ([path], []) = (settings.store_logs, &store_logs[..]) {
            tracing::warn!("{} is empty, so there is no store.log to go by", name(path));
        }
        if inputs[0].content != Content::Text(Kind::AccessLog) && !store_logs.is_empty() {
            bail!(
                "{} is a trace, which has no store.log: leave out --store-log",
                name(&inputs[0].path)
            );
        }
        for list in [&mut inputs, &mut store_logs] {
            // Of two formats of the same requests, the one that tells more is the one that counts.
            list.sort_by_key(|input| {
                (input.first_time_ms, Reverse((input.format.worth(), rotation(&input.path))))
            });
        }
        if let [_, _, ..] = inputs[..]
            && let Some(input) = inputs.iter().find(|input| !input.format.has_dates())
        {
            bail!(
                "the times in {} have no date, so the files cannot be put in order: join them \
                 oldest first, or add %ts.%03tu to the logformat",
                name(&input.path)
            );
        }
        let stretch = settings.stretch.clone();
        let settings = LogSettings {
            formats: inputs.iter().map(|input| input.format.clone()).collect(),
            has_store_log: !store_logs.is_empty(),
            seed: 0,
            keep_urls: settings.keep_urls,
            strips_queries: settings.squid.is_none_or(|squid| squid.strips_queries),
            profile: settings.squid.map(|squid| squid.profile.clone()),
        };
        Ok(Self { inputs, store_logs, settings, stretch, passes: 0 })
    }

    /// Whether the file is a log or a trace in a format that needs no telling.
    pub fn is_readable_input(path: &Path) -> bool {
        matches!(Input::probe(path, &[LogFormat::default()], false), Ok(Some(_)))
    }

    /// The rules that caches follow on this input.
    pub fn rules(&self) -> Rules {
        match (self.inputs[0].content, &self.settings.profile) {
            (Content::Text(Kind::AccessLog), Some(squid)) => Rules::Squid(squid.clone()),
            (Content::Text(Kind::AccessLog), None) => Rules::SquidDefaults,
            _ => Rules::Trace,
        }
    }

    /// Whether an input is a pipe that was not copied for a second pass.
    pub fn reads_once(&self) -> bool {
        self.inputs.iter().any(|input| input.len().is_none())
    }

    pub fn has_store_log(&self) -> bool {
        self.settings.has_store_log
    }

    /// Parses everything on another thread, and gives `take` each batch on this one.
    pub fn read(
        &mut self,
        label: &'static str,
        mut take: impl FnMut(&Batch),
    ) -> Result<InputStats> {
        let progress = self.progress_bar(label);
        let mut ingest = Ingest::new(self.settings.clone());
        self.passes += 1;
        if self.passes > 1 {
            ingest.silence();
        }
        let (full, full_batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let (spent, spent_batches) = mpsc::channel();
        let deliver = move |batch: &mut Batch| {
            let next = spent_batches.try_recv().unwrap_or_default();
            Ok(full.send(std::mem::replace(batch, next))?)
        };
        let parser = Parser::new(ingest, self.stretch.clone(), &progress, deliver);
        let (inputs, store_logs) = (&mut self.inputs, &mut self.store_logs);
        let stats = std::thread::scope(|scope| {
            let parser = scope.spawn(move || parser.run(inputs, store_logs));
            for mut batch in full_batches {
                take(&batch);
                batch.clear();
                // Once the parser has finished, nobody wants the batch back.
                let _ = spent.send(batch);
            }
            parser.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
        progress.finish_and_clear();
        stats
    }

    /// It draws on standard error, and only if that is a terminal.
    fn progress_bar(&self, label: &'static str) -> ProgressBar {
        let total = self.inputs.iter().chain(&self.store_logs).map(Input::len).sum::<Option<u64>>();
        let (bar, template) = match total {
            Some(bytes) => {
                (ProgressBar::new(bytes), "{prefix} {wide_bar} {percent}% {msg}, {eta} left")
            }
            None => (ProgressBar::no_length(), "{prefix} {spinner} {msg}"),
        };
        bar.with_style(ProgressStyle::with_template(template).expect("a valid template"))
            .with_prefix(label)
    }
}

/// Adds a file unless it is there already: a line counted twice is a false hit.
fn add(list: &mut Vec<Input>, input: Input) -> Result<()> {
    let this = name(&input.path);
    for other in &*list {
        let that = name(&other.path);
        if input.identity().is_some() && input.identity() == other.identity() {
            tracing::warn!("{this} is given twice, and is read once");
            return Ok(());
        } else if input.fingerprint == other.fingerprint {
            bail!(
                "{this} starts with the same lines as {that}: leave one out, or they count twice"
            );
        } else if input.content != other.content {
            bail!("{this} and {that} are different kinds of file: replay them one kind at a time");
        }
    }
    list.push(input);
    Ok(())
}

/// The formats that a file may have, the likeliest first.
fn candidates(path: &Path, settings: &SourceSettings<'_>) -> Vec<LogFormat> {
    if let Some(format) = &settings.format {
        return vec![format.clone()];
    }
    let mut logs: Vec<_> = settings.squid.iter().flat_map(|squid| &squid.all_access_logs).collect();
    logs.sort_by_key(|log| !crate::squid::log::paths::is_named_after(path, &log.path));
    logs.into_iter().map(|log| log.format.clone()).chain([LogFormat::default()]).collect()
}

/// The number in `access.log.3.gz`. The higher it is, the older the file.
fn rotation(path: &Path) -> Option<u16> {
    plain_name(path).rsplit_once('.')?.1.parse().ok()
}
