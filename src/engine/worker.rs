//! A thread that borrows some state and runs jobs on it, in order, while its owner goes on.

use std::mem::{replace, take};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread;

/// How many jobs the owner may be ahead.
const JOBS_AHEAD: usize = 16;

/// The owner is left with the default while the worker has it.
pub(super) trait Work: Default + Send + 'static {
    type Job: Default + Send + 'static;

    /// Leaves the job empty, so that its buffers can be used again.
    fn run(&mut self, job: &mut Self::Job);
}

enum Order<W: Work> {
    Take(W),
    Run(W::Job),
    GiveBack,
}

/// The thread ends when this is dropped.
struct Channels<W: Work> {
    orders: SyncSender<Order<W>>,
    returned: Receiver<W>,
    spent_jobs: Receiver<W::Job>,
}

/// Its thread starts with its first job.
#[derive(Default)]
pub(super) struct Worker<W: Work> {
    channels: Option<Channels<W>>,
    has_work: bool,
}

impl<W: Work> Worker<W> {
    pub fn has_work(&self) -> bool {
        self.has_work
    }

    /// Takes `work` until [`Self::take_back`], and leaves an empty job. If no thread can be had, the
    /// job is run here.
    pub fn start(&mut self, work: &mut W, job: &mut W::Job) {
        self.channels = self.channels.take().or_else(Channels::spawn);
        let Some(channels) = &self.channels else { return work.run(job) };
        if !replace(&mut self.has_work, true) {
            channels.order(Order::Take(take(work)));
        }
        let empty = channels.spent_jobs.try_recv().unwrap_or_default();
        channels.order(Order::Run(replace(job, empty)));
    }

    /// Waits for the jobs that were started.
    pub fn take_back(&mut self, work: &mut W) {
        if let (Some(channels), true) = (&self.channels, take(&mut self.has_work)) {
            channels.order(Order::GiveBack);
            *work = channels.returned.recv().expect("the worker is alive");
        }
    }
}

impl<W: Work> Channels<W> {
    fn spawn() -> Option<Self> {
        let (orders, to_do) = sync_channel(JOBS_AHEAD);
        let ((give_back, returned), (recycle, spent_jobs)) = (channel(), channel());
        let serve = move || {
            let mut work = W::default();
            for order in to_do {
                match order {
                    Order::Take(given) => work = given,
                    Order::Run(mut job) => {
                        work.run(&mut job);
                        let _ = recycle.send(job);
                    }
                    Order::GiveBack => drop(give_back.send(take(&mut work))),
                }
            }
        };
        thread::Builder::new().name("shadows".into()).spawn(serve).ok()?;
        Some(Self { orders, returned, spent_jobs })
    }

    fn order(&self, order: Order<W>) {
        self.orders.send(order).expect("the worker is alive");
    }
}
