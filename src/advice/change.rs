//! A shadow, or some fixes, as a change to Squid: what differs from today, and what it is worth.

use super::gain::Gain;
use super::judge::{Cost, Worth};
use super::steering::Means;
use super::today::Today;
use super::words::listed;
use crate::analysis::{Combination, Findings, Fix};
use crate::forecast::{Forecast, Forecasted};
use crate::squid::profile::SquidPolicy;
use crate::units::format_bytes;

/// The size, limit and policy of a shadow, as far as they differ from today's.
#[derive(Clone, Debug)]
pub(super) struct Settings<'a> {
    pub forecasted: Forecasted<'a>,
    pub means: Means,
    /// A `maximum_object_size` other than today's.
    pub new_limit_bytes: Option<u64>,
    pub resizes: bool,
    pub changes_policy: bool,
}

impl<'a> Settings<'a> {
    /// `None` if this Squid cannot be made to do what the shadow does, or does it already.
    pub fn of(forecasted: Forecasted<'a>, today: &Today, findings: &Findings) -> Option<Self> {
        let (shadow, outline) = (forecasted.shadow, &forecasted.shadow.outline);
        findings.stores.edit(shadow)?;
        let is_native = SquidPolicy::named(&outline.eviction).is_some() || outline.base == "rock";
        let refuses = outline.has_admission_rule() || shadow.misses.refused.requests > 0;
        let means = match (is_native, refuses) {
            (true, false) => Means::SquidConf,
            _ if !shadow.can_be_live => return None,
            (true, true) => Means::Helper,
            (false, false) => Means::Purger,
            (false, true) => Means::HelperAndPurger,
        };
        let settings = Self {
            forecasted,
            means,
            new_limit_bytes: outline.limit_bytes.filter(|&limit| limit != today.limit_bytes),
            resizes: !today.has_disk() || shadow.capacity_bytes != today.mirror.capacity_bytes,
            changes_policy: outline.base != today.mirror.policy,
        };
        // A budget of writes is the operator's to choose, so it is shown and never advised.
        (settings.count() > 0 && means.suits(today) && !outline.has_write_budget())
            .then_some(settings)
    }

    /// Without its object size limit.
    pub fn policy(&self) -> &'a str {
        &self.forecasted.shadow.outline.base
    }

    pub fn size_bytes(&self) -> u64 {
        self.forecasted.shadow.capacity_bytes
    }

    /// How many of the size, the limit and the policy it changes.
    pub fn count(&self) -> usize {
        let changed = [self.resizes, self.new_limit_bytes.is_some(), self.changes_policy];
        changed.into_iter().filter(|&changed| changed).count()
    }

    /// As an order: `grow the cache to 4 GB and use heap LFUDA`.
    pub fn order(&self, today: &Today) -> String {
        let resize = self.resizes.then(|| resizing(self.size_bytes(), today));
        let limit = self.new_limit_bytes.map(|limit| {
            let verb = if limit > today.limit_bytes { "raise" } else { "lower" };
            format!("{verb} the object size limit to {}", format_bytes(limit))
        });
        let policy =
            self.changes_policy.then(|| match (self.means, SquidPolicy::named(self.policy())) {
                (Means::SquidConf, Some(native)) => {
                    format!("use Squid's {}", native.directive_value())
                }
                (Means::SquidConf, None) => format!("make it a {}", self.policy()),
                _ => format!("steer Squid with {}", self.policy()),
            });
        listed(&Vec::from_iter([resize, limit, policy].into_iter().flatten()))
    }
}

fn resizing(size_bytes: u64, today: &Today) -> String {
    let size = format_bytes(size_bytes);
    match (today.has_disk(), size_bytes > today.mirror.capacity_bytes) {
        (false, _) => format!("add a disk cache of {size}"),
        (true, true) => format!("grow the cache to {size}"),
        (true, false) => format!("shrink the cache to {size}"),
    }
}

#[derive(Clone, Debug)]
pub(super) enum Subject<'a> {
    Shadow(Settings<'a>),
    /// With the size of the cache, if that changes too.
    Fixes(Vec<&'a Fix>, Option<u64>),
}

#[derive(Clone, Debug)]
pub(super) struct Change<'a> {
    pub subject: Subject<'a>,
    pub means: Means,
    pub forecast: Forecast,
    pub worth: Worth,
}

impl<'a> Change<'a> {
    pub fn of_shadow(settings: Settings<'a>, today: &Today) -> Option<Self> {
        let (means, forecast) = (settings.means, settings.forecasted.forecast?);
        Some(Self::of(Subject::Shadow(settings), means, forecast, &today.forecast))
    }

    pub fn of_fix(fix: &'a Fix, today: &Today) -> Option<Self> {
        Some(Self::of(
            Subject::Fixes(vec![fix], None),
            Means::SquidConf,
            fix.forecast?,
            &today.forecast,
        ))
    }

    /// `None` where it is one fix alone.
    pub fn of_combination(
        combination: &Combination,
        fixes: &'a [Fix],
        today: &Today,
    ) -> Option<Self> {
        let Combination { size_bytes, forecast, .. } = *combination;
        let fixes = Vec::from_iter(combination.fixes.iter().map(|&at| &fixes[at]));
        (fixes.len() > 1 || size_bytes.is_some()).then(|| {
            Self::of(Subject::Fixes(fixes, size_bytes), Means::SquidConf, forecast, &today.forecast)
        })
    }

    fn of(subject: Subject<'a>, means: Means, forecast: Forecast, base: &Forecast) -> Self {
        let cost = match &subject {
            Subject::Fixes(_, None) => Cost::Fix,
            Subject::Shadow(it) if !it.resizes && means == Means::SquidConf => Cost::Edit,
            _ => Cost::DiskOrSteering,
        };
        Self { subject, means, forecast, worth: Worth::of(base, &forecast, cost) }
    }

    /// This change as made to a Squid that has had `base` already.
    pub fn on_top_of(&self, base: &Self) -> Self {
        let mut subject = self.subject.clone();
        if let (Subject::Shadow(settings), Some(_)) = (&mut subject, base.new_size_bytes()) {
            settings.resizes = false;
        }
        let mut change = Self::of(subject, self.means, self.forecast, &base.forecast);
        if !base.fixes().is_empty() {
            change.worth.gain = Gain::end_by_end(&base.forecast, &self.forecast);
        }
        change
    }

    pub fn shadow(&self) -> Option<&Settings<'a>> {
        if let Subject::Shadow(settings) = &self.subject { Some(settings) } else { None }
    }

    pub fn fixes(&self) -> &[&'a Fix] {
        if let Subject::Fixes(fixes, _) = &self.subject { fixes } else { &[] }
    }

    pub fn new_size_bytes(&self) -> Option<u64> {
        match &self.subject {
            Subject::Shadow(settings) => settings.resizes.then(|| settings.size_bytes()),
            Subject::Fixes(_, size_bytes) => *size_bytes,
        }
    }

    /// How many things it changes.
    pub fn count(&self) -> usize {
        self.shadow().map_or(
            self.fixes().len() + usize::from(self.new_size_bytes().is_some()),
            Settings::count,
        )
    }

    pub fn needs_consent(&self) -> bool {
        self.fixes().iter().any(|fix| fix.needs_consent)
    }

    pub fn order(&self, today: &Today) -> String {
        match &self.subject {
            Subject::Shadow(settings) => settings.order(today),
            Subject::Fixes(fixes, size_bytes) => {
                let titles = fixes.iter().map(|fix| fix.title.clone());
                listed(&Vec::from_iter(titles.chain(size_bytes.map(|it| resizing(it, today)))))
            }
        }
    }
}
