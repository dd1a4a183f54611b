//! A real Squid, an origin, a client and the built binary, all on loopback.
//!
//! The benchmarks in `benches/` include this folder too.

pub mod cells;
pub mod chromium;
pub mod client;
pub mod daemon;
pub mod logs;
pub mod origin;
pub mod prometheus;
pub mod squid;
pub mod traffic;
pub mod watched;

use std::fs::{self, Permissions};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output};
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

/// Long enough for anything on a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep((start.elapsed() / 8).clamp(Duration::from_millis(1), PATIENCE / 500));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Runs `test` on every case at once, and returns the results in order.
pub fn side_by_side<C: Send, R: Send>(
    cases: impl IntoIterator<Item = C>,
    test: impl Fn(C) -> R + Sync,
) -> Vec<R> {
    thread::scope(|scope| {
        let test = &test;
        let runs: Vec<_> = cases.into_iter().map(|case| scope.spawn(move || test(case))).collect();
        runs.into_iter().map(|run| run.join().expect("a case failed")).collect()
    })
}

/// An address for a server that cannot pick its own. The port lies below those that the kernel
/// hands out, so no connection takes it before the server does.
pub fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    wait_for("a free port", || {
        let turn = std::process::id().wrapping_mul(211) + TAKEN.fetch_add(1, Ordering::Relaxed);
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, (10_000 + turn % 20_000) as u16));
        (TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).then_some(address)
    })
}

/// A temporary folder that Squid's user can enter.
pub fn open_dir() -> TempDir {
    let dir = TempDir::with_prefix("lrv").unwrap();
    fs::set_permissions(dir.path(), Permissions::from_mode(0o755)).unwrap();
    dir
}

/// A file's text; empty if there is no such file yet.
pub fn read_text(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// `target/debug` or its like.
pub fn build_dir() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned()
}

pub fn binary() -> PathBuf {
    option_env!("CARGO_BIN_EXE_squid-lrv").map_or_else(|| build_dir().join("squid-lrv"), From::from)
}

/// A program from `examples/`.
pub fn example(name: &str) -> PathBuf {
    let path = build_dir().join("examples").join(name);
    assert!(path.exists(), "build it first: cargo build --example {name}");
    path
}

/// The built binary, with these arguments.
pub fn squid_lrv(args: &[&str]) -> Command {
    let mut command = Command::new(binary());
    command.args(args).env_remove("NOTIFY_SOCKET").env_remove("STATE_DIRECTORY");
    command
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let stdout = String::from_utf8_lossy(&stdout).into_owned();
    assert!(
        status.success(),
        "{command:?}: {status}\n{stdout}{}",
        String::from_utf8_lossy(&stderr)
    );
    stdout
}

/// Runs a command that must fail without a panic, and returns its standard error.
#[track_caller]
pub fn error_of(command: &mut Command) -> String {
    let Output { status, stderr, .. } = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&stderr).into_owned();
    assert!(matches!(status.code(), Some(1 | 2)), "{command:?}: {status}\n{stderr}");
    stderr
}

/// A child process that is killed, with its own children, when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let child = command.process_group(0).spawn();
        Self(child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")))
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// SIGSTOP takes a moment to reach every thread.
    pub fn wait_until_frozen(&self) {
        let pattern = format!("/proc/{}/task/*/stat", self.0.id());
        let threads = || glob::glob(&pattern).unwrap().flatten();
        wait_until("a process to freeze", || {
            threads().all(|stat| read_text(stat).contains(") T "))
        });
    }

    pub fn exited(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap()
    }

    /// Sends `signal` and waits for the end.
    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_for("a process to end", || self.exited())
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once it has been reaped, its number may be another's.
        if self.exited().is_none() {
            let _ = killpg(self.pid(), Signal::SIGKILL);
            let _ = self.0.wait();
        }
    }
}
