//! Whether purges can hold Squid to the budget, and who else may send them.

use std::io;

use super::{Findings, acls, allows, named, place, tests};
use crate::config::settings::Settings;
use crate::squid::conf::SquidConf;
use crate::squid::profile::DirKind;
use crate::squid::purge::{BYTES_LOST_PER_CLR, Client, Reply, Route, SafeUrl};
use crate::units::format_bytes;

const ADD_THE_LINES: &str = "add the lines that `squid-lrv squid-conf evict` prints, above the \
                             other http_access rules, and run `squid -k reconfigure`.";
const ADD_THE_HTCP_LINES: &str = "add the lines that `squid-lrv squid-conf htcp` prints, and run \
                                  `squid -k reconfigure`.";

pub(super) fn check(
    settings: &Settings,
    squid: Option<&SquidConf>,
    recent_url: Option<&[u8]>,
    findings: &mut Findings,
) {
    if let Some(squid) = squid {
        check_stores(settings, squid, findings);
        check_who_may_purge(squid, findings);
        check_who_may_clear(squid, findings);
    }
    let Some(purge) = &settings.purge else {
        return findings.fine("Purging is off, so Squid evicts by its own policy.");
    };
    if settings.store_logs.is_empty() {
        findings.problem_if(
            !purge.dry_run,
            "Purging needs store.log, to know what Squid holds. Until it has one, nothing is purged.",
            "add the line that `squid-lrv squid-conf watch` prints.",
        );
    }
    let (via, method) = (purge.via, purge.via.method());
    let (add_the_lines, port) = match via {
        Route::Http(_) => (ADD_THE_LINES, "http_port"),
        Route::Htcp(_) => (ADD_THE_HTCP_LINES, "htcp_port"),
    };
    match try_purge(via, recent_url) {
        Ok(Reply::Gone | Reply::GoneUnlogged | Reply::NotHeld) => findings.fine(match via {
            Route::Http(_) => format!(
                "Squid accepts PURGE at {via}. HTCP would spare it a DNS query for each: see \
                 `squid-lrv squid-conf htcp`."
            ),
            Route::Htcp(_) => format!(
                "Squid accepts {method} at {via}. It keeps {BYTES_LOST_PER_CLR} bytes of memory for \
                 each object that it removes so, until it restarts."
            ),
        }),
        Ok(Reply::Refused(status)) => {
            findings
                .problem(format!("{method} is denied at {via} (status {status})."), add_the_lines);
        }
        Ok(Reply::Unanswered) => findings.problem(
            format!("{method} is denied at {via}, or answered from another address."),
            add_the_lines,
        ),
        Err(error) => findings.problem(
            format!("Cannot send {method} to {via}: {error}."),
            format!("start Squid, and give the address of its {port} in --purge-via."),
        ),
    }
}

/// Purges an object that does not exist. Its site is one in use, since ACLs may deny any other.
fn try_purge(via: Route, recent_url: Option<&[u8]>) -> io::Result<Reply> {
    let site = |url: &[u8]| url.split(|&byte| byte == b'/').take(3).collect::<Vec<_>>().join(&b'/');
    let sites = recent_url.map(site).into_iter().chain([b"http://squid-lrv.invalid".to_vec()]);
    let urls = Vec::from_iter(sites.map(|site| [&site, &b"/squid-lrv-check"[..]].concat()));
    let url = urls.iter().find_map(|url| SafeUrl::of(url)).ok_or(io::ErrorKind::InvalidInput)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(Client::new(via).purge(url))
}

fn check_stores(settings: &Settings, squid: &SquidConf, findings: &mut Findings) {
    let (profile, purges) = (&squid.profile, settings.purge.is_some());
    let is_rock = |kind| matches!(kind, DirKind::Rock { .. });
    if profile.dirs.iter().any(|dir| is_rock(dir.kind)) {
        findings.warn(
            "A rock cache_dir ignores cache_replacement_policy, and does not log its evictions.",
            "to choose a policy, use aufs. Admission still works with rock.",
        );
    }
    if purges && squid.workers > 1 && profile.dirs.iter().any(|dir| !is_rock(dir.kind)) {
        findings.problem(
            "The workers have separate caches, and a purge reaches only one of them.",
            "leave out --purge-via, or use one worker.",
        );
    }
    let size_bytes = profile.capacity_bytes();
    if settings.live_bytes > size_bytes {
        let [budget, watermark] = [settings.live_bytes, size_bytes]
            .map(|bytes| settings.engine.rules.geometry(bytes).capacity_bytes)
            .map(format_bytes);
        findings.problem_if(
            purges,
            format!(
                "The budget of {budget} is above Squid's low watermark of {watermark}, so Squid \
                 evicts by its own policy first."
            ),
            format!("set --live-size to {} or less.", format_bytes(size_bytes)),
        );
    }
}

/// The names of the ACLs that match this host alone.
fn local_acls(squid: &SquidConf) -> Vec<&str> {
    let is_loopback = |source: &String| source.starts_with("127.") || source.starts_with("::1");
    [acls(squid, "src", |sources| sources.iter().all(is_loopback)), vec!["localhost"]].concat()
}

fn check_who_may_clear(squid: &SquidConf, findings: &mut Findings) {
    let local = local_acls(squid);
    let rules = named(squid, "htcp_clr_access").take_while(|rule| rule.args != ["deny", "all"]);
    for rule in rules.filter(|rule| allows(rule)) {
        if !rule.args.iter().any(|arg| local.contains(&arg.as_str())) {
            let what = format!("{}: this rule lets other hosts empty the cache.", place(rule));
            findings.warn(what, "unless they are meant to, allow localhost alone.");
        }
    }
}

/// Once an ACL names PURGE, Squid takes it from any client that `http_access` allows.
fn check_who_may_purge(squid: &SquidConf, findings: &mut Findings) {
    let purge = acls(squid, "method", |methods| methods.iter().any(|method| method == "PURGE"));
    if purge.is_empty() {
        return;
    }
    let local = local_acls(squid);
    let closes = |args: &[String]| {
        args.iter().all(|arg| match arg.strip_prefix('!') {
            Some(negated) => local.contains(&negated),
            None => arg == "all" || purge.contains(&arg.as_str()),
        })
    };
    for rule in named(squid, "http_access") {
        let args = rule.args.get(1..).unwrap_or_default();
        if !allows(rule) && closes(args) {
            return;
        }
        let is_local = args.iter().any(|arg| local.contains(&arg.as_str()));
        let is_for_others = args.iter().any(|arg| arg == "manager" || arg == "CONNECT")
            || (tests(rule, &purge) && !args.iter().any(|arg| purge.contains(&arg.as_str())));
        if allows(rule) && !is_local && !is_for_others {
            let what = format!("{}: this rule may let other hosts PURGE the cache.", place(rule));
            return findings.warn(what, ADD_THE_LINES);
        }
    }
}
