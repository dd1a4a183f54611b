//! A task on a thread of its own, so that drawing a page never delays an answer to Squid.

use std::io;
use std::thread::{self, JoinHandle};

use anyhow::Context;
use tokio::runtime;
use tokio::sync::oneshot;

use super::Shared;
use super::control::Control;

pub(super) struct Service {
    name: &'static str,
    cancel: oneshot::Sender<()>,
    thread: JoinHandle<io::Result<()>>,
}

impl Service {
    /// If the task ends by itself, the daemon stops: half a daemon would look healthy.
    pub fn spawn(
        name: &'static str,
        control: &Control,
        shared: &Shared,
        task: impl AsyncFnOnce(Shared) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (cancel, cancelled) = oneshot::channel();
        let (stop_on_exit, shared) = (StopOnDrop(control.clone()), shared.clone());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let _stop_on_exit = stop_on_exit;
            runtime.block_on(async {
                tokio::select! {
                    ended = task(shared) => ended.and(Err(io::Error::other("it ended"))),
                    _ = cancelled => Ok(()),
                }
            })
        })?;
        Ok(Self { name, cancel, thread })
    }

    pub fn stop(self) -> anyhow::Result<()> {
        drop(self.cancel);
        let ended = self.thread.join().unwrap_or_else(|_| Err(io::Error::other("it panicked")));
        ended.with_context(|| format!("the {} task failed", self.name))
    }
}

struct StopOnDrop(Control);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}
