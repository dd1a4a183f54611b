//! Puts a second core to work on a backlog. Shadows share nothing, so threads cannot change a result.
//!
//! Many shadows are split between two threads. A few go to a worker as a whole, and serve one run of
//! visits while the history works out the next.

use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use parking_lot::Mutex;

use super::shadow::Shadow;
use crate::cache::sample::Sample;
use crate::cache::serve::Visit;

/// From this many shadows on, the history is a small part of the work.
const MANY_SHADOWS: usize = 4;
/// A thread pays for its start from this many visits times shadows. Only a backlog has as many.
const SHARED_WORK: usize = 16_384;

static SPARE_CORE: LazyLock<bool> =
    LazyLock::new(|| thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));

type Job = (Vec<Shadow>, Vec<Visit>, Sample);

#[derive(Default)]
pub(super) struct Crew {
    /// The worker ends when these are dropped.
    worker: Option<(Sender<Job>, Receiver<Job>)>,
    has_shadows: bool,
    spare_visits: Vec<Visit>,
}

impl Crew {
    /// Has the shadows serve the visits, and empties `visits`. Both are the caller's on return.
    pub fn serve(&mut self, shadows: &mut Vec<Shadow>, visits: &mut Vec<Visit>, sample: Sample) {
        self.take_back(shadows);
        let is_shared = shadows.len() >= MANY_SHADOWS
            && shadows.len() * visits.len() >= SHARED_WORK
            && *SPARE_CORE;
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

    /// As [`Crew::serve`], but it may keep the shadows until that is next called.
    pub fn start(&mut self, shadows: &mut Vec<Shadow>, visits: &mut Vec<Visit>, sample: Sample) {
        self.take_back(shadows);
        let is_worthwhile = shadows.len() < MANY_SHADOWS && *SPARE_CORE;
        if is_worthwhile && self.worker.is_none() {
            self.worker = spawn_worker();
        }
        let Some((jobs, _)) = self.worker.as_ref().filter(|_| is_worthwhile) else {
            return self.serve(shadows, visits, sample);
        };
        let visits = std::mem::replace(visits, std::mem::take(&mut self.spare_visits));
        jobs.send((std::mem::take(shadows), visits, sample)).expect("the worker is alive");
        self.has_shadows = true;
    }

    fn take_back(&mut self, shadows: &mut Vec<Shadow>) {
        if let (Some((_, done)), true) = (&self.worker, std::mem::take(&mut self.has_shadows)) {
            (*shadows, self.spare_visits, _) = done.recv().expect("the worker is alive");
        }
    }
}

fn spawn_worker() -> Option<(Sender<Job>, Receiver<Job>)> {
    let ((jobs, to_do), (finished, done)) = (channel::<Job>(), channel());
    let work = move || {
        for (mut shadows, mut visits, sample) in to_do {
            shadows.iter_mut().for_each(|shadow| shadow.serve(&visits, sample));
            visits.clear();
            let _ = finished.send((shadows, visits, sample));
        }
    };
    thread::Builder::new().name("shadows".into()).spawn(work).ok().map(|_| (jobs, done))
}
