//! Keeps the lines that are no requests in their places among the requests that wait.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::entries::move_text;
use super::{MAX_WAITING, MAX_WAITING_TEXT_BYTES};
use crate::cache::request::{Batch, OtherLine};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Others {
    /// Each with the length of its URL. Here `after` is the value of `requests` that lets it out.
    lines: VecDeque<(OtherLine, u32)>,
    text: VecDeque<u8>,
    /// How many waiting requests have left. It wraps.
    requests: u32,
}

impl Others {
    /// `waiting` requests are ahead of the line.
    pub fn push(&mut self, line: OtherLine, url: &[u8], waiting: usize, batch: &mut Batch) {
        if waiting == 0 {
            let url = batch.push_url(url);
            return batch.others.push(OtherLine {
                after: batch.requests.len() as u32,
                url,
                ..line
            });
        }
        let after = self.requests.wrapping_add(waiting as u32);
        self.lines.push_back((OtherLine { after, ..line }, url.len() as u32));
        self.text.extend(url);
    }

    /// Lets out the lines behind the request that has just left.
    pub fn follow_request(&mut self, batch: &mut Batch) {
        self.requests = self.requests.wrapping_add(1);
        while let Some(&(line, url_bytes)) = self.lines.front()
            && line.after == self.requests
        {
            self.lines.pop_front();
            let url = move_text(&mut self.text, url_bytes, batch);
            batch.others.push(OtherLine { after: batch.requests.len() as u32, url, ..line });
        }
    }

    pub fn is_full(&self) -> bool {
        self.lines.len() > MAX_WAITING || self.text.len() > MAX_WAITING_TEXT_BYTES
    }

    pub fn is_sound(&self, waiting: usize) -> bool {
        let ahead = || self.lines.iter().map(|it| it.0.after.wrapping_sub(self.requests) as usize);
        self.lines.iter().map(|it| u64::from(it.1)).sum::<u64>() == self.text.len() as u64
            && ahead().is_sorted()
            && ahead().all(|requests| (1..=waiting).contains(&requests))
    }
}
