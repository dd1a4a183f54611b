//! The socket and its client commands, on made-up logs.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::watched::Watched;
use crate::support::{error_of, example, squid_lrv, stdout_of, wait_until};

const ARGS: &[&str] = &["--live", "delayed+lru", "--live-size", "1MB"];

/// `a` and `b` are resident, `b` is the next victim, and `c` has been seen once.
fn warm() -> Watched {
    let mut watched = Watched::start(ARGS);
    watched.log_misses(&["b", "b", "a", "a", "c"].map(|name| format!("http://h/{name}")));
    watched
}

#[test]
fn pipelined_requests_are_answered_in_order_and_change_nothing() {
    let watched = warm();
    let exchanges = [
        ("ADMIT http://h/new", "NO rule delayed"),
        ("ADMIT http://h/new 100\r", "NO rule delayed"),
        ("ADMIT http://h/c", "YES accepted"),
        ("VICTIMS 1", r#"[{"url":"http://h/b","size":1000,"value":0.0}]"#),
        ("admit http://h/a", "YES held"),
        ("ADMIT http://h/new?q", "YES stripped_query"),
        ("ADMIT ftp://me:secret@h/", "YES unloggable"),
        (&format!("ADMIT http://h/{}", "x".repeat(9000)), "YES unloggable"),
        (&format!("ADMIT {}", "x".repeat(1 << 20)), "ERR the line is longer than 65536 bytes"),
        ("VICTIMS 10001", "ERR usage: VICTIMS n, where n is at most 10000"),
        ("", "ERR unknown command: try ADMIT, VICTIMS, EXPLAIN or STATUS"),
        ("ADMIT http://h/new", "NO rule delayed"),
    ];
    let mut stream = watched.daemon.connect();
    stream.write_all(exchanges.map(|(request, _)| request).join("\n").as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let replies: Vec<String> = BufReader::new(stream).lines().map(Result::unwrap).collect();
    assert_eq!(replies, exchanges.map(|(_, reply)| reply));

    let explained = watched.daemon.ask_json("EXPLAIN http://h/b");
    let fields = ["count", "age", "state", "decision", "reason"].map(|name| &explained[name]);
    assert_eq!(json!(fields), json!([2, 3.0, "resident", "YES", "held"]));
    let status = watched.daemon.status();
    assert_eq!((&status["live"]["requests"], &status["live"]["objects"]), (&json!(5), &json!(2)));
    assert_eq!(status["steering"]["socket"]["errors"], 3);
}

#[test]
fn the_live_cache_survives_a_restart_and_a_change_of_policy() {
    let mut watched = warm();
    watched.daemon.process.end(Signal::SIGTERM);
    assert!(!watched.daemon.socket.exists());
    watched.restart(&["--live", "delayed:hits=2+lrv", "--live-size", "2MB"]);
    assert_eq!(watched.daemon.ask("ADMIT http://h/c"), "NO rule delayed");
    watched.log_misses(&["http://h/c"]);
    assert_eq!(watched.daemon.ask("ADMIT http://h/c"), "YES accepted");
    assert_eq!(watched.daemon.ask_json("VICTIMS 9").as_array().unwrap().len(), 2);
}

#[test]
fn an_unreadable_log_admits_everything() {
    let watched = Watched::start(&[ARGS, &["--store-log", "/nonexistent/store.log"]].concat());
    assert_eq!(watched.daemon.ask("ADMIT http://h/new"), "YES behind");
}

#[test]
fn a_client_that_never_reads_blocks_nobody() {
    let watched = warm();
    let _deaf = ["STATUS\n", "ADMIT http://h/a\n"].map(|request| {
        let mut stream = watched.daemon.connect();
        stream.set_nonblocking(true).unwrap();
        let mut refusals = 0;
        wait_until("the daemon to stop reading", || {
            while stream.write(request.repeat(100).as_bytes()).is_ok() {
                refusals = 0;
            }
            refusals += 1;
            refusals > 20
        });
        stream
    });
    assert_eq!(watched.daemon.ask("ADMIT http://h/c"), "YES accepted");
    assert_eq!(watched.daemon.status()["live"]["requests"], 5);
}

#[test]
fn a_connection_past_the_limit_is_told_so() {
    let watched = warm();
    let open = |status: &Value| status["steering"]["socket"]["open_connections"] == 1;
    watched.daemon.wait_for_status("earlier connections to close", open);
    let held: Vec<_> = (0..256).map(|_| watched.daemon.connect()).collect();
    let mut refusal = String::new();
    watched.daemon.connect().read_to_string(&mut refusal).unwrap();
    assert_eq!(refusal, "ERR too many connections: the limit is 256\n");
    drop(held);
    let status = || squid_lrv(&["status", "--socket", &watched.socket()]).output().unwrap().status;
    wait_until("room for another", || status().success());
}

#[test]
fn only_a_dead_daemons_socket_is_replaced() {
    let mut watched = warm();
    assert_eq!(fs::metadata(watched.socket()).unwrap().mode() & 0o7777, 0o660);
    let second = |socket: &str| {
        let (log, state) = (watched.path("access.log"), watched.path("other"));
        let places = ["--access-log", &log, "--state-dir", &state, "--socket", socket];
        error_of(squid_lrv(&["run", "--listen", "127.0.0.1:0"]).args(places))
    };
    assert!(second(&watched.socket()).contains("another daemon"));
    assert!(second(&watched.path("access.log")).contains("is not a socket"));
    symlink("nowhere", watched.path("link")).unwrap();
    assert!(second(&watched.path("link")).contains("is not a socket"));
    assert!(second(&watched.path(&"x".repeat(200))).contains("too long"));
    assert!(fs::metadata(watched.path("access.log")).unwrap().is_file());
    assert_eq!(watched.daemon.ask("ADMIT http://h/a"), "YES held");

    watched.daemon.process.end(Signal::SIGKILL);
    assert!(watched.daemon.socket.exists());
    watched.restart(ARGS);
    assert_eq!(watched.daemon.ask("ADMIT http://h/a"), "YES held");
}

#[test]
fn the_clients_print_what_the_daemon_says() {
    let watched = warm();
    let socket = watched.socket();
    let run = |args: &[&str]| stdout_of(squid_lrv(args).args(["--socket", &socket]));
    assert_eq!(run(&["admit", "http://h/new", "4KB"]), "NO rule delayed\n");
    assert!(run(&["victims"]).ends_with("1000 B  http://h/a\n"));
    assert!(run(&["explain", "http://h/c"]).contains("state     ghost\ncount     1\n"));
    assert!(run(&["status"]).contains("Live cache   delayed+lru at 1 MB, simulated"));
    let status: Value = serde_json::from_str(&run(&["status", "--format", "json"])).unwrap();
    assert_eq!(status["actual"]["requests"], 5);

    let fail = |args: &[&str]| error_of(&mut squid_lrv(args));
    assert!(fail(&["admit", "http://h/a\nSTATUS", "--socket", &socket]).contains("one word"));
    assert!(fail(&["victims", "99999", "--socket", &socket]).contains("at most 10000"));
    assert!(fail(&["status", "--socket", &watched.path("none")]).contains("no daemon"));
}

#[test]
fn the_example_client_runs() {
    let watched = warm();
    let mut client = Command::new(example("socket_client"));
    let said = stdout_of(client.args([&watched.socket(), "http://h/a", "http://h/new"]));
    let wanted = "http://h/a: YES held\nhttp://h/new: NO rule delayed\n\
                  next victim: http://h/b (1000 bytes)\n";
    assert_eq!(said, wanted);
}
