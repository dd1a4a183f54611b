//! `squid-lrv run`, and clients of its socket and its HTTP port.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::unistd::geteuid;
use serde_json::Value;

use super::squid::{self, Squid};
use super::{PATIENCE, Process, read_text, squid_lrv, wait_for};

/// It is killed when dropped, and shows its messages if a test is failing.
pub struct Daemon {
    pub process: Process,
    pub socket: PathBuf,
    pub http: SocketAddr,
    stderr: PathBuf,
}

impl Daemon {
    /// Starts a daemon with its socket (`lrv.sock`) and state (`state`) in `dir`, and waits until it
    /// answers. A later daemon in the same folder carries on from it.
    pub fn start(dir: &Path, args: &[&str]) -> Self {
        Self::start_with(dir, args, |_| {})
    }

    /// The same, with a last change to the command.
    pub fn start_with(dir: &Path, args: &[&str], adjust: impl FnOnce(&mut Command)) -> Self {
        let (socket, stderr) = (dir.join("lrv.sock"), dir.join("daemon.stderr"));
        let mut command = squid_lrv(&["run", "--listen", "127.0.0.1:0"]);
        command.arg("--socket").arg(&socket).arg("--state-dir").arg(dir.join("state")).args(args);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&stderr).unwrap());
        adjust(&mut command);
        let mut process = Process::spawn(&mut command);
        let http = wait_for("the daemon to listen", || {
            assert!(process.exited().is_none(), "the daemon exited: {}", read_text(&stderr));
            let said = read_text(&stderr);
            let (address, _) = said.split_once("listening on http://")?.1.split_once('\n')?;
            UnixStream::connect(&socket).ok()?;
            address.split(['/', ' ', ',']).next()?.parse().ok()
        });
        let daemon = Self { process, socket, http, stderr };
        daemon.status();
        daemon
    }

    /// Starts a daemon that reads this Squid's squid.conf, and its logs from their start.
    pub fn beside(squid: &Squid, args: &[&str]) -> Self {
        Self::joining(squid, &[&["--from-start"], args].concat())
    }

    /// The same, but it reads the logs from their ends, as an installed daemon does.
    pub fn joining(squid: &Squid, args: &[&str]) -> Self {
        let conf = squid.conf();
        let group: &[&str] =
            if geteuid().is_root() { &["--socket-group", squid::USER] } else { &[] };
        Self::start(squid.dir(), &[&["--squid-conf", &conf], group, args].concat())
    }

    pub fn stderr(&self) -> String {
        read_text(&self.stderr)
    }

    pub fn connect(&self) -> UnixStream {
        let stream = UnixStream::connect(&self.socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// One request on the socket, and its reply without the newline.
    pub fn ask(&self, request: &str) -> String {
        let mut stream = self.connect();
        stream.write_all(format!("{request}\n").as_bytes()).unwrap();
        BufReader::new(stream).lines().next().expect("no reply").unwrap()
    }

    pub fn ask_json(&self, request: &str) -> Value {
        let reply = self.ask(request);
        serde_json::from_str(&reply).unwrap_or_else(|error| panic!("{error}: {reply}"))
    }

    pub fn status(&self) -> Value {
        self.ask_json("STATUS")
    }

    /// The first `STATUS` of which `holds` is true.
    #[track_caller]
    pub fn wait_for_status(&self, what: &str, mut holds: impl FnMut(&Value) -> bool) -> Value {
        wait_for(what, || Some(self.status()).filter(&mut holds))
    }

    /// The first `STATUS` that counts at least this many requests.
    #[track_caller]
    pub fn wait_for_requests(&self, requests: u64) -> Value {
        self.wait_for_status("the daemon to count every request", |status| {
            status["actual"]["requests"].as_u64() >= Some(requests)
        })
    }

    /// Waits until it has read all that its logs held when it started. Until then it admits all.
    pub fn caught_up(self) -> Self {
        self.wait_for_status("the daemon to catch up", |status| status["caught_up"] == true);
        self
    }

    /// The body of an HTTP reply, which must be a 200.
    pub fn get(&self, path: &str) -> String {
        let reply = self.request(path, &self.http.to_string());
        assert_eq!(reply.split(' ').nth(1), Some("200"), "{reply}");
        reply.split_once("\r\n\r\n").unwrap().1.to_owned()
    }

    /// The whole HTTP reply.
    pub fn request(&self, path: &str, host: &str) -> String {
        let mut stream = TcpStream::connect(self.http).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        reply
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the daemon said:\n{}", self.stderr());
        }
    }
}
