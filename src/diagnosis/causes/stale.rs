//! Files that Squid fetches again, unchanged, because they count as stale or have no lifetime.

use super::files::Kind;
use super::folders::Folder;
use super::proposal::how_many;
use super::{Evidence, Proposal, Seen, guard};
use crate::cache::amounts::Amounts;
use crate::cache::request::Facts;
use crate::diagnosis::Cause;
use crate::squid::conf::Directive;
use crate::squid::model::Model;

const DAY_MINUTES: u32 = 1440;
/// A guard may put this many of today's hits at stake for each miss that its pattern is for.
const MOST_AT_STAKE: f64 = 0.25;
/// From this share on, unchanged refetches that get no pattern are worth a note.
const NOTED_SHARE: f64 = 0.05;

/// Takes a refetch, or a miss whose reply was too short-lived to store.
pub(super) fn observe(evidence: &mut Evidence, seen: &Seen<'_>) {
    let forbids = Facts::NO_CACHE | Facts::MUST_REVALIDATE | Facts::FORBIDDEN;
    if !seen.logged.facts.has(forbids) {
        evidence.stale += seen.amounts();
        if let Some((folder, _)) = evidence.folders.observe(seen) {
            folder.stale += seen.amounts();
        }
    }
}

/// The index of today's `refresh_pattern` for the files, if one of ours may go ahead of it.
pub(super) fn line_to_precede(
    evidence: &Evidence,
    today: &Model,
    folder: &Folder,
    gain: Amounts,
) -> Option<usize> {
    let (name, marks) = (folder.files.name, evidence.folders.marks(&folder.files));
    let line = today.patterns.find(&folder.sample);
    let is_static = name.is_fixed()
        || name.kind() == Kind::Code && folder.files.is_in_a_public_folder() && !name.has_query;
    let [at_stake, gain] = [marks.guarded_hits, gain].map(|it| it.share_of(evidence.all));
    // No guard reaches the copies that Squid has already stored for requests with credentials.
    let may_be_personal = marks.has_credentials && !(name.is_fixed() && is_public(folder));
    // A pattern is matched against the store ID, and the guard against the URL.
    let is_renamed = super::store_id::id_of(today, &folder.sample).is_some();
    let is_overridden = today.patterns.limits(line).ignored != Facts::NONE;
    let is_barred = may_be_personal || is_renamed || is_overridden;
    (is_static
        && !is_barred
        && evidence.folders.is_unchanged(folder)
        && at_stake <= MOST_AT_STAKE * gain)
        .then_some(line)
}

fn is_public(folder: &Folder) -> bool {
    folder.files.name.kind() != Kind::Content || folder.files.is_in_a_public_folder()
}

/// Whether the copies that Squid holds may be one user's, for all that the log shows.
pub(super) fn needs_consent(folder: &Folder) -> bool {
    !is_public(folder) && !folder.shows(Facts::HAS_CREDENTIALS)
}

pub(super) const CONSENT: &str = " Squid may already hold a user's own picture or archive from these \
    folders, and would then serve it to clients that are not logged in. Check that the files are public, \
    or use the lrv logformat, which shows it.";

pub(super) fn is_pinned(evidence: &Evidence, today: &Model, folder: &Folder) -> bool {
    // A short lifetime on a name that is not fixed is the origin's word that the file changes.
    (folder.files.name.is_fixed() || !folder.has_lifetime)
        && folder.stale.share_of(evidence.all) >= super::WORTH_NAMING
        && line_to_precede(evidence, today, folder, folder.stale).is_some()
}

/// The numbers and options that keep a file fresh for a day, or for as long as today's `line` does.
pub(super) fn limits(today: &Model, line: usize, has_lifetime: bool, has_reloads: bool) -> String {
    let old = today.patterns.limits(line);
    let most = todays_limits(today, line)
        .split(' ')
        .nth(2)
        .and_then(|it| it.parse().ok())
        .unwrap_or(0)
        .max(DAY_MINUTES);
    let mut text = format!("{} 100% {most}", (old.min_seconds / 60).clamp(DAY_MINUTES, most));
    let options = [
        (" override-expire", has_lifetime || old.override_expire),
        (" reload-into-ims", has_reloads || old.reload_into_ims),
        (" ignore-reload", old.ignore_reload),
    ];
    text.extend(options.iter().filter(|(_, is_on)| *is_on).map(|(option, _)| *option));
    text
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

pub(super) fn proposal(evidence: &Evidence, today: &Model, consent: bool) -> Option<Proposal> {
    let fits = |it: &Folder| is_pinned(evidence, today, it) && needs_consent(it) == consent;
    let chosen = evidence.folders.choose(evidence.all, |it| it.stale, fits).non_empty()?;
    let groups = chosen.patterns_by(|it| {
        let line = today.patterns.find(&it.sample);
        (line, limits(today, line, it.has_lifetime, it.reloads.requests > 0.0))
    });
    let what = "fetched an unchanged file again, because it counted as stale.".to_owned();
    let mut risk =
        "If one of these files is replaced under its name, clients get the old one until \
        it counts as stale. The logs show none that was. Requests for them with Cookie or \
        Authorization go past the cache."
            .to_owned();
    if chosen.iter().any(|it| it.has_lifetime) {
        risk += " override-expire goes against the lifetime that the origin gives, and so against HTTP.";
    }
    risk += if consent { CONSENT } else { "" };
    let edit = guard::refresh_patterns(today, "lrv_pinned", &groups);
    let title = "keep unchanged files fresh";
    let proposal = Proposal::new(Cause::Stale, title, chosen.parts(), evidence.all, &what, edit);
    Some(Proposal {
        slot: consent.into(),
        needs_consent: consent,
        ..chosen.named_in(proposal).at_risk(risk)
    })
}

pub(super) fn note(evidence: &Evidence, today: &Model) -> Option<String> {
    let pinned =
        evidence.folders.choose(evidence.all, |it| it.stale, |it| is_pinned(evidence, today, it));
    let left = evidence.stale - pinned.iter().map(|it| it.stale).sum();
    (left.share_of(evidence.all) > NOTED_SHARE).then(|| {
        format!(
            "{} fetched again a reply that counted as stale. No refresh_pattern is advised for them, \
             because the logs do not show that they are static files, the same for every user. \
             --what-if tries a pattern of your own.",
            how_many(left, evidence.all)
        )
    })
}
