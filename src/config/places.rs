//! Where the daemon listens and keeps its files unless it is told otherwise.

use std::env;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access, geteuid};

use crate::squid::wiring::SYSTEM_SOCKET;

pub(crate) const LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9843));
const SYSTEM_STATE_DIR: &str = "/var/lib/squid-lrv";

/// The socket that `run` creates: the system's if it may, or else one of this user's own.
pub(crate) fn socket_to_serve() -> PathBuf {
    let system = Path::new(SYSTEM_SOCKET);
    match user_socket() {
        Some(own) if !system.parent().is_some_and(may_write) => own,
        _ => system.to_owned(),
    }
}

/// The socket that the client commands ask: this user's own daemon, or else the system's.
pub(crate) fn socket_to_ask() -> PathBuf {
    user_socket().filter(|own| own.exists()).unwrap_or_else(|| SYSTEM_SOCKET.into())
}

/// The folder that systemd made for the service.
pub(crate) fn service_state_dir() -> Option<PathBuf> {
    env::split_paths(&env::var_os("STATE_DIRECTORY")?).next().filter(|dir| dir.is_absolute())
}

/// A state folder named after `log`, so that daemons beside different Squids do not mix.
pub(crate) fn state_dir_for(log: &Path) -> Option<PathBuf> {
    let system = Path::new(SYSTEM_STATE_DIR);
    let base = if may_write(system) { system.to_owned() } else { user_state_dir()? };
    let name = log.to_string_lossy().replace(|c: char| !c.is_alphanumeric() && c != '.', "-");
    Some(base.join(name.trim_start_matches('-')))
}

fn user_socket() -> Option<PathBuf> {
    let dir = absolute_var("XDG_RUNTIME_DIR").map(|dir| dir.join("squid-lrv"));
    Some(dir.or_else(user_state_dir)?.join("lrv.sock"))
}

fn user_state_dir() -> Option<PathBuf> {
    let in_home = || Some(absolute_var("HOME")?.join(".local/state"));
    Some(absolute_var("XDG_STATE_HOME").or_else(in_home)?.join("squid-lrv"))
}

fn absolute_var(name: &str) -> Option<PathBuf> {
    env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute())
}

fn may_write(dir: &Path) -> bool {
    geteuid().is_root() || access(dir, AccessFlags::W_OK).is_ok()
}
