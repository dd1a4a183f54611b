//! Files that Squid fetches again, unchanged, because they count as stale or have no lifetime.

use super::folders::{Chosen, Folder};
use super::proposal::how_many;
use super::{Observations, Proposal, Seen, WORTH_NAMING, freshness};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;
use crate::squid::conf::Directive;
use crate::squid::model::Model;
use crate::squid::regex::Expression;

/// From this share on, unchanged refetches that get no pattern are worth a note.
const NOTED_SHARE: f64 = 0.05;

pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>) {
    if !seen.logged.facts.has(Facts::NO_CACHE | Facts::MUST_REVALIDATE | Facts::FORBIDDEN) {
        observed.stale += seen.amounts();
        if let Some((folder, _)) = observed.folders.observe(seen) {
            folder.stale += seen.amounts();
        }
    }
}

pub(super) fn is_pinned(observed: &Observations, today: &Model, folder: &Folder) -> bool {
    // A short lifetime on a name that is not fixed is the origin's word that the file changes.
    (folder.files.name.is_fixed() || !folder.has_lifetime)
        && folder.stale.share_of(observed.all) >= WORTH_NAMING
        && freshness::fits(observed, today, folder)
}

fn choose<'a>(observed: &'a Observations, today: &Model) -> Chosen<'a> {
    observed.folders.choose(observed.all, |it| it.stale, |it| is_pinned(observed, today, it))
}

/// A later `refresh_pattern` that would have given the URL a minimum.
fn passed_over<'a>(today: &'a Model, url: &[u8]) -> Option<&'a Directive> {
    let lines = today.directives().iter().filter(|it| it.name == "refresh_pattern");
    lines.skip(today.patterns.find(url) + 1).find(|line| {
        let folds = line.args.first().is_some_and(|it| it == "-i");
        let [pattern, minimum, ..] = &line.args[usize::from(folds)..] else { return false };
        let regex = Expression::posix(pattern, folds).filter(|it| !it.matches_all());
        minimum != "0" && regex.is_some_and(|it| it.is_match(url))
    })
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let chosen = choose(observed, today).non_empty()?;
    let (edit, logins) = freshness::edit((observed, today), "lrv_pinned", &chosen, |it, line| {
        freshness::pinned(today, line, it.has_lifetime, it.reloads.requests > 0.0)
    })?;
    let mut what = "fetched an unchanged file again, because it counted as stale.".to_owned();
    if let Some(line) = chosen.iter().find_map(|it| passed_over(today, &it.sample)) {
        what += &format!(
            " The refresh_pattern at line {} of {} comes after one that matches first. The new line \
             takes its place, for the static files only.",
            line.line,
            line.file.file_name().unwrap_or_default().display(),
        );
    }
    let mut risk = format!(
        "If one of these files is replaced under its name, clients get the old one until it counts as \
         stale. The logs show none that was. {logins}"
    );
    if chosen.iter().any(|it| it.has_lifetime) {
        risk += " override-expire goes against the lifetime that the origin gives, and so against HTTP.";
    }
    let title = "keep unchanged files fresh";
    let proposal = Proposal::new(Cause::Stale, title, chosen.parts(), observed.all, &what, edit);
    Some(chosen.named_in(proposal).at_risk(risk))
}

pub(super) fn note(observed: &Observations, today: &Model) -> Option<String> {
    let left = observed.stale - choose(observed, today).iter().map(|it| it.stale).sum();
    (left.share_of(observed.all) > NOTED_SHARE).then(|| {
        format!(
            "{} fetched again a reply that counted as stale. No refresh_pattern is advised for them, \
             because the logs do not show that they are static files, the same for every user. \
             --what-if tries a pattern of your own.",
            how_many(left, observed.all)
        )
    })
}
