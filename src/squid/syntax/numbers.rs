//! Numbers, sizes and times, by the rules of Squid's parser and the C library under it.

#[cfg(test)]
use std::time::Duration;

use crate::units::{GB, KB, MB};

const SIZE_UNITS: [(&str, u64); 4] = [("bytes", 1), ("KB", KB), ("MB", MB), ("GB", GB)];

#[cfg(test)]
const DAY: f64 = 86_400.0;
#[cfg(test)]
const YEAR: f64 = 365.2522 * DAY;
#[cfg(test)]
const TIME_UNITS: [(&str, f64); 12] = [
    ("nanosecond", 1e-9),
    ("microsecond", 1e-6),
    ("millisecond", 1e-3),
    ("second", 1.0),
    ("minute", 60.0),
    ("hour", 3600.0),
    ("day", DAY),
    ("week", 7.0 * DAY),
    ("fortnight", 14.0 * DAY),
    ("month", 30.0 * DAY),
    ("year", YEAR),
    ("decade", 10.0 * YEAR),
];

fn without_sign(word: &str) -> (i64, &str) {
    match word.strip_prefix('-') {
        Some(digits) => (-1, digits),
        None => (1, word.strip_prefix('+').unwrap_or(word)),
    }
}

fn hex_digits(digits: &str) -> Option<&str> {
    digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X"))
}

/// Decimal, hexadecimal after `0x`, or octal after `0`.
pub(crate) fn integer(word: &str) -> Option<i64> {
    let (sign, digits) = without_sign(word);
    let (digits, radix) = match hex_digits(digits) {
        Some(digits) => (digits, 16),
        None => (digits, if digits.starts_with('0') { 8 } else { 10 }),
    };
    let unsigned = digits.starts_with(|c: char| c.is_ascii_hexdigit());
    Some(sign * i64::from_str_radix(digits, radix).ok().filter(|_| unsigned)?)
}

/// The decimal number that `word` starts with, or 0.
pub(crate) fn leading_decimal(word: &str) -> i64 {
    let (sign, digits) = without_sign(word);
    let digits = digits.chars().map_while(|c| c.to_digit(10));
    sign * digits.fold(0i64, |sum, digit| sum.saturating_mul(10).saturating_add(digit.into()))
}

/// A number such as `1.5`, `1e3` or `0x40`. A leading zero does not make it octal.
pub(crate) fn real(word: &str) -> Option<f64> {
    match hex_digits(without_sign(word).1) {
        Some(_) => integer(word).map(|number| number as f64),
        None => word.parse().ok().filter(|number: &f64| number.is_finite()),
    }
}

/// Squid looks only at the start of a unit, in either case: `MBytes` is `MB`.
fn unit<T: Copy>(word: &str, units: &[(&str, T)]) -> Option<T> {
    let starts = |name: &str| word.get(..name.len()).is_some_and(|s| s.eq_ignore_ascii_case(name));
    units.iter().find(|(name, _)| starts(name)).map(|&(_, value)| value)
}

/// The size that `words` start with, which is `None` for no limit, and how many words it takes.
pub(crate) fn size(words: &[String], bare_unit: u64) -> Option<(Option<u64>, usize)> {
    let first = words.first()?;
    let number = if first == "none" { -1.0 } else { real(first)? };
    if number <= 0.0 {
        // Such a size needs no unit, so the next word may be an ACL such as `mbox`.
        let is_unit = |word: &String| SIZE_UNITS.iter().any(|it| word.eq_ignore_ascii_case(it.0));
        let used = 1 + usize::from(words.get(1).is_some_and(is_unit));
        return Some(((number == 0.0).then_some(0), used));
    }
    let (unit, used) = match words.get(1) {
        Some(word) => (unit(word, &SIZE_UNITS)?, 2),
        None => (bare_unit, 1),
    };
    Some((Some((number * unit as f64) as u64), used))
}

/// The time that `words` start with, and how many words it takes.
#[cfg(test)]
pub(crate) fn duration(words: &[String]) -> Option<(Duration, usize)> {
    let number = real(words.first()?)?;
    match words.get(1).and_then(|word| unit(word, &TIME_UNITS)) {
        Some(seconds) => Some((Duration::try_from_secs_f64(number * seconds).ok()?, 2)),
        None => (number == 0.0).then_some((Duration::ZERO, 1)),
    }
}
