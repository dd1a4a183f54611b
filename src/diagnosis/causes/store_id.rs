//! The lines and rules that file several URLs under one store ID.
//!
//! Our IDs are no URLs that a client can fetch, and requests with credentials never get one. So a
//! logged-in user's reply stays under its own URL, as it does today.

use std::path::Path;

use super::files::{self, Pattern};
use super::guard;
use crate::squid::conf::edit::Edit;
use crate::squid::log::url;
use crate::squid::model::{Asked, FILE_HELPER, Model, Naming};

/// Where packages put Squid's helpers; Debian's place is first.
const HELPER_FOLDERS: [&str; 4] =
    ["/usr/lib/squid", "/usr/lib64/squid", "/usr/libexec/squid", "/usr/local/squid/libexec"];
const RULE_FILE: &str = "lrv-store-id.rules";

/// Files to keep under `id_folder`, by the rest of their paths.
pub(super) struct Merge<'a> {
    pub patterns: Vec<Pattern<'a>>,
    pub id_folder: String,
    /// The numbers and options of a `refresh_pattern` for the IDs, if they need one.
    pub limits: Option<String>,
}

/// The ID that today's rules give a URL.
pub(super) fn id_of(today: &Model, url: &[u8]) -> Option<Vec<u8>> {
    let Naming::ByRules(ids) = &today.naming else { return None };
    ids.id(&Asked::get(url), &mut Vec::new()).map(<[u8]>::to_vec)
}

/// The start of the IDs for a folder. It keeps the port, since two ports are two sites.
pub(super) fn id_folder(folder: &str) -> String {
    let (site, path) = folder.split_at(files::site(folder.as_bytes()).len());
    let (scheme, host) = site.split_at(url::authority(site.as_bytes()).start);
    format!("{scheme}{}.squid.internal{path}", host.replace(':', ".port"))
}

/// `None` if Squid has a helper to which we cannot add rules. Today's rules stay, after the new.
pub(super) fn edit(today: &Model, acl: &str, merges: &[Merge<'_>]) -> Option<Edit> {
    // A redirect or an error from one host must not become the answer for all.
    let mut edit = guard::first(guard::edit(today), &format!("store_miss deny {acl} lrv_no_file"))
        .acl("lrv_no_file", "http_status 300-599");
    edit = guard::first(edit, &format!("store_id_access deny {acl} lrv_excepted"));
    if matches!(today.naming, Naming::ByUrl) || !today.lines("store_id_access").is_empty() {
        edit = guard::first(edit, &format!("store_id_access allow {acl}"));
    }
    let file = match &today.naming {
        Naming::Unknown { .. } => return None,
        Naming::ByRules(_) => today.profile.source.store_id_rules()?.0,
        Naming::ByUrl => {
            let helpers = HELPER_FOLDERS.map(|folder| Path::new(folder).join(FILE_HELPER));
            let helper = helpers.iter().find(|it| it.exists()).unwrap_or(&helpers[0]);
            let file = today.beside(RULE_FILE);
            let path = file
                .to_str()
                .filter(|it| files::is_plain(it.trim_start_matches('/').as_bytes()))?;
            edit = edit.set("store_id_program", format!("{} {path}", helper.display()));
            file
        }
    };
    let file = std::path::absolute(file).ok()?;
    for Merge { patterns, id_folder, limits } in merges {
        edit = guard::with_acl(today, edit, acl, patterns, Pattern::covering)
            .prepend(file.to_str()?, patterns.iter().map(|it| it.rule(id_folder)));
        for (pattern, limits) in patterns.iter().zip(limits.iter().cycle()) {
            edit =
                guard::first(edit, &format!("refresh_pattern {} {limits}", pattern.ids(id_folder)));
        }
    }
    Some(edit)
}
