//! The helper on its own, with the test in the place of Squid and of the daemon.

use std::io::{BufRead, BufReader, Lines, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{ChildStdout, Stdio};

use nix::sys::signal::Signal;

use crate::support::watched::Watched;
use crate::support::{PATIENCE, Process, open_dir, squid_lrv, wait_for, wait_until};

/// Longer than any test, so that only a helper that does not wait can pass.
const FOR_EVER: &str = "--deadline-ms=600000";

struct Helper {
    process: Process,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Helper {
    fn start(socket: &str, flags: &[&str]) -> Self {
        let mut command = squid_lrv(&["helper", "--socket", socket]);
        command.args(flags).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut process = Process::spawn(&mut command);
        Self { replies: BufReader::new(process.0.stdout.take().unwrap()).lines(), process }
    }

    fn send(&mut self, text: impl AsRef<[u8]>) {
        self.process.0.stdin.as_mut().unwrap().write_all(text.as_ref()).unwrap();
    }

    fn reply(&mut self) -> String {
        self.replies.next().expect("the helper exited").unwrap()
    }

    fn admits(&mut self, url: &str) -> bool {
        self.send(format!("7 {url} -\n"));
        let reply = self.reply();
        assert!(["7 OK admit=yes", "7 OK admit=no"].contains(&&*reply), "{reply}");
        reply.ends_with("yes")
    }
}

/// A socket whose other end is the test.
fn stand_in() -> (tempfile::TempDir, String, UnixListener) {
    let dir = open_dir();
    let path = dir.path().join("lrv.sock").display().to_string();
    let listener = UnixListener::bind(&path).unwrap();
    (dir, path, listener)
}

/// Answers any reports, and returns the next question.
fn next_question(daemon: &mut BufReader<UnixStream>) -> String {
    daemon.get_ref().set_read_timeout(Some(PATIENCE)).unwrap();
    loop {
        let line = daemon.lines().next().unwrap().unwrap();
        if !line.starts_with("HELPER ") {
            return line;
        }
        daemon.get_ref().write_all(b"OK\n").unwrap();
    }
}

#[test]
fn every_line_gets_one_reply_and_only_the_end_of_input_ends_it() {
    let mut watched = Watched::start(&["--live", "delayed+lru"]);
    watched.log_misses(&["http://h/~a%20b"]);
    let mut helper = Helper::start(&watched.socket(), &[FOR_EVER]);
    let long = format!("5 http://h/{} -", "x".repeat(200_000));
    let exchanges: [(&[u8], &str); 9] = [
        (b"0 http://h/%7Ea%2520b -", "0 OK admit=yes"),
        (b"1 http://h/%7Ea%2520c -", "1 OK admit=no"),
        (b"2 http://h/x%20STATUS -", "2 OK admit=yes"),
        (b"3 \xFF\0", "3 OK admit=yes"),
        (b"4", "4 OK admit=yes"),
        (long.as_bytes(), "5 OK admit=yes"),
        (b"", "OK admit=yes"),
        (b"http://h/x%0ASTATUS -", "OK admit=no"),
        (b"8 http://h/unfinished", "8 OK admit=no"),
    ];
    helper.send(exchanges.map(|(line, _)| line).join(&b'\n'));
    drop(helper.process.0.stdin.take());
    let replies: Vec<String> = helper.replies.map(Result::unwrap).collect();
    assert_eq!(replies, exchanges.map(|(_, reply)| reply));
    assert!(wait_for("the helper to exit", || helper.process.exited()).success());
    assert_eq!(watched.daemon.status()["steering"]["socket"]["errors"], 0);
}

#[test]
fn it_admits_while_the_daemon_is_away_and_then_says_how_often() {
    let args = ["--live", "delayed+lru"];
    let mut watched = Watched::start(&args);
    let mut helper = Helper::start(&watched.socket(), &[FOR_EVER]);
    assert!(!helper.admits("http://h/a"));
    watched.daemon.process.end(Signal::SIGKILL);
    let mut admitted = (0..5).filter(|_| helper.admits("http://h/a")).count();
    assert_eq!(admitted, 5);

    watched.restart(&args);
    wait_until("the helper to reconnect", || {
        let admits = helper.admits("http://h/a");
        admitted += usize::from(admits);
        !admits
    });
    let figures = &watched.daemon.status()["steering"]["helper"];
    assert_eq!(*figures, serde_json::json!({"connected": 1, "fail_opens": admitted}));
}

#[test]
fn a_stuck_daemon_is_waited_for_once_and_its_late_answer_is_dropped() {
    let (_dir, path, listener) = stand_in();
    let mut helper = Helper::start(&path, &[]);
    assert!((0..50).all(|object| helper.admits(&format!("http://h/{object}"))));
    let mut daemon = BufReader::new(listener.accept().unwrap().0);
    assert_eq!(next_question(&mut daemon), "ADMIT http://h/0");
    daemon.get_ref().write_all(b"NO late\n").unwrap();

    std::thread::scope(|scope| {
        let question = scope.spawn(|| next_question(&mut daemon));
        wait_until("the helper to ask again", || {
            assert!(helper.admits("http://h/again"));
            question.is_finished()
        });
        assert_eq!(question.join().unwrap(), "ADMIT http://h/again");
    });
}

#[test]
fn only_a_plain_no_refuses() {
    let (_dir, path, listener) = stand_in();
    let mut helper = Helper::start(&path, &[FOR_EVER]);
    helper.send((0..5).map(|channel| format!("{channel} http://h/ -\n")).collect::<String>());
    let mut daemon = BufReader::new(listener.accept().unwrap().0);
    (0..5).for_each(|_| assert_eq!(next_question(&mut daemon), "ADMIT http://h/"));
    daemon.get_ref().write_all(b"ERR no\nNOT so\nNO rule\n\xFF\nNO half a li").unwrap();
    drop(daemon);
    let answers =
        ["0 OK admit=yes", "1 OK admit=yes", "2 OK admit=no", "3 OK admit=yes", "4 OK admit=yes"];
    assert_eq!(answers.map(|_| helper.reply()), answers);
}
