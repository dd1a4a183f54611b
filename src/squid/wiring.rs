//! The lines that join Squid to us. The files in `config/` are their one source.

use super::conf::Directive;

pub(crate) const STORE_LOG_LINES: &str = include_str!("../../config/squid-watch.conf");
pub(crate) const DROP_LINES: &str = include_str!("../../config/squid-drop.conf");
pub(crate) const PURGE_LINES: &str = include_str!("../../config/squid-evict.conf");
pub(crate) const HTCP_LINES: &str = include_str!("../../config/squid-htcp.conf");
pub(crate) const DEDICATED_LOG_LINES: &str = include_str!("../../config/squid-log.conf");
const ADMISSION_LINES: &str = include_str!("../../config/squid-admit.conf");

/// Where the package puts the program.
pub(crate) const SYSTEM_BINARY: &str = "/usr/bin/squid-lrv";

pub(crate) const SYSTEM_SOCKET: &str = "/run/squid-lrv/lrv.sock";

pub(crate) fn admission_lines(binary: &str, socket: &str) -> String {
    let command = |binary, socket| format!("{binary} helper --socket {socket}");
    ADMISSION_LINES.replace(&command(SYSTEM_BINARY, SYSTEM_SOCKET), &command(binary, socket))
}

/// The place of our helper's program among the arguments of an `external_acl_type` line.
pub(crate) fn helper_program(line: &Directive) -> Option<usize> {
    let at = line.args.iter().rposition(|arg| arg == "helper").filter(|&at| at >= 2)?;
    let has_socket = line.args[at..].iter().any(|arg| arg.starts_with("--socket"));
    let is_ours = has_socket || line.args[at - 1].contains("squid-lrv");
    (line.name == "external_acl_type" && is_ours).then_some(at - 1)
}

/// The `cache` rule that asks our helper, and a later one that keeps replies out of the cache.
///
/// A helper that fails ends the list with the reply cacheable. The later rule is a `deny`, or a last
/// `allow`, which denies all that it does not match.
pub(crate) fn skipped_rule(directives: &[Directive]) -> Option<(&Directive, &Directive)> {
    let named = |name| directives.iter().filter(move |directive| directive.name == name);
    let helper = named("external_acl_type").find(|line| helper_program(line).is_some())?;
    let asks = |name: &String| {
        let definition = [name.trim_start_matches('!'), "external", &helper.args[0]];
        named("acl").any(|acl| acl.args.get(..3).is_some_and(|args| args == definition))
    };
    let rules = Vec::from_iter(named("cache").filter(|rule| rule.args.len() > 1));
    rules.iter().enumerate().find_map(|(at, &ours)| {
        let guards = &ours.args[1..ours.args.iter().skip(1).position(asks)? + 1];
        let is_met = |acl: &String| acl == "all" || guards.contains(acl);
        for &later in &rules[at + 1..] {
            match later.args[0].as_str() {
                "allow" if later.args[1..].iter().all(is_met) => return None,
                "deny" if !later.args.iter().any(|acl| acl == "!all") => {
                    return Some((ours, later));
                }
                _ => {}
            }
        }
        rules[at + 1..].last().filter(|last| last.args[0] == "allow").map(|&last| (ours, last))
    })
}

#[cfg(test)]
#[test]
fn the_dedicated_log_has_the_format_that_is_recognised_unasked() {
    let line = format!("\nlogformat lrv {}\n", crate::squid::log::DEDICATED_FORMAT);
    assert!(DEDICATED_LOG_LINES.contains(&line));
}
