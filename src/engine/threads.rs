//! Puts a second core to work on a backlog. Shadows share nothing, so threads cannot change a result.
//!
//! Many shadows are split between two threads. A few go to a worker as a whole, and serve one run of
//! visits while the URL cache works out the next.

use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread;

use parking_lot::Mutex;

use super::shadow::Shadow;
use crate::cache::sample::Sample;
use crate::cache::serve::Visit;

/// From this many shadows on, the URL cache is a small part of the work.
const MANY_SHADOWS: usize = 4;
/// A thread pays for its start from this many visits times shadows. Only a backlog has as many.
const SHARED_WORK: usize = 16_384;

static CORES: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| cores.get()));

/// How many runs the URL cache may be ahead of the worker.
const RUNS_AHEAD: usize = 8;

enum Order {
    Take(Vec<Shadow>),
    Serve(Vec<Visit>, Sample),
    GiveBack,
}

/// Its thread ends when this is dropped.
struct Worker {
    orders: SyncSender<Order>,
    shadows: Receiver<Vec<Shadow>>,
    spent_visits: Receiver<Vec<Visit>>,
}

#[derive(Default)]
pub(super) struct ShadowThreads {
    /// Whether one core must stay free for other work.
    pub leaves_a_core: bool,
    worker: Option<Worker>,
    worker_has_shadows: bool,
}

impl ShadowThreads {
    /// Has the shadows serve the visits, and empties `visits`. Both are the caller's on return.
    pub fn serve(&mut self, shadows: &mut Vec<Shadow>, visits: &mut Vec<Visit>, sample: Sample) {
        self.take_back(shadows);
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
        let is_worthwhile = shadows.len() < MANY_SHADOWS && self.has_second_core();
        if is_worthwhile && self.worker.is_none() {
            self.worker = Worker::spawn();
        }
        let Some(worker) = self.worker.as_ref().filter(|_| is_worthwhile) else {
            return self.serve(shadows, visits, sample);
        };
        if !std::mem::replace(&mut self.worker_has_shadows, true) {
            worker.order(Order::Take(std::mem::take(shadows)));
        }
        let empty = worker.spent_visits.try_recv().unwrap_or_default();
        worker.order(Order::Serve(std::mem::replace(visits, empty), sample));
    }

    pub fn has_second_core(&self) -> bool {
        *CORES > 1 + usize::from(self.leaves_a_core)
    }

    fn take_back(&mut self, shadows: &mut Vec<Shadow>) {
        if let (Some(worker), true) = (&self.worker, std::mem::take(&mut self.worker_has_shadows)) {
            worker.order(Order::GiveBack);
            *shadows = worker.shadows.recv().expect("the worker is alive");
        }
    }
}

impl Worker {
    fn spawn() -> Option<Self> {
        let (orders, to_do) = sync_channel(RUNS_AHEAD);
        let ((give_back, shadows), (recycle, spent_visits)) = (channel(), channel());
        let work = move || {
            let mut shadows = Vec::new();
            for order in to_do {
                match order {
                    Order::Take(given) => shadows = given,
                    Order::Serve(mut visits, sample) => {
                        shadows.iter_mut().for_each(|shadow| shadow.serve(&visits, sample));
                        visits.clear();
                        let _ = recycle.send(visits);
                    }
                    Order::GiveBack => drop(give_back.send(std::mem::take(&mut shadows))),
                }
            }
        };
        thread::Builder::new().name("shadows".into()).spawn(work).ok()?;
        Some(Self { orders, shadows, spent_visits })
    }

    fn order(&self, order: Order) {
        self.orders.send(order).expect("the worker is alive");
    }
}
