//! Ranges that Squid passes on, and files that it fetches whole for little.

use serde::{Deserialize, Serialize};

use super::files::Pattern;
use super::folders::Folder;
use super::proposal::how_many;
use super::{LARGE, Observations, Proposal, Seen, guard, sizes};
use crate::cache::amounts::Amounts;
use crate::cache::request::{Facts, Served, SizeSource, Storable};
use crate::diagnosis::Cause;
use crate::squid::conf::edit::Edit;
use crate::squid::model::{Dates, Model, Recent};
use crate::units::format_bytes;

/// Clients that take this share of their files' bytes read them whole: the rest is under way.
const DENSE: f64 = 0.8;
/// A file must stay fresh for as long as a client may take to read it.
const READING_SECONDS: u32 = 600;
/// From this share on, ranges of unknown files are worth a note.
const NOTED_SHARE: f64 = 0.02;

/// The ranges of one folder that Squid passed on.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub misses: Amounts,
    /// What a prefetch would fetch: a file once, or for each range if Squid cannot keep it.
    fetched_bytes: f64,
    /// Those of the latest reply that gave no lifetime.
    dates: Option<Dates>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ranges {
    files: Recent<()>,
    /// Ranges that were passed on, of files whose sizes the logs do not show.
    unsized_misses: Amounts,
    /// The ranges that made today's Squid fetch a whole file, with the bytes of those files.
    prefetches: Amounts,
    /// Of all ranges.
    taken_bytes: f64,
}

impl Ranges {
    pub fn within(memory_bytes: u64) -> Self {
        let (unsized_misses, prefetches, taken_bytes) = Default::default();
        Self { files: Recent::within(memory_bytes), unsized_misses, prefetches, taken_bytes }
    }
}

pub(super) fn observe(observed: &mut Observations, seen: &Seen<'_>, today: &Model) {
    let (Observations { ranges, folders, .. }, request) = (observed, seen.today);
    let is_storable = request.storable != Storable::No;
    ranges.taken_bytes += if is_storable { request.bytes as f64 } else { 0.0 };
    if request.served != Served::Miss {
        return;
    } else if request.whole {
        return ranges.prefetches += Amounts::of(1.0, request.size);
    } else if request.size_source == SizeSource::Unknown {
        return ranges.unsized_misses += seen.amounts() * f64::from(is_storable);
    }
    let Some((Folder { ranges: tally, .. }, _)) = folders.observe(seen) else { return };
    let dates = Dates::of(seen.logged);
    let bars =
        Facts::NO_CACHE | Facts::CLIENT_RELOAD | Facts::CLIENT_NO_STORE | Facts::GUESSED_QUERY;
    let is_kept = is_storable
        && !request.facts.has(bars)
        && dates.is_some_and(|it| it.lifetime_seconds.is_none_or(|it| it > READING_SECONDS))
        && request.size + guard::HEADER_ROOM_BYTES < sizes::highest_limit(today);
    let is_new = ranges.files.replace(request.object_key(), ()).is_none();
    tally.misses += seen.amounts();
    tally.fetched_bytes += if is_new || !is_kept { request.size as f64 } else { 0.0 };
    tally.dates = dates.filter(|it| it.lifetime_seconds.is_none()).or(tally.dates);
}

pub(super) fn gains(today: &Model, folder: &Folder) -> bool {
    let Tally { misses, fetched_bytes, dates } = &folder.ranges;
    let limits = today.patterns.limits(today.patterns.find(&folder.sample));
    misses.bytes >= DENSE * fetched_bytes
        && dates.is_none_or(|it| limits.is_fresh(&it, READING_SECONDS))
}

pub(super) fn prefetch(observed: &Observations, today: &Model) -> Option<Proposal> {
    let folders = &observed.folders;
    let chosen =
        folders.choose(observed.all, |it| it.ranges.misses, |it| gains(today, it)).non_empty()?;
    let edit = guard::with_acl(
        today,
        guard::edit(today),
        "lrv_prefetch",
        &chosen.patterns(),
        Pattern::exact,
    );
    let edit = guard::first(edit, "range_offset_limit none lrv_prefetch !lrv_credentials");
    let file_bytes: f64 = chosen.iter().map(|it| it.ranges.fetched_bytes).sum();
    let proposal = Proposal::new(
        Cause::Ranges,
        "fetch whole files for ranges",
        chosen.parts(),
        observed.all,
        &format!(
            "were ranges that Squid passed on, of files of {}.",
            format_bytes(file_bytes as u64)
        ),
        edit.and(sizes::room(observed, today, chosen.largest_bytes())),
    );
    let risk = "A client that asks for a late range waits until Squid has fetched all before it. If \
                clients come to read only parts of these files, the origin sends more than today.";
    Some(chosen.named_in(proposal).at_risk(risk))
}

pub(super) fn stop(observed: &Observations, today: &Model) -> Option<Proposal> {
    let Ranges { prefetches, taken_bytes, .. } = observed.ranges;
    if taken_bytes >= DENSE * prefetches.bytes || today.lines("range_offset_limit").is_empty() {
        return None;
    }
    let finding = format!(
        "range_offset_limit made Squid fetch {} of whole files, while clients took {} in ranges.",
        format_bytes(prefetches.bytes as u64),
        format_bytes(taken_bytes as u64),
    );
    let (title, edit) =
        ("stop fetching whole files for ranges", Edit::default().unset("range_offset_limit"));
    let proposal =
        Proposal::new(Cause::Prefetch, title, vec![(0, prefetches)], observed.all, "", edit);
    let risk =
        "Ranges will then go to the origin, so there are fewer hits, and fewer bytes fetched.";
    Some(Proposal { finding, ..proposal.at_risk(risk) })
}

/// For ranges whose prefetch would cost more than it saves.
pub(super) fn no_gain(observed: &Observations, today: &Model) -> Option<String> {
    let is_sparse = |it: &Folder| it.ranges.misses.bytes < DENSE * it.ranges.fetched_bytes;
    let chosen = observed.folders.choose(observed.all, |it| it.ranges.misses, is_sparse);
    let misses: Amounts = chosen.iter().map(|it| it.ranges.misses).sum();
    let fetched_bytes: f64 = chosen.iter().map(|it| it.ranges.fetched_bytes).sum();
    (misses.share_of(observed.all) >= LARGE && today.ranges.are_default()).then(|| {
        format!(
            "{} were ranges that Squid passed on. Fetching those files whole, with range_offset_limit, \
             is no gain: it takes {} from the origin in place of {}, which is {:.1} times as much.{}",
            how_many(misses, observed.all),
            format_bytes(fetched_bytes as u64),
            format_bytes(misses.bytes as u64),
            fetched_bytes / misses.bytes.max(1.0),
            chosen.sites(),
        )
    })
}

pub(super) fn cannot_tell(observed: &Observations) -> Option<String> {
    let misses = observed.ranges.unsized_misses;
    (misses.share_of(observed.all) > NOTED_SHARE).then(|| {
        format!(
            "{} were ranges that Squid passed on. Whether range_offset_limit would gain or lose cannot \
             be told without the sizes of their files: log %{{Content-Range}}<h, as the lrv logformat does.",
            how_many(misses, observed.all)
        )
    })
}
