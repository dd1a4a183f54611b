//! Clients that forbid a cached answer for files that do not change.

use super::folders::Folder;
use super::{Evidence, Proposal, Seen, guard, stale};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;
use crate::squid::model::Model;

pub(super) fn observe(evidence: &mut Evidence, seen: &Seen<'_>) {
    if let Some((folder, _)) = evidence.folders.observe(seen) {
        folder.reloads += seen.amounts();
    }
}

/// Asking the origin keeps the client's way to get a new copy. It needs a date to ask by.
fn option(folder: &Folder) -> &'static str {
    let is_undated = folder.shows(Facts::HAS_DATES) && !folder.has_date;
    if is_undated && folder.files.name.is_fixed() { "ignore-reload" } else { "reload-into-ims" }
}

pub(super) fn proposal(evidence: &Evidence, today: &Model, consent: bool) -> Option<Proposal> {
    let fits = |it: &Folder| {
        let line = stale::line_to_precede(evidence, today, it, it.reloads);
        let limits = line.map(|line| today.patterns.limits(line));
        limits.is_some_and(|it| !it.reload_into_ims && !it.ignore_reload)
            && stale::needs_consent(it) == consent
            // Only one pattern counts, and that for stale files has the option.
            && !stale::is_pinned(evidence, today, it)
    };
    let chosen = evidence.folders.choose(evidence.all, |it| it.reloads, fits).non_empty()?;
    let groups = chosen.patterns_by(|it| {
        let line = today.patterns.find(&it.sample);
        (line, format!("{} {}", stale::todays_limits(today, line), option(it)))
    });
    let mut risk =
        "A client's reload no longer replaces a damaged copy of these files, which goes \
        against HTTP. Requests for them with Cookie or Authorization go past the cache."
            .to_owned();
    risk += if consent { stale::CONSENT } else { "" };
    let proposal = Proposal::new(
        Cause::Reloads,
        "answer reloads from the cache",
        chosen.parts(),
        evidence.all,
        "fetched an unchanged file again, because the client sent no-cache.",
        guard::refresh_patterns(today, "lrv_reloaded", &groups),
    );
    Some(Proposal {
        slot: consent.into(),
        needs_consent: consent,
        ..chosen.named_in(proposal).at_risk(risk)
    })
}
