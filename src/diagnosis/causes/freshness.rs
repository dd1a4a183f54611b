//! Gives static files a `refresh_pattern` of their own.
//!
//! That directive takes no ACL, and it also makes fresh the copies that Squid already holds, whoever
//! they were fetched for. So it is written for the URLs only of repositories and assets that the log
//! shows nobody to log in for. All others get a store ID, as no request with credentials does.

use super::files::{Kind, Pattern};
use super::folders::{Chosen, Folder};
use super::store_id::{self, Merge};
use super::{Observations, guard};
use crate::cache::request::Facts;
use crate::squid::conf::Directive;
use crate::squid::conf::edit::{Edit, Place};
use crate::squid::model::{Model, Naming};

const DAY_MINUTES: u32 = 1440;
/// A guard may put this many of today's hits at stake for each miss that its pattern is for.
const MOST_AT_STAKE: f64 = 0.25;

/// Whether the files may have a pattern.
pub(super) fn fits(observed: &Observations, today: &Model, folder: &Folder) -> bool {
    let name = folder.files.name;
    let is_asset = name.kind() == Kind::Code && folder.files.is_in_a_public_folder();
    let can_be_renamed = !name.has_query && !matches!(today.naming, Naming::Unknown { .. });
    (name.is_fixed() || is_asset)
        && observed.folders.is_unchanged(folder)
        && (can_be_renamed || is_named_by_url(observed, folder))
        && today.patterns.limits(today.patterns.find(&folder.sample)).ignored == Facts::NONE
        // Other URLs may lead to the ID that they have today, and no guard would cover those.
        && store_id::id_of(today, &folder.sample).is_none()
}

fn is_named_by_url(observed: &Observations, folder: &Folder) -> bool {
    let (name, marks) = (folder.files.name, observed.folders.marks(&folder.files));
    let [at_stake, gain] =
        [marks.guarded_hits, folder.stale + folder.reloads].map(|it| it.share_of(observed.all));
    let is_asset = name.is_fixed() && folder.files.is_in_a_public_folder();
    (name.is_of_a_repository() || is_asset)
        && folder.shows(Facts::HAS_CREDENTIALS)
        && !marks.has_credentials
        && at_stake <= MOST_AT_STAKE * gain
}

/// The edit, and a sentence on what becomes of requests with credentials. `limits` gives the
/// numbers and options for a folder, from the index of the line that it has today.
pub(super) fn edit(
    (observed, today): (&Observations, &Model),
    acl: &str,
    chosen: &Chosen<'_>,
    limits: impl Fn(&Folder, usize) -> String,
) -> Option<(Edit, &'static str)> {
    let groups = chosen.patterns_by(|it| {
        let line = today.patterns.find(&it.sample);
        (is_named_by_url(observed, it), it.files.folder.clone(), line, limits(it, line))
    });
    let (mut edit, mut merges) = (Edit::default(), Vec::new());
    for ((is_named_by_url, folder, line, limits), patterns) in groups {
        if !is_named_by_url {
            let id_folder = store_id::id_folder(&folder);
            merges.push(Merge { patterns, id_folder, limits: Some(limits) });
            continue;
        }
        if edit.is_empty() {
            edit = guard::first(guard::edit(today), &format!("cache deny {acl} lrv_excepted"));
        }
        edit = guard::with_acl(today, edit, acl, &patterns, Pattern::covering);
        for pattern in patterns {
            edit = edit
                .add(before(today, line), format!("refresh_pattern {} {limits}", pattern.exact()));
        }
    }
    let said = match edit.is_empty() {
        true => {
            "A store ID keeps them apart from the replies to logged-in users, so each is fetched once more."
        }
        false => "Logged-in users' requests for them go past the cache.",
    };
    if !merges.is_empty() {
        edit = edit.and(store_id::edit(today, &format!("{acl}_id"), &merges)?);
    }
    Some((edit, said))
}

/// The place before one of today's lines, or after all if the index is past them.
fn before(today: &Model, line: usize) -> Place {
    match today.patterns.lines.get(line) {
        Some(line) => Place::Before(line.source.clone()),
        None => Place::Last("refresh_pattern".to_owned()),
    }
}

/// The numbers and options of today's `line`, or Squid's own if the index is past the last.
pub(super) fn todays_limits(today: &Model, line: usize) -> String {
    let source = today.patterns.lines.get(line).map(|it| &it.source);
    let words = |it: &Directive| {
        let flags = usize::from(it.args.first().is_some_and(|it| it == "-i" || it == "+i"));
        it.args.get(flags + 1..).unwrap_or_default().join(" ")
    };
    let found = today.directives().iter().find(|it| Some(&it.source) == source);
    found.map_or_else(|| "0 20% 4320".to_owned(), words)
}

/// Those that keep a file fresh for a day, or for as long as today's `line` may.
pub(super) fn pinned(today: &Model, line: usize, has_lifetime: bool, has_reloads: bool) -> String {
    let old = today.patterns.limits(line);
    let most = todays_limits(today, line).split(' ').nth(2).and_then(|it| it.parse().ok());
    let most = most.unwrap_or(0).max(DAY_MINUTES);
    let mut text = format!("{} 100% {most}", (old.min_seconds / 60).clamp(DAY_MINUTES, most));
    let options = [
        (" override-expire", has_lifetime || old.override_expire),
        (" reload-into-ims", has_reloads || old.reload_into_ims),
        (" ignore-reload", old.ignore_reload),
    ];
    text.extend(options.iter().filter(|(_, is_on)| *is_on).map(|(option, _)| *option));
    text
}
