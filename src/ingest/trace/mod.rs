//! Traces: `time id size` lines, and libCacheSim's `.oracleGeneral` records.

mod cells;
mod columns;

pub(super) use self::columns::Columns;
use crate::cache::request::Request;
use crate::collections::hash::scatter;
use crate::squid::log::record::MAX_DIGITS;

/// The length of an `.oracleGeneral` record: time u32, id u64, size u32, next access i64.
pub(crate) const ORACLE_RECORD_BYTES: usize = 24;

/// No date in seconds has 13 digits.
const MILLISECONDS_FROM: u64 = 10u64.pow(12);

#[inline]
pub(super) fn oracle(record: &[u8; ORACLE_RECORD_BYTES]) -> Request {
    let word = |at: usize| u64::from(u32::from_le_bytes(std::array::from_fn(|i| record[at + i])));
    Request::traced(scatter(word(4) | word(8) << 32), word(0) * 1000, word(12))
}

/// Reads a line of just three whole numbers, as [`Columns::parse`] does but faster.
#[inline]
pub(super) fn parse_plain(line: &[u8]) -> Option<Request> {
    let (time, rest) = leading_number(line)?;
    let (id, rest) = leading_number(rest.strip_prefix(b" ").filter(|id| !id.starts_with(b"0"))?)?;
    let (size, rest) = leading_number(rest.strip_prefix(b" ")?)?;
    (rest.is_empty() && time < MILLISECONDS_FROM)
        .then(|| Request::traced(scatter(id), time * 1000, size))
}

#[inline]
fn leading_number(text: &[u8]) -> Option<(u64, &[u8])> {
    let (mut number, mut digits) = (0u64, 0);
    while let Some(digit @ 0..10) = text.get(digits).map(|byte| byte.wrapping_sub(b'0')) {
        (number, digits) = (number.wrapping_mul(10).wrapping_add(digit.into()), digits + 1);
    }
    (1..=MAX_DIGITS).contains(&digits).then(|| (number, &text[digits..]))
}
