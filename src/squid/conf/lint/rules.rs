//! Rules that can never match, in the lists of which the first that matches decides.

use std::collections::{BTreeSet, HashMap};

use super::{Found, LEAK, place};
use crate::squid::conf::{Directive, is_on, last, named};
use crate::squid::syntax::CACHING_RULES;

/// How many earlier rules of a list each is compared with.
const MAX_COMPARED: usize = 500;

const NEED_A_REPLY: [&str; 3] = ["rep_mime_type", "rep_header", "http_status"];

/// The lines of each ACL, by its name in lower case.
type Acls<'a> = HashMap<String, Vec<&'a Directive>>;

pub(super) fn check(view: &[Directive], found: &mut Found) {
    let mut acls = Acls::new();
    for line in named(view, "acl").filter(|line| line.args.len() >= 2) {
        acls.entry(line.args[0].to_ascii_lowercase()).or_default().push(line);
    }
    for list in CACHING_RULES.into_iter().chain(["http_access"]) {
        let mut earlier: Vec<(&Directive, &[String], BTreeSet<String>)> = Vec::new();
        for rule in named(view, list) {
            let Some((action, terms)) = parts(rule) else { continue };
            let hiding = earlier.iter().take(MAX_COMPARED).find(|it| it.2.is_subset(&terms));
            match hiding {
                // It does no harm if the earlier line has the same effect.
                Some((_, same, _)) if *same == action => {}
                Some((first, ..)) => {
                    let first = place(first, rule);
                    // To move an `allow` up lifts a ban, and to move `deny all` up bars everything.
                    let remedy =
                        match action.first().is_some_and(|it| it == "deny") && !terms.is_empty() {
                            true => "move it above that line",
                            false => "see which of the two is meant",
                        };
                    let text = format!(
                        "this {list} rule never applies, since {first} comes first and matches all \
                         that it does: {remedy}"
                    );
                    found.add(rule, text);
                }
                None => {
                    let why = contradiction(list, &terms, &acls);
                    why.into_iter()
                        .for_each(|it| found.add(rule, format!("this rule never matches: {it}")));
                    earlier.push((rule, action, terms));
                    continue;
                }
            }
        }
        let is_open = earlier.iter().all(|it| !it.2.is_empty());
        if let Some(rule) = last(view, list).filter(|_| is_open && list == "cache")
            && rule.args.first().is_some_and(|action| action == "allow")
        {
            let text = "the last cache rule is an allow, so Squid caches nothing that it does not \
                        match, which may be there to keep personal pages out";
            found.add(rule, text);
        }
    }
    let rules = view.iter().filter(|it| CACHING_RULES.contains(&&*it.name));
    let names =
        rules.flat_map(|it| &it.args).map(|it| it.trim_start_matches('!').to_ascii_lowercase());
    for line in BTreeSet::from_iter(names).iter().filter_map(|name| acls.get(name)).flatten() {
        unmatchable(line).into_iter().for_each(|finding| found.add(line, finding));
    }
    let is_port = |it: &&Directive| matches!(&*it.name, "http_port" | "https_port");
    let bumps = view
        .iter()
        .filter(is_port)
        .any(|port| port.option("ssl-bump").or(port.option("sslBump")).is_some());
    if let Some(rule) = named(view, "ssl_bump")
        .find(|it| it.args.first().is_some_and(|it| it == "bump"))
        .filter(|_| !bumps && view.iter().any(|it| is_port(&it)))
    {
        found.add(rule, "no port has the ssl-bump option, so HTTPS is tunnelled and never cached");
    }
    if let Some(line) = last(view, "offline_mode").filter(|_| is_on(view, "offline_mode")) {
        found.add(
            line,
            format!("Squid now serves stale copies without asking the origin, and can give {LEAK}"),
        );
    }
    let is_unstored = |peer: &&Directive| {
        ["parent", "proxy-only"].iter().all(|word| peer.args.iter().any(|it| it == word))
    };
    for peer in
        named(view, "cache_peer").filter(is_unstored).filter(|_| last(view, "cache_dir").is_some())
    {
        found.add(peer, "with proxy-only, Squid stores nothing that it gets from this parent");
    }
    let collapses = is_on(view, "collapsed_forwarding");
    if let Some(rule) = named(view, "collapsed_forwarding_access").next().filter(|_| !collapses) {
        found.add(rule, "this rule does nothing without `collapsed_forwarding on`");
    }
}

/// What a rule does, and the ACLs that it asks for, less `all`.
fn parts(rule: &Directive) -> Option<(&[String], BTreeSet<String>)> {
    let names = match rule.name.as_str() {
        "range_offset_limit" => rule.size(0, 1).ok()?.1,
        _ => rule.args.get(1..).filter(|names| !names.is_empty())?,
    };
    let terms = names.iter().map(|name| name.to_ascii_lowercase()).filter(|name| name != "all");
    Some((&rule.args[..rule.args.len() - names.len()], terms.collect()))
}

fn contradiction(list: &str, terms: &BTreeSet<String>, acls: &Acls<'_>) -> Option<&'static str> {
    let of_kind = |kinds: &'static [&str]| {
        let lines = terms.iter().filter_map(|term| acls.get(term));
        lines.filter(move |lines| kinds.contains(&&*lines[0].args[1]))
    };
    if terms.iter().any(|term| terms.contains(&format!("!{term}"))) {
        return Some("it asks for an ACL and for its opposite");
    }
    if !matches!(list, "store_miss" | "send_hit") && of_kind(&NEED_A_REPLY).next().is_some() {
        return Some(match list {
            "cache" => "it looks at the reply, which Squid does not have yet. Use store_miss",
            _ => "it looks at the reply, which Squid does not have yet",
        });
    }
    // Only values on the lines themselves, which are few.
    let domains = of_kind(&["dstdomain"])
        .filter(|lines| !lines.iter().any(|it| it.text.contains(['"', '\''])));
    let domains = Vec::from_iter(domains.map(|lines| {
        Vec::from_iter(lines.iter().flat_map(|it| &it.args[2..]).map(|it| it.to_ascii_lowercase()))
    }));
    let holds = |wide: &str, name: &str| {
        wide == name || wide.starts_with('.') && format!(".{name}").ends_with(wide)
    };
    let overlap = |pair: &[Vec<String>]| {
        pair[0].iter().any(|one| pair[1].iter().any(|other| holds(one, other) || holds(other, one)))
    };
    (!domains.windows(2).all(overlap))
        .then_some("all its ACLs must match at once, and no host is in both lists of domains")
}

/// Values on the line itself that no request has.
fn unmatchable(acl: &Directive) -> Option<&'static str> {
    let mut values = acl.written[2..].iter().filter(|_| !acl.text.contains(['"', '\'']));
    match acl.args[1].as_str() {
        "dstdomain" if values.any(|it| it.contains(['/', '*'])) => {
            Some("a dstdomain with `/` or `*` never matches: write .example.com for a whole domain")
        }
        "urlpath_regex" if values.any(|it| it.starts_with("^http")) => Some(
            "urlpath_regex sees only the path, so a pattern that starts with the scheme never matches: use url_regex",
        ),
        _ => None,
    }
}
