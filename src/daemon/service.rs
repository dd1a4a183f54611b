//! A task on a thread of its own, so that drawing a page never delays an answer to Squid.

use std::io;
use std::thread::{self, JoinHandle};

use tokio::runtime;
use tokio::sync::oneshot;

use super::control::Control;

pub(super) struct Service {
    name: &'static str,
    cancel: oneshot::Sender<()>,
    /// It returns whether the task ran until it was cancelled.
    thread: JoinHandle<bool>,
}

impl Service {
    /// If the task ends by itself, the daemon stops: half a daemon would look healthy.
    pub fn spawn<F: Future>(
        name: &'static str,
        control: &Control,
        task: impl FnOnce() -> F + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (cancel, cancelled) = oneshot::channel();
        let stop_on_exit = StopOnDrop(control.clone());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let _stop_on_exit = stop_on_exit;
            runtime.block_on(async {
                tokio::select! {
                    _ = task() => false,
                    _ = cancelled => true,
                }
            })
        })?;
        Ok(Self { name, cancel, thread })
    }

    pub fn stop(self) -> anyhow::Result<()> {
        drop(self.cancel);
        anyhow::ensure!(self.thread.join().unwrap_or(false), "the {} task failed", self.name);
        Ok(())
    }
}

struct StopOnDrop(Control);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}
