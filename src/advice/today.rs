//! Squid as it is, which every gain is measured from.

use super::{Evidence, FEWEST_REQUESTS, Obstacle};
use crate::engine::figures::ShadowFigures;
use crate::forecast::Forecast;
use crate::squid::profile::{DirKind, Rules, SquidProfile};

pub(super) struct Today<'a> {
    pub squid: &'a SquidProfile,
    pub mirror: &'a ShadowFigures,
    /// `maximum_object_size`.
    pub limit_bytes: u64,
    /// See [`Evidence::today`].
    pub forecast: Forecast,
}

impl<'a> Today<'a> {
    pub fn find(evidence: &Evidence<'a>) -> Result<Self, Obstacle> {
        let (figures, real) = (evidence.figures, evidence.figures.window.real);
        let requests = real.all().requests as u64;
        if requests < FEWEST_REQUESTS {
            return Err(Obstacle::FewRequests(requests));
        }
        let (Rules::Squid(squid), Some(mirror)) = (evidence.rules, &figures.mirror) else {
            return Err(Obstacle::NoSettings);
        };
        if !evidence.has_real_hits() {
            return Err(Obstacle::NoResults);
        }
        if evidence.input.merges_objects() {
            return Err(Obstacle::MergedObjects);
        }
        let limit_bytes = evidence.rules.stores().geometry(0).max_object_bytes;
        Ok(Self { squid, mirror, limit_bytes, forecast: evidence.today() })
    }

    pub fn has_disk(&self) -> bool {
        !self.squid.dirs.is_empty()
    }

    /// Whether the disk cache is `rock`, or would have to be for workers to share it.
    pub fn is_rock(&self) -> bool {
        let has_rock = self.squid.dirs.iter().any(|dir| matches!(dir.kind, DirKind::Rock { .. }));
        has_rock || (!self.has_disk() && self.squid.memory_shared)
    }
}
