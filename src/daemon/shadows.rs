//! Gathers small batches for the engine.
//!
//! The live cache gets each line within milliseconds, but nobody sees the shadows until the next
//! view. Serving a few hundred requests at once loads each shadow into the processor's cache once.

use std::thread;

use crate::cache::request::{Batch, DiskChange, DiskEvent, Request, Span};
use crate::engine::Engine;

/// Beyond this, a larger batch gains nothing.
const ENOUGH_EVENTS: usize = 1024;

pub(crate) struct Shadows {
    engine: Engine,
    gathered: Batch,
}

impl Shadows {
    pub fn new(engine: Engine) -> Self {
        Self { engine, gathered: Batch::default() }
    }

    /// See [`Engine::leave_a_core`].
    pub fn leave_a_core(&mut self, leave: bool) {
        self.engine.leave_a_core(leave);
    }

    /// Runs `urgent` and feeds the batch: side by side on a backlog, and otherwise in that order.
    pub fn feed_beside(&mut self, batch: &Batch, urgent: impl FnOnce()) {
        let is_shared = events(batch) >= ENOUGH_EVENTS && self.engine.has_second_core();
        let is_fed = thread::scope(|scope| {
            let feed = || self.feed(batch);
            let is_fed = is_shared && thread::Builder::new().spawn_scoped(scope, feed).is_ok();
            urgent();
            is_fed
        });
        if !is_fed {
            self.feed(batch);
        }
    }

    fn feed(&mut self, batch: &Batch) {
        if events(batch) >= ENOUGH_EVENTS {
            return self.engine().feed(batch);
        }
        append(&mut self.gathered, batch);
        if events(&self.gathered) >= ENOUGH_EVENTS {
            self.engine();
        }
    }

    /// The engine, once it has had everything that was fed.
    pub fn engine(&mut self) -> &mut Engine {
        if !self.gathered.is_empty() {
            self.engine.feed(&self.gathered);
            self.gathered.clear();
        }
        &mut self.engine
    }
}

fn events(batch: &Batch) -> usize {
    batch.requests.len() + batch.disk.len()
}

fn append(to: &mut Batch, from: &Batch) {
    let (requests, text_bytes) = (to.requests.len() as u32, to.text.len() as u32);
    let moved = |span: Span| Span { start: span.start + text_bytes, ..span };
    to.text.extend_from_slice(&from.text);
    to.requests.extend(from.requests.iter().map(|it| Request { url: moved(it.url), ..*it }));
    to.details.extend(from.details.iter().map(|&(at, detail)| (at + requests, detail)));
    to.disk.extend(from.disk.iter().map(|event| {
        let mut change = event.change;
        if let DiskChange::Stored { url, .. } = &mut change {
            *url = moved(*url);
        }
        DiskEvent { after: event.after + requests, change, ..*event }
    }));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_and_disk_events_keep_their_places() {
        let mut gathered = Batch::default();
        for url in ["http://a/", "http://other/"] {
            let mut batch = Batch::default();
            let url = batch.push_url(url.as_bytes());
            batch.requests.push(Request { url, ..Request::traced(1, 0, 1) });
            batch.disk.push(DiskEvent { after: 1, time_ms: 0, change: DiskChange::Failed });
            append(&mut gathered, &batch);
        }
        assert_eq!(gathered.url(gathered.requests[1].url), b"http://other/");
        assert_eq!([gathered.disk[0].after, gathered.disk[1].after], [1, 2]);
    }
}
