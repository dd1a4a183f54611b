//! Misses on objects that are too large, or too small, for every store.

use super::{Proposal, how_many, removals};
use crate::cache::request::Request;
use crate::diagnosis::Cause;
use crate::squid::model::{Model, Recent, Share};
use crate::squid::profile::SquidProfile;
use crate::units::{GB, KB, MB, format_bytes};

/// Squid's limits count the headers too.
const HEADER_ROOM_BYTES: u64 = 4 * KB;
/// No object is let in that takes more than this part of its store.
const STORE_DIVISOR: u64 = 4;
/// The share of the bytes that a new limit is to let in.
const COVERED: f64 = 0.95;
/// Large objects come back slowly, so a trial is begun before any has if they are this many bytes.
const PROMISING_SHARE: f64 = 0.1;

/// Class `c` is for objects that fit a limit of 4^c bytes.
const CLASSES: usize = 21;

pub(super) struct Sizes {
    asked: Recent<()>,
    large: [Share; CLASSES],
    large_repeats: [Share; CLASSES],
    small_repeats: Share,
}

impl Sizes {
    pub fn within(memory_bytes: u64) -> Self {
        let (large, large_repeats, small_repeats) = Default::default();
        Self { asked: Recent::within(memory_bytes), large, large_repeats, small_repeats }
    }

    pub fn observe(&mut self, request: &Request, is_small: bool) {
        let repeats = f64::from(u8::from(self.asked.replace(request.object_key(), ()).is_some()));
        if is_small {
            self.small_repeats.add(request, repeats);
        } else if let class @ ..CLASSES = class(request.size) {
            self.large[class].add(request, 1.0);
            self.large_repeats[class].add(request, repeats);
        }
    }

    pub fn proposals(&self, today: &Model, all: Share) -> impl Iterator<Item = Proposal> {
        let finding = format!(
            "{} were repeats for objects under minimum_object_size.",
            how_many(self.small_repeats, all)
        );
        let lines = removals(today, "minimum_object_size");
        let small = Proposal::new(Cause::TooSmall, self.small_repeats, finding, lines);
        self.raise(today, all).into_iter().chain([small])
    }

    fn raise(&self, today: &Model, all: Share) -> Option<Proposal> {
        let highest = highest_limit(&today.profile);
        let sum = |shares: &[Share], limit: u64| -> Share {
            shares.iter().take(class_of_limit(limit) + 1).copied().sum()
        };
        let is_repeated = sum(&self.large_repeats, highest).of(all) >= super::LARGE;
        if !is_repeated && sum(&self.large, highest).of(all) < PROMISING_SHARE {
            return None;
        }
        let shares = if is_repeated { &self.large_repeats } else { &self.large };
        let wanted = COVERED * sum(shares, highest).bytes;
        let mut limits = (0..CLASSES).map(|class| 1 << (2 * class));
        let limit = limits.find(|&limit| sum(shares, limit).bytes >= wanted)?.min(highest);
        let misses = sum(&self.large, limit);
        let finding = format!(
            "{} were for objects over the limit of {}, and up to {}.",
            how_many(misses, all),
            format_bytes(today.largest_bytes),
            format_bytes(limit),
        );
        (limit > today.largest_bytes)
            .then(|| Proposal::new(Cause::TooLarge, misses, finding, limit_lines(today, limit)))
    }
}

fn class(size: u64) -> usize {
    class_of_limit(size.saturating_add(HEADER_ROOM_BYTES))
}

fn class_of_limit(bytes: u64) -> usize {
    (bytes.max(2) - 1).ilog2() as usize / 2 + 1
}

/// The highest limit that the largest store can bear.
pub(super) fn highest_limit(squid: &SquidProfile) -> u64 {
    let store_bytes =
        squid.dirs.iter().map(|dir| dir.capacity_bytes).max().unwrap_or(squid.memory_bytes);
    1 << (store_bytes / STORE_DIVISOR).max(1).ilog2()
}

/// The lines that let in objects of this size, as far as the stores can bear them.
pub(super) fn lines_to_fit(today: &Model, size: u64) -> Vec<String> {
    let limit = (1 << (2 * class(size).min(CLASSES))).min(highest_limit(&today.profile));
    if size < today.largest_bytes || limit <= today.largest_bytes {
        Vec::new()
    } else {
        limit_lines(today, limit)
    }
}

fn limit_lines(today: &Model, limit: u64) -> Vec<String> {
    let squid = &today.profile;
    let name =
        if squid.dirs.is_empty() { "maximum_object_size_in_memory" } else { "maximum_object_size" };
    let units = [(GB, "GB"), (MB, "MB"), (KB, "KB")];
    let (unit, word) = units.into_iter().find(|(unit, _)| limit >= *unit).unwrap_or((1, "bytes"));
    let mut lines = removals(today, name);
    lines.push(format!("{name} {} {word}", limit / unit));
    // On the directories for the largest objects, max-size would override the new limit.
    let on_disk = squid.dirs.iter().map(|dir| dir.max_object_bytes).max();
    let dirs = squid.source.views.iter().flatten().filter(|it| it.name == "cache_dir");
    for dir in
        dirs.filter(|it| it.option_bytes("max-size").is_some_and(|most| Some(most) >= on_disk))
    {
        let removal = SquidProfile::removal(&dir.source);
        if !lines.contains(&removal) {
            let words = dir.written.iter().filter(|word| !word.starts_with("max-size="));
            lines.extend([
                removal,
                words.fold("cache_dir".to_owned(), |line, word| line + " " + word),
            ]);
        }
    }
    lines
}
