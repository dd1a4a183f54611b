//! What each cause's misses show, and what would help, in the operator's words.

mod brief;
mod clients;
mod never_hits;
mod origins;
mod settings;
mod space;

pub(crate) use self::never_hits::{doubtful_eviction, possibilities};
use super::Cause;
use super::causes::line_that_names_users;
use crate::cache::request::Facts;
use crate::squid::model::Model;

/// What the words may draw on. None of it is text from a log.
pub(super) struct Scene<'a> {
    pub today: Option<&'a Model>,
    pub candidates: &'a [Cause],
    /// Every fact that some miss has had, which shows what the logs can tell.
    pub logged: Facts,
    /// Whether the cache has yet to fill.
    pub has_room: bool,
    /// How many objects are remembered, once some have been forgotten.
    pub remembered: Option<usize>,
}

/// The evidence, and the next step.
type Words = (String, String);

fn words(evidence: impl Into<String>, next_step: impl Into<String>) -> Words {
    (evidence.into(), next_step.into())
}

/// The next step in place of one that has Squid share more, where any reply may be personal.
pub(super) fn caution(cause: Cause, scene: &Scene<'_>) -> Option<String> {
    use Cause::*;
    let shares_more =
        matches!(cause, TooLarge | TooSmall | Denied | Stale | Ranges | Simultaneous | Mirrors);
    let line = line_that_names_users(scene.today.filter(|_| shares_more)?)?;
    Some(format!(
        "The `{}` at line {} of {} tells origins who the user is, so any reply may be personal. Let \
         Squid store more only for sites that you know to be the same for everyone.",
        line.name,
        line.line,
        line.file.file_name().unwrap_or_default().display(),
    ))
}

pub(super) fn of(cause: Cause, scene: &Scene<'_>) -> Words {
    match cause {
        Cause::FirstRequest => space::first_request(scene),
        Cause::Evicted => space::evicted(scene),
        Cause::TooLarge => space::too_large(scene),
        Cause::TooSmall => space::too_small(),
        Cause::Changed => origins::changed(),
        Cause::Uncacheable => origins::uncacheable(scene),
        Cause::Stale => origins::stale(scene),
        Cause::Mirrors => origins::mirrors(),
        Cause::SignedUrls => origins::signed_urls(),
        Cause::Vary => origins::vary(),
        Cause::Ranges => clients::ranges(),
        Cause::Authorization => clients::authorization(),
        Cause::Reloads => clients::reloads(),
        Cause::Aborted => clients::aborted(),
        Cause::Method => clients::method(),
        Cause::Tunnels => clients::tunnels(),
        Cause::Denied => settings::denied(scene),
        Cause::Prefetch => settings::prefetch(),
        Cause::Simultaneous => settings::simultaneous(scene),
        Cause::Workers => settings::workers(scene),
        Cause::HostCheck => settings::host_check(),
        Cause::NeverHits => never_hits::never_hits(scene),
    }
}
