//! Which of the changes that help to advise.
//!
//! A large gain that costs only an edit comes before any disk or steering, even if those gain more.

use std::collections::HashSet;

use super::change::{Change, Means};
use super::recipe::{self, Step};

/// From this gain on, a change that is free is always advised.
const LARGE_GAIN: f64 = 0.05;
/// A change with this share of the best gain is as good, and the least trouble among such wins.
const NEARLY_AS_GOOD: f64 = 0.85;
/// Steering must gain this many times what squid.conf alone can, to be the advice.
const STEERING_FACTOR: f64 = 2.0;

/// The largest gain first. It is empty if nothing clearly helps.
pub(super) fn choose<'c, 'a>(
    changes: &'c [Change<'a>],
    steps: impl Fn(&Change) -> Vec<Step>,
) -> Vec<&'c Change<'a>> {
    let helping = changes.iter().filter(|it| it.helps());
    let mut large = Vec::from_iter(
        helping.clone().filter(|it| it.is_free() && it.gain.best_merit() >= LARGE_GAIN),
    );
    let best_shadow =
        cheapest_of_the_best(large.iter().copied().filter(|it| it.shadow().is_some()));
    large.retain(|it| it.fix().is_some());
    large.extend(best_shadow);
    large.sort_by(|a, b| b.gain.merit().total_cmp(&a.gain.merit()));
    // Two changes to one directive would undo each other.
    let mut taken = HashSet::new();
    large.retain(|change| {
        let names = recipe::directives(&steps(change));
        let is_apart = taken.is_disjoint(&names);
        taken.extend(names.into_iter().filter(|_| is_apart));
        is_apart
    });
    if !large.is_empty() {
        return large;
    }
    let plain = cheapest_of_the_best(helping.clone().filter(|it| it.means == Means::SquidConf));
    let any = cheapest_of_the_best(helping);
    let is_far_better = |any: &&Change| {
        plain.is_none_or(|plain| any.gain.merit() > STEERING_FACTOR * plain.gain.merit())
    };
    Vec::from_iter(any.filter(is_far_better).or(plain))
}

pub(super) fn is_clearly_better(change: &Change, other: &Change) -> bool {
    change.gain.merit() * NEARLY_AS_GOOD > other.gain.merit()
}

/// Of the changes that gain nearly the most, the one that is least trouble.
pub(super) fn cheapest_of_the_best<'c, 'a>(
    changes: impl Iterator<Item = &'c Change<'a>> + Clone,
) -> Option<&'c Change<'a>> {
    let most = changes.clone().map(|it| it.gain.merit()).reduce(f64::max)?;
    let enough = most - (most * (1.0 - NEARLY_AS_GOOD)).max(0.0);
    let trouble = |change: &Change| {
        let settings = change.shadow().map(|it| (it.resizes, it.size_bytes(), it.count()));
        (change.means, settings)
    };
    let limit = |change: &Change| change.shadow().map(|it| it.new_limit_bytes);
    changes.filter(|it| it.gain.merit() >= enough).min_by(|a, b| {
        trouble(a)
            .cmp(&trouble(b))
            .then(b.gain.merit().total_cmp(&a.gain.merit()))
            .then(limit(a).cmp(&limit(b)))
    })
}
