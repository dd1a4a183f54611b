//! Whether purges can hold Squid to the budget, and who else may send them.

use super::{Findings, acls, allows, check_default, named, place, purge, tests};
use crate::config::settings::Settings;
use crate::squid::conf::SquidConf;
use crate::squid::profile::DirKind;
use crate::squid::purge::Route;
use crate::units::format_bytes;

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
        return findings.fine(
            "Purging is off, so Squid evicts by its own policy. To steer that, see `squid-lrv \
             squid-conf drop`.",
        );
    };
    if settings.store_logs.is_empty() {
        findings.problem_if(
            !purge.dry_run,
            "Purging needs store.log, to know what Squid holds. Until it has one, nothing is purged.",
            "add the line that `squid-lrv squid-conf watch` prints.",
        );
    }
    if let (Route::Drop(_), Some(squid)) = (purge.via, squid) {
        check_drop_lines(squid, findings);
    }
    purge::check(purge.via, recent_url, findings);
}

fn check_drop_lines(squid: &SquidConf, findings: &mut Findings) {
    let drops = acls(squid, "method", |methods| methods.iter().any(|it| it == "LRV-DROP"));
    // Each list, the directive that makes it matter, and what follows if it lets drops through.
    for (list, program, harm) in [
        ("miss_access", "http_port", "only a header keeps it from being passed on"),
        ("store_id_access", "store_id_program", "your clients' requests may skip a busy helper"),
        ("url_rewrite_access", "url_rewrite_program", "it may remove another object"),
    ] {
        let first = named(squid, list).find(|rule| allows(rule) || tests(rule, &drops));
        if named(squid, program).next().is_some() && first.is_none_or(allows) {
            let what = format!("No `{list}` rule bars LRV-DROP ahead of the others, so {harm}.");
            findings.warn(what, purge::add_the_lines("drop"));
        }
        check_default(squid, list, &drops, findings);
    }
    for peer in named(squid, "cache_peer") {
        let mut options = peer.args.iter().filter(|arg| arg.starts_with("htcp")).peekable();
        if options.peek().is_some() && !options.any(|it| it.contains("no-clr")) {
            findings.warn(
                format!("{}: Squid tells this peer to remove each object too.", place(peer)),
                "unless that is meant, add the option htcp=no-clr.",
            );
        }
    }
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
    let is_shared = match &profile.dirs[..] {
        [] => profile.memory_shared,
        dirs => dirs.iter().all(|dir| is_rock(dir.kind)),
    };
    if squid.workers > 1 && !is_shared {
        findings.problem_if(
            purges,
            "Eviction cannot be steered: the workers have separate caches, and a purge reaches only \
             the one that takes its connection. Admission works.",
            "to steer eviction, use one worker, or only rock directories, which workers share.",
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
            return findings.warn(what, purge::add_the_lines("evict"));
        }
    }
}
