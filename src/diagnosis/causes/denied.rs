//! Static files that a `cache`, `store_miss` or `send_hit` rule keeps from hitting.
//!
//! The rule stays, and gets an exception. So does every other rule, with all that it bars.

use super::files::Pattern;
use super::folders::Folder;
use super::{Observations, Proposal, Seen, guard, sizes};
use crate::cache::request::{Facts, Storable};
use crate::diagnosis::Cause;
use crate::squid::conf::edit::Place;
use crate::squid::model::{Asked, Model};

/// In the order of [`Model::bars`].
const DIRECTIVES: [&str; 3] = ["cache", "store_miss", "send_hit"];

const RISK: &str = "The rule may be there because these files change, and Squid would then serve them \
    stale: find out why it was added. It still holds for all else, and for logged-in users.";

/// `is_repeat` is false for a first request, which only shows the file's size.
pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>, is_repeat: bool) {
    if seen.logged.storable != Storable::No
        && let Some((folder, _)) = observed.folders.observe(seen)
        && is_repeat
    {
        folder.denied += seen.amounts();
    }
}

/// For each list that denies the files, the lines that do. With none, its default does.
fn denials<'a>(today: &'a Model, folder: &Folder) -> [Option<Vec<&'a str>>; 3] {
    let asked = Asked { content_type: folder.sample_type.as_deref(), ..Asked::get(&folder.sample) };
    today.bars().map(|list| {
        let bits = list.denials(&asked).filter(|_| !list.judge(&asked).allows)?;
        let rules = list.rules.iter().zip(0..u32::BITS).filter(|(_, at)| bits >> at & 1 == 1);
        Some(rules.map(|(rule, _)| &*rule.source).collect())
    })
}

pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let fits = |it: &Folder| {
        let [cache, store_miss, _] = denials(today, it);
        let limits = today.patterns.limits(today.patterns.find(&it.sample));
        (it.files.name.is_fixed() || it.files.is_in_a_public_folder())
            && observed.folders.is_unchanged(it)
            // Behind `send_hit` alone, Squid holds what it fetched for logged-in users.
            && (cache.is_some() || store_miss.is_some())
            && limits.ignored == Facts::NONE
    };
    let chosen = observed.folders.choose(observed.all, |it| it.denied, fits).non_empty()?;
    let mut edit = guard::with_acl(
        today,
        guard::edit(today),
        "lrv_static",
        &chosen.patterns(),
        Pattern::exact,
    )
    .acl("lrv_lifted", "all-of lrv_static !lrv_excepted");
    let mut culprits = Vec::new();
    let all = Vec::from_iter(chosen.iter().map(|it| denials(today, it)));
    for (at, name) in DIRECTIVES.into_iter().enumerate() {
        let denials = Vec::from_iter(all.iter().filter_map(|it| it[at].as_ref()));
        let lines = Vec::from_iter(today.directives().iter().filter(|it| it.name == name));
        for line in lines.iter().filter(|line| denials.iter().any(|it| it.contains(&&*line.source)))
        {
            let rule = format!("{name} {}", line.written.join(" "));
            edit = edit.replace(&line.source, format!("{rule} !lrv_lifted"));
            culprits.push(format!("`{rule}`"));
        }
        // What no line matches gets the opposite of the last line's action.
        if !denials.is_empty()
            && lines.last().is_some_and(|it| it.args.first().is_some_and(|it| it == "allow"))
        {
            edit = edit.add(Place::Last(name.to_owned()), format!("{name} allow lrv_lifted"));
        }
        if denials.iter().any(|it| it.is_empty()) {
            culprits
                .push(format!("the `{name} allow` lines, which deny all that they do not match"));
        }
    }
    if all.iter().any(|[cache, _, send_hit]| cache.is_none() && send_hit.is_none()) {
        edit = guard::first(edit, "send_hit deny lrv_static lrv_credentials");
    }
    let proposal = Proposal::new(
        Cause::Denied,
        "cache the static files that a rule bars",
        chosen.parts(),
        observed.all,
        &format!("were repeats for static files, barred by {}.", culprits.join(" and ")),
        edit.and(sizes::room(observed, today, chosen.largest_bytes())),
    );
    Some(chosen.named_in(proposal).at_risk(RISK))
}
