//! Entry points for `cargo fuzz`, in `tests/fuzz`. They exist only in fuzzing and test builds.
//!
//! Each takes any bytes, and panics if the code under it panics or breaks a promise.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Instant;

use crate::advice::Evidence;
use crate::analysis::Findings;
use crate::cache::request::Batch;
use crate::config::options::Options;
use crate::config::settings::Settings;
use crate::daemon::pipeline::{Parts, Pipeline};
use crate::daemon::socket::protocol::{Command, MAX_LINE_BYTES};
use crate::daemon::state::file::unseal;
use crate::engine::settings::EngineSettings;
use crate::engine::{Engine, defaults};
use crate::ingest::{Ingest, sniff};
use crate::live::LiveHandle;
use crate::policy::registry::Registry;
use crate::report::{Format, Summary};
use crate::squid::conf::SquidConf;
use crate::squid::helper::Question;
use crate::squid::log::{LogFormat, LogSettings};
use crate::squid::profile::Rules;
use crate::squid::swap::{Journal, SwapFile};
use crate::tail::splitter::{Line, Splitter};

const LOG_SEED: &[u8] = include_bytes!("../tests/fuzz/seeds/logs/squid");
const POLICIES: [&str; 4] = ["lru", "gdsf", "lrv", "delayed+auto"];

static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::standard);

/// A small daemon's settings, and the body of its snapshot.
static REAL: LazyLock<(Settings, Vec<u8>)> = LazyLock::new(real_snapshot);

/// Each line is read as a line of access.log, of store.log and of a trace, and then simulated.
pub fn logs(bytes: &[u8]) {
    simulate(bytes, LogFormat::default(), Rules::SquidDefaults);
}

/// The first line is a `logformat` string, and the rest a log.
pub fn logformat(bytes: &[u8]) {
    let (codes, log) = bytes.split_at(memchr::memchr(b'\n', bytes).unwrap_or(bytes.len()));
    if let Ok(format) = String::from_utf8_lossy(codes).parse() {
        simulate(log, format, Rules::SquidDefaults);
    }
}

/// A squid.conf that is accepted must also give a mirror that runs.
pub fn squid_conf(bytes: &[u8]) {
    // An include would read this machine's files.
    let letters: Vec<u8> = bytes.iter().copied().filter(u8::is_ascii_alphabetic).collect();
    if memchr::memmem::find(&letters, b"include").is_none()
        && let Ok(conf) = SquidConf::parse(Path::new("squid.conf"), bytes)
    {
        simulate(LOG_SEED, LogFormat::default(), Rules::Squid(conf.profile));
    }
}

/// What a client sends on the socket. An error must be one line of plain text.
pub fn socket(bytes: &[u8]) {
    for_each_line(bytes, |line| match Command::parse(line) {
        Err(message) => assert!(message.bytes().all(|byte| (b' '..=b'~').contains(&byte))),
        Ok(Command::Admit { url, .. } | Command::Explain { url }) => {
            assert!(!crate::squid::log::url::as_logged(url).is_empty());
        }
        Ok(_) => {}
    });
}

/// What Squid sends to the helper. No URL may turn into anything but one `ADMIT`.
pub fn helper(bytes: &[u8]) {
    for_each_line(bytes, |line| {
        let Some(url) = Question::parse(line).url else { return };
        let mut requests = 0;
        for_each_line(&[b"ADMIT ", &url[..], b"\n"].concat(), |request| {
            assert_eq!(Command::parse(request), Ok(Command::Admit { url: &url, size: None }));
            requests += 1;
        });
        assert_eq!(requests, 1);
    });
}

/// A swap.state, and a swap file.
pub fn swap(bytes: &[u8]) {
    if let Ok(mut journal) = Journal::new(bytes) {
        let sound = journal.by_ref().map(Result::unwrap).count() as u64;
        assert_eq!(sound + journal.damaged(), bytes.len() as u64 / 72 - 1);
    }
    if let Some(file) = SwapFile::parse(bytes) {
        assert!(!file.url.is_empty() && !file.url.contains(&0));
    }
}

/// A state file; and, as the checksum stops nearly all of those, edits to a real snapshot's body.
/// An edit is two bytes of place, a kind and a value.
pub fn snapshot(bytes: &[u8]) {
    let _ = unseal(bytes);
    let (settings, mut body) = (&REAL.0, REAL.1.clone());
    for &[high, low, kind, value] in bytes.as_chunks().0 {
        let place = usize::from(u16::from_be_bytes([high, low])) * body.len() / 0x1_0000;
        match kind % 4 {
            0 => body.insert(place, value),
            1 if body.len() > 1 => _ = body.remove(place),
            _ => body[place] = value,
        }
    }
    let loaded = Parts::load(&body, settings, &REGISTRY);
    assert!(loaded.is_ok() || body != REAL.1);
}

fn real_snapshot() -> (Settings, Vec<u8>) {
    let dir = tempfile::tempdir().unwrap();
    let (log, store_log) = (dir.path().join("access.log"), dir.path().join("store.log"));
    for path in [&log, &store_log] {
        fs::write(path, LOG_SEED).unwrap();
    }
    let options = Options {
        access_log: vec![log],
        store_log: vec![store_log],
        from_start: Some(true),
        policy: POLICIES.map(String::from).to_vec(),
        size: vec!["20KB".parse().unwrap()],
        ..Options::default()
    };
    let settings = options.resolve(None, &REGISTRY).unwrap();
    let mut pipeline = Pipeline::new(Parts::new(&settings, &REGISTRY).unwrap(), &settings);
    pipeline.step(&settings, Instant::now());
    let mut body = Vec::new();
    pipeline.save(&mut body).unwrap();
    (settings, body)
}

fn for_each_line(bytes: &[u8], mut take: impl FnMut(Line)) {
    let mut lines = Splitter::new(MAX_LINE_BYTES);
    for piece in bytes.chunks(1 + bytes.len() % 61).chain([&[][..]]) {
        lines.push(piece);
        while let Some(line) = lines.pop() {
            take(line);
        }
    }
}

fn simulate(log: &[u8], format: LogFormat, rules: Rules) {
    let _ = sniff(log, &format);
    let mut ingest = Ingest::new(LogSettings {
        formats: vec![format],
        has_store_log: true,
        keep_urls: true,
        ..LogSettings::default()
    });
    ingest.silence();
    let mut batch = Batch::default();
    for line in log.split(|&byte| byte == b'\n') {
        let _ = (ingest.access_time_ms(0, line), Ingest::store_time_ms(line));
        ingest.store_line(0, line, &mut batch);
        ingest.access_line(0, line, &mut batch);
    }
    ingest.flush(&mut batch);
    ingest.trace_block(log, &mut batch);
    let input = ingest.stats();
    assert_eq!(input.lines, input.records + input.unparsed);
    assert_eq!(input.records, input.excluded.total() + batch.requests.len() as u64);

    let settings = EngineSettings::new(defaults::pairs(&POLICIES, &[20_000]), rules.stores());
    let mut engine = Engine::new(&settings, &REGISTRY).unwrap();
    engine.feed(&batch);
    let live = LiveHandle::new(&REAL.0.live(0), &REGISTRY).unwrap();
    live.feed(&batch);
    let figures = engine.figures();
    assert!(figures.shadows.iter().all(|it| it.tally.hits <= figures.actual.tally.requests));
    let findings = Findings::default();
    let summary = Summary::of(Evidence::new(input, &figures, &rules, &findings));
    summary.write(Format::Table, &mut std::io::sink()).unwrap();
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    /// `seeds` also holds every input that fuzzing has found a fault with.
    #[test]
    fn every_target_takes_its_seeds_and_seeded_changes_to_them() {
        let targets = [logs, logformat, squid_conf, socket, helper, swap, snapshot];
        let names = ["logs", "logformat", "squid_conf", "socket", "helper", "swap", "snapshot"];
        let mut random = Pcg64::seed_from_u64(1);
        for (target, name) in targets.into_iter().zip(names) {
            let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds").join(name);
            let mut paths: Vec<_> = dir.read_dir().unwrap().map(|it| it.unwrap().path()).collect();
            paths.sort();
            for path in paths {
                let mut bytes = fs::read(path).unwrap();
                for _ in 0..if name == "snapshot" { 300 } else { 60 } {
                    target(&bytes);
                    let place = random.random_range(0..bytes.len());
                    bytes[place] = random.random();
                }
            }
        }
        snapshot(&[]);
    }
}
