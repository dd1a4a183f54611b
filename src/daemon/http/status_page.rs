//! The report on the daemon's latest view, with its health in words.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::config::settings::Settings;
use crate::daemon::steering::SteeringFigures;
use crate::daemon::{Shared, View};
use crate::engine::figures::ratio;
use crate::live::LiveFigures;
use crate::report::words::{count, counted, duration};
use crate::report::{HealthLine, Status, Summary};
use crate::tail::{LogKind, LogStatus};
use crate::units::format_bytes;

/// The thresholds of the alerts in config/prometheus.
const MOST_LAG_SECONDS: f64 = 60.0;
const MOST_FAILURES: f64 = 0.01;

pub(super) fn render(shared: &Shared) -> String {
    let (view, steering) = (shared.view(), shared.steering.figures());
    let shown = view.discreet();
    let summary = Summary::of(shown.evidence());

    let mut health_lines = Vec::from_iter(view.logs.iter().map(log));
    health_lines.extend([
        parsing(&view),
        live(&shared.live.figures()),
        helper(&view.settings, &steering),
        purger(&view.settings, &steering),
        snapshots(&view),
    ]);
    health_lines.extend(super::steering_health::health_lines(&steering));
    let changes = &view.changes;
    health_lines.extend(changes.loss().map(|it| health_line("Last change", true, it.text.clone())));
    health_lines
        .extend(changes.pending.iter().map(|it| health_line("squid.conf", true, it.clone())));
    health_lines.extend(view.reloads.error.iter().map(|error| {
        health_line(
            "Reload",
            true,
            format!("The last one was refused, so the old settings apply: {error}"),
        )
    }));
    let demo = "This is a demo. The traffic is generated, and \"Squid\" is one that we simulate.";
    let notice = view.settings.is_demo.then_some(demo);
    let changes = changes.changes.iter().rev().map(|it| it.text.clone()).collect();
    summary.status_page(&Status { health_lines: &health_lines, changes, notice })
}

fn health_line(name: &'static str, is_problem: bool, text: String) -> HealthLine {
    HealthLine { name, text, is_problem }
}

fn log(log: &LogStatus) -> HealthLine {
    let name = if log.kind == LogKind::Access { "Access log" } else { "Store log" };
    let path = &log.path;
    let state = match &log.error {
        Some(error) => error.clone(),
        None if log.lag_seconds < 1.0 => format!("{path}: no lag"),
        None => format!(
            "{path}: lag of {} and {}",
            duration(log.lag_seconds),
            format_bytes(log.lag_bytes)
        ),
    };
    let (lines, gaps) = (counted(log.counters.lines, "line"), counted(log.counters.gaps, "gap"));
    let is_problem = log.error.is_some() || log.lag_seconds > MOST_LAG_SECONDS;
    health_line(name, is_problem, format!("{state}. {lines} read, with {gaps}."))
}

fn parsing(view: &View) -> HealthLine {
    let input = &view.input;
    let (failures, lines) =
        (input.unparsed + input.store_unparsed, input.lines + input.store_lines);
    let text = format!("{} in {}.", count(failures), counted(lines, "line"));
    health_line("Parse failures", ratio(failures, lines) > MOST_FAILURES, text)
}

fn live(live: &LiveFigures) -> HealthLine {
    let mut text = format!(
        "{}: {}, in {} of a budget of {}.",
        live.policy,
        counted(live.objects, "object"),
        format_bytes(live.used_bytes),
        format_bytes(live.budget_bytes)
    );
    let unpurgeable = live.unpurgeable.total().bytes;
    if unpurgeable > 0 {
        text += &format!(" {} cannot be purged.", format_bytes(unpurgeable));
    }
    health_line("Live cache", false, text)
}

fn helper(settings: &Settings, steering: &SteeringFigures) -> HealthLine {
    let answers = |admit: bool| -> u64 {
        steering.answers.iter().filter(|it| it.admit == admit).map(|it| it.count).sum()
    };
    let (admitted, refused, fail_opens) =
        (answers(true), answers(false), steering.helper.fail_opens);
    let text = if settings.is_helper_wired() || admitted + refused + fail_opens > 0 {
        let [connected, admitted, refused, fail_opens] =
            [steering.helper.connected, admitted, refused, fail_opens].map(count);
        format!(
            "{connected} connected. {admitted} admitted, {refused} refused, {fail_opens} failed open."
        )
    } else {
        "Not in use: Squid stores as it would without us.".to_owned()
    };
    let asked = fail_opens.saturating_add(admitted + refused);
    health_line("Helper", ratio(fail_opens, asked) > MOST_FAILURES, text)
}

fn purger(settings: &Settings, steering: &SteeringFigures) -> HealthLine {
    let Some(purge) = &settings.purge else {
        return health_line("Purger", false, "Off: Squid evicts by itself.".to_owned());
    };
    let purges = &steering.purges;
    let mut text = format!("Through {}: {} removed.", purge.via, format_bytes(purges.purged_bytes));
    for (outcome, times) in purges.outcomes.iter().filter(|(_, times)| *times > 0) {
        text += &format!(" {} {}.", count(*times), outcome.replace('_', " "));
    }
    text.extend(purges.paused.map(|reason| format!(" Paused: {reason}.")));
    health_line("Purger", purges.paused.is_some_and(|reason| reason != "behind"), text)
}

fn snapshots(view: &View) -> HealthLine {
    let snapshots = &view.snapshots;
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let text = match &snapshots.error {
        Some(error) => format!("The last save failed: {error}"),
        None if !snapshots.enabled => "None: a restart begins afresh.".to_owned(),
        None if snapshots.saves == 0 => "Not saved yet by this process.".to_owned(),
        None => {
            let age = duration(now.saturating_sub(snapshots.last_saved_seconds) as f64);
            format!("{}, saved {age} ago.", format_bytes(snapshots.last_bytes))
        }
    };
    health_line("Saved state", snapshots.error.is_some(), text)
}
