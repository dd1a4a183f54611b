//! Misses on objects that are too large, or too small, for every store.

use serde::{Deserialize, Serialize};

use super::guard::{self, HEADER_ROOM_BYTES};
use super::{LARGE, Observations, Proposal, Seen};
use crate::cache::amounts::Amounts;
use crate::cache::request::{Facts, Storable};
use crate::diagnosis::Cause;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;
use crate::units::format_bytes;

/// No object is let in that takes more than this part of its store.
const STORE_DIVISOR: u64 = 4;
/// The share of the bytes that a new limit is to let in.
const COVERED: f64 = 0.95;
/// Large objects come back slowly, so a trial is begun before any has if they are this many bytes.
const PROMISING_SHARE: f64 = 0.1;

/// Class `c` is for objects that fit a limit of 4^c bytes.
const CLASSES: usize = 21;

const RISK: &str = "A reply to a logged-in user, or one that sets a cookie, is not stored at the new \
    sizes. Nor is it any longer stored if it has no Content-Length, which can cost hits.";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sizes {
    large: [Amounts; CLASSES],
    large_repeats: [Amounts; CLASSES],
    small_repeats: Amounts,
    /// Whether the log hid the reply's Cache-Control, or the request's credentials, for any.
    hides_control: bool,
    hides_credentials: bool,
}

impl Sizes {
    /// Takes a first request for a large object, or a repeat that a limit made miss.
    pub fn observe(&mut self, seen: &Seen<'_>, cause: Cause) {
        let sets_cookie = seen.logged.facts.has(Facts::SET_COOKIE);
        if seen.today.storable == Storable::No || seen.has_credentials() || sets_cookie {
            return;
        }
        self.hides_control |= !seen.logged.facts.has(Facts::HAS_CONTROL);
        self.hides_credentials |= !seen.logged.facts.has(Facts::HAS_CREDENTIALS);
        if cause == Cause::TooSmall {
            self.small_repeats += seen.amounts();
        } else if let class @ ..CLASSES = class(seen.logged.size) {
            self.large[class] += seen.amounts();
            self.large_repeats[class] += seen.amounts() * f64::from(cause == Cause::TooLarge);
        }
    }

    /// The limit that lets in most of what is too large, if that is much.
    fn wanted_limit(&self, today: &Model, all: Amounts) -> Option<u64> {
        let highest = highest_limit(today);
        let is_repeated = up_to(&self.large_repeats, highest).share_of(all) >= LARGE;
        if !is_repeated && up_to(&self.large, highest).share_of(all) < PROMISING_SHARE {
            return None;
        }
        let classes = if is_repeated { &self.large_repeats } else { &self.large };
        let wanted = COVERED * up_to(classes, highest).bytes;
        let mut limits = (0..CLASSES).map(|class| 1 << (2 * class));
        let limit = limits.find(|&limit| up_to(classes, limit).bytes >= wanted)?.min(highest);
        (limit > todays_limit(today)).then_some(limit)
    }

    fn conditional(&self, proposal: Proposal) -> Proposal {
        let conditions = [
            (self.hides_control, "the origins allow caching these replies"),
            (self.hides_credentials, "no cookie or login comes with them"),
        ];
        let conditions = Vec::from_iter(conditions.iter().filter(|it| it.0).map(|it| it.1));
        let condition = format!("It gains only if {}.", conditions.join(", and "));
        Proposal {
            condition: (!conditions.is_empty()).then_some(condition),
            ..proposal.at_risk(RISK)
        }
    }
}

fn up_to(classes: &[Amounts], limit: u64) -> Amounts {
    classes.iter().take(class_of_limit(limit) + 1).copied().sum()
}

fn class(size: u64) -> usize {
    class_of_limit(size.saturating_add(HEADER_ROOM_BYTES))
}

fn class_of_limit(bytes: u64) -> usize {
    (bytes.max(2) - 1).ilog2() as usize / 2 + 1
}

/// That on disk, or in memory if there is no directory.
pub(super) fn todays_limit(today: &Model) -> u64 {
    today.profile.dirs.iter().map(|dir| dir.max_object_bytes).max().unwrap_or(today.largest_bytes)
}

/// The highest limit that the largest store can bear.
pub(super) fn highest_limit(today: &Model) -> u64 {
    let dirs = today.profile.dirs.iter().map(|dir| dir.capacity_bytes);
    let store_bytes = dirs.max().unwrap_or(today.profile.memory_bytes);
    today.largest_bytes.max(1 << (store_bytes / STORE_DIVISOR).max(1).ilog2())
}

/// The limit that lets in objects of this size, as far as the stores can bear them.
pub(super) fn limit_for(today: &Model, size: u64) -> u64 {
    (1 << (2 * class(size).min(CLASSES))).min(highest_limit(today))
}

/// Raises the limit if another edit's files of this size need it.
pub(super) fn room(observed: &Observations, today: &Model, size: u64) -> Edit {
    let limit = limit_for(today, size);
    if size.saturating_add(HEADER_ROOM_BYTES) < today.largest_bytes || limit <= today.largest_bytes
    {
        return Edit::default();
    }
    // Of two edits that are made together the later one's limit counts, so each takes the higher.
    let limit = limit.max(observed.sizes.wanted_limit(today, observed.all).unwrap_or(0));
    guard::with_size_guard(today, Edit::default().object_limit(limit)).unwrap_or_default()
}

pub(super) fn raise(observed: &Observations, today: &Model) -> Option<Proposal> {
    let (sizes, all) = (&observed.sizes, observed.all);
    let limit = sizes.wanted_limit(today, all)?;
    let [old, new] = [todays_limit(today), limit].map(format_bytes);
    Some(sizes.conditional(Proposal::new(
        Cause::TooLarge,
        "raise the object size limit",
        vec![(0, up_to(&sizes.large, limit))],
        all,
        &format!("were for objects over the limit of {old}, and up to {new}."),
        guard::with_size_guard(today, Edit::default().object_limit(limit))?,
    )))
}

/// Each directory's `min-size` comes down to where the directories for smaller objects end.
pub(super) fn lower(observed: &Observations, today: &Model) -> Option<Proposal> {
    let (sizes, squid) = (&observed.sizes, &today.profile);
    let mut edit = Edit::default();
    if squid.min_object_bytes > 0 {
        edit = edit.unset("minimum_object_size");
    }
    for dir in
        squid.dirs.iter().filter(|dir| dir.written.iter().any(|it| it.starts_with("min-size=")))
    {
        let smaller = squid.dirs.iter().filter(|it| it.min_object_bytes < dir.min_object_bytes);
        let end = smaller.map(|it| it.max_object_bytes).max();
        if end.unwrap_or(0) < dir.min_object_bytes {
            // A reconfigure keeps the old value of an option that is left out.
            let size = Some(end.unwrap_or(0).to_string());
            edit = edit.dir_option(dir.written.get(1)?, "min-size", size);
        }
    }
    if edit.is_empty() || sizes.small_repeats.share_of(observed.all) < LARGE {
        return None;
    }
    Some(sizes.conditional(Proposal::new(
        Cause::TooSmall,
        "store small objects too",
        vec![(0, sizes.small_repeats)],
        observed.all,
        "were repeats for objects under minimum_object_size or a directory's min-size.",
        guard::with_size_guard(today, edit)?,
    )))
}
