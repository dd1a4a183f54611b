//! Hands doomed objects to the purger, and learns what became of them.

use super::Live;
use super::ledger::{Holding, Standing};

/// An object that Squid refuses this often, while it purges others, is given up on.
const STRIKES: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Doomed {
    key: u64,
    /// As logged: it may hold any byte.
    pub url: Box<[u8]>,
    pub size: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PurgeResult {
    Purged,
    /// Squid did not have it.
    Absent,
    /// Nothing could be purged just then.
    Postponed,
    /// Squid refused it, and not the one before.
    Refused,
    /// It never will be purged.
    Impossible,
}

impl Live {
    pub fn has_doomed(&self) -> bool {
        self.ledger.standing(Standing::Doomed).next().is_some()
    }

    /// The object that was doomed first. It is not handed out again unless it is postponed.
    pub fn take_doomed(&mut self) -> Option<Doomed> {
        let id = self.ledger.standing(Standing::Doomed).next()?;
        self.ledger.set_standing(id, Standing::Purging);
        let Holding { key, ref url, size, .. } = *self.ledger.get(id);
        Some(Doomed { key, url: url.clone(), size })
    }

    pub fn settle(&mut self, doomed: &Doomed, result: PurgeResult) {
        // Meanwhile the log may have shown it released, rescued or stored afresh.
        let Some(object) = self.recorder.url_cache.find(doomed.key) else { return };
        let Some(id) = self.ledger.of_object(object) else { return };
        let Holding { standing: Standing::Purging, file, .. } = *self.ledger.get(id) else {
            return;
        };
        match result {
            // Its RELEASE will come, in its place among any hits that are still to be read.
            PurgeResult::Purged if file.is_some() => {}
            PurgeResult::Purged | PurgeResult::Absent => self.release(id),
            PurgeResult::Postponed => self.ledger.set_standing(id, Standing::Doomed),
            PurgeResult::Refused if self.ledger.strike(id) < STRIKES => {
                self.ledger.set_standing(id, Standing::Doomed);
            }
            PurgeResult::Refused | PurgeResult::Impossible => {
                let holding = self.ledger.remove(id, Some(object));
                if file.is_some() {
                    let (standing, url) = (Standing::Refused, Box::default());
                    self.ledger.add(Holding { standing, url, ..holding }, Some(object));
                    self.trim(None);
                }
            }
        }
    }
}
