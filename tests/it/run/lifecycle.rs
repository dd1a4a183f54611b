//! Starting, reloading and stopping.

use std::fs::File;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;

use nix::sys::signal::Signal;

use super::{Site, metric, requests_by_policy};
use crate::support::daemon::Daemon;
use crate::support::logs::{append, assert_same_figures, replay};
use crate::support::{PATIENCE, error_of, squid_lrv, wait_until};

#[test]
fn a_reload_keeps_unchanged_shadows_warm_and_a_bad_one_changes_nothing() {
    let mut site = Site::new();
    site.configure("policy = ['lru', 'fifo']\nsize = '2MB'");
    let daemon = site.start();
    site.write(1000);
    daemon.wait_for_requests(1000);

    site.configure("policy = ['lru', 'gdsf']\nsize = '2MB'");
    daemon.process.signal(Signal::SIGHUP);
    wait_until("the reload", || daemon.stderr().contains("reloaded"));
    site.write(500);
    daemon.wait_for_requests(1500);

    site.configure("policy = ['lfuda']\nsize = 'large'");
    daemon.process.signal(Signal::SIGHUP);
    wait_until("the refusal", || daemon.stderr().contains("lrv.toml, line 3"));
    site.write(500);
    let status = daemon.wait_for_requests(2000);
    assert_eq!(requests_by_policy(&status), [("lru", 2000), ("gdsf", 1000)]);
    let replayed = replay(&[&site.log(), "--policy", "lru", "--size", "2MB"]);
    // A forecast also draws on the other shadows.
    let counts = |mut figures: serde_json::Value| {
        figures["shadows"][0]["forecast"].take();
        figures["shadows"][0].take()
    };
    assert_eq!(counts(status), counts(replayed));
}

#[test]
fn systemd_hears_of_each_phase() {
    let site = Site::new();
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 256];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let mut daemon = Daemon::start_with(site.dir(), &["--access-log", &site.log()], |command| {
        command.env("NOTIFY_SOCKET", site.path("notify"));
    });
    assert_eq!(hear(), "READY=1\n");
    daemon.process.signal(Signal::SIGHUP);
    assert!(hear().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert_eq!(hear(), "READY=1\n");
    assert!(daemon.process.end(Signal::SIGINT).success());
    assert_eq!(hear(), "STOPPING=1\n");
    assert!(!daemon.socket.exists());
}

#[test]
fn standard_input_is_read_to_its_last_byte() {
    let mut site = Site::new();
    site.write(5000);
    let shadows = ["--policy", "lrv", "--size", "2MB"];
    let args = [&["--access-log", "-"], &shadows[..]].concat();
    let mut daemon = Daemon::start_with(site.dir(), &args, |it| _ = it.stdin(Stdio::piped()));
    let text = std::fs::read_to_string(site.log()).unwrap();
    daemon.process.0.stdin.take().unwrap().write_all(text.trim_end().as_bytes()).unwrap();
    let replayed = replay(&[&[site.log().as_str()], &shadows[..]].concat());
    assert_same_figures(&daemon.wait_for_requests(5000), &replayed);
}

#[test]
fn a_messy_log_reads_as_it_does_in_replay() {
    let mut site = Site::new();
    append(
        site.log(),
        &format!("\u{feff}{}\n\n", site.logs.next(100).access.replace('\n', "\r\n")),
    );
    append(site.log(), &format!("{}\nnot a log line\nhalf a l", "x".repeat(3 << 20)));
    let file = File::options().append(true).open(site.log()).unwrap();
    file.set_len(file.metadata().unwrap().len() + 100_000).unwrap();
    site.write(400);
    site.configure("policy = 'lru'\nsize = '2MB'\nfrom_start = true");
    let daemon = site.start();
    let status = daemon.wait_for_requests(500);
    assert_same_figures(&status, &replay(&[&site.log(), "--policy", "lru", "--size", "2MB"]));
    assert_eq!(status["input"]["unparsed"], 2);
    assert_eq!(metric(&daemon, "lrv_log_nul_bytes_total{log=\"access\"}"), 100_000.0);
}

#[test]
fn what_cannot_run_is_refused_with_the_reason() {
    let site = Site::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for (flags, reason) in [
        (["--policy", "belady"], "replay"),
        (["--size", "5%"], "only `replay`"),
        (["--live", "gdsf"], "cannot be the live policy"),
        (["--listen", &address], "cannot listen"),
        (["--config", &site.path("absent.toml")], "absent.toml"),
        (["--state-dir", &site.log()], "--state-dir"),
    ] {
        let common = ["run", "--access-log", &site.log(), "--socket", &site.path("lrv.sock")];
        let error = error_of(squid_lrv(&common).args(flags));
        assert!(error.contains(reason), "{flags:?}: {error}");
    }
}
