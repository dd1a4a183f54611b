//! Which of the changes that help to advise.
//!
//! A large gain that costs only an edit comes before any disk or steering, even if those gain more.

use super::change::Change;
use super::judge::Cost;
use super::steering::Means;

/// From this gain on, a change that is free is always advised.
const LARGE_GAIN: f64 = 0.05;
/// A change with this share of the best gain is as good, and the least trouble among such wins.
const NEARLY_AS_GOOD: f64 = 0.85;
/// Steering must gain this many times what squid.conf alone can, to be the advice.
const STEERING_FACTOR: f64 = 2.0;

/// `None` if nothing clearly helps.
pub(super) fn choose<'c, 'a>(
    changes: &'c [Change<'a>],
    limit_bytes: u64,
) -> Option<&'c Change<'a>> {
    // A higher limit is advised as a fix, whose trial has the guard that goes with it.
    let raises_limit =
        |it: &Change| it.shadow().is_some_and(|it| it.new_limit_bytes > Some(limit_bytes));
    let helping =
        changes.iter().filter(|it| it.worth.helps() && !it.needs_consent() && !raises_limit(it));
    let is_large = |it: &&Change| {
        it.worth.cost != Cost::DiskOrSteering && it.worth.gain.best_merit() >= LARGE_GAIN
    };
    let large = helping.clone().filter(is_large);
    // Each fix has been judged worth its edit, so all of them together beat one that is nearly as good.
    let fixes = large
        .clone()
        .filter(|it| it.shadow().is_none())
        .max_by(|a, b| merit(a).total_cmp(&merit(b)));
    if let Some(best) = cheapest_of_the_best(large) {
        return fixes.filter(|it| merit(it) >= merit(best)).or(Some(best));
    }
    let plain = cheapest_of_the_best(helping.clone().filter(|it| it.means == Means::SquidConf));
    let is_far_better =
        |any: &&Change| plain.is_none_or(|plain| merit(any) > STEERING_FACTOR * merit(plain));
    cheapest_of_the_best(helping).filter(is_far_better).or(plain)
}

pub(super) fn merit(change: &Change) -> f64 {
    change.worth.gain.merit()
}

pub(super) fn is_clearly_better(change: &Change, other: &Change) -> bool {
    merit(change) * NEARLY_AS_GOOD > merit(other)
}

/// Of the changes that gain nearly the most, the one that is least trouble.
pub(super) fn cheapest_of_the_best<'c, 'a>(
    changes: impl Iterator<Item = &'c Change<'a>> + Clone,
) -> Option<&'c Change<'a>> {
    let most = changes.clone().map(merit).reduce(f64::max)?;
    let enough = most - (most * (1.0 - NEARLY_AS_GOOD)).max(0.0);
    let trouble = |it: &Change| (it.means, it.new_size_bytes(), it.count());
    let limit = |change: &Change| change.shadow().map(|it| it.new_limit_bytes);
    changes.filter(|it| merit(it) >= enough).min_by(|a, b| {
        trouble(a)
            .cmp(&trouble(b))
            .then(merit(b).total_cmp(&merit(a)))
            .then(limit(a).cmp(&limit(b)))
    })
}
