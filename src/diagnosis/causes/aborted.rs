//! Downloads that clients break off and then ask for again.

use serde::{Deserialize, Serialize};

use super::{Observations, Proposal, Seen, sizes};
use crate::cache::amounts::Amounts;
use crate::cache::request::Storable;
use crate::diagnosis::Cause;
use crate::squid::conf::edit::Edit;
use crate::squid::model::Model;
use crate::units::KB;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Aborted {
    repeats: Amounts,
    /// A file's size, or the most that a client took of it.
    largest_bytes: u64,
}

impl Aborted {
    pub fn observe(&mut self, seen: &Seen<'_>, today: &Model) {
        let size = seen.logged.size.max(seen.logged.bytes);
        if seen.today.storable != Storable::No && size < sizes::highest_limit(today) {
            self.repeats += seen.amounts();
            self.largest_bytes = self.largest_bytes.max(size);
        }
    }
}

/// It needs no guard: Squid stores the same replies today whenever their clients stay.
pub(super) fn proposal(observed: &Observations, today: &Model) -> Option<Proposal> {
    let Aborted { repeats, largest_bytes } = observed.aborted;
    // With -1, Squid would also go on with a stream that never ends.
    let limit = sizes::limit_for(today, largest_bytes).max(today.largest_bytes);
    if repeats.requests == 0.0 || today.ranges.quick_abort.finishes(0, Some(limit)) == Some(true) {
        return None;
    }
    let edit = Edit::default().set("quick_abort_min", format!("{} KB", limit.div_ceil(KB)));
    let proposal = Proposal::new(
        Cause::Aborted,
        "finish aborted downloads",
        vec![(0, repeats)],
        observed.all,
        "fetched a file again that Squid had dropped when its client left.",
        edit.and(sizes::room(observed, today, largest_bytes)),
    );
    Some(proposal.at_risk("Squid also finishes the downloads that nobody asks for again."))
}
