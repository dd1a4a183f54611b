//! Makes the replies. Each is a read of the live cache or of the published view.

use std::time::Instant;

use parking_lot::Mutex;
use serde::Serialize;

use super::protocol::{Explained, Report};
use super::summary;
use super::unlogged::Unlogged;
use crate::daemon::steering::SteeringFigures;
use crate::daemon::view::{ReloadStatus, SnapshotStatus};
use crate::daemon::{Shared, View};
use crate::live::{Decision, LiveFigures, Reason, printable};
use crate::report::Summary;
use crate::squid::log::url;
use crate::tail::LogStatus;

/// Squid before version 6 cuts a log line at 8 KB, and a line may hold a referrer too.
pub(crate) const MAX_LOGGED_URL_BYTES: usize = 4096;

#[derive(Serialize)]
struct Status<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    live: LiveFigures,
    lag_seconds: f64,
    lag_bytes: u64,
    caught_up: bool,
    logs: &'a [LogStatus],
    steering: SteeringFigures,
    snapshots: &'a SnapshotStatus,
    reloads: &'a ReloadStatus,
    version: &'static str,
}

/// `guard` is given if it is a helper that asks.
pub(super) fn decide(
    shared: &Shared,
    url: &[u8],
    size: Option<u64>,
    guard: Option<&Mutex<Unlogged>>,
) -> Decision {
    let view = shared.view();
    let url = url::as_logged(url);
    if let Some(reason) = doubt(&view, &url) {
        return reason.into();
    }
    let live = shared.live.read();
    let key = live.key(&url);
    let decision = live.admit(key, size);
    let overrules = |guard: &Mutex<Unlogged>| {
        guard.lock().overrules(key, view.input.lines, |key| live.knows(key), Instant::now())
    };
    if !decision.admits() && guard.is_some_and(overrules) {
        Reason::Unlogged.into()
    } else {
        decision
    }
}

/// Why the live cache cannot be trusted to know this URL's past, if it cannot.
fn doubt(view: &View, url: &[u8]) -> Option<Reason> {
    let formats = || view.settings.access_logs.iter().map(|log| &log.format);
    let hides_queries = || view.settings.strips_queries && !formats().all(|it| it.shows_queries());
    let misspells = || !formats().all(|it| it.spells_exactly()) && url::is_ambiguous(url);
    // Squid leaves a user name and password out of the URL that it logs.
    let has_login = || url.split(|&byte| byte == b'/').nth(2).is_some_and(|it| it.contains(&b'@'));
    if url::has_query(url) && hides_queries() {
        Some(Reason::StrippedQuery)
    } else if url.len() > MAX_LOGGED_URL_BYTES || has_login() || misspells() {
        Some(Reason::Unloggable)
    } else {
        view.is_behind().then_some(Reason::Behind)
    }
}

/// Appends `YES reason` or `NO reason`.
pub(super) fn write_decision(decision: Decision, out: &mut Vec<u8>) {
    let rule = decision.rule.into_iter().flat_map(|rule| [" ", rule]);
    for word in [yes_or_no(decision), " ", decision.reason.name()].into_iter().chain(rule) {
        out.extend_from_slice(word.as_bytes());
    }
}

fn yes_or_no(decision: Decision) -> &'static str {
    if decision.admits() { "YES" } else { "NO" }
}

pub(super) fn explain(shared: &Shared, url: &[u8]) -> Vec<u8> {
    let decision = decide(shared, url, None, None);
    let url = url::as_logged(url);
    let portrait = {
        let live = shared.live.read();
        live.portrait(live.key(&url))
    };
    let rule = decision.rule.map(|rule| format!(": {rule}")).unwrap_or_default();
    json(&Explained {
        url: printable(&url),
        portrait,
        decision: yes_or_no(decision).to_owned(),
        reason: decision.reason.name().to_owned(),
        meaning: format!("{}{rule}", decision.reason.meaning()),
    })
}

pub(super) fn report(shared: &Shared, report: Report) -> Vec<u8> {
    let view = shared.view();
    let summary = Summary::new(&view.input, &view.figures, &view.settings.rules);
    match report {
        Report::Victims(count) => {
            let victims = shared.live.read().victims(count);
            json(&victims)
        }
        Report::Summary => json(&(summary.table() + &summary::steering(shared, &view))),
        Report::Status => json(&Status {
            summary,
            live: shared.live.figures(),
            lag_seconds: view.lag_seconds(),
            lag_bytes: view.lag_bytes(),
            caught_up: view.caught_up,
            logs: &view.logs,
            steering: shared.steering.figures(),
            snapshots: &view.snapshots,
            reloads: &view.reloads,
            version: env!("CARGO_PKG_VERSION"),
        }),
    }
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_else(|error| format!("ERR {error}").into_bytes())
}
