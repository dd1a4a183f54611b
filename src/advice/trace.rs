//! A trace has no Squid to advise, so its policies are only ranked.

use std::collections::BTreeMap;

use super::words::percent;
use super::{Advice, Trust, Verdict};
use crate::engine::figures::{Figures, Tally};

pub(super) fn compare(figures: &Figures) -> Advice<'_> {
    let mut policies = BTreeMap::<&str, Vec<Tally>>::new();
    let real =
        figures.shadows.iter().filter(|it| !it.needs_future && !it.policy.ends_with("unbounded"));
    real.for_each(|shadow| policies.entry(&shadow.policy).or_default().push(shadow.tally));
    let best = |measure: fn(&Tally) -> f64| {
        let mean = |all: &[Tally]| all.iter().map(measure).sum::<f64>() / all.len() as f64;
        let means = Vec::from_iter(policies.iter().map(|(policy, all)| (*policy, mean(all))));
        let (policy, most) = *means.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let is_tie = means.iter().all(|&(_, mean)| mean == most);
        (!is_tie).then(|| format!("{policy} ({})", percent(most)))
    };
    let headline = match best(Tally::byte_hit_ratio).zip(best(Tally::hit_ratio)) {
        Some((bytes, hits)) => {
            format!(
                "On average over the sizes, {bytes} hits the most bytes and {hits} the most requests."
            )
        }
        None => "No two policies to choose between.".to_owned(),
    };
    let detail = "A trace has no Squid behind it, so there are no settings to advise on.";
    let trust = Trust::none("There is no real cache to check the simulation against.".to_owned());
    Advice { trust, ..Advice::saying(Verdict::CannotTell, &headline, detail.to_owned()) }
}
