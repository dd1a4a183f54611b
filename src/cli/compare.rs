//! `compare`: did the change of squid.conf at some time help?

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::logs::{Logs, warn_of_losses};
use super::when::When;
use crate::advice;
use crate::advice::outcome::{Change, ChangeReport};
use crate::advice::words::{count, counted, duration, listed, percent, points, wrap};
use crate::analysis::{Analysis, Comparison, FEWEST_REQUESTS, Findings, Questions, Sides};
use crate::cache::request::{Batch, Cut};
use crate::engine::figures::Tally;
use crate::engine::settings::{DEFAULT_MEMORY_BYTES, EngineSettings};
use crate::forecast::Range;
use crate::history::shift::ShiftFinder;
use crate::policy::registry::Registry;
use crate::report::json::inert;
use crate::squid::conf::SquidConf;
use crate::squid::log::InputStats;
use crate::squid::model::Model;
use crate::squid::profile::Rules;
use crate::squid::{swap, uptake, warm_start};
use crate::units::{format_bytes, format_time};

/// So many requests in a row must be dated after the change, for one wrong date to be no matter.
const IN_A_ROW: usize = 4;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// When Squid took up the change: seconds since the epoch, "2026-03-17 14:05", "yesterday 14:05"
    #[arg(long, value_name = "TIME")]
    at: When,

    /// squid.conf as it was before the change; --squid-conf is the one after it
    #[arg(long, value_name = "FILE")]
    before_conf: Option<PathBuf>,

    #[command(flatten)]
    logs: Logs,

    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Format {
    /// The answer and a short table
    #[default]
    Table,
    /// Every figure
    Json,
}

#[derive(Serialize)]
struct Answer {
    #[serde(flatten)]
    change: ChangeReport,
    /// Squid's real figures up to the change.
    before: Tally,
    input: InputStats,
}

pub(super) fn run(mut args: Args, registry: &Registry) -> Result<()> {
    let new = args.logs.find_squid()?.context(
        "compare needs both configurations: give --squid-conf, the one after the change, and \
         --before-conf, the one before it",
    )?;
    let before_conf = args.before_conf.as_deref().context(
        "compare needs --before-conf, a copy of squid.conf as it was before the change: it \
         simulates that on the later requests",
    )?;
    let mut old = SquidConf::read_for(before_conf, new.instance())?;
    // Its directories need not exist any more, and were on the same file system.
    old.profile.block_bytes = new.profile.block_bytes;
    let mut source = args.logs.open(Some(&new), true, false)?;
    if source.rules() == Rules::Trace {
        bail!("a trace does not say what Squid hit: compare needs Squid's access logs");
    }

    let [old_model, new_model] = [&old, &new].map(|it| Arc::new(Model::of(&it.profile)));
    let (sides, rules) =
        (Sides { old: old_model, new: new_model }, Rules::Squid(old.profile.clone()));
    let has_known_keys = [&old, &new].iter().all(|it| !it.profile.has_unknown_store_ids());
    let swap_dirs = swap::chosen_dirs(&args.logs.swap_state, Some(&new));
    let settings = EngineSettings {
        memory_bytes: DEFAULT_MEMORY_BYTES,
        contents_list: has_known_keys.then(|| warm_start::list(&swap_dirs)),
        ..EngineSettings::new(Vec::new(), rules.stores())
    };
    let (later_rules, later) = (
        Rules::Squid(new.profile.clone()),
        EngineSettings { rules: sides.new.stores(), ..settings.clone() },
    );
    let ask = |rules, engine| Questions {
        rules,
        engine,
        edits: &[],
        judge: advice::rate,
        has_consent: false,
        listed_sites: &[],
        seed: 0,
    };
    let mut analysis = Analysis::new(&ask(&rules, &settings), registry, None)?;
    analysis.try_no_fixes();

    let (mut before, mut part, mut reconfigured) = (None, Batch::default(), Ok(()));
    let input = source.read("Comparing", |batch| {
        let Some(cut) = before.is_none().then(|| change_in(batch, args.at)).flatten() else {
            return analysis.take_batch(batch);
        };
        part.append_part(batch, Cut::default(), cut);
        analysis.feed(&part);
        before = Some(analysis.engine().figures().actual.tally);
        let comparison = Comparison::begin(&sides, &mut analysis, &settings, 0, u64::MAX);
        analysis.comparisons.last = Some(comparison);
        reconfigured = analysis.reconfigure(&ask(&later_rules, &later), registry);
        analysis.try_no_fixes();
        part.clear();
        part.append_part(batch, cut, batch.end());
        analysis.take_batch(&part);
    })?;
    reconfigured?;
    analysis.engine().settle();
    let figures = analysis.engine().figures();
    warn_of_losses(
        &input,
        source.has_store_log() && figures.actual.misses.first_request.requests > 0,
    );

    let at = args.at.0 / 1000;
    let mut outcome =
        analysis.comparisons.last.as_ref().map(Comparison::outcome).unwrap_or_default();
    let before = before.unwrap_or(figures.actual.tally);
    let times = [figures.traffic.first_time_ms, figures.traffic.last_time_ms].map(|it| it / 1000);
    check_sides(at, times, [before.requests, outcome.after.requests])?;
    if !figures.window.has_real_outcomes {
        bail!("the log does not say which requests Squid hit: its format needs %Ss");
    } else if input.merges_objects() {
        outcome.why = vec!["Cannot tell: the log does not tell objects apart.".to_owned()];
        outcome.effect = None;
    }
    if !sides.matters() && sides.directives().is_empty() {
        let text =
            "If the change was in an included file, --before-conf must include its old copy.";
        outcome.why.push(text.to_owned());
    }
    let change = Change { at, directives: sides.directives(), forecast: None, outcome };
    let answer = Answer { change: change.since(&format_time(at), false), before, input };
    let text = match args.format {
        Format::Table => answer.table().replace(|it: char| it.is_control() && it != '\n', " "),
        Format::Json => inert(&serde_json::to_string_pretty(&answer)?) + "\n",
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// The place of the change in a batch, if it is there.
fn change_in(batch: &Batch, When(at_ms): When) -> Option<Cut> {
    let requests = &batch.requests;
    let is_first = |at: &usize| requests[*at..].iter().take(IN_A_ROW).all(|it| it.time_ms >= at_ms);
    Some(batch.cut_after((0..requests.len()).find(is_first)?))
}

/// `requests` are those before `at` and those after it.
fn check_sides(at: u64, [first, last]: [u64; 2], requests: [u64; 2]) -> Result<()> {
    let when = format_time(at);
    let span = format!("from {} to {}", format_time(first), format_time(last));
    match requests {
        [0, 0] => bail!("the logs hold no request that a cache could answer"),
        [0, _] => {
            bail!("{when} is before the logs, which run {span}: check --at, or add older logs")
        }
        [_, 0] => {
            bail!("{when} is after the logs, which run {span}: check --at, or add newer logs")
        }
        [few @ ..FEWEST_REQUESTS, _] => bail!(
            "too little log before {when}: {}, and it takes {FEWEST_REQUESTS} to know what the \
             cache held. The logs run {span}: add older ones",
            counted(few, "request")
        ),
        [_, few @ ..FEWEST_REQUESTS] => bail!(
            "too little log after {when}: {}, and it takes {FEWEST_REQUESTS}. The logs run \
             {span}: try again when Squid has served more",
            counted(few, "request")
        ),
        _ => Ok(()),
    }
}

/// Tells `replay`'s reader of a change of settings that the logs seem to span.
pub(super) fn note_change(
    shifts: &ShiftFinder,
    squid: Option<&SquidConf>,
    findings: &mut Findings,
) {
    let timeline = &mut findings.timeline;
    let is_within = |at: &u64| {
        let (mut before, mut after) = (0, 0);
        for point in &timeline.points {
            before += if point.start + point.seconds <= *at { point.requests } else { 0 };
            after += if point.start > *at { point.requests } else { 0 };
        }
        before.min(after) >= FEWEST_REQUESTS
    };
    let edited = squid.map(|it| uptake::written_ms(it) / 1000).filter(is_within);
    let (at, evidence) = match (shifts.shift(), edited) {
        (shift, Some(at)) if shift.as_ref().is_none_or(|it| it.contains(&at)) => {
            timeline.changes.push(at);
            (at, format!("squid.conf was last edited at {}", format_time(at)))
        }
        (Some(shift), _) => {
            let (from, to) = (format_time(shift.start), format_time(shift.end));
            let text =
                format!("between {from} and {to} Squid began to treat the same objects otherwise");
            (shift.start.midpoint(shift.end), text)
        }
        _ => return,
    };
    timeline.suspected_change = Some(at);
    findings.notes.sentences.insert(
        0,
        format!(
            "These logs seem to span a change of settings: {evidence}. Use `--since` for today's \
         settings alone, and `squid-lrv compare --at {at}` for what the change did. cache.log has \
         its exact time."
        ),
    );
}

impl Answer {
    fn table(&self) -> String {
        let ChangeReport { text, outcome, directives, .. } = &self.change;
        let row = |[name, requests, hits, bytes]: [&str; 4]| {
            format!("{name:<26}{requests:>12}{hits:>21}{bytes:>21}\n")
        };
        let real = |name, tally: Tally| {
            let [hits, bytes] = [tally.hit_ratio(), tally.byte_hit_ratio()].map(percent);
            row([name, &count(tally.requests), &hits, &bytes])
        };
        let mut table = wrap("", text) + "\n" + &row(["", "requests", "hits", "byte hits"]);
        table += &(real("Before", self.before) + &real("After", outcome.after));
        let mut notes = Vec::from_iter(
            (!directives.is_empty())
                .then(|| format!("The directives that differ: {}.", listed(directives))),
        );
        if let Some(effect) = outcome.effect {
            let (after, hits, bytes) = (outcome.after, effect.hit_ratio, effect.byte_hit_ratio);
            let without = [after.hit_ratio() - hits.likely, after.byte_hit_ratio() - bytes.likely];
            let [a, b] = without.map(percent);
            table += &row(["After, without the change", &count(after.requests), &a, &b]);
            let ends = |it: Range| format!("{} to {}", points(it.low), points(it.high));
            table += &row(["Effect, in points", "", &ends(hits), &ends(bytes)]);
            if bytes.low > 0.0 || bytes.high < 0.0 {
                notes.push(format!(
                    "In {} the cache served about {} {} than it would have.",
                    duration(outcome.seconds as f64),
                    format_bytes((bytes.likely.abs() * after.bytes as f64) as u64),
                    if bytes.likely > 0.0 { "more" } else { "less" },
                ));
            }
            notes.extend(outcome.why.iter().cloned());
        }
        table + "\n" + &wrap("", &notes.join(" "))
    }
}
