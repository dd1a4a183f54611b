//! `model fit` and `model generate`.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;

use crate::ingest::files::source::{Source, SourceSettings};
use crate::squid::log::LogFormat;
use crate::squid::log::simulated::SimulatedSquid;
use crate::units::parse_bytes;
use crate::workload::fit::{Fitter, Method};
use crate::workload::{
    Draw, Generator, MAX_HISTORY, Parameters, Popularity, Sizes, TrafficModel, write_oracle,
};

/// Lines are written in blocks of about this size.
const BLOCK_BYTES: usize = 1 << 16;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Say how much of a log's locality is correlation and how much popularity, and save the model
    Fit(FitArgs),
    /// Write a trace or a Squid log of any length, from a fitted model or from parameters
    Generate(GenerateArgs),
}

#[derive(Debug, clap::Args)]
pub(super) struct FitArgs {
    /// Access logs or traces, as `replay` reads them; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Squid's store.log, for true sizes and cacheability; repeat it for rotated files
    #[arg(long, value_name = "FILE")]
    store_log: Vec<PathBuf>,

    /// squid, common, combined, or a logformat string
    #[arg(long, value_name = "FORMAT")]
    logformat: Option<LogFormat>,

    /// How many requests back correlation reaches [default: inferred, up to 5000]
    #[arg(long, value_name = "H", value_parser = clap::value_parser!(u32).range(..=MAX_HISTORY as i64))]
    history: Option<u32>,

    /// How to find the alphas
    #[arg(long, value_enum, default_value_t)]
    method: Method,

    /// Save the model here, for `model generate --model`
    #[arg(long, short, value_name = "FILE.json")]
    output: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub(super) struct GenerateArgs {
    /// A model that `model fit` saved, instead of parameters
    #[arg(long, value_name = "FILE.json", conflicts_with = "ParameterArgs")]
    model: Option<PathBuf>,

    /// How many requests to write [default: as many as the model was fitted to, or 1000000]
    #[arg(long, short = 'n', value_name = "N")]
    requests: Option<usize>,

    /// The same seed gives the same output
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// What to write
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// With --format squid: log hits as an lru Squid of this size would [default: all misses]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    squid_size: Option<u64>,

    /// Write here instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Parameters")]
    parameters: ParameterArgs,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
enum Format {
    /// Lines of `seconds id size`
    #[default]
    Trace,
    /// Squid's native access.log
    Squid,
    /// libCacheSim's .oracleGeneral; it is built in memory, at 32 bytes a request
    Oracle,
}

#[derive(Debug, clap::Args)]
struct ParameterArgs {
    /// How many objects there are, besides one-timers
    #[arg(long, value_name = "N", default_value_t = Parameters::default().objects)]
    objects: u64,

    /// The Zipf exponent of their popularity
    #[arg(long, value_name = "EXPONENT", default_value_t = Parameters::default().zipf)]
    zipf: f64,

    /// The share of requests drawn by popularity; the rest repeat a recent one. 1 gives plain Zipf
    #[arg(long, value_name = "SHARE", default_value_t = Parameters::default().beta)]
    beta: f64,

    /// How many requests back a repeat may reach
    #[arg(long, value_name = "H", default_value_t = Parameters::default().history)]
    history: usize,

    /// The Zipf exponent by which repeats grow rarer with distance
    #[arg(long, value_name = "EXPONENT", default_value_t = Parameters::default().alpha_zipf)]
    alpha_zipf: f64,

    /// The share of requests for objects that are never asked for again
    #[arg(long, value_name = "SHARE", default_value_t = Parameters::default().one_timer_share)]
    one_timers: f64,

    /// The median size of an object, in bytes or with units
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes, default_value_t = Parameters::default().sizes.median_bytes)]
    median_size: u64,

    /// The standard deviation of the logarithm of a size; 0 makes all sizes equal
    #[arg(long, value_name = "SIGMA", default_value_t = Parameters::default().sizes.spread)]
    size_spread: f64,

    /// The largest size of an object
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes, default_value_t = Parameters::default().sizes.max_bytes)]
    max_size: u64,

    /// Requests a second
    #[arg(long, value_name = "N", default_value_t = Parameters::default().requests_per_second)]
    rate: f64,
}

impl ParameterArgs {
    fn parameters(&self) -> Parameters {
        Parameters {
            objects: self.objects,
            zipf: self.zipf,
            beta: self.beta,
            history: self.history,
            alpha_zipf: self.alpha_zipf,
            one_timer_share: self.one_timers,
            sizes: Sizes {
                median_bytes: self.median_size,
                spread: self.size_spread,
                max_bytes: self.max_size,
            },
            requests_per_second: self.rate,
        }
    }
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::Fit(args) => fit(args),
        Command::Generate(args) => generate(&args),
    }
}

fn fit(args: FitArgs) -> Result<()> {
    refuse_overwriting(args.output.as_deref(), args.files.iter().chain(&args.store_log))?;
    let mut source = Source::open(&SourceSettings {
        files: &args.files,
        store_logs: &args.store_log,
        format: args.logformat,
        ..SourceSettings::default()
    })?;
    let mut fitter = Fitter::new(args.method, args.history.map(|history| history as usize));
    let input = source.read("Fitting", |batch| fitter.feed(batch))?;
    let model = fitter.model().context("the input has no cacheable request to fit a model to")?;
    let mut summary = model.to_string();
    if input.unparsed > 0 {
        summary += &format!("Left out: {} lines that did not parse.\n", input.unparsed);
    }
    match &args.output {
        Some(path) => fs::write(path, model.to_json()?).with_context(|| cannot_write(path))?,
        None => summary += "Add --output FILE.json to save the model.\n",
    }
    Ok(io::stdout().write_all(summary.as_bytes())?)
}

fn generate(args: &GenerateArgs) -> Result<()> {
    ensure!(
        args.squid_size.is_none() || args.format == Format::Squid,
        "--squid-size decides the hits in a Squid log: add --format squid"
    );
    refuse_overwriting(args.output.as_deref(), args.model.iter())?;
    let model = match &args.model {
        Some(path) => read_model(path).with_context(|| format!("cannot use {}", path.display()))?,
        None => args.parameters.parameters().model()?,
    };
    let requests = args.requests.unwrap_or(match &model.popularity {
        Popularity::Measured { counts, .. } => {
            counts.iter().fold(0, |sum: usize, &count| sum.saturating_add(count as usize))
        }
        Popularity::Zipf { .. } => 1_000_000,
    });
    let draws = Generator::new(&model, args.seed)?.take(requests);
    let Some(path) = &args.output else { return Ok(write(args, draws, io::stdout().lock())?) };
    let bar = ProgressBar::new(requests as u64);
    let draws = draws.enumerate().map(|(done, draw)| {
        if done % BLOCK_BYTES == 0 {
            bar.set_position(done as u64);
        }
        draw
    });
    let written = File::create(path).and_then(|file| write(args, draws, file));
    bar.finish_and_clear();
    written.with_context(|| cannot_write(path))
}

fn read_model(path: &Path) -> Result<TrafficModel> {
    Ok(TrafficModel::from_json(&fs::read(path)?)?)
}

fn write(
    args: &GenerateArgs,
    draws: impl Iterator<Item = Draw>,
    out: impl Write,
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(BLOCK_BYTES, out);
    if args.format == Format::Oracle {
        write_oracle(draws, &mut out)?;
        return out.flush();
    }
    let mut squid = SimulatedSquid::new(args.squid_size.unwrap_or(0));
    let mut line = Vec::new();
    for draw in draws {
        line.clear();
        match args.format {
            Format::Squid => squid.write_line(&draw, &mut line),
            _ => draw.write_trace_line(&mut line),
        }
        out.write_all(&line)?;
    }
    out.flush()
}

fn refuse_overwriting<'a>(
    output: Option<&Path>,
    mut inputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let Some(output) = output.and_then(|path| path.canonicalize().ok()) else { return Ok(()) };
    ensure!(
        !inputs.any(|input| input.canonicalize().is_ok_and(|input| input == output)),
        "{} is an input, and --output would overwrite it: name another file",
        output.display()
    );
    Ok(())
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
