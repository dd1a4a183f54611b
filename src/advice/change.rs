//! A shadow or a fix as a change to Squid: what differs from today, what it needs, and what it gains.

use super::gain::Gain;
use super::today::Today;
use super::words::listed;
use crate::analysis::Fix;
use crate::forecast::{Forecast, Forecasted};
use crate::squid::profile::SquidPolicy;
use crate::units::{MB, format_bytes};

/// A gain is clear if the low end of its range is above this.
const LEAST_GAIN: f64 = 0.005;
/// The likely gain that is worth an edit to squid.conf, and that which is worth a disk or steering.
const WORTH_AN_EDIT: f64 = 0.01;
const WORTH_A_COST: f64 = 0.02;
/// A larger loss makes a change a trade.
const TOLERABLE_LOSS: f64 = 0.005;
/// So does this loss of byte hits at the low end, for a size or policy.
const TOLERABLE_RISK: f64 = 0.02;
/// Hits may fall by this share of what byte hits gain, as they do under a higher size limit.
const HITS_FOR_BYTES: f64 = 0.25;
/// The share by which the bytes from the origin may rise.
const TOLERABLE_TRAFFIC: f64 = 0.02;

/// What it takes to make Squid follow a policy, from the least trouble to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Means {
    SquidConf,
    Helper,
    Purger,
    HelperAndPurger,
}

impl Means {
    pub fn needs_helper(self) -> bool {
        matches!(self, Self::Helper | Self::HelperAndPurger)
    }

    pub fn needs_purger(self) -> bool {
        self >= Self::Purger
    }

    pub fn phrase(self) -> &'static str {
        match self {
            Self::SquidConf => "only squid.conf",
            Self::Helper => "squid-lrv's helper",
            Self::Purger => "squid-lrv's purger",
            Self::HelperAndPurger => "squid-lrv's helper and purger",
        }
    }
}

/// The size, limit and policy of a shadow, as far as they differ from today's.
#[derive(Clone, Debug)]
pub(super) struct Settings<'a> {
    pub forecasted: Forecasted<'a>,
    /// The shadow's policy without its object size limit.
    pub policy: String,
    /// The eviction policy, if it is one of Squid's own.
    pub native: Option<SquidPolicy>,
    pub means: Means,
    /// A `maximum_object_size` other than today's.
    pub new_limit_bytes: Option<u64>,
    pub resizes: bool,
    pub changes_policy: bool,
}

impl<'a> Settings<'a> {
    /// `None` if this Squid cannot be made to do what the shadow does, or does it already.
    pub fn of(forecasted: Forecasted<'a>, today: &Today) -> Option<Self> {
        let shadow = forecasted.shadow;
        let (limit_bytes, policy) = (shadow.outline.limit_bytes, shadow.outline.base.clone());
        let eviction = &*shadow.outline.eviction;
        let natives = [SquidPolicy::Lru, SquidPolicy::Gdsf, SquidPolicy::Lfuda];
        let native = natives.into_iter().find(|native| native.name() == eviction);
        // rock ignores policies, and logs no evictions that a purger could count on.
        if shadow.capacity_bytes < MB || today.is_rock() != (policy == "rock") {
            return None;
        }
        let refuses = shadow.outline.has_admission_rule() || shadow.misses.refused.requests > 0;
        let means = match (native.is_some() || policy == "rock", refuses) {
            (true, false) => Means::SquidConf,
            _ if !shadow.can_be_live => return None,
            (true, true) => Means::Helper,
            (false, false) => Means::Purger,
            (false, true) => Means::HelperAndPurger,
        };
        let settings = Self {
            forecasted,
            native,
            means,
            new_limit_bytes: limit_bytes.filter(|&limit| limit != today.limit_bytes),
            resizes: !today.has_disk() || shadow.capacity_bytes != today.mirror.capacity_bytes,
            changes_policy: !policy.eq_ignore_ascii_case(&today.mirror.policy),
            policy,
        };
        (settings.count() > 0).then_some(settings)
    }

    pub fn size_bytes(&self) -> u64 {
        self.forecasted.shadow.capacity_bytes
    }

    /// How many of the size, the limit and the policy it changes.
    pub fn count(&self) -> usize {
        let changed = [self.resizes, self.new_limit_bytes.is_some(), self.changes_policy];
        changed.into_iter().filter(|&changed| changed).count()
    }

    /// A budget of writes is the operator's to choose, so it is shown and never advised.
    pub fn is_write_budget(&self) -> bool {
        self.forecasted.shadow.outline.has_write_budget()
    }

    /// As an order: `grow the cache to 4 GB and use heap LFUDA`.
    pub fn order(&self, today: &Today) -> String {
        let size = format_bytes(self.size_bytes());
        let grows = self.size_bytes() > today.mirror.capacity_bytes;
        let resize = self.resizes.then(|| match (today.has_disk(), grows) {
            (false, _) => format!("add a disk cache of {size}"),
            (true, true) => format!("grow the cache to {size}"),
            (true, false) => format!("shrink the cache to {size}"),
        });
        let limit = self.new_limit_bytes.map(|limit| {
            let verb = if limit > today.limit_bytes { "raise" } else { "lower" };
            format!("{verb} the object size limit to {}", format_bytes(limit))
        });
        let policy = self.changes_policy.then(|| match (self.means, self.native) {
            (Means::SquidConf, Some(native)) => format!("use Squid's {}", directive_value(native)),
            _ => format!("steer Squid with {}", self.policy),
        });
        listed(&Vec::from_iter([resize, limit, policy].into_iter().flatten()))
    }
}

#[derive(Clone, Debug)]
pub(super) enum Subject<'a> {
    Shadow(Settings<'a>),
    Fix(&'a Fix),
}

#[derive(Clone, Debug)]
pub(super) struct Change<'a> {
    pub subject: Subject<'a>,
    pub means: Means,
    pub forecast: Forecast,
    pub gain: Gain,
    /// Whether Squid would fetch clearly more than it does, whatever its hits.
    fetches_more: bool,
}

impl<'a> Change<'a> {
    pub fn of_shadow(forecasted: Forecasted<'a>, today: &Today) -> Option<Self> {
        let settings = Settings::of(forecasted, today).filter(|it| !it.is_write_budget())?;
        let (means, forecast) = (settings.means, forecasted.forecast?);
        // A shadow fetches as Squid does, so its byte hits say all.
        let gain = Gain::over(today.ratios, &forecast);
        Some(Self {
            subject: Subject::Shadow(settings),
            means,
            forecast,
            gain,
            fetches_more: false,
        })
    }

    pub fn of_fix(fix: &'a Fix, today: &Today) -> Option<Self> {
        let forecast = fix.forecast?;
        let most_bytes = today.origin_bytes as f64 * (1.0 + TOLERABLE_TRAFFIC);
        Some(Self {
            subject: Subject::Fix(fix),
            means: Means::SquidConf,
            forecast,
            gain: Gain::over(today.ratios, &forecast),
            fetches_more: forecast.origin_bytes.likely as f64 > most_bytes,
        })
    }

    pub fn shadow(&self) -> Option<&Settings<'a>> {
        if let Subject::Shadow(settings) = &self.subject { Some(settings) } else { None }
    }

    pub fn fix(&self) -> Option<&'a Fix> {
        if let Subject::Fix(fix) = self.subject { Some(fix) } else { None }
    }

    /// Whether it takes only an edit to squid.conf, and no more disk.
    pub fn is_free(&self) -> bool {
        self.means == Means::SquidConf && self.shadow().is_none_or(|it| !it.resizes)
    }

    /// Whether it clearly gains enough in one measure, whatever it does to the other.
    pub fn gains(&self) -> bool {
        let enough = if self.is_free() { WORTH_AN_EDIT } else { WORTH_A_COST };
        self.gain.measures().iter().any(|it| it.low > LEAST_GAIN && it.likely >= enough)
    }

    pub fn is_harmless(&self) -> bool {
        let (hits, bytes) = (self.gain.hits.likely, self.gain.bytes.likely);
        let is_risky = self.shadow().is_some() && self.gain.bytes.low < -TOLERABLE_RISK;
        !is_risky
            && bytes >= -TOLERABLE_LOSS
            && hits >= -TOLERABLE_LOSS.max(bytes * HITS_FOR_BYTES)
            && !self.fetches_more
    }

    pub fn helps(&self) -> bool {
        self.gains() && self.is_harmless()
    }

    /// Whether it spares a tenth of the bytes from the origin, as an end to prefetching can with no hit gained.
    pub fn spares_traffic(&self, today: &Today) -> bool {
        self.forecast.origin_bytes.high < today.origin_bytes / 10 * 9
    }

    /// This change as made to a Squid that has its size already, where it has this gain.
    pub fn without_resizing(&self, gain: Gain) -> Self {
        let subject =
            self.shadow().map(|it| Subject::Shadow(Settings { resizes: false, ..it.clone() }));
        Self { subject: subject.unwrap_or_else(|| self.subject.clone()), gain, ..self.clone() }
    }

    pub fn fetches_more(&self) -> bool {
        self.fetches_more
    }

    pub fn order(&self, today: &Today) -> String {
        match &self.subject {
            Subject::Shadow(settings) => settings.order(today),
            Subject::Fix(fix) => fix.cause.remedy().to_owned(),
        }
    }
}

/// As `cache_replacement_policy` spells it.
pub(super) fn directive_value(policy: SquidPolicy) -> &'static str {
    match policy {
        SquidPolicy::Lru => "lru",
        SquidPolicy::Gdsf => "heap GDSF",
        SquidPolicy::Lfuda => "heap LFUDA",
    }
}
