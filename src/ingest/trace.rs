//! Traces: `time id size` lines, and libCacheSim's `.oracleGeneral` records.

use crate::cache::request::Request;
use crate::collections::hash::{scatter, url_key};
use crate::squid::log::record::{self, MAX_DIGITS};

/// The length of an `.oracleGeneral` record: time u32, id u64, size u32, next access i64.
pub(crate) const ORACLE_RECORD_BYTES: usize = 24;

#[inline]
pub(super) fn oracle(record: &[u8; ORACLE_RECORD_BYTES]) -> Request {
    let word = |at: usize| u64::from(u32::from_le_bytes(std::array::from_fn(|i| record[at + i])));
    Request::traced(scatter(word(4) | word(8) << 32), word(0) * 1000, word(12))
}

/// The columns of a line, between blanks, commas or semicolons, without any quotes.
fn columns(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    // With blanks between the columns, a comma may be a part of the id.
    let first = line.iter().find(|byte| matches!(byte, b' ' | b'\t' | b',' | b';' | b'|'));
    let separator = first.copied().filter(|byte| !byte.is_ascii_whitespace());
    line.split(move |&byte| separator.map_or(byte == b' ' || byte == b'\t', |found| byte == found))
        .filter(move |column| separator.is_some() || !column.is_empty())
        .map(|column| match column.trim_ascii() {
            [b'"', inner @ .., b'"'] | inner => inner,
        })
}

/// Reads a line of just three whole numbers, as [`parse`] does but faster.
#[inline]
pub(super) fn parse_plain(line: &[u8]) -> Option<Request> {
    let (time, rest) = leading_number(line)?;
    let (id, rest) = leading_number(rest.strip_prefix(b" ").filter(|id| !id.starts_with(b"0"))?)?;
    let (size, rest) = leading_number(rest.strip_prefix(b" ")?)?;
    rest.is_empty().then(|| Request::traced(scatter(id), time * 1000, size))
}

#[inline]
fn leading_number(text: &[u8]) -> Option<(u64, &[u8])> {
    let (mut number, mut digits) = (0u64, 0);
    while let Some(digit @ 0..10) = text.get(digits).map(|byte| byte.wrapping_sub(b'0')) {
        (number, digits) = (number.wrapping_mul(10).wrapping_add(digit.into()), digits + 1);
    }
    (1..=MAX_DIGITS).contains(&digits).then(|| (number, &text[digits..]))
}

/// Reads `seconds id size`. Further columns are ignored.
pub(super) fn parse(line: &[u8], seed: u64) -> Option<Request> {
    let mut columns = columns(line);
    let time_ms = time_ms(columns.next()?)?;
    let id = columns.next().filter(|id| !id.is_empty())?;
    let size = record::number(columns.next()?)?;
    // A number gets the key that it has in an `.oracleGeneral` file.
    let number = match id {
        [b'0', _, ..] | [b'+', ..] => None,
        _ if id.len() <= MAX_DIGITS => record::number(id),
        _ => str::from_utf8(id).ok().and_then(|id| id.parse().ok()),
    };
    Some(Request::traced(number.map_or_else(|| url_key(id, seed), scatter), time_ms, size))
}

/// Reads seconds. No date in seconds has 16 digits or more: those are micro- or nanoseconds.
fn time_ms(text: &[u8]) -> Option<u64> {
    match text.len() {
        16 | 19 if text.iter().all(u8::is_ascii_digit) => record::number(&text[..13]),
        _ => record::seconds_as_ms(text),
    }
}

/// Whether the line is a comment, or names the columns in the order that we read them.
pub(super) fn is_heading(line: &[u8]) -> bool {
    let names: [&[&str]; 3] =
        [&["time", "sec", "ts", "clock"], &["id", "obj", "key", "url"], &["size", "byte", "len"]];
    let mut columns = columns(line).map(|name| String::from_utf8_lossy(name).to_lowercase());
    line.starts_with(b"#")
        || names.iter().all(|parts| {
            columns.next().is_some_and(|name| parts.iter().any(|part| name.contains(part)))
        })
}

/// Whether the line names columns, but not in our order.
pub(super) fn is_misordered_heading(line: &[u8]) -> bool {
    let names_size = memchr::memmem::find(&line.to_ascii_lowercase(), b"size").is_some();
    names_size && columns(line).count() >= 3 && !is_heading(line) && parse(line, 0).is_none()
}

/// Whether the line is a heading, or a row of empty columns.
pub(super) fn is_filler(line: &[u8]) -> bool {
    columns(line).all(<[u8]>::is_empty) || is_heading(line)
}
