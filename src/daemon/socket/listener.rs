//! Creates the socket's file, and removes it.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt, lchown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::unistd::Group;

pub(crate) struct Listener {
    pub(super) socket: UnixListener,
    pub(super) file: SocketFile,
}

/// Removes the file when dropped, unless another has taken its place.
pub(super) struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let is_ours = |file: fs::Metadata| {
            file.file_type().is_socket() && (file.dev(), file.ino()) == self.identity
        };
        if fs::symlink_metadata(&self.path).is_ok_and(is_ours) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Listens at `path`, with mode 0660. `group` is a name or a number.
pub(crate) fn bind(path: &Path, group: Option<&str>) -> Result<Listener> {
    let shown = path.display();
    let address = UnixAddr::new(path).map_err(|_| {
        anyhow!("{shown} is too long for a socket: give --socket at most 107 bytes")
    })?;
    let gid = group.map(group_id).transpose()?;
    remove_stale(path)?;
    let create = || -> io::Result<(OwnedFd, SocketFile)> {
        if let Some(dir) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o755).create(dir)?;
        }
        let socket = new_socket()?;
        socket::bind(socket.as_raw_fd(), &address)?;
        let made = fs::symlink_metadata(path)?;
        let file = SocketFile { path: path.to_owned(), identity: (made.dev(), made.ino()) };
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        Ok((socket, file))
    };
    let (socket, file) = create().map_err(|error| {
        anyhow!("cannot create the socket {shown}: {error}; name another place with --socket")
    })?;
    lchown(path, None, gid).map_err(|error| {
        let group = group.unwrap_or_default();
        anyhow!(
            "cannot give {shown} to the group {group}: {error}; join it, or change --socket-group"
        )
    })?;
    // Nobody can connect before this, so the mode and group are in force from the first.
    socket::listen(&socket, Backlog::MAXCONN)
        .with_context(|| format!("cannot listen on {shown}"))?;
    Ok(Listener { socket: socket.into(), file })
}

/// Connects without ever waiting, even for a frozen daemon whose queue is full. The stream does not
/// block either.
pub(crate) fn connect(path: &Path) -> io::Result<UnixStream> {
    let socket = new_socket()?;
    socket::connect(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
    Ok(socket.into())
}

fn new_socket() -> nix::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)
}

/// Removes the socket that a dead daemon left, and nothing else.
fn remove_stale(path: &Path) -> Result<()> {
    let shown = path.display();
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    if !file.file_type().is_socket() {
        bail!("{shown} exists and is not a socket: move it, or name another with --socket");
    }
    match connect(path).map_err(|error| (error.kind(), error)) {
        Err((ErrorKind::ConnectionRefused, _)) => {
            fs::remove_file(path).with_context(|| format!("cannot remove the old socket {shown}"))
        }
        Ok(_) | Err((ErrorKind::WouldBlock, _)) => {
            bail!("another daemon is already listening on {shown}: stop it, or change --socket")
        }
        Err((_, error)) => bail!("cannot tell whether {shown} is in use: {error}; change --socket"),
    }
}

fn group_id(group: &str) -> Result<u32> {
    match Group::from_name(group) {
        Ok(Some(found)) => Ok(found.gid.as_raw()),
        _ => {
            group.parse().map_err(|_| anyhow!("there is no group {group:?}: check --socket-group"))
        }
    }
}
