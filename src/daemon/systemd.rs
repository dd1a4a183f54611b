//! Notices to systemd, and its watchdog. Outside a `Type=notify` service they do nothing.

use std::ffi::OsStr;
use std::io;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use super::Shared;

/// Twice the time between two rounds of an idle main loop.
const LEAST_PATIENCE: Duration = Duration::from_secs(1);

pub(super) fn tell(states: &[NotifyState]) {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let text: String = states.iter().map(|state| format!("{state}\n")).collect();
    let send = || {
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(LEAST_PATIENCE))?;
        socket.send_to_addr(text.as_bytes(), &address(&name)?)
    };
    if let Err(error) = send() {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// `sd_notify::notify` takes every name for a path.
fn address(name: &OsStr) -> io::Result<SocketAddr> {
    match name.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(name),
    }
}

/// Reports in for as long as the main loop goes round. systemd restarts a service that does not.
pub(super) async fn feed_watchdog(shared: Shared, timeout: Duration) -> io::Result<()> {
    loop {
        tokio::time::sleep(timeout / 4).await;
        if shared.steering.heartbeat.overdue(Instant::now()) <= LEAST_PATIENCE.max(timeout / 4) {
            tell(&[NotifyState::Watchdog]);
        }
    }
}
