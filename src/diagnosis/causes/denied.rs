//! Misses that a `cache`, `store_miss` or `send_hit` rule forces.

use std::collections::BTreeMap;

use super::{Proposal, how_many};
use crate::cache::request::Request;
use crate::collections::hash::url_key;
use crate::diagnosis::Cause;
use crate::squid::model::{Asked, Model, Share};
use crate::squid::profile::SquidProfile;

/// In the order of [`Model::bars`].
const DIRECTIVES: [&str; 3] = ["cache", "store_miss", "send_hit"];
const MOST_SETS: usize = 256;
const MOST_PROPOSALS: usize = 3;

const RISK: &str = "The rule may be there because a site marks personal or fast-changing replies as \
    cacheable, and without it Squid would serve those to other users, or stale. Find out why it was \
    added. Replies marked private or no-store stay out of the cache either way.";

/// For each directive that denies a request, the lines that do. With none, its default does.
type Denials = [Option<u32>; 3];

#[derive(Default)]
pub(super) struct Denied(BTreeMap<Denials, Share>);

impl Denied {
    /// Returns whether a rule denies the request.
    pub fn observe(&mut self, request: &Request, asked: &Asked<'_>, today: &Model) -> bool {
        let denials =
            today.bars().map(|list| (!list.judge(asked).allows).then(|| list.denials(asked)));
        let is_denied = denials.iter().any(Option::is_some);
        let can_be_named = !denials.contains(&Some(None));
        let denials = denials.map(Option::flatten);
        if is_denied && can_be_named && (self.0.len() < MOST_SETS || self.0.contains_key(&denials))
        {
            self.0.entry(denials).or_default().add(request, 1.0);
        }
        is_denied
    }

    pub fn proposals(&self, today: &Model, all: Share) -> Vec<Proposal> {
        let mut sets = Vec::from_iter(&self.0);
        sets.sort_by(|(_, a), (_, b)| b.of(all).total_cmp(&a.of(all)));
        sets.truncate(MOST_PROPOSALS);
        sets.sort_by_key(|(denials, _)| *denials);
        sets.into_iter()
            .filter_map(|(denials, &misses)| lift(denials, misses, today, all))
            .collect()
    }
}

fn lift(denials: &Denials, misses: Share, today: &Model, all: Share) -> Option<Proposal> {
    let (mut lines, mut culprits) = (Vec::new(), Vec::new());
    for ((list, name), bits) in today.bars().into_iter().zip(DIRECTIVES).zip(denials) {
        let Some(bits) = bits else { continue };
        // With these, the rule would let into a shared cache what the origin says is one user's.
        if today.patterns.ignore_control() {
            return None;
        }
        let rules = list.rules.iter().zip(0..u32::BITS).filter(|(_, at)| bits >> at & 1 == 1);
        let gone = Vec::from_iter(rules.map(|(rule, _)| rule.source.trim()));
        lines.extend(gone.iter().map(|line| SquidProfile::removal(line)));
        culprits.extend(gone.iter().map(|line| format!("`{line}`")));
        // What no line matches gets the opposite of the last line's action.
        let mut left = today
            .directives()
            .iter()
            .filter(|it| it.name == name && !gone.contains(&it.source.trim()));
        if left.next_back().is_some_and(|last| last.args.first().is_some_and(|it| it == "allow")) {
            lines.push(format!("{name} allow all"));
        }
        if gone.is_empty() {
            culprits
                .push(format!("the `{name} allow` lines, which deny all that they do not match"));
        }
    }
    let finding = format!(
        "{} were barred from the cache by {}.",
        how_many(misses, all),
        culprits.join(" and ")
    );
    Some(Proposal {
        slot: url_key(format!("{denials:?}").as_bytes(), 0),
        risk: Some(RISK.to_owned()),
        ..Proposal::new(Cause::Denied, misses, finding, lines)
    })
}
