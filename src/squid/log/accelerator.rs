//! Gives a host to the bare paths in the log of an accelerator that serves one site.

use crate::squid::profile::SquidProfile;

/// The path of a URL that has no host.
pub(crate) fn bare_path(url: &[u8]) -> Option<&[u8]> {
    let rest = url.strip_prefix(b"http://").or(url.strip_prefix(b"https://")).unwrap_or(url);
    rest.starts_with(b"/").then_some(rest)
}

/// What comes before the path in each of this Squid's URLs, if squid.conf speaks of only one site.
pub(crate) fn only_site(squid: &SquidProfile) -> Option<String> {
    let directives = squid.source.directives();
    let named = |name: &'static str| directives.iter().filter(move |line| line.name == name);
    let ports = Vec::from_iter(named("http_port").chain(named("https_port")));
    let has = |args: &[String], word: &str| args.iter().any(|arg| arg == word);
    let accelerates = |args: &[String]| {
        args.iter().any(|arg| arg == "accel" || arg == "vhost" || arg.starts_with("defaultsite="))
    };
    if ports.is_empty() || !ports.iter().all(|port| accelerates(&port.args)) {
        return None;
    }
    let mut sites = Vec::from_iter(ports.iter().filter_map(|port| port.option("defaultsite")));
    // Unless it is told not to, Squid takes the host from the request, and rules may name others.
    if !ports.iter().all(|port| has(&port.args, "no-vhost")) {
        if named("cache_peer").filter(|peer| has(&peer.args, "originserver")).count() > 1 {
            return None;
        }
        let acls = named("acl").filter(|acl| acl.args.get(1).is_some_and(|it| it == "dstdomain"));
        let names = acls.flat_map(|acl| &acl.args[2..]).filter(|name| !name.starts_with('-'));
        sites.extend(names.map(String::as_str));
    }
    let site = sites.first().filter(|site| !site.starts_with(['.', '"', '/']))?;
    let is_secure = ports.iter().all(|port| port.name == "https_port");
    let scheme = if is_secure { "https" } else { "http" };
    sites.iter().all(|other| other == site).then(|| format!("{scheme}://{site}"))
}
