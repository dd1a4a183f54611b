//! Which of several workers with separate caches took a request. No log says.

use serde::{Deserialize, Serialize};

use super::recent::Recent;
use crate::cache::request::{Request, Served, SizeSource};
use crate::collections::hash::scatter;

/// A copy is taken to be there until this share of the cache has been written since its last use.
const KEPT_SHARE: f64 = 0.7;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Holders {
    /// A bit for each worker that has fetched the object.
    workers: u64,
    /// [`Assignment::written_bytes`] at its last request.
    used_at: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Assignment {
    holders: Recent<Holders>,
    /// What the real cache has fetched whole.
    written_bytes: u64,
    draws: u64,
}

/// The worker that a request goes to.
pub(super) struct Assigned {
    pub worker: u32,
    /// Another worker has fetched the object, and this one has not.
    pub lacks_it: bool,
}

impl Assignment {
    pub fn within(memory_bytes: u64) -> Self {
        Self { holders: Recent::within(memory_bytes), written_bytes: 0, draws: 0 }
    }

    /// Draws one of `count` workers; `None` for an object in the store that they share.
    ///
    /// `real_bytes` is the size of the logged cache, if it had these workers. The draw then agrees
    /// with the log: a hit went to a worker that held the object, and a miss soon after its last
    /// use to one that did not. That carries over an uneven load and persistent connections.
    pub fn assign(
        &mut self,
        request: &Request,
        count: u32,
        shared_bytes: u64,
        real_bytes: Option<u64>,
    ) -> Option<Assigned> {
        let known = self.holders.get(request.object_key());
        let is_shared = match request.size_source {
            SizeSource::Unknown => known.is_none(),
            _ => request.size < shared_bytes,
        };
        if is_shared {
            return None;
        }
        let mut holders = known.unwrap_or_default();
        let all = u64::MAX >> (64 - count.clamp(1, 64));
        let idle_bytes = self.written_bytes.saturating_sub(holders.used_at);
        let choices = match real_bytes {
            // Each object numbers the workers anew, so that its first copy is found again after it
            // has been forgotten here, and is the one that a list of the real contents names.
            Some(_) if known.is_none() => 1,
            Some(_) if request.served == Served::Hit => holders.workers & all,
            Some(bytes) if (idle_bytes as f64) < KEPT_SHARE * bytes as f64 => {
                !holders.workers & all
            }
            Some(_) => {
                holders.workers = 0;
                all
            }
            None => all,
        };
        let choices = if choices == 0 { all } else { choices };
        self.draws = self.draws.wrapping_add(1);
        let nth = scatter(self.draws) % u64::from(choices.count_ones());
        let worker = (0..64).filter(|bit| choices >> bit & 1 == 1).nth(nth as usize).unwrap_or(0);
        if request.served == Served::Miss && request.whole {
            self.written_bytes = self.written_bytes.saturating_add(request.size);
        }
        let lacks_it = holders.workers != 0 && holders.workers >> worker & 1 == 0;
        let fetched = u64::from(request.whole || request.served == Served::Hit) << worker;
        let holders = Holders { workers: holders.workers | fetched, used_at: self.written_bytes };
        self.holders.insert(request.object_key(), holders);
        Some(Assigned { worker, lacks_it })
    }
}
