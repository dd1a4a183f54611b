//! `squid-lrv demo`, with nothing around it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;

use nix::sys::signal::Signal;

use crate::support::{Process, open_dir, read_text, squid_lrv, stdout_of, wait_for};

#[test]
fn two_demos_print_tables_serve_metrics_and_leave_nothing() {
    let (scratch, output) = (open_dir(), open_dir());
    let demo = |args: &[&str]| {
        let mut command = squid_lrv(args);
        command.env_clear().env("TMPDIR", scratch.path());
        command
    };
    let printed = output.path().join("stdout");
    let mut first = Process::spawn(demo(&["demo"]).stdout(File::create(&printed).unwrap()));
    let text = wait_for("a table", || Some(read_text(&printed)).filter(|it| it.contains("gdsf")));
    let address = text.split_once("http://").unwrap().1.split_once("/metrics").unwrap().0;
    let [metrics, page] = ["/metrics", "/"].map(|path| {
        let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        reply
    });
    assert!(text.contains("simulated Squid") && page.contains("one that we simulate"));
    let hits = metrics.lines().find_map(|line| line.strip_prefix("lrv_squid_hits_total "));
    assert!(hits.unwrap().parse::<f64>().unwrap() > 10_000.0);

    // The first has the default port, unless something else had it already.
    let second = stdout_of(&mut demo(&["demo", "--seconds", "0"]));
    assert!(second.contains("lrv") && second.contains("/metrics") && !second.contains(address));

    assert!(first.end(Signal::SIGINT).success());
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}
