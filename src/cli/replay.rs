//! `replay`: the engine on finished logs or traces.

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::compare::note_change;
use super::each::Each;
use super::logs::{Logs, warn_of_losses};
use crate::advice::{self, Evidence};
use crate::analysis::{Analysis, EditedFile, PATCH_FILE, Questions, Today};
use crate::config::default_shadows::{default_shadows, default_sizes, write_budget_shadows};
use crate::config::options::{Order, Positive, Share};
use crate::engine::defaults;
use crate::engine::settings::{DEFAULT_MEMORY_BYTES, ENOUGH_RESIDENTS, EngineSettings, ShadowSpec};
use crate::engine::survey::Survey;
use crate::history::shift::ShiftFinder;
use crate::ingest::files::source::Source;
use crate::policy::registry::Registry;
use crate::report::{Format, Summary};
use crate::squid::conf::SquidConf;
use crate::squid::profile::Rules;
use crate::squid::{swap, warm_start};
use crate::tail::decompress::plain_name;
use crate::units::{MB, Size, parse_bytes};

/// A short log leaves time for a sample with this many of the mirror's objects.
const SHORT_LOG_RESIDENTS: u32 = 100_000;
const SHORT_LOG_BYTES: u64 = 32 * MB;
/// A compressed log is taken to hold this many times its size.
const PACKING: u64 = 8;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    logs: Logs,

    /// An edited copy of squid.conf, to forecast what it would have done; repeat it for more
    #[arg(long, value_name = "FILE")]
    what_if: Vec<PathBuf>,

    /// Policies to simulate, such as lru,delayed+lrv; `squid-lrv policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    policy: Vec<String>,

    /// Cache sizes, such as 512MB,20GB, or shares of the input's unique bytes, such as 5%
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',')]
    size: Vec<Size>,

    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Also write the what-if report, one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    /// Also write the advised change as a patch, for patch -p0 in the folder of squid.conf
    #[arg(long, value_name = "FILE")]
    write_patch: Option<PathBuf>,

    /// Let the advice drop the signatures of signed URLs, after which anyone can fetch those files
    #[arg(long)]
    drop_signatures: bool,

    /// Also write a row for each request, with its cause; this is slow, and the file must be new
    #[arg(long, value_name = "FILE.csv")]
    each: Option<PathBuf>,

    /// Memory for the simulation, past which it runs on a sample of the objects [default: 512MB]
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<u64>,

    /// Simulate only this share of the objects, such as 0.1 or 10%, and scale the figures up
    #[arg(long, value_name = "SHARE", default_value = "1")]
    sample: Share,

    /// Simulate every default what-if in full, which is several times slower
    #[arg(long, conflicts_with = "sample")]
    exact: bool,

    /// The most URLs to remember, cached or not [default: as many as --memory allows]
    #[arg(long, value_name = "N")]
    url_cache_entries: Option<Positive>,

    /// Which URLs a full URL cache keeps: recency or frequency [default: recency]
    #[arg(long, value_name = "ORDER")]
    url_cache_order: Option<Order>,
}

pub(super) fn run(mut args: Args, registry: &Registry) -> Result<()> {
    args.policy.iter_mut().for_each(|policy| *policy = policy.trim().to_owned());
    let mut needs_future = false;
    for policy in &args.policy {
        needs_future |= registry.parse(policy)?.needs_future();
    }
    let squid = args.logs.find_squid()?;
    args.check_output("--report", args.report.as_ref(), "out.html", squid.as_ref())?;
    args.check_output("--write-patch", args.write_patch.as_ref(), PATCH_FILE, squid.as_ref())?;
    let edits = args.edits(squid.as_ref())?;

    let has_share = args.size.iter().any(|size| matches!(size, Size::Percent(_)));
    let surveys = needs_future || has_share || (args.size.is_empty() && squid.is_none());
    let swap_dirs = swap::chosen_dirs(&args.logs.swap_state, squid.as_ref());
    let mut source = args.logs.open(squid.as_ref(), true, surveys)?;
    let rules = source.rules();
    if rules == Rules::Trace && squid.is_some() {
        tracing::warn!("--squid-conf is ignored: no rule of Squid's applies to a trace");
    }

    let memory_bytes = args.memory.unwrap_or(DEFAULT_MEMORY_BYTES);
    let (mut unique_bytes, mut future) = (None, None);
    if surveys || (args.size.is_empty() && rules == Rules::Trace) {
        if source.reads_once() {
            bail!("squid.conf cannot size the caches for a piped trace: leave out --squid-conf");
        }
        let mut survey = Survey::new(needs_future, memory_bytes);
        let mut today = Today::of(&rules, memory_bytes, 0);
        source.read("Measuring", |batch| survey.feed(today.translate(batch)))?;
        unique_bytes = Some(survey.unique_bytes());
        future = survey.into_future();
    }

    let has_known_keys = match &rules {
        Rules::Trace => false,
        Rules::SquidDefaults => true,
        Rules::Squid(squid) => !squid.has_unknown_store_ids(),
    };
    let settings = EngineSettings {
        memory_bytes,
        sample_rate: args.sample.0,
        track_sites: args.report.is_some(),
        url_cache_entries: args.url_cache_entries.map(|entries| entries.0),
        url_cache_order: args.url_cache_order.map(|order| order.0).unwrap_or_default(),
        contents_list: has_known_keys.then(|| warm_start::list(&swap_dirs)),
        most_sampled_residents: args.most_sampled_residents(),
        ..EngineSettings::new(args.shadows(&rules, unique_bytes), rules.stores())
    };
    let questions = Questions {
        rules: &rules,
        engine: &settings,
        edits: &edits,
        judge: advice::rate,
        has_consent: args.drop_signatures,
        listed_sites: &[],
        seed: 0,
    };
    let mut analysis = Analysis::new(&questions, registry, future)?;
    let mut each = args.each.as_deref().map(Each::create).transpose()?;
    let mut shifts = ShiftFinder::default();
    let input = source.read("Replaying", |batch| {
        batch.requests.iter().for_each(|request| shifts.observe(request));
        match &mut each {
            Some(each) => each.feed(&mut analysis, batch),
            None => analysis.take_batch(batch),
        }
    })?;
    each.map(Each::finish).transpose()?;
    let (figures, mut findings) = analysis.results(&input);
    note_change(&shifts, squid.as_ref(), &mut findings);
    warn_of_losses(
        &input,
        source.has_store_log() && figures.actual.misses.first_request.requests > 0,
    );

    let mut evidence = Evidence::new(&input, &figures, &rules, &findings);
    let patch_file = args.write_patch.as_deref().map(Path::to_string_lossy);
    evidence.patch_file = patch_file.as_deref().unwrap_or(evidence.patch_file);
    let mut summary = Summary::of(evidence);
    summary.is_brief = args.policy.is_empty() && args.size.is_empty() && rules != Rules::Trace;
    let mut out = io::BufWriter::new(io::stdout().lock());
    let printed = summary.write(args.format, &mut out).and_then(|()| out.flush());
    if let Some(path) = &args.report {
        let written = std::fs::write(path, summary.html());
        written.with_context(|| format!("cannot write the report to {}", path.display()))?;
        tracing::info!("wrote {}", path.display());
    }
    if let Some(path) = &args.write_patch {
        let patch = &summary.advice().recipe.patch_bytes;
        std::fs::write(path, patch)
            .with_context(|| format!("cannot write the patch to {}", path.display()))?;
        let what =
            if patch.is_empty() { ", which is empty: there is no change to advise" } else { "" };
        tracing::info!("wrote {}{what}", path.display());
    }
    Ok(printed?)
}

impl Args {
    fn edits(&self, squid: Option<&SquidConf>) -> Result<Vec<EditedFile>> {
        let read = |path: &PathBuf| {
            let squid = squid.context(
                "--what-if needs --squid-conf, the configuration that it is an edited copy of",
            )?;
            Ok(EditedFile::read(path, squid.instance())?)
        };
        self.what_if.iter().map(read).collect()
    }

    /// Refuses at the start what would otherwise fail, or destroy a log or one of Squid's files, at the end.
    fn check_output(
        &self,
        flag: &str,
        output: Option<&PathBuf>,
        example: &str,
        squid: Option<&SquidConf>,
    ) -> Result<()> {
        let Some(output) = output else { return Ok(()) };
        let folder =
            std::path::absolute(output).ok().and_then(|path| Some(path.parent()?.is_dir()));
        if folder != Some(true) || output.is_dir() {
            bail!(
                "{flag} cannot write to {}: name a file in a folder that exists",
                output.display()
            );
        }
        let identity = |path: &PathBuf| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let squids = squid.map(SquidConf::paths).unwrap_or_default();
        let mut inputs = self.logs.paths().chain(&self.what_if).chain(&squids);
        // `--report access.log*` makes the first log the report.
        let is_log = output.is_file() && Source::is_readable_input(output);
        if is_log
            || identity(output).is_some_and(|id| inputs.any(|path| identity(path) == Some(id)))
        {
            bail!("{flag} would overwrite {}: give it a name such as {example}", output.display());
        }
        Ok(())
    }

    /// `None` if every shadow is to be exact, as those that the user names are.
    fn most_sampled_residents(&self) -> Option<u32> {
        let length = |path: &PathBuf| {
            let is_packed = plain_name(path) != path.file_name()?.to_string_lossy();
            let bytes = path.metadata().ok().filter(|file| file.is_file())?.len();
            Some(bytes.saturating_mul(if is_packed { PACKING } else { 1 }))
        };
        let bytes = self
            .logs
            .files
            .iter()
            .try_fold(0u64, |sum, path| Some(sum.saturating_add(length(path)?)));
        let is_short = bytes.is_some_and(|bytes| bytes <= SHORT_LOG_BYTES);
        let is_default = self.policy.is_empty() && self.size.is_empty() && !self.exact;
        is_default.then_some(if is_short { SHORT_LOG_RESIDENTS } else { ENOUGH_RESIDENTS })
    }

    fn shadows(&self, rules: &Rules, unique_bytes: Option<u64>) -> Vec<ShadowSpec> {
        let sizes = match &self.size[..] {
            [] => default_sizes(rules, unique_bytes),
            sizes => sizes.iter().map(|size| size.resolve(unique_bytes.unwrap_or(0))).collect(),
        };
        match &self.policy[..] {
            [] if self.report.is_some() => {
                [default_shadows(rules, &sizes), write_budget_shadows(rules)].concat()
            }
            [] => default_shadows(rules, &sizes),
            policies => defaults::pairs(policies, &sizes),
        }
    }
}

fn parse_memory(text: &str) -> Result<u64, String> {
    match parse_bytes(text).map_err(|error| error.to_string())? {
        bytes if bytes < MB => Err("give at least 1MB".into()),
        bytes => Ok(bytes),
    }
}
