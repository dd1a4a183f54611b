//! Whether the logs can be read, and what their last lines show.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use super::Findings;
use crate::cache::request::{Batch, Facts, Request};
use crate::config::settings::Settings;
use crate::daemon::earlier_hits::files;
use crate::ingest::{self, Ingest, Kind, Sniffed};
use crate::squid::conf::SquidConf;
use crate::squid::log::{Exclusion, InputStats, LogFormat, LogSettings};
use crate::squid::wiring::STORE_LOG_LINES;
use crate::tail::STDIN;
use crate::units::MB;

/// How much of the end of each log is read.
const SAMPLE_BYTES: u64 = 4 * MB;

/// Returns the URL of a recent request.
pub(super) fn check(
    settings: &Settings,
    squid: Option<&SquidConf>,
    findings: &mut Findings,
) -> Option<Vec<u8>> {
    let mut ingest = Ingest::new(LogSettings {
        formats: settings.access_logs.iter().map(|log| log.format.clone()).collect(),
        keep_urls: true,
        strips_queries: settings.strips_queries,
        ..LogSettings::default()
    });
    ingest.silence();
    let mut batch = Batch::default();
    for (index, log) in settings.access_logs.iter().enumerate() {
        for path in files(&log.path) {
            if let Some(lines) = sample(&path, Kind::AccessLog, &log.format, findings) {
                ingest.access_block(index, &lines, &mut batch);
            }
        }
    }
    for path in settings.store_logs.iter().flat_map(|pattern| files(pattern)) {
        sample(&path, Kind::StoreLog, &LogFormat::default(), findings);
    }
    if settings.store_logs.is_empty() {
        let line = STORE_LOG_LINES.lines().last().unwrap_or_default();
        let flag = if squid.is_some() { "" } else { ", and give its path as --store-log" };
        findings.warn(
            "store.log is off, so sizes, cacheability and what Squid holds are guessed.",
            format!("add this to squid.conf{flag}:\n{line}"),
        );
    }
    check_traffic(settings, ingest.stats(), findings);
    let is_whole = |request: &&Request| !request.facts.has(Facts::STRIPPED_QUERY);
    batch.requests.iter().rfind(is_whole).map(|request| batch.url(request.url).to_vec())
}

/// The last lines of a log, if it is of the kind that it should be.
fn sample(path: &Path, kind: Kind, format: &LogFormat, findings: &mut Findings) -> Option<Vec<u8>> {
    let shown = path.display();
    // Reading a pipe would take lines from the daemon.
    if path == Path::new(STDIN) || fs::metadata(path).is_ok_and(|it| !it.is_file() && !it.is_dir())
    {
        findings.fine(format!("{shown} is a stream, and was left unread."));
        return None;
    }
    let lines = last_lines(path).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => "run as a user in the log's group (`proxy` on Debian).",
            _ => "check the path, and that Squid has been started with this squid.conf.",
        };
        findings.problem(format!("Cannot read {shown}: {error}."), fix);
    });
    let lines = lines.ok()?;
    match ingest::sniff(&lines, format) {
        Sniffed::Empty => findings.fine(format!("{shown} is readable, and empty so far.")),
        Sniffed::Known { kind: found, .. } if found == kind => {
            findings.fine(format!("{shown} is readable, and its format is understood."));
            return Some(lines);
        }
        Sniffed::Known { .. } => findings.problem(
            format!("{shown} is not the kind of log that it is given as."),
            "give access.log to --access-log, and store.log to --store-log.",
        ),
        Sniffed::Foreign(advice) => findings.problem(format!("{shown} {advice}."), ""),
    }
    None
}

fn last_lines(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = File::open(path)?;
    let start = file.metadata()?.len().saturating_sub(SAMPLE_BYTES);
    file.seek(SeekFrom::Start(start))?;
    let mut bytes = Vec::new();
    file.take(SAMPLE_BYTES).read_to_end(&mut bytes)?;
    if start > 0 {
        bytes.drain(..memchr::memchr(b'\n', &bytes).unwrap_or(0));
    }
    Ok(bytes)
}

fn check_traffic(settings: &Settings, stats: &InputStats, findings: &mut Findings) {
    let percent = |part: u64, whole: u64| 100.0 * part as f64 / whole.max(1) as f64;
    // The last line may be half written.
    if stats.unparsed > 1 && percent(stats.unparsed, stats.lines) >= 1.0 {
        findings.warn(
            format!("{} of the last {} lines do not parse.", stats.unparsed, stats.lines),
            "if the format has not just changed, give it as --logformat.",
        );
    }

    stats.caveats.values().for_each(|caveat| findings.warn(caveat, ""));

    let shows_queries = settings.access_logs.iter().all(|log| log.format.shows_queries());
    let stripped = stats.stripped_queries;
    if settings.strips_queries && !shows_queries && (settings.squid_conf.is_some() || stripped > 0)
    {
        findings.warn(
            format!(
                "Queries are stripped from the log ({:.0}% of recent requests). Such objects are told \
                 apart by size or by store.log, which widens the forecasts. They are always \
                 admitted, and can be purged only by way of swap.state.",
                percent(stripped, stats.records)
            ),
            "`strip_query_terms off` in squid.conf logs them, and with them any token in a URL.",
        );
    }

    let bytes = stats.breakdown.cells().fold(0, |sum: u64, cell| sum.saturating_add(cell.3.bytes));
    let by_requests = percent(stats.excluded[Exclusion::Tunnel], stats.records);
    let by_bytes = percent(stats.excluded_bytes[Exclusion::Tunnel], bytes);
    if by_requests.max(by_bytes) > 50.0 {
        findings.warn(
            format!(
                "The traffic is mostly HTTPS tunnels ({by_requests:.0}% of recent requests, \
                 {by_bytes:.0}% of bytes). No size or policy can cache those."
            ),
            "none here. Squid can cache HTTPS only if it decrypts it (ssl_bump).",
        );
    }
}
