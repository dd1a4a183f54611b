//! The HTTP server's routes and limits.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::daemon::Daemon;
use crate::support::watched::Watched;
use crate::support::{PATIENCE, open_dir};

fn connect(daemon: &Daemon, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(daemon.http).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

fn reply(mut stream: TcpStream) -> String {
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

fn status(stream: TcpStream) -> String {
    reply(stream).split(' ').nth(1).unwrap_or("no reply").to_owned()
}

#[test]
fn the_status_page_is_served_only_under_our_own_names() {
    let watched = Watched::start(&["--allow-host", "proxy1.example"]);
    for (path, host, expected) in [
        ("/", "127.0.0.1:9843", "200"),
        ("/", "[::1]", "200"),
        ("/", "LocalHost:1", "200"),
        ("/", "proxy1.example.:9843", "200"),
        ("/", "rebound.example:9843", "403"),
        ("/", "127.0.0.1.rebound.example", "403"),
        ("/metrics", "scraped.example", "200"),
    ] {
        assert_eq!(watched.daemon.request(path, host).split(' ').nth(1), Some(expected), "{host}");
    }
}

#[test]
fn bad_clients_are_refused_and_block_nobody() {
    let dir = open_dir();
    let log = dir.path().join("access.log");
    fs::write(&log, "").unwrap();
    let daemon = Daemon::start(dir.path(), &["--access-log", log.to_str().unwrap()]);

    let oversized = format!("GET / HTTP/1.1\r\nCookie: {}\r\n\r\n", "a".repeat(40_000));
    for (request, expected) in [
        ("GET /healthz?verbose HTTP/1.1\r\n\r\n", "200"),
        ("GET / HTTP/1.1\r\n\r\n", "200"),
        ("GET /nothing HTTP/1.1\r\n\r\n", "404"),
        ("POST /metrics HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n", "405"),
        ("hello\r\n\r\n", "400"),
        (&oversized, "431"),
    ] {
        assert_eq!(status(connect(&daemon, request)), expected, "{request:.40}");
    }
    assert!(reply(connect(&daemon, "HEAD /metrics HTTP/1.1\r\n\r\n")).ends_with("\r\n\r\n"));

    let mut idle = Vec::from_iter((0..200).map(|_| connect(&daemon, "")));
    let slow = connect(&daemon, "GET /metrics HT");
    assert_eq!(daemon.get("/healthz"), "ok\n");
    assert_eq!(status(idle.swap_remove(0)), "503");
    assert_eq!(status(slow), "408");
}
