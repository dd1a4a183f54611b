//! A Squid in a folder of its own: the system's, or the one from `tests/fetch-squid` that the
//! variable `TEST_SQUID` names.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::{AccessFlags, User, access, chown, geteuid};
use tempfile::TempDir;

use super::client::Client;
use super::{Process, binary, free_address, open_dir, read_text, stdout_of, wait_until};

/// Started as root, Squid runs as this user, whose group has the same name.
pub const USER: &str = "proxy";

/// Where workers keep the sockets that join them. It is fixed when Squid is built.
const WORKER_SOCKETS: &str = "/var/run/squid";

/// What differs from one test's Squid to another's.
///
/// In every string, `{dir}` stands for the Squid's folder, `{binary}` for a copy of squid-lrv that
/// Squid's user can run, and `{socket}` for [`Squid::socket`].
#[derive(Clone, Debug)]
pub struct Setup {
    /// The size of each worker's `ufs` directory; 0 for none.
    pub disk_mb: u32,
    pub memory_mb: u32,
    /// For both the disk and the memory.
    pub policy: &'static str,
    /// With more than one, each has its own directory, and all share the logs.
    pub workers: u32,
    pub access_log: &'static str,
    pub store_log: bool,
    /// More lines, which come before the `cache_dir` and `http_access` lines.
    pub extra: String,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            disk_mb: 16,
            memory_mb: 0,
            policy: "lru",
            workers: 1,
            access_log: "stdio:{dir}/access.log squid",
            store_log: true,
            extra: String::new(),
        }
    }
}

/// The lines of `squid-lrv squid-conf admit`, with a helper that has these further flags.
pub fn admission_lines(flags: &str) -> String {
    let printed =
        stdout_of(&mut super::squid_lrv(&["squid-conf", "admit", "--binary=/b", "--socket=/s"]));
    printed
        .replace("/b helper --socket /s", &format!("{{binary}} helper --socket {{socket}} {flags}"))
}

/// The same lines as the first release printed them, with the note `admit`.
pub fn first_wiring(admission_lines: &str) -> String {
    admission_lines.replace(" --note admit_", "").replace("note admit_", "note admit")
}

/// The lines of `squid-lrv squid-conf drop`.
pub fn drop_lines() -> String {
    stdout_of(&mut super::squid_lrv(&["squid-conf", "drop"]))
}

/// The lines of `squid-lrv squid-conf evict`.
pub fn purge_lines() -> String {
    stdout_of(&mut super::squid_lrv(&["squid-conf", "evict"]))
}

/// The lines of `squid-lrv squid-conf htcp`, for this port.
pub fn htcp_lines(port: u16) -> String {
    stdout_of(&mut super::squid_lrv(&["squid-conf", "htcp"])).replace("4827", &port.to_string())
}

fn other_squid() -> Option<PathBuf> {
    std::env::var_os("TEST_SQUID").map(PathBuf::from)
}

/// It is stopped when dropped, and shows its cache.log if a test is failing.
pub struct Squid {
    process: Option<Process>,
    dir: TempDir,
    setup: Setup,
    pub address: SocketAddr,
}

impl Squid {
    pub fn start(setup: Setup) -> Self {
        let mut squid = Self::prepare(setup);
        squid.launch();
        squid
    }

    /// Writes squid.conf and starts nothing.
    pub fn prepare(setup: Setup) -> Self {
        let squid = Self { process: None, dir: open_dir(), setup, address: free_address() };
        if geteuid().is_root() {
            let user = User::from_name(USER).unwrap().expect("install the squid package");
            chown(squid.dir(), Some(user.uid), Some(user.gid)).unwrap();
        }
        squid.write_conf();
        squid
    }

    /// Starts Squid, on the cache that it had if it ran before, and waits until it can store.
    pub fn launch(&mut self) {
        const LATE_RELEASE: &str = "storeLateRelease";
        let rebuilt = self.said("Completed Validation Procedure");
        let listening = self.said("Accepting HTTP Socket connections");
        let (released, conf) = (self.said(LATE_RELEASE), read_text(self.conf()));
        let has_disk = conf.contains("\ncache_dir ");
        let mode = if self.setup.workers > 1 { "--foreground" } else { "-N" };
        if has_disk {
            stdout_of(self.command().args([mode, "-z"]));
        }
        let output = File::create(self.path("stderr")).unwrap();
        let mut command = self.command();
        command.arg(mode).stdin(Stdio::null()).stdout(Stdio::null()).stderr(output);
        self.process = Some(Process::spawn(&mut command));
        let workers = self.setup.workers as usize;
        // Workers leave a rock to one more process, and cannot store until they have heard from it.
        // In every version, each process then says this.
        let (report, reports) = match workers > 1 && conf.contains("\ncache_dir rock") {
            true => (LATE_RELEASE, released + workers + 1),
            false => ("Completed Validation Procedure", rebuilt + workers),
        };
        wait_until("Squid to start", || {
            assert!(self.is_running(), "Squid exited: {}", read_text(self.path("stderr")));
            self.said("Accepting HTTP Socket connections") >= listening + workers
                && (!has_disk || self.said(report) >= reports)
        });
    }

    /// Shuts Squid down, and keeps its folder.
    pub fn stop(&mut self) {
        let Some(mut process) = self.process.take() else { return };
        if process.exited().is_none() {
            process.signal(Signal::SIGTERM);
        }
        let start = Instant::now();
        wait_until("Squid to stop", || {
            process.exited().is_some() || start.elapsed() > Duration::from_secs(30)
        });
    }

    pub fn is_running(&mut self) -> bool {
        self.process.as_mut().is_some_and(|process| process.exited().is_none())
    }

    pub fn client(&self) -> Client {
        Client::new(self.address)
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// A file in the Squid's folder, such as `access.log` or `store.log`, ready to be an argument.
    pub fn path(&self, name: &str) -> String {
        self.dir().join(name).display().to_string()
    }

    pub fn conf(&self) -> String {
        self.path("squid.conf")
    }

    /// Where a daemon beside this Squid listens.
    pub fn socket(&self) -> String {
        self.path("lrv.sock")
    }

    /// Waits until access.log has this many lines. Squid writes each just after its reply.
    pub fn wait_for_lines(&self, lines: u64) {
        let logged = || read_text(self.path("access.log")).matches('\n').count() as u64;
        wait_until("Squid to log every request", || logged() >= lines);
    }

    /// The bytes in the files of the `ufs` directories, each rounded up to 4 KB as Squid counts it.
    pub fn disk_bytes(&self) -> u64 {
        self.files().flat_map(fs::metadata).map(|file| file.len().next_multiple_of(4096)).sum()
    }

    pub fn disk_files(&self) -> usize {
        self.files().count()
    }

    fn files(&self) -> impl Iterator<Item = PathBuf> {
        glob::glob(&self.path("cache*/*/*/*")).unwrap().flatten()
    }

    /// `squid -k rotate`, which renames the logs to `.0`.
    pub fn rotate(&self) {
        let identity = || fs::metadata(self.path("access.log")).map(|file| inode(&file)).ok();
        let before = identity();
        stdout_of(self.command().args(["-k", "rotate"]));
        wait_until("Squid to rotate", || identity().is_some_and(|now| Some(now) != before));
    }

    /// Replaces [`Setup::extra`], and runs `squid -k reconfigure`.
    pub fn reconfigure(&mut self, extra: &str) {
        self.setup.extra = extra.to_owned();
        self.write_conf();
        let wanted = self.said("Accepting HTTP Socket connections") + self.setup.workers as usize;
        stdout_of(self.command().args(["-k", "reconfigure"]));
        wait_until("Squid to reconfigure", || {
            self.said("Accepting HTTP Socket connections") >= wanted
        });
    }

    pub fn turn_store_log(&mut self, on: bool) {
        self.setup.store_log = on;
        self.reconfigure(&self.setup.extra.clone());
    }

    /// How often cache.log has this text.
    pub fn said(&self, text: &str) -> usize {
        read_text(self.path("cache.log")).matches(text).count()
    }

    fn write_conf(&self) {
        let Setup { disk_mb, memory_mb, policy, workers, access_log, store_log, extra } =
            &self.setup;
        let store_log = if *store_log { "stdio:{dir}/store.log" } else { "none" };
        let cache_dir = match (disk_mb, workers) {
            (0, _) => String::new(),
            (_, 1) => format!("cache_dir ufs {{dir}}/cache {disk_mb} 1 4"),
            _ => format!("cache_dir ufs {{dir}}/cache${{process_number}} {disk_mb} 1 4"),
        };
        let own_files = other_squid().map(|it| read_text(it.with_file_name("squid.conf")));
        let text = format!(
            "{}{}\nhttp_port {}\nworkers {workers}\ncache_mem {memory_mb} MB\n\
             cache_replacement_policy {policy}\nmemory_replacement_policy {policy}\n{extra}\n\
             access_log {access_log}\ncache_store_log {store_log}\n{cache_dir}\n\
             http_access allow localhost\nhttp_access deny all\n",
            include_str!("squid.conf"),
            own_files.unwrap_or_default(),
            self.address,
        );
        let helper = self.path("squid-lrv");
        // Were this process to copy it, a fork could hold it open for writing when it is run.
        if text.contains("{binary}") && fs::hard_link(binary(), &helper).is_err() {
            stdout_of(Command::new("cp").arg("-n").arg(binary()).arg(&helper));
        }
        let text = text.replace("{binary}", &helper).replace("{socket}", &self.socket());
        fs::write(self.conf(), text.replace("{dir}", self.dir().to_str().unwrap())).unwrap();
    }

    fn command(&self) -> Command {
        let installed = PathBuf::from("/usr/sbin/squid");
        let program = if installed.exists() { installed } else { "squid".into() };
        let program = other_squid().unwrap_or(program);
        let mut command = Command::new(&program);
        if self.setup.workers > 1 && access(WORKER_SOCKETS, AccessFlags::W_OK).is_err() {
            // An ordinary user's workers get a folder of their own in its place.
            let script = format!("mount --bind \"$0\" {WORKER_SOCKETS} && exec \"$@\"");
            command = Command::new("unshare");
            command.args(["--map-current-user", "--keep-caps", "--mount", "sh", "-c", &script]);
            command.arg(self.dir()).arg(program);
        }
        // The service name keeps its shared memory apart from any other Squid's.
        let name = self.dir().file_name().unwrap();
        command.arg("-n").arg(name).args(["-f", &self.conf()]);
        command
    }
}

fn inode(file: &fs::Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::ino(file)
}

impl Drop for Squid {
    fn drop(&mut self) {
        self.stop();
        if std::thread::panicking() {
            let log = read_text(self.path("cache.log"));
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("cache.log ends:\n{}", lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}
