//! What the logs and squid.conf show of whether Squid could store a reply.

use super::Cause;
use super::chain::Setting;
use super::limits::Limits;
use super::line::Line;
use super::objects::Past;
use crate::cache::request::{Facts, Storable};

/// Whether the logs leave it open that Squid did not store the reply, and no edit that we try would.
pub(super) fn is_open(line: Line<'_>, limits: &Limits) -> bool {
    let may_be_signed = line.has(Facts::STRIPPED_QUERY) && !line.is_page();
    line.seen.storable == Storable::Assumed && !may_be_signed && !limits.asks_us
}

/// What keeps this reply out of the cache, or this request from using it, if the logs show that.
#[inline]
pub(super) fn bar(line: Line<'_>, past: &Past, setting: Setting<'_>) -> Option<Cause> {
    let (seen, limits) = (line.seen, setting.limits);
    if let Some(today) = setting.today.filter(|_| limits.has_rules)
        && (seen.storable == Storable::No || seen.facts.has(Facts::MODELLED))
        && today.bars().iter().any(|list| !list.judge(&line.asked()).allows)
    {
        return Some(Cause::Denied);
    }
    if line.has(Facts::CLIENT_NO_STORE) {
        return Some(Cause::Reloads);
    }
    if line.has(Facts::SWAPPED_OUT) {
        return None;
    }
    let has_fitted = past.doubt.is_none() && !line.differs_from(past);
    if let Some(misfit) = limits.misfit(seen.size).filter(|_| line.is_sized() && !has_fitted) {
        return Some(misfit);
    }
    let is_shared = line.has(Facts::SHAREABLE | Facts::NO_CACHE | Facts::SO_FAIL);
    if line.has(Facts::AUTHORIZATION) && line.has(Facts::HAS_CONTROL) && !is_shared {
        return Some(Cause::Authorization);
    }
    let is_ours = limits.asks_us && line.has(Facts::RELEASED) && seen.storable == Storable::Assumed;
    if is_ours && seen.whole {
        return Some(Cause::Denied);
    }
    // A refresh releases the old version, which looks the same.
    (line.is_released() && !line.has(Facts::REFRESHED)).then_some(Cause::NeverHits)
}
