//! The cells of a text trace, as spreadsheets and data frames write them.

use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::MILLISECONDS_FROM;
use crate::collections::hash::{scatter, url_key};
use crate::squid::log::record::{self, MAX_DIGITS, split_once};

/// The cells of a line, without their quotes and the blanks around them.
#[derive(Clone)]
pub(super) struct Cells<'a> {
    rest: Option<&'a [u8]>,
    /// A space stands for any run of blanks.
    separator: u8,
}

impl<'a> Cells<'a> {
    /// The first separator counts, so that another kind may be a part of a later cell.
    pub fn of(line: &'a [u8]) -> Self {
        let rest = &line[unbroken_bytes(line)..];
        // A comma may be a decimal point.
        let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let after_comma = rest[digits(rest)..].strip_prefix(b",").unwrap_or_default();
        let has_decimal_comma = matches!(after_comma.get(digits(after_comma)), Some(b';' | b'\t'));
        let mut marks = (if has_decimal_comma { after_comma } else { rest }).iter().copied();
        let mut first = marks.find(|byte| b" \t,;|".contains(byte));
        if first == Some(b' ') {
            first = marks.find(|&byte| byte != b' ').filter(|byte| b",;|".contains(byte));
        }
        // Blanks may group the digits of a number.
        let after_number = rest.iter().find(|&&byte| !byte.is_ascii_digit() && byte != b' ');
        if after_number == Some(&b';') && memchr::memchr_iter(b';', rest).nth(1).is_some() {
            first = Some(b';');
        }
        Self { rest: Some(line), separator: first.filter(|&byte| byte != b'\t').unwrap_or(b' ') }
    }

    /// For a file whose heading has shown the separator.
    pub fn between(separator: u8, line: &'a [u8]) -> Self {
        Self { rest: Some(line), separator }
    }
}

/// How far the cell that `text` starts with runs at least: to its closing quote, or past the blanks
/// within a date.
fn unbroken_bytes(text: &[u8]) -> usize {
    let [_, _, _, _, b'-' | b'/', _, _, b'-' | b'/', _, _, b' ', _, _, b':', rest @ ..] = text
    else {
        return closing_quote(text).unwrap_or(0);
    };
    let time = rest.iter().take_while(|byte| byte.is_ascii_digit() || b":.".contains(byte)).count();
    text.len() - rest[time..].strip_prefix(b" UTC").unwrap_or(&rest[time..]).len()
}

/// Where the quotes end that `text` starts with. Two in a row stand for one.
fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut quotes = memchr::memchr_iter(b'"', text.strip_prefix(b"\"")?).map(|at| at + 1);
    loop {
        let at = quotes.next()?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        quotes.next();
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let is_blank_separated = self.separator == b' ';
        let is_padding = |byte: &&u8| **byte == b' ' || **byte == b'\t' && self.separator != b'\t';
        let text = self.rest.take()?;
        let text = &text[text.iter().take_while(is_padding).count()..];
        if is_blank_separated && text.is_empty() {
            return None;
        }
        let from = unbroken_bytes(text);
        let ends = |&byte: &u8| byte == self.separator || is_blank_separated && byte == b'\t';
        let end = text[from..].iter().position(ends).map(|at| from + at);
        self.rest = end.map(|end| &text[end + 1..]);
        match text[..end.unwrap_or(text.len())].trim_ascii() {
            [b'"', inner @ .., b'"'] | inner => Some(inner.trim_ascii()),
        }
    }
}

/// A number such as `1234.0`, `1234,0` or `1.2e+06`, times `10^scale`, and whether that is whole.
fn decimal(text: &[u8], scale: u32) -> Option<(u128, bool)> {
    let (digits, exponent) = match split_once(text, b'e').or_else(|| split_once(text, b'E')) {
        Some((digits, exponent)) => (digits, str::from_utf8(exponent).ok()?.parse::<i8>().ok()?),
        None => (text, 0),
    };
    let point = split_once(digits, b'.').or_else(|| split_once(digits, b','));
    let (whole, fraction) = point.unwrap_or((digits, b""));
    if whole.is_empty() && fraction.is_empty() || fraction.len() > 30 {
        return None;
    }
    let number = whole.iter().chain(fraction).try_fold(0u128, |sum, &byte| {
        sum.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?.into())
    })?;
    let shift = i32::from(exponent) + scale as i32 - fraction.len() as i32;
    let power = 10u128.checked_pow(shift.unsigned_abs())?;
    Some(match shift {
        0.. => (number.checked_mul(power)?, true),
        _ => (number / power, number.is_multiple_of(power)),
    })
}

/// Whether the number may have a thousands separator: `1.000` is a thousand in some countries.
fn may_be_grouped(text: &[u8]) -> bool {
    matches!(text, [b'1'..=b'9', .., b'.' | b',', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9'] if text.len() <= 7)
}

/// A whole number of bytes.
pub(super) fn size(text: &[u8]) -> Option<u64> {
    record::number(text).or_else(|| {
        let (bytes, is_whole) = decimal(text, 0).filter(|_| !may_be_grouped(text))?;
        (is_whole && bytes < 10u128.pow(MAX_DIGITS as u32)).then_some(bytes as u64)
    })
}

/// A number gets the key that it has in an `.oracleGeneral` file, whether it is `7` or `7.0`.
pub(super) fn key(id: &[u8], seed: u64) -> Option<u64> {
    let digits = id.strip_suffix(b".0").or(id.strip_suffix(b",0")).unwrap_or(id);
    let number = match digits {
        [] => return None,
        [b'0', _, ..] | [b'+', ..] => None,
        _ if digits.len() <= MAX_DIGITS => record::number(digits),
        _ => str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()),
    };
    Some(number.map_or_else(|| url_key(id, seed), scatter))
}

/// Reads seconds, or a date that starts with its year and is in UTC unless it has an offset. No
/// date in seconds has 13, 16 or 19 digits: those are milli-, micro- or nanoseconds.
pub(super) fn time_ms(text: &[u8]) -> Option<u64> {
    let Some((thousandths, _)) = decimal(text, 3) else { return date_ms(text) };
    let finer = [1, 1000, 1_000_000].into_iter().find_map(|per_ms| {
        let ms = u64::try_from(thousandths / 1000 / per_ms).ok()?;
        (MILLISECONDS_FROM..10 * MILLISECONDS_FROM).contains(&ms).then_some(ms)
    });
    finer.or((thousandths < 10u128.pow(MAX_DIGITS as u32 + 3)).then_some(thousandths as u64))
}

fn date_ms(text: &[u8]) -> Option<u64> {
    let [_, _, _, _, b'-' | b'/', ..] = text else { return None };
    let text = str::from_utf8(text).ok()?.replace('/', "-");
    let pieces = Pieces::parse(text.strip_suffix(" UTC").unwrap_or(&text)).ok()?;
    let time = DateTime::from_parts(pieces.date(), pieces.time().unwrap_or_default());
    let moment = pieces.to_numeric_offset().unwrap_or(Offset::UTC).to_timestamp(time).ok()?;
    moment.as_millisecond().try_into().ok()
}
