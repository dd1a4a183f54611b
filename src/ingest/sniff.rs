//! Tells what kind of file some bytes come from.

use std::borrow::Cow;

use memchr::memmem;

use super::trace::Columns;
use crate::squid::log::{LogFormat, line, store};

/// How many lines decide whether a file is a trace.
const OPENING_LINES: usize = 200;

/// A kind of input that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    AccessLog,
    StoreLog,
    Trace,
}

/// What the first lines of a file show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sniffed {
    /// There are only blank lines.
    Empty,
    Known {
        kind: Kind,
        first_time_ms: u64,
    },
    /// What it looks like, and what to do about it.
    Foreign(&'static str),
}

/// Looks at whole lines from the start of a file.
pub(crate) fn sniff(head: &[u8], format: &LogFormat) -> Sniffed {
    if let Some(advice) = foreign_encoding(head) {
        return Sniffed::Foreign(advice);
    }
    let mut lines = lines(head);
    let opening: Vec<_> = lines.by_ref().take(OPENING_LINES).collect();
    let Some(first) = opening.first() else { return Sniffed::Empty };
    let known = |(kind, first_time_ms)| Sniffed::Known { kind, first_time_ms };
    let trace = || as_trace(&opening);
    // A container mixes cache.log into the access log, so one record anywhere is enough.
    earliest(opening.iter().filter_map(|line| as_log(line, format)))
        .map(known)
        .or_else(|| trace().filter(|it| matches!(it, Sniffed::Known { .. })))
        .or_else(|| earliest(lines.filter_map(|line| as_log(&line, format))).map(known))
        .or_else(trace)
        .unwrap_or_else(|| Sniffed::Foreign(describe(first, format).unwrap_or(UNKNOWN)))
}

/// The first record's kind, and the earliest of the first few times, as one may be wrong.
fn earliest(mut records: impl Iterator<Item = (Kind, u64)>) -> Option<(Kind, u64)> {
    let (kind, time_ms) = records.next()?;
    Some((kind, records.take(3).filter(|it| it.0 == kind).fold(time_ms, |min, it| min.min(it.1))))
}

fn as_log(line: &[u8], format: &LogFormat) -> Option<(Kind, u64)> {
    match format.parse(line, &mut Vec::new()) {
        Some(record) => Some((Kind::AccessLog, record.time_ms)),
        None => Some((Kind::StoreLog, store::find(line)?.time_ms)),
    }
}

/// Three numbers could be anything, so most lines must have them.
fn as_trace(lines: &[Cow<'_, [u8]>]) -> Option<Sniffed> {
    let columns = match Columns::of(lines) {
        Ok(columns) => columns,
        Err(_) if describe(&lines[0], &LogFormat::default()).is_some() => return None,
        Err(advice) => return Some(Sniffed::Foreign(advice)),
    };
    let rows = || lines.iter().filter(|line| !columns.is_filler(line));
    let requests = || rows().filter_map(|line| columns.parse(line, 0));
    let Some(first) = rows().next() else {
        return columns.has_heading().then_some(Sniffed::Foreign("has a heading, but no requests"));
    };
    if has_squid_words(first) {
        return None;
    }
    match requests().next().filter(|_| 2 * requests().count() >= rows().count()) {
        Some(request) => Some(Sniffed::Known { kind: Kind::Trace, first_time_ms: request.time_ms }),
        None if !columns.has_heading() && describe(first, &LogFormat::default()).is_some() => None,
        None => rows()
            .find(|row| columns.parse(row, 0).is_none())
            .and_then(|row| columns.fault(row))
            .map(Sniffed::Foreign),
    }
}

/// The columns of the trace that starts with these whole lines.
pub(super) fn trace_columns(head: &[u8]) -> Columns {
    Columns::of(&Vec::from_iter(lines(head).take(OPENING_LINES))).unwrap_or_default()
}

fn lines(head: &[u8]) -> impl Iterator<Item = Cow<'_, [u8]>> {
    head.split(|&byte| byte == b'\n').map(line::unwrap).filter(|line| !line.is_empty())
}

const UNKNOWN: &str = "looks like neither a Squid log nor a `time id size` trace: if it is a log \
                       in a format of your own, give that with --logformat or --squid-conf";

fn foreign_encoding(head: &[u8]) -> Option<&'static str> {
    const UTF16: &str = "looks like UTF-16 text: convert it with `iconv -f UTF-16 -t UTF-8`";
    match head {
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => Some(UTF16),
        [1..=0x7F, 0, 1..=0x7F, 0, ..] | [0, 1..=0x7F, 0, 1..=0x7F, ..] => Some(UTF16),
        [b'P', b'K', 3, 4, ..] => Some("looks like a zip archive: unpack it first"),
        [0x04, 0x22, 0x4D, 0x18, ..] => Some("looks like lz4 data: pipe it through `lz4 -dc`"),
        _ if head.starts_with(b"LPKSHHRH") => {
            Some("looks like a systemd journal: pipe `journalctl --file` into `replay -`")
        }
        _ if head.get(257..262) == Some(b"ustar") => {
            Some("looks like a tar archive: unpack it first")
        }
        _ if !head.trim_ascii().contains(&b'\n') && head.trim_ascii().contains(&b'\r') => {
            Some("has lines that end in a bare carriage return: convert it with `tr '\\r' '\\n'`")
        }
        _ => None,
    }
}

fn has(line: &[u8], text: &str) -> bool {
    memmem::find(line, text.as_bytes()).is_some()
}

fn has_squid_words(line: &[u8]) -> bool {
    has(line, "TCP_") || has(line, "HIER_") || has(line, " GET ") && has(line, "://")
}

/// What a line that is no access-log record looks like, and what to do about it.
pub(super) fn describe(line: &[u8], format: &LogFormat) -> Option<&'static str> {
    let dated = matches!(line, [b'1' | b'2', _, _, _, b'/', _, _, b'/', _, _, b' ', ..]);
    let is_control = |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    Some(if dated && has(line, "| ") {
        "looks like Squid's cache.log, which holds no requests: give access.log"
    } else if store::find(line).is_some() {
        "looks like Squid's store.log: give it with --store-log, beside access.log"
    } else if !format.is_auto() && LogFormat::default().parse(line, &mut Vec::new()).is_some() {
        "looks like one of Squid's standard formats, not the format given: leave out --logformat, \
         or check the access_log line in squid.conf"
    } else if line.starts_with(b"{") || line.starts_with(b"[{") || line == b"[" {
        "looks like JSON: if Squid wrote it, give its logformat with --logformat or --squid-conf; \
         otherwise give Squid's own access.log"
    } else if line.starts_with(b"<!") || line.starts_with(b"<html") || line.starts_with(b"<?xml") {
        "looks like HTML or XML: give Squid's access.log"
    } else if line.iter().filter(is_control).count() > line.len() / 16 {
        "looks like binary data: if it is a libCacheSim trace, its name must end in .oracleGeneral"
    } else if has_squid_words(line) && !has(line, " HTTP/") || has(line, "TCP_") {
        "looks like a Squid log in another logformat: give that format with --logformat or \
         --squid-conf"
    } else if has(line, "] \"") && has(line, " HTTP/") {
        "looks like a web server's log, without Squid's result tags: describe it with --logformat, \
         such as '%>a %ui %un [%tl] \"%rm %ru HTTP/%rv\" %>Hs %<st'"
    } else if ["http_port ", "http_access ", "acl ", "WELCOME TO SQUID"]
        .iter()
        .any(|w| has(line, w))
    {
        "looks like squid.conf: give it with --squid-conf, beside access.log"
    } else {
        return None;
    })
}
