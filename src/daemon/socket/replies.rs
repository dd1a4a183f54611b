//! Makes the replies. Each is a read of the live cache or of the published view.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Serialize;

use super::protocol::{Explained, ListedVictim, Report};
use super::summary;
use super::unlogged::Unlogged;
use crate::advice::outcome::ChangeRecord;
use crate::daemon::Shared;
use crate::daemon::steering::SteeringFigures;
use crate::daemon::victim_url::{self, Named, Unnamed};
use crate::daemon::view::{ReloadStatus, SnapshotStatus};
use crate::live::{Decision, LiveFigures, Reason};
use crate::report::Summary;
use crate::report::json::inert;
use crate::squid::log::url;
use crate::tail::LogStatus;

/// How long `EXPLAIN` and `VICTIMS` wait for the live cache. An inventory can hold it for longer.
const PATIENCE: Duration = Duration::from_secs(5);
const BUSY: &[u8] = b"ERR the live cache is busy with an inventory or a reload: try again";

#[derive(Serialize)]
struct Status<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    #[serde(flatten)]
    changes: &'a ChangeRecord,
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

/// It waits for nothing. `guard` is given if it is a helper that asks.
pub(super) fn decide(
    shared: &Shared,
    url: &[u8],
    size: Option<u64>,
    guard: Option<&Mutex<Unlogged>>,
) -> Decision {
    let (url, now) = (url::as_logged(url), Instant::now());
    let url = match shared.steering.screen(&url, &shared.live, now) {
        (_, Some(reason)) => return reason.into(),
        (logged, None) => logged,
    };
    let key = shared.live.naming().key_of_url(url);
    let decision = shared.live.admit(key, url, size);
    let overrules = |guard: &Mutex<Unlogged>| {
        guard.lock().overrules(
            key,
            shared.steering.gate.requests(),
            |it| shared.live.knows(it),
            now,
        )
    };
    if !decision.admits() && guard.is_some_and(overrules) {
        Reason::Unlogged.into()
    } else {
        decision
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
    let url = url::as_logged(url);
    let Some(live) = shared.live.read_within(PATIENCE) else { return BUSY.to_vec() };
    let (logged, reason) = shared.steering.screen(&url, &shared.live, Instant::now());
    let key = |url| live.present_key(shared.live.naming().key_of_url(url), url);
    let decision = reason.map_or_else(|| live.admit(key(logged), None), Decision::from);
    let object = live.report(key(&url));
    drop(live);
    let rule = decision.rule.map(|rule| format!(": {rule}")).unwrap_or_default();
    json(&Explained {
        url: printable(&url),
        object,
        decision: yes_or_no(decision).to_owned(),
        reason: decision.reason.name().to_owned(),
        meaning: format!("{}{rule}", decision.reason.meaning()),
    })
}

pub(super) fn report(shared: &Shared, report: Report) -> Vec<u8> {
    let view = shared.view();
    match report {
        Report::Victims(count) => victims(shared, count),
        Report::Summary => json(
            &(Summary::of(view.discreet().evidence()).table() + &summary::steering(shared, &view)),
        ),
        Report::Status => json(&Status {
            summary: Summary::of(view.discreet().evidence()),
            changes: &view.changes,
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

fn victims(shared: &Shared, count: usize) -> Vec<u8> {
    // The lock is given up before any swap file is read.
    let victims = shared.live.read_within(PATIENCE).map(|live| live.victims(count));
    let Some(victims) = victims else { return BUSY.to_vec() };
    let view = shared.view();
    let listed = victims.into_iter().filter_map(|(victim, value)| {
        match victim_url::find(&victim, &shared.live.naming(), &view.settings) {
            Ok(Named { url, .. }) | Err(Unnamed::Variant(url)) => {
                Some(ListedVictim { url: printable(&url), size: victim.size, value })
            }
            Err(Unnamed::Vanished | Unnamed::Unreadable) => None,
        }
    });
    json(&Vec::from_iter(listed))
}

/// A URL without its password, and with `%XX` for control characters and bytes that are not UTF-8.
fn printable(url: &[u8]) -> String {
    let mut text = String::with_capacity(url.len());
    let escape = |bytes: &[u8]| bytes.iter().map(|byte| format!("%{byte:02X}")).collect::<String>();
    for chunk in url::without_credentials(url).utf8_chunks() {
        for character in chunk.valid().chars() {
            match character.is_control() {
                true => text += &escape(character.encode_utf8(&mut [0; 4]).as_bytes()),
                false => text.push(character),
            }
        }
        text += &escape(chunk.invalid());
    }
    text
}

fn json(value: &impl Serialize) -> Vec<u8> {
    inert(&serde_json::to_string(value).unwrap_or_else(|error| format!("ERR {error}"))).into_bytes()
}

#[cfg(test)]
#[test]
fn no_reply_can_drive_a_terminal_or_show_a_password() {
    assert_eq!(printable(b"/\xC3\xA9\xE9\x1B[2J\xC2\x9B"), "/\u{e9}%E9%1B[2J%C2%9B");
    assert_eq!(printable(b"ftp://jo:secret@h/a@b"), "ftp://h/a@b");
    assert_eq!(json(&"\u{9b}2J\u{7f}\u{1b}"), br#""\u009b2J\u007f\u001b""#);
}
