use std::fs;
use std::path::Path;

use anyhow::Result;
use clap::{Args, Command, FromArgMatches};

use super::Options;
use super::file::ConfigFile;
use crate::config::settings::{Choice, Settings};
use crate::policy::registry::Registry;
use crate::units::{GB, MB};

const SAMPLE: &str = include_str!("../../../config/squid-lrv.toml");

fn command() -> Command {
    Options::augment_args(Command::new("run").no_binary_name(true))
}

fn parse(bytes: &[u8]) -> Result<Options> {
    ConfigFile::parse(Path::new("/etc/lrv.toml"), bytes).map(|file| file.options)
}

/// `toml` sits beside a squid.conf with a 1 GB cache.
fn resolve(toml: &str, flags: &str) -> Result<Settings> {
    let dir = tempfile::tempdir()?;
    let squid = "cache_dir ufs /none 1024 16 256\naccess_log /l/a.log\ncache_store_log /l/s.log\n";
    fs::write(dir.path().join("squid.conf"), squid)?;
    fs::write(dir.path().join("lrv.toml"), toml)?;
    let flags =
        Options::from_arg_matches(&command().try_get_matches_from(flags.split_whitespace())?)?;
    flags.resolve(Some(&dir.path().join("lrv.toml")), &Registry::standard())
}

fn shadows(settings: &Settings) -> Vec<(&str, u64)> {
    settings.engine.shadows.iter().map(|it| (it.policy.as_str(), it.capacity_bytes)).collect()
}

#[test]
fn the_sample_and_the_manual_have_every_option() {
    let uncommented = SAMPLE.lines().map(|line| match line.strip_prefix('#') {
        Some(rest) if rest.starts_with(char::is_alphabetic) => rest,
        _ => line,
    });
    let text = uncommented.collect::<Vec<_>>().join("\n");
    let manual = include_str!("../../../docs/configuration.md");
    for key in command().get_arguments().map(|flag| flag.get_id().as_str()) {
        assert!(text.contains(&format!("\n{key} = ")), "{key}");
        assert!(manual.contains(&format!("| `{key}` |")), "{key}");
    }
    let all = parse(text.as_bytes()).unwrap();
    assert_eq!(Options::default().or(all.clone()), all);
    assert_eq!(all.clone().or(Options::default()), all);
}

#[test]
fn squid_conf_alone_is_enough() {
    let settings = resolve("squid_conf = 'squid.conf'", "").unwrap();
    assert_eq!(settings.access_logs[0].path, Path::new("/l/a.log"));
    assert_eq!(settings.store_logs, [Path::new("/l/s.log")]);
    assert_eq!((settings.live_bytes, settings.purge.is_some()), (GB, false));
    assert!(settings.listen.value().ip().is_loopback());
    assert!(shadows(&settings).contains(&("lru", 256 * MB)));
    assert!(shadows(&settings).contains(&("gdsf", 4 * GB)));
}

#[test]
fn flags_override_the_file() {
    let toml = "access_log = '/a'\npolicy = 'lru, fifo'\nsize = ['1MB', 4096]\nshow_urls = true";
    let settings = resolve(toml, "").unwrap();
    assert_eq!(shadows(&settings), [("lru", MB), ("lru", 4096), ("fifo", MB), ("fifo", 4096)]);
    assert!(settings.show_urls);
    let settings = resolve(toml, "--size 2MB --show-urls=false --listen 9000").unwrap();
    assert_eq!(shadows(&settings), [("lru", 2 * MB), ("fifo", 2 * MB)]);
    assert!(!settings.show_urls);
    assert_eq!(settings.listen, Choice::Given("127.0.0.1:9000".parse().unwrap()));
}

#[test]
fn the_window_is_a_week_unless_it_is_set_and_each_site_is_listed_once() {
    assert_eq!(resolve("access_log = '/a'", "").unwrap().engine.span_ms, Some(604_800_000));
    let flags = "--site B.example,.a.example,b.example";
    let settings = resolve("access_log = '/a'\nwindow = '1.5 days'", flags).unwrap();
    assert_eq!(settings.engine.span_ms, Some(129_600_000));
    assert_eq!(settings.listed_sites, [".a.example", "b.example"]);
}

#[test]
fn errors_name_the_line_and_the_fix() {
    for (text, line, advice) in [
        ("live-size = '1GB'", 3, "did you mean live_size?"),
        ("polcy = 'lru'", 3, "did you mean policy?"),
        ("[shadows]", 3, "no sections"),
        ("size = [\n'1GB',\n'lots',\n]", 5, "\"lots\" is not a size"),
        ("size = '5%'", 3, "only `replay`"),
        ("policy = [\n\"lru\",\n\"lrw\",\n]", 5, "did you mean lr"),
        ("policy = 'lru:high=200'", 3, "high"),
        ("live = 'unbounded'", 3, "cannot be the live policy"),
        ("logformat = 'fancy'", 3, "fancy"),
        ("squid_conf = ''", 3, "empty"),
        ("store_log = [5]", 3, "takes a path"),
        ("size =\u{a0}'1GB'", 3, "no-break space"),
        ("sample = '150%'", 3, "at most 1"),
        ("listen = '127.0.0.1'", 3, "a host and a port"),
        ("purge_rate = 0", 3, "from 1 to"),
        ("save_interval = -1", 3, "seconds"),
        ("window = 7", 3, "such as 36h or 7d"),
        ("site = 'http://a.example/'", 3, "no scheme"),
        ("from_start = 'maybe'", 3, "boolean"),
        ("memory = ['1GB']", 3, "one value"),
        ("http_port 3128", 3, "--squid-conf"),
        ("access_log = '/b'", 3, "duplicate"),
    ] {
        let error = resolve(&format!("access_log = '/a'\n\n{text}\n"), "").unwrap_err().to_string();
        assert!(error.contains(&format!("lrv.toml, line {line}: ")), "{error}");
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let error = |flags: &str| resolve("", flags).unwrap_err().to_string();
    assert!(error("").contains("--squid-conf"));
    assert!(error("--access-log /a --purge-via 3128").contains("--live-size"));
    assert!(error("--access-log /a --store-log /a").contains("both"));
    assert!(error("--access-log /").contains("is a folder"));
    let sizes: Vec<_> = (1..=1025).map(|size| format!("{size}MB")).collect();
    assert!(
        error(&format!("--access-log /a --policy lru --size {}", sizes.join(","))).contains("1024")
    );
}

#[test]
fn a_live_size_that_has_lost_its_unit_is_refused_unless_a_setting_insists() {
    let beside = |toml: &str| resolve(&format!("squid_conf = 'squid.conf'\n{toml}"), "");
    for toml in ["live_size = 18", "live_size = '10MB'"] {
        assert!(beside(toml).unwrap_err().to_string().contains("under 1% of Squid's 1 GB"));
        assert!(beside(&format!("{toml}\nallow_small_live_size = true")).is_ok());
    }
    assert!(beside("live_size = '11MB'").is_ok());
    let blind = resolve("", "--access-log /a --purge-via 3128 --live-size 18");
    assert!(blind.unwrap_err().to_string().contains("write a unit"));
}

#[test]
fn a_purge_route_names_its_protocol() {
    for (given, meant) in [
        ("3128", "127.0.0.1:3128"),
        ("drop://127.0.0.1", "drop://127.0.0.1:3128"),
        ("htcp://127.0.0.1", "htcp://127.0.0.1:4827"),
        ("htcp://[::1]:99/", "htcp://[::1]:99"),
        ("htcp://99", "htcp://127.0.0.1:99"),
    ] {
        let settings = resolve("squid_conf = 'squid.conf'", &format!("--purge-via {given}"));
        assert_eq!(settings.unwrap().purge.unwrap().via.to_string(), meant);
    }
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    let text = "# caf\u{e9}\nsize = '1GB'\nsocket = 'caf\u{e9}.sock'\n";
    let expected = parse(text.as_bytes()).unwrap();
    assert_eq!(expected.socket.as_deref(), Some(Path::new("/etc/caf\u{e9}.sock")));
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.replace('\n', "\r").into_bytes(),
        [b"# caf\xe9\n", text.as_bytes(), b"\x1a"].concat(),
    ] {
        assert_eq!(parse(&bytes).unwrap(), expected);
    }
    let error = parse(b"# caf\xe9\nsocket = 'caf\xe9'").unwrap_err().to_string();
    assert!(error.contains("line 2: this is not UTF-8"), "{error}");
}
