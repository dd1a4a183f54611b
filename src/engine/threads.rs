//! Puts a second core to work on a backlog. Shadows share nothing, so threads cannot change a result.
//!
//! Many shadows are split between two threads. A few go to a worker as a whole, and serve one run of
//! visits while the URL cache works out the next.

use std::sync::LazyLock;
use std::thread;

use parking_lot::Mutex;

use super::shadow::Shadow;
use super::worker::{Work, Worker};
use crate::cache::sample::Sample;
use crate::cache::serve::Visit;

/// From this many shadows on, the URL cache is a small part of the work.
const MANY_SHADOWS: usize = 4;
/// A thread pays for its start from this many visits times shadows. Only a backlog has as many.
const SHARED_WORK: usize = 16_384;

static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| cores.get()));

impl Work for Vec<Shadow> {
    type Job = (Vec<Visit>, Sample);

    fn run(&mut self, (visits, sample): &mut Self::Job) {
        self.iter_mut().for_each(|shadow| shadow.serve(visits, *sample));
        visits.clear();
    }
}

#[derive(Default)]
pub(super) struct ShadowThreads {
    /// Whether one core must stay free for other work.
    pub leaves_a_core: bool,
    worker: Worker<Vec<Shadow>>,
}

impl ShadowThreads {
    /// Has the shadows serve the visits, and empties `visits`. Both are the caller's on return.
    pub fn serve(&mut self, shadows: &mut Vec<Shadow>, visits: &mut Vec<Visit>, sample: Sample) {
        self.worker.take_back(shadows);
        let is_shared = shadows.len() >= MANY_SHADOWS
            && shadows.len() * visits.len() >= SHARED_WORK
            && self.has_second_core();
        // Each thread starts from its own end, so most shadows stay with one core and its cache.
        let waiting = Mutex::new(shadows.iter_mut());
        let work = |from_back: bool| {
            let next =
                || if from_back { waiting.lock().next_back() } else { waiting.lock().next() };
            std::iter::from_fn(next).for_each(|shadow| shadow.serve(visits, sample));
        };
        thread::scope(|scope| {
            if is_shared {
                // If no thread can be had, this one does it all.
                let _ = thread::Builder::new().spawn_scoped(scope, || work(true));
            }
            work(false);
        });
        visits.clear();
    }

    /// As [`ShadowThreads::serve`], but it may keep the shadows until that is next called.
    pub fn start(&mut self, shadows: &mut Vec<Shadow>, visits: &mut Vec<Visit>, sample: Sample) {
        if shadows.len() >= MANY_SHADOWS || !self.has_second_core() {
            return self.serve(shadows, visits, sample);
        }
        let mut job = (std::mem::take(visits), sample);
        self.worker.start(shadows, &mut job);
        *visits = job.0;
    }

    pub fn has_second_core(&self) -> bool {
        *CORES > 1 + usize::from(self.leaves_a_core)
    }
}
