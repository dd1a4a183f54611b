//! A daemon on an access log that the test writes itself.

use std::fs::File;
use std::io::Write;

use tempfile::TempDir;

use super::daemon::Daemon;
use super::open_dir;

pub struct Watched {
    pub daemon: Daemon,
    dir: TempDir,
    log: File,
    requests: u64,
}

impl Watched {
    pub fn start(args: &[&str]) -> Self {
        let dir = open_dir();
        let log = File::create(dir.path().join("access.log")).unwrap();
        Self { daemon: start_in(&dir, args), dir, log, requests: 0 }
    }

    /// The daemon must have ended.
    pub fn restart(&mut self, args: &[&str]) {
        self.daemon = start_in(&self.dir, args);
    }

    pub fn path(&self, name: &str) -> String {
        self.dir.path().join(name).display().to_string()
    }

    pub fn socket(&self) -> String {
        self.path("lrv.sock")
    }

    /// Logs a miss of 1000 bytes for each URL, a second apart, and waits until they are counted.
    pub fn log_misses(&mut self, urls: &[impl AsRef<str>]) {
        for url in urls {
            self.requests += 1;
            let (time, url) = (1_700_000_000 + self.requests, url.as_ref());
            let line = format!("{time}.000 9 ::1 TCP_MISS/200 1300 GET {url} - HIER_NONE/- -\n");
            self.log.write_all(line.as_bytes()).unwrap();
        }
        self.daemon.wait_for_requests(self.requests);
    }
}

fn start_in(dir: &TempDir, args: &[&str]) -> Daemon {
    let log = dir.path().join("access.log").display().to_string();
    Daemon::start(dir.path(), &[&["--access-log", &log, "--from-start"], args].concat()).caught_up()
}
