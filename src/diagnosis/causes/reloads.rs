//! Clients that forbid a cached answer for files that do not change.

use super::folders::Folder;
use super::{Observations, Proposal, Seen, freshness, stale};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;
use crate::squid::model::Model;

pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>) {
    if let Some((folder, _)) = observed.folders.observe(seen) {
        folder.reloads += seen.amounts();
    }
}

/// Asking the origin keeps the client's way to get a new copy. That gains nothing without a date to
/// ask by, or where the origin was asked and sent the file again.
fn option(folder: &Folder) -> &'static str {
    let is_undated = folder.shows(Facts::HAS_DATES) && !folder.has_date;
    let is_in_vain = is_undated || folder.any.has(Facts::REFRESHED);
    if is_in_vain && folder.files.name.is_fixed() { "ignore-reload" } else { "reload-into-ims" }
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let fits = |it: &Folder| {
        let limits = today.patterns.limits(today.patterns.find(&it.sample));
        (!limits.reload_into_ims || option(it) == "ignore-reload")
            && !limits.ignore_reload
            && freshness::fits(observed, today, it)
            // Only one pattern counts, and that for stale files has the option.
            && !stale::is_pinned(observed, today, it)
    };
    let chosen = observed.folders.choose(observed.all, |it| it.reloads, fits).non_empty()?;
    let (edit, logins) =
        freshness::edit((observed, today), "lrv_reloaded", &chosen, |it, line| {
            format!("{} {}", freshness::todays_limits(today, line), option(it))
        })?;
    let proposal = Proposal::new(
        Cause::Reloads,
        "answer reloads from the cache",
        chosen.parts(),
        observed.all,
        "fetched an unchanged file again, because the client sent no-cache.",
        edit,
    );
    Some(chosen.named_in(proposal).at_risk(format!(
        "A client's reload no longer replaces a damaged copy of these files, which goes against HTTP. \
         {logins}"
    )))
}
