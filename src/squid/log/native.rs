//! Squid's native access log:
//! `time elapsed client tag/status bytes method url user hierarchy/peer type`.

use super::record::{self, Hints, Method, Record, Tag, Words, split_once};

/// How many would-be timestamps in one line are tried. It keeps a hostile line cheap.
const MAX_STARTS: usize = 16;

/// Squid 3.5 to 5 cut a line at this length and write the next one straight after it.
const CUT_BYTES: usize = 8191;

/// Reads a record that starts at the line's first byte. Fields after the tenth are ignored.
pub(crate) fn parse(line: &[u8]) -> Option<Record<'_>> {
    let mut words = Words(line);
    let time_ms = time_ms(words.next()?)?;
    let elapsed_ms = record::elapsed_ms(words.next()?)?;
    let _client = words.next()?;
    let (tag, status) = split_once(words.next()?, b'/')?;
    let (tag, status) = (Tag::parse(tag)?, record::status(status)?);
    let bytes = record::optional_number(words.next()?)?.unwrap_or(0);
    let method = Method::of(words.next()?);
    let url = words.next()?;
    let _user = words.next()?;
    // A user name may hold spaces, so the hierarchy is known by its shape.
    let code = words.find_map(|word| Some(split_once(word, b'/')?.0).filter(|c| is_code(c)))?;
    if !is_hierarchy(code) {
        return None;
    }
    let forwarded = tag.collapsed.then(|| record::is_forwarded(code));
    let hints = Hints { forwarded, ..Hints::default() };
    let content_type = words.next().unwrap_or_default().trim_ascii_end();
    Some(Record {
        time_ms,
        elapsed_ms,
        tag,
        status,
        bytes,
        method,
        url,
        content_type,
        hierarchy: code,
        hints,
    })
}

fn is_code(code: &[u8]) -> bool {
    !code.is_empty() && code.iter().all(|&byte| byte.is_ascii_uppercase() || byte == b'_')
}

/// A result tag in the hierarchy's place belongs to a line that was glued on.
pub(crate) fn is_hierarchy(code: &[u8]) -> bool {
    is_code(code) && (code == b"NONE" || Tag::parse(code).is_none())
}

/// Reads the first field of access.log or store.log.
pub(crate) fn time_ms(word: &[u8]) -> Option<u64> {
    let (seconds, _) = split_once(word, b'.')?;
    if seconds.len() > 10 { None } else { record::seconds_as_ms(word) }
}

/// The offsets at which `line` has a timestamp such as `1700000000.123` and then a blank.
pub(crate) fn timestamps(line: &[u8]) -> impl Iterator<Item = usize> {
    let start = move |dot: usize| {
        let [a, b, c, b' ' | b'\t'] = line.get(dot + 1..dot + 5)? else { return None };
        let digits = line[..dot].iter().rev().take(10).take_while(|b| b.is_ascii_digit()).count();
        (digits >= 9 && [a, b, c].iter().all(|b| b.is_ascii_digit())).then(|| dot - digits)
    };
    memchr::memchr_iter(b'.', line).filter_map(start).take(MAX_STARTS)
}

/// Reads the record in a line that may have a syslog, journal or container prefix.
pub(crate) fn find(line: &[u8]) -> Option<Record<'_>> {
    parse(line).or_else(|| timestamps(line).find_map(|at| parse(&line[at..])))
}

/// Where a second line starts, if the first was cut short and lost its newline.
pub(crate) fn glued_at(line: &[u8]) -> Option<usize> {
    let mut starts = timestamps(line);
    let first = starts.next()?;
    // Logged headers are the client's text, and must not be able to pose as a record.
    let headers = memchr::memmem::find(&line[first..], b" [").unwrap_or(line.len());
    starts.find(|&at| {
        let plausible = at - first < headers || (at - first).abs_diff(CUT_BYTES) <= 1;
        plausible && parse(&line[at..]).is_some()
    })
}
