//! `squid-lrv check` and `squid-lrv squid-conf`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, admission_lines, first_wiring, htcp_lines, purge_lines};
use crate::support::{error_of, free_address, read_text, squid_lrv, stdout_of};

/// What it printed. It must fail exactly if that has a problem in it.
pub fn check(squid: &Squid, flags: &[&str]) -> String {
    let mut command = squid_lrv(&["check", "--squid-conf", &squid.conf()]);
    let output = command.args(["--socket", &squid.socket()]).args(flags).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(said.contains("PROBLEM").into()), "{said}");
    said
}

#[track_caller]
pub fn assert_finds(said: &str, level: &str, text: &str) {
    let is_it = |line: &str| line.starts_with(level) && line.contains(text);
    assert!(said.lines().any(is_it), "no {level} with {text:?} in\n{said}");
}

/// A Squid that has never run, with empty logs.
fn on_paper(setup: Setup) -> Squid {
    let squid = Squid::prepare(setup);
    for log in ["access.log", "store.log"] {
        fs::write(squid.path(log), "").unwrap();
    }
    squid
}

#[test]
fn a_sound_set_up_passes_and_each_live_fault_is_found() {
    let origin = Origin::start();
    let lines = admission_lines("") + "strip_query_terms off\n";
    let mut squid =
        Squid::start(Setup { extra: lines.clone() + &purge_lines(), ..Setup::default() });
    let _daemon = Daemon::beside(&squid, &[]);
    let url = origin.url(Kind::Cacheable, 100, "a");
    squid.client().hits(&url);
    squid.wait_for_lines(1);
    let via = squid.address.to_string();
    let purging = ["--purge-via", &via];
    let said = check(&squid, &purging);
    // On a loaded machine that one request may have been admitted late.
    let is_fine = |line: &str| line.starts_with("ok") || line.contains("daemon");
    assert!(said.lines().all(|line| is_fine(line) || line.contains("Helpers")), "{said}");
    assert_finds(&said, "ok", "The daemon answers");
    assert_finds(&said, "ok", "accepts PURGE");
    assert_finds(&said, "ok", "swap files are readable");

    let htcp = free_address();
    let clearing = ["--purge-via", &format!("htcp://{htcp}")];
    assert_finds(&check(&squid, &clearing), "PROBLEM", "Cannot send HTCP CLR");
    squid.reconfigure(&format!("{lines}htcp_port {}", htcp.port()));
    assert_finds(&check(&squid, &clearing), "PROBLEM", "HTCP CLR is denied");
    squid.reconfigure(&(first_wiring(&lines) + &htcp_lines(htcp.port())));
    let said = check(&squid, &clearing);
    assert_finds(&said, "ok", "accepts HTCP CLR");
    assert_finds(&said, "ok", "wired safely");
    assert_finds(&said, "warning", "Squid 6 and 7 add a warning");

    squid.reconfigure(&lines.replace("{socket}", "{dir}/other.sock"));
    let said = check(&squid, &purging);
    assert_finds(&said, "PROBLEM", "PURGE is denied");
    assert_finds(&said, "PROBLEM", "but the daemon is at");

    squid.reconfigure(&lines);
    squid.stop();
    fs::set_permissions(squid.socket(), Permissions::from_mode(0o400)).unwrap();
    let said = check(&squid, &purging);
    assert_finds(&said, "PROBLEM", "Cannot send PURGE");
    assert_finds(&said, "PROBLEM", "lrv.sock: it lacks permission");
}

#[test]
fn each_unsafe_or_idle_wiring_is_named() {
    let (ask, refuse) = ("cache deny lrv_get lrv_ask !all", "store_miss deny lrv_refused");
    let cases = [
        ("children-startup=0", "children-startup=1", "kills Squid"),
        ("ttl=0 negative_ttl=0 cache=0", "", "reuses a refusal for 3600 seconds"),
        ("%#>ru", "%URI", "as the log spells it"),
        ("{binary}", "/nonexistent/squid-lrv", "does not exist"),
        (ask, "http_access deny lrv_ask !all", "403"),
        (ask, "cache deny lrv_ask", "stops hits"),
        (ask, "", "No `cache` rule"),
        (ask, &format!("cache allow all\n{ask}"), "bypasses the helper"),
        (ask, &format!("cache allow lrv_get\n{ask}"), "reverses"),
        (ask, &ask.replace("deny", "allow"), "reverses"),
        (ask, &format!("{ask}\ncache deny origin"), "skips `cache deny origin`"),
        (ask, &format!("{ask}\ncache allow origin"), "skips `cache allow origin`"),
        (ask, &format!("{ask}\ncache allow origin\ncache deny all"), "skips `cache deny all`"),
        (refuse, "store_miss deny lrv_ask", "nothing is stored"),
        (" --note admit_", "", "acts on the note `admit no`"),
        (refuse, "", "No `store_miss deny` rule"),
    ];
    let lines = admission_lines("");
    for (from, to, finding) in cases {
        assert!(lines.contains(from), "{from}");
        let squid = on_paper(Setup { extra: lines.replace(from, to), ..Setup::default() });
        assert_finds(&check(&squid, &[]), "PROBLEM", finding);
    }
    for safe in [
        format!("cache deny origin\n{ask}\ncache allow all"),
        "cache deny lrv_get origin lrv_ask !all\ncache allow origin\ncache deny all".to_owned(),
    ] {
        let squid = on_paper(Setup { extra: lines.replace(ask, &safe), ..Setup::default() });
        assert_finds(&check(&squid, &[]), "ok", "wired safely");
    }
}

#[test]
fn what_limits_a_stock_squid_is_explained() {
    let extra = "cache_dir rock {dir}/rock 16\nacl p method PURGE\nhttp_access allow all\n\
         htcp_clr_access allow all"
        .to_owned();
    let squid = on_paper(Setup { store_log: false, extra, ..Setup::default() });
    let line = |rest| format!("1700000000.000 5 ::1 {rest} - HIER_DIRECT/::1 -\n");
    let tunnels = line("TCP_TUNNEL/200 900 CONNECT h:443").repeat(3);
    fs::write(squid.path("access.log"), tunnels + &line("TCP_MISS/200 900 GET http://h/q?"))
        .unwrap();
    let said = check(&squid, &["--live-size", "1GB"]);
    let warnings = [
        "store.log is off",
        "Queries are stripped from the log (25%",
        "mostly HTTPS tunnels (75%",
        "not wired",
        "no daemon is listening",
        "rock cache_dir ignores",
        "above Squid's low watermark of 28.8 MB",
        "other hosts PURGE",
        "other hosts empty the cache",
        "swap.state: No such file",
    ];
    warnings.into_iter().for_each(|warning| assert_finds(&said, "warning", warning));
    assert!(!said.contains("PROBLEM"), "{said}");
}

#[test]
fn a_missing_or_wrong_log_is_a_problem() {
    let squid = Squid::prepare(Setup::default());
    fs::write(
        squid.path("store.log"),
        "1700000000.000 5 ::1 TCP_MISS/200 9 GET http://h/ - A/- -\n",
    )
    .unwrap();
    let said = check(&squid, &[]);
    assert_finds(&said, "PROBLEM", "Cannot read");
    assert_finds(&said, "PROBLEM", "not the kind of log");
}

#[test]
fn squid_conf_prints_the_files_in_config() {
    let printed = stdout_of(&mut squid_lrv(&["squid-conf", "--binary", "/usr/bin/squid-lrv"]));
    let file = |step| read_text(format!("{}/config/squid-{step}.conf", env!("CARGO_MANIFEST_DIR")));
    assert_eq!(printed, ["watch", "admit", "evict"].map(file).join("\n"));
    assert!(
        error_of(&mut squid_lrv(&["squid-conf", "--socket", "/a b"])).contains("without spaces")
    );
}
