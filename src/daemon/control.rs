//! Turns signals into orders for the main loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::tail::Waker;

pub(super) enum Order {
    Stop,
    Reload,
}

#[derive(Default)]
struct Flags {
    stop: AtomicBool,
    reload: AtomicBool,
}

/// Passes orders from any thread to the main loop.
#[derive(Clone)]
pub(crate) struct Control {
    flags: Arc<Flags>,
    waker: Waker,
}

impl Control {
    /// Takes over this process's signals.
    pub(super) fn new(waker: Waker) -> io::Result<Self> {
        let control = Self { flags: Arc::default(), waker };
        // With SIGXFSZ caught, a limit on file size fails a snapshot and not the process.
        let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGXFSZ])?;
        let own = control.clone();
        thread::Builder::new().name("signals".into()).spawn(move || {
            for signal in &mut signals {
                match signal {
                    SIGHUP => own.raise(&own.flags.reload),
                    SIGINT | SIGTERM => own.stop(),
                    _ => {}
                }
            }
        })?;
        Ok(control)
    }

    pub fn stop(&self) {
        self.raise(&self.flags.stop);
    }

    pub fn is_stopping(&self) -> bool {
        self.flags.stop.load(Ordering::Acquire)
    }

    pub(super) fn take_order(&self) -> Option<Order> {
        if self.is_stopping() {
            return Some(Order::Stop);
        }
        self.flags.reload.swap(false, Ordering::AcqRel).then_some(Order::Reload)
    }

    fn raise(&self, flag: &AtomicBool) {
        flag.store(true, Ordering::Release);
        self.waker.ring();
    }
}
