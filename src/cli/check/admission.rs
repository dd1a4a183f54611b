//! Whether Squid can run the helper, and the helper can reach a healthy daemon.

use std::path::Path;

use serde_json::Value;

use super::user::{EXECUTE, SquidUser, WRITE};
use super::wiring::Wiring;
use super::{Findings, named, place};
use crate::cli::ask::ask;
use crate::config::settings::Settings;
use crate::daemon::socket;
use crate::live::LiveFigures;
use crate::squid::conf::SquidConf;
use crate::units::format_bytes;

pub(super) fn check(settings: &Settings, squid: Option<&SquidConf>, findings: &mut Findings) {
    let wiring = squid.and_then(Wiring::find);
    let mut path = &settings.socket;
    match (squid, &wiring) {
        (Some(squid), Some(wiring)) => {
            wiring.check(squid, findings);
            check_rights(wiring, squid, findings);
            check_hidden_requests(squid, findings);
            if socket::connect(&wiring.socket).is_ok() || socket::connect(path).is_err() {
                path = &wiring.socket;
            } else {
                let (asked, served) = (wiring.socket.display(), path.display());
                findings.problem(
                    format!("The helper asks the socket {asked}, but the daemon is at {served}."),
                    "give both the same --socket.",
                );
            }
        }
        (Some(_), None) => findings.warn(
            "The helper is not wired into squid.conf, so Squid stores without asking.",
            "to steer admission, add the lines that `squid-lrv squid-conf admit` prints.",
        ),
        (None, _) => {}
    }
    check_daemon(path, wiring.is_some(), findings);
}

fn check_rights(wiring: &Wiring, squid: &SquidConf, findings: &mut Findings) {
    let (binary, socket) = (wiring.binary.display(), wiring.socket.display());
    if !wiring.binary.is_file() {
        let fix = "correct the path: Squid will not start with it.";
        findings.problem(format!("The helper {binary} does not exist."), fix);
    }
    let Some(user) = SquidUser::of(squid) else { return };
    let (name, group) = (&user.name, &user.group);
    if let Some(obstacle) = user.obstacle(&wiring.binary, EXECUTE) {
        let obstacle = obstacle.display();
        findings.problem(
            format!("Squid's user {name} cannot run {binary}: it lacks permission on {obstacle}."),
            "install the program in /usr/local/bin, and name that in squid.conf.",
        );
    }
    if let Some(obstacle) = user.obstacle(&wiring.socket, WRITE) {
        let obstacle = obstacle.display();
        findings.problem(
            format!("Squid's user {name} cannot use {socket}: it lacks permission on {obstacle}."),
            format!(
                "run the daemon with --socket-group {group}, in a folder that {name} can enter."
            ),
        );
    }
}

fn check_hidden_requests(squid: &SquidConf, findings: &mut Findings) {
    if squid.access_logs.iter().any(|log| log.filtered) {
        findings.warn(
            "What ACLs keep out of the log may be refused for a minute or more before that is noticed.",
            "put the lines that `squid-lrv squid-conf log` prints before your own access_log lines.",
        );
    }
    let store_ids =
        named(squid, "store_id_program").filter(|_| squid.profile.has_unknown_store_ids());
    for rewriter in named(squid, "url_rewrite_program").chain(store_ids) {
        let at = place(rewriter);
        findings.warn(
            format!(
                "{at}: the helper is asked about URLs as they are before this program changes them."
            ),
            "keep those requests from the helper, with a negated ACL before lrv_ask.",
        );
    }
}

fn check_daemon(path: &Path, is_wired: bool, findings: &mut Findings) {
    let status = ask(path, b"STATUS").and_then(|reply| Ok(serde_json::from_str::<Value>(&reply)?));
    let status = match status {
        Ok(status) => status,
        Err(error) => {
            let meanwhile = if is_wired { " Meanwhile the helper admits everything." } else { "" };
            return findings.warn(format!("The daemon was not checked: {error}.{meanwhile}"), "");
        }
    };
    findings.fine(format!("The daemon answers on {}.", path.display()));
    for log in status["logs"].as_array().into_iter().flatten() {
        if let (Some(path), Some(error)) = (log["path"].as_str(), log["error"].as_str()) {
            findings.problem(
                format!("The daemon cannot read {path}, and steers nothing until it can: {error}."),
                "check the path, and that the daemon's user is in the log's group.",
            );
        }
    }
    let steering = &status["steering"];
    if let Some(count @ 1..) = steering["helper"]["fail_opens"].as_u64() {
        findings.warn(
            format!("Helpers have admitted {count} requests for want of an answer."),
            "none if the daemon was down. If the count keeps rising, give the daemon more CPU.",
        );
    }
    for alert in steering["alerts"].as_array().into_iter().flatten() {
        findings.problem(format!("The daemon says: {}", alert["text"].as_str().unwrap_or("?")), "");
    }
    // We may be root, and so able to read what the daemon cannot.
    for problem in steering["inventory"]["problems"].as_array().into_iter().flatten() {
        findings.warn(format!("The daemon {}.", problem.as_str().unwrap_or("?")), "");
    }
    if let Some(reason) = steering["purges"]["paused"].as_str() {
        findings.warn(format!("The daemon's purges are paused: {reason}."), "");
    }
    let Ok(live) = serde_json::from_value::<LiveFigures>(status["live"].clone()) else { return };
    if live.counters.untracked > 0 {
        let count = live.counters.untracked;
        findings.warn(
            format!("The live cache had no room for {count} objects, which it will never purge."),
            "raise --live-memory.",
        );
    }
    let unpurgeable = live.unpurgeable.total().bytes;
    if unpurgeable > live.budget_bytes / 4 {
        let (taken, budget) = (format_bytes(unpurgeable), format_bytes(live.budget_bytes));
        findings.warn(
            format!("Objects that cannot be purged take {taken}, and the budget is {budget}."),
            "bring --live-size nearer to Squid's own size, so that Squid evicts them itself.",
        );
    }
}
