//! Which directives differ between two configurations, and whether that can affect caching.

use std::collections::{BTreeMap, BTreeSet};

use crate::collections::hash::url_key;
use crate::squid::conf::Directive;
use crate::squid::model::Model;
use crate::squid::profile::SquidProfile;

/// These can change many hits, in ways that no log of today's Squid shows. In this list and the
/// next, a `*` at either end stands for any text, and a directive that is modelled does not count.
const DECISIVE: &str = "adaptation_access ecap_enable http_reply_access icap_enable \
    memory_cache_mode miss_access negative_ttl offline_mode refresh_all_ims reply_body_max_size \
    request_header_access request_header_add request_header_replace ssl_bump url_rewrite_access \
    url_rewrite_program vary_ignore_expire";

/// These cannot affect what is cached. An `acl` counts as a part of each line that names it.
const HARMLESS: &str = "acl include configuration_includes_quoted_values *_log log* buffered_logs \
    strip_query_terms client_netmask debug_options cache_log_message coredump_dir pid_filename \
    cache_swap_state netdb_* pinger_* snmp_* dns_* *_dns_ttl ipcache_* fqdncache_size hosts_file \
    err* email_err_data deny_info icon_directory cache_mgr cachemgr_passwd mail_* *_hostname \
    cache_effective_* umask shutdown_lifetime max_filedescriptors memory_pools* cpu_affinity_map \
    *_children *_warning authenticate_* auth_param client_db httpd_suppress_version_string \
    reply_header_access";

/// How deep ACLs that name other ACLs are followed.
const MAX_DEPTH: usize = 4;

/// Names of directives, each in one list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Differences {
    pub modelled: Vec<String>,
    pub decisive: Vec<String>,
    /// Neither modelled nor known to be harmless.
    pub others: Vec<String>,
}

impl Differences {
    pub fn between(today: &SquidProfile, edited: &SquidProfile) -> Self {
        let (before, after) = (meanings(today), meanings(edited));
        let mut differences = Self::default();
        for name in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
            let list = match name {
                _ if before.get(name) == after.get(name) => continue,
                _ if Model::reads(name) => &mut differences.modelled,
                _ if is_in(DECISIVE, name) || name.ends_with("proxy-only") => {
                    &mut differences.decisive
                }
                _ => &mut differences.others,
            };
            list.push((*name).to_owned());
        }
        differences
    }
}

fn is_in(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|entry| {
        match (entry.strip_prefix('*'), entry.strip_suffix('*')) {
            (Some(end), _) => name.ends_with(end),
            (_, Some(start)) => name.starts_with(start),
            _ => name == entry,
        }
    })
}

/// For each directive that can affect caching, a digest of its lines as each worker reads them.
fn meanings(squid: &SquidProfile) -> BTreeMap<&str, BTreeSet<u64>> {
    let mut meanings: BTreeMap<&str, BTreeSet<u64>> = BTreeMap::new();
    for view in squid.source.views.iter() {
        let mut acls: BTreeMap<&str, Vec<&Directive>> = BTreeMap::new();
        for acl in view.iter().filter(|it| it.name == "acl") {
            acls.entry(acl.args.first().map_or("", String::as_str)).or_default().push(acl);
        }
        let mut digests: BTreeMap<&str, u64> = BTreeMap::new();
        for directive in
            view.iter().filter(|it| Model::reads(&it.name) || !is_in(HARMLESS, &it.name))
        {
            let has = |option| directive.name == "cache_peer" && directive.option(option).is_some();
            // A front end is left out of the model, but any other Squid stores less with this option.
            let name = if has("proxy-only") && !has("carp") {
                "cache_peer proxy-only"
            } else {
                &directive.name
            };
            let digest = digests.entry(name).or_default();
            *digest = add_words(&directive.args, &acls, 0, *digest);
        }
        for (name, digest) in digests {
            meanings.entry(name).or_default().insert(digest);
        }
    }
    meanings
}

/// Adds the words of one line to a digest, with the definition of any that names an ACL.
fn add_words(
    words: &[String],
    acls: &BTreeMap<&str, Vec<&Directive>>,
    depth: usize,
    digest: u64,
) -> u64 {
    let add_word = |digest: u64, word: &String| {
        let lines = acls.get(word.trim_start_matches('!')).into_iter().flatten();
        lines.fold(url_key(word.as_bytes(), digest), |digest, line| match &line.args[..] {
            [_, kind, names @ ..] if kind.ends_with("-of") && depth < MAX_DEPTH => {
                add_words(names, acls, depth + 1, url_key(kind.as_bytes(), digest))
            }
            _ => line
                .text
                .split_ascii_whitespace()
                .fold(digest, |sum, it| url_key(it.as_bytes(), sum)),
        })
    };
    url_key(b"\n", words.iter().fold(digest, add_word))
}
