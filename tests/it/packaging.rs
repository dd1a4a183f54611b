//! The systemd unit and the Debian package. `tests/install` installs the package for real.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{binary, read_text, stdout_of};

const SYSTEMD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/systemd");

#[test]
fn systemd_finds_the_unit_sound_and_sandboxed() {
    let (dir, shipped) = (TempDir::new().unwrap(), format!("{SYSTEMD}/squid-lrv.service"));
    let unit = dir.path().join("squid-lrv.service");
    let text = read_text(&shipped).replace("/usr/bin/squid-lrv", binary().to_str().unwrap());
    fs::write(&unit, text).unwrap();
    let mut verify = Command::new("systemd-analyze");
    let verified = verify.args(["verify", "--man=no"]).arg(&unit).output().unwrap();
    let said = String::from_utf8_lossy(&verified.stderr);
    assert!(verified.status.success() && !said.contains("squid-lrv"), "{said}");

    // The threshold is in tenths.
    let security = ["security", "--offline=true", "--threshold=20", &shipped];
    stdout_of(Command::new("systemd-analyze").args(security));
}

#[test]
fn the_package_holds_all_that_an_install_needs() {
    let dir = TempDir::new().unwrap();
    let mut build = Command::new(format!("{SYSTEMD}/deb/build"));
    let package = stdout_of(build.arg(binary()).env("CARGO_TARGET_DIR", dir.path()));
    let root = dir.path().join("root");
    stdout_of(Command::new("dpkg-deb").args(["--raw-extract", package.trim()]).arg(&root));

    let version = stdout_of(Command::new(root.join("usr/bin/squid-lrv")).arg("--version"));
    assert_eq!(version.trim(), concat!("squid-lrv ", env!("CARGO_PKG_VERSION")));
    for (file, text) in [
        ("DEBIAN/conffiles", "/etc/squid-lrv/squid-lrv.toml"),
        ("DEBIAN/control", "libc6 (>="),
        ("DEBIAN/postinst", "--ingroup proxy"),
        ("etc/squid-lrv/squid-lrv.toml", "squid_conf"),
        ("lib/systemd/system/squid-lrv.service", "Type=notify"),
        ("usr/share/bash-completion/completions/squid-lrv", "--squid-conf"),
        ("usr/share/zsh/vendor-completions/_squid-lrv", "--squid-conf"),
        ("usr/share/fish/vendor_completions.d/squid-lrv.fish", "squid-conf"),
        ("usr/share/squid-lrv/prometheus/alerts.yml", "alert:"),
    ] {
        assert!(read_text(root.join(file)).contains(text), "no {text} in {file}");
    }
    for (page, text) in [("squid-lrv", "replay"), ("squid-lrv-replay", "report")] {
        let page = root.join(format!("usr/share/man/man1/{page}.1.gz"));
        assert!(stdout_of(Command::new("zcat").arg(page)).contains(text));
    }
}
