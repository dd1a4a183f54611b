//! Files that come back under a new query each time: a signature, or a number that defeats caches.

use super::folders::Folder;
use super::store_id::{self, Merge};
use super::{Observations, Proposal, Seen, freshness, sizes};
use crate::cache::request::{Facts, Storable};
use crate::diagnosis::Cause;
use crate::squid::model::Model;

const RISK: &str = "Squid will no longer look at the query. If that holds a signature, anyone who can \
    use this proxy and knows a file's path can then fetch it without one, and without the login that \
    the signature stood for. Take this only for files that all your users may read.";

/// Takes any miss with a query. One whose size differs shows that the query chooses the content.
pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>, may_be_signed: bool) {
    if seen.logged.storable != Storable::No
        && let Some((folder, is_repeat)) = observed.folders.observe(seen)
        && is_repeat
        && may_be_signed
    {
        folder.signed += seen.amounts();
    }
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    // In `app.js?v=2` the query is the version.
    let fits = |it: &Folder| {
        it.files.name.is_fixed()
            && observed.folders.is_unchanged(it)
            && store_id::id_of(today, &it.sample).is_none()
    };
    let chosen = observed.folders.choose(observed.all, |it| it.signed, fits).non_empty()?;
    // Such replies often have no lifetime, since nothing was meant to keep them.
    let groups = chosen.patterns_by(|it| (it.files.folder.clone(), !it.has_lifetime));
    let merges = Vec::from_iter(groups.into_iter().map(|((folder, is_pinned), patterns)| Merge {
        patterns,
        id_folder: store_id::id_folder(&folder),
        limits: is_pinned.then(|| freshness::pinned(today, usize::MAX, false, false)),
    }));
    let edit = store_id::edit(today, "lrv_signed", &merges)?;
    let proposal = chosen.named_in(Proposal::new(
        Cause::SignedUrls,
        "store files without their queries",
        chosen.parts(),
        observed.all,
        "fetched a file again, with the same path and size, under a query.",
        edit.and(sizes::room(observed, today, chosen.largest_bytes())),
    ));
    let condition = match chosen.iter().any(|it| it.any.has(Facts::GUESSED_QUERY)) {
        true => Some(format!(
            "It gains only if the queries differ, the origin allows caching, and {}.",
            super::guard::ANONYMOUS
        )),
        false => proposal.condition.clone(),
    };
    Some(Proposal { needs_consent: true, condition, ..proposal.at_risk(RISK) })
}
