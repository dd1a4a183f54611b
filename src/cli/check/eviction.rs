//! Whether purges can hold Squid to the budget, and who else may send them.

use std::io;
use std::net::SocketAddr;

use super::{Findings, acls, allows, named, place, tests};
use crate::config::settings::Settings;
use crate::daemon::purger::{Proxy, Purge};
use crate::squid::conf::SquidConf;
use crate::squid::profile::DirKind;
use crate::units::format_bytes;

const ADD_THE_LINES: &str = "add the lines that `squid-lrv squid-conf evict` prints, above the \
                             other http_access rules, and run `squid -k reconfigure`.";

pub(super) fn check(
    settings: &Settings,
    squid: Option<&SquidConf>,
    recent_url: Option<&[u8]>,
    findings: &mut Findings,
) {
    if let Some(squid) = squid {
        check_stores(settings, squid, findings);
        check_who_may_purge(squid, findings);
    }
    let Some(purge) = &settings.purge else {
        return findings.fine("Purging is off, so Squid evicts by its own policy.");
    };
    let via = purge.via;
    match try_purge(via, recent_url) {
        Ok(200 | 404) => findings.fine(format!("Squid accepts PURGE at {via}.")),
        Ok(status) => {
            findings.problem(format!("PURGE is denied at {via} (status {status})."), ADD_THE_LINES);
        }
        Err(error) => findings.problem(
            format!("Cannot send PURGE to {via}: {error}."),
            "start Squid, and give the address of its http_port as --purge-via.",
        ),
    }
}

/// Purges an object that does not exist. Its site is one in use, since ACLs may deny any other.
fn try_purge(via: SocketAddr, recent_url: Option<&[u8]>) -> io::Result<u16> {
    let site = |url: &[u8]| url.split(|&byte| byte == b'/').take(3).collect::<Vec<_>>().join(&b'/');
    let sites = recent_url.map(site).into_iter().chain([b"http://squid-lrv.invalid".to_vec()]);
    let mut purges =
        sites.filter_map(|site| Purge::of(&[&site, &b"/squid-lrv-check"[..]].concat()));
    let purge = purges.next().ok_or(io::ErrorKind::InvalidInput)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(Proxy::new(via).send(&purge))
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
            "The workers have separate caches, and a PURGE reaches only one of them.",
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

/// Once an ACL names PURGE, Squid takes it from any client that `http_access` allows.
fn check_who_may_purge(squid: &SquidConf, findings: &mut Findings) {
    let purge = acls(squid, "method", |methods| methods.iter().any(|method| method == "PURGE"));
    if purge.is_empty() {
        return;
    }
    let is_loopback = |source: &String| source.starts_with("127.") || source.starts_with("::1");
    let mut local = acls(squid, "src", |sources| sources.iter().all(is_loopback));
    local.push("localhost");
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
