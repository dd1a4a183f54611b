//! Clients that ask for a file which Squid is already fetching.
//!
//! Collapsed clients share even a reply that may not be stored, so only files are collapsed.

use super::files::Pattern;
use super::folders::Folder;
use super::{Observations, Proposal, Seen, guard};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;
use crate::squid::model::Model;

const ACCESS: &str = "collapsed_forwarding_access";
const ACL: &str = "lrv_crowded";

pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>) {
    if let Some((folder, _)) = observed.folders.observe(seen) {
        folder.simultaneous += seen.amounts();
    }
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let rules = today.lines(ACCESS);
    let is_ours = !rules.is_empty() && rules.iter().all(|it| it.contains(ACL));
    if today.collapsing.is_some() && !is_ours {
        return None;
    }
    // Collapsing costs hits on replies with Vary.
    let fits = |it: &Folder| !it.any.has(Facts::VARIES | Facts::SET_COOKIE);
    let chosen = observed.folders.choose(observed.all, |it| it.simultaneous, fits).non_empty()?;
    let mut edit =
        guard::with_acl(today, guard::edit(today), ACL, &chosen.patterns(), Pattern::exact);
    edit = guard::first(edit, &format!("{ACCESS} allow {ACL} !lrv_credentials"));
    if today.collapsing.is_none() {
        edit = edit.set("collapsed_forwarding", "on");
        if !rules.is_empty() {
            // Those lines have had no effect, and would have one now.
            edit = guard::first(edit, &format!("{ACCESS} deny all"));
        }
    }
    let proposal = Proposal::new(
        Cause::Simultaneous,
        "collapse simultaneous requests",
        chosen.parts(),
        observed.all,
        "missed while Squid was already fetching the same file for another client.",
        edit,
    );
    let risk =
        "A client that waits for a reply which turns out to be uncacheable is delayed by it.";
    Some(chosen.named_in(proposal).at_risk(risk))
}
