//! Whether a change is worth making. Sizes, policies and fixes are all judged here.

use super::gain::Gain;
use crate::analysis::Rating;
use crate::diagnosis::causes::Proposal;
use crate::forecast::{Forecast, Range};

/// A gain is clear if the low end of its range is above this.
const LEAST_GAIN: f64 = 0.005;
/// The likely gain that is worth an edit to squid.conf, and that which is worth a disk or steering.
const WORTH_AN_EDIT: f64 = 0.01;
const WORTH_A_COST: f64 = 0.02;
/// A fix is worth a try from this likely gain, even if it may gain nothing.
const WORTH_A_TRY: f64 = 0.03;
/// A larger likely loss makes a change a trade.
const TOLERABLE_LOSS: f64 = 0.005;
/// So does this loss of byte hits at the low end, unless a fix is likely to gain several times that.
const TOLERABLE_RISK: f64 = 0.02;
/// The share of what byte hits gain that may be lost in hits, as under a higher size limit, or risked.
const LOSS_FOR_GAIN: f64 = 0.25;
/// The share by which the bytes from the origin may rise. Reading ahead of the last client costs
/// that much even where every byte is wanted.
const TOLERABLE_TRAFFIC: f64 = 0.05;
/// A fix that may gain no more than this, or spare no more of the origin's bytes, is not mentioned.
const NEGLIGIBLE: f64 = 0.005;

/// What a change asks of the operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cost {
    /// An edit that is harmless if it gains nothing.
    Fix,
    /// Another of Squid's policies, which may do worse than today's.
    Edit,
    DiskOrSteering,
}

/// A forecast, weighed against today's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Worth {
    pub gain: Gain,
    pub cost: Cost,
    /// The bytes from the origin, as a share of today's.
    traffic: Range,
}

impl Worth {
    pub fn of(today: &Forecast, then: &Forecast, cost: Cost) -> Self {
        let traffic =
            then.origin_bytes.map(|bytes| bytes as f64 / today.origin_bytes.likely.max(1) as f64);
        Self { gain: Gain::over(today, then), cost, traffic }
    }

    /// Whether it gains enough in one measure, whatever it does to the other.
    pub fn gains(self) -> bool {
        let enough = if self.cost == Cost::DiskOrSteering { WORTH_A_COST } else { WORTH_AN_EDIT };
        let gains = |it: &Range| {
            it.low > LEAST_GAIN && it.likely >= enough
                || self.cost == Cost::Fix && it.likely >= WORTH_A_TRY
        };
        self.gain.measures().iter().any(gains)
    }

    pub fn is_harmless(self) -> bool {
        let Gain { hits, bytes } = self.gain;
        let risked = if self.cost == Cost::Fix { LOSS_FOR_GAIN * self.gain.likely() } else { 0.0 };
        bytes.low >= -TOLERABLE_RISK.max(risked)
            && bytes.likely >= -TOLERABLE_LOSS
            && hits.likely >= -TOLERABLE_LOSS.max(bytes.likely * LOSS_FOR_GAIN)
            && !self.fetches_more()
    }

    pub fn helps(self) -> bool {
        self.gains() && self.is_harmless()
    }

    /// Whether Squid would fetch clearly more than it does, whatever its hits.
    pub fn fetches_more(self) -> bool {
        self.cost == Cost::Fix && self.traffic.likely > 1.0 + TOLERABLE_TRAFFIC
    }
}

/// What a proposal is worth, from the forecasts for today's configuration and for the edited one.
pub(crate) fn rate(proposal: &Proposal, today: &Forecast, then: &Forecast) -> Rating {
    let worth = Worth::of(today, then, Cost::Fix);
    let may_gain = worth.gain.likely().max(worth.gain.at_most() - 2.0 * NEGLIGIBLE);
    if may_gain.max(1.0 - worth.traffic.likely) < NEGLIGIBLE {
        Rating::Useless
    } else if worth.fetches_more() {
        Rating::Costly
    } else if worth.helps() && !proposal.needs_consent {
        Rating::Advised
    } else {
        Rating::Listed
    }
}
