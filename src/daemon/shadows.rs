//! Gathers small batches for the shadows and the what-ifs.
//!
//! The live cache gets each line within milliseconds, but nobody sees the shadows until the next
//! view. Serving a few thousand requests at once loads each shadow into the processor's cache once.

use std::thread;

use crate::analysis::Analysis;
use crate::cache::request::Batch;

/// Beyond this, a larger batch gains nothing.
const ENOUGH_EVENTS: usize = 4096;

pub(crate) struct Shadows {
    analysis: Analysis,
    gathered: Batch,
}

impl Shadows {
    pub fn new(analysis: Analysis) -> Self {
        Self { analysis, gathered: Batch::default() }
    }

    /// See [`crate::engine::Engine::leave_a_core`].
    pub fn leave_a_core(&mut self, leave: bool) {
        self.analysis.engine().leave_a_core(leave);
    }

    /// Runs `urgent` and feeds the batch: side by side on a backlog, and otherwise in that order.
    pub fn feed_beside(&mut self, batch: &Batch, urgent: impl FnOnce()) {
        let is_shared = batch.len() >= ENOUGH_EVENTS && self.analysis.engine().has_second_core();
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
        if batch.len() >= ENOUGH_EVENTS {
            return self.analysis().feed(batch);
        }
        self.gathered.append(batch);
        if self.gathered.len() >= ENOUGH_EVENTS {
            self.analysis();
        }
    }

    /// The analysis, once it has had everything that was fed.
    pub fn analysis(&mut self) -> &mut Analysis {
        if !self.gathered.is_empty() {
            self.analysis.feed(&self.gathered);
            self.gathered.clear();
        }
        &mut self.analysis
    }
}
