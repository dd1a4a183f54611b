//! When the proposals are reviewed. It goes by the requests alone, so no batch's end matters.

use crate::cache::request::{Batch, Request};

/// What a held request takes beside its URL, with its content type and its lines in store.log.
const HELD_BYTES_EACH: u64 = 96;
/// No two reviews are nearer than this.
const FEWEST_REQUESTS: u64 = 64;
/// Where only recent input counts, a new cause must not wait for the requests to double.
const LONGEST_WAIT_MS: u64 = 30 * 60 * 1000;

pub(super) struct Schedule {
    /// While the first requests are held, the room that is left for them.
    room_bytes: Option<u64>,
    is_timed: bool,
    requests: u64,
    /// The count of requests, and the log's time, at the last review.
    reviewed: (u64, u64),
    latest_ms: u64,
}

impl Schedule {
    pub fn new(room_bytes: Option<u64>, is_timed: bool) -> Self {
        Self { room_bytes, is_timed, requests: 0, reviewed: (0, 0), latest_ms: 0 }
    }

    pub fn is_holding(&self) -> bool {
        self.room_bytes.is_some()
    }

    /// Counts the requests of `batch` from `first` on, up to the next review. Returns how many
    /// of the batch's requests come before that, if one is due.
    pub fn advance(&mut self, batch: &Batch, first: usize) -> Option<usize> {
        let requests = &batch.requests[first..];
        let (count, time_ms) = self.reviewed;
        let left =
            |wanted: u64| (wanted.saturating_sub(self.requests + 1) as usize).min(requests.len());
        let last = if let Some(room) = &mut self.room_bytes {
            requests.iter().position(|it| {
                *room = room.saturating_sub(HELD_BYTES_EACH + batch.url(it.url).len() as u64);
                *room == 0
            })
        } else {
            let (soonest, latest) =
                (left(count + FEWEST_REQUESTS), left((2 * count).max(count + FEWEST_REQUESTS)));
            let is_overdue = |it: &Request| it.time_ms.abs_diff(time_ms) >= LONGEST_WAIT_MS;
            let timed =
                self.is_timed.then(|| requests[soonest..latest].iter().position(is_overdue));
            Some(timed.flatten().map_or(latest, |at| soonest + at))
                .filter(|&at| at < requests.len())
        };
        let counted = &requests[..last.map_or(requests.len(), |at| at + 1)];
        self.requests += counted.len() as u64;
        self.latest_ms = counted.last().map_or(self.latest_ms, |it| it.time_ms);
        last.map(|_| first + counted.len())
    }

    pub fn note_review(&mut self) {
        (self.room_bytes, self.reviewed) = (None, (self.requests, self.latest_ms));
    }
}
