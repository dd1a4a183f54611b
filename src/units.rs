//! Sizes as Squid writes them, where every unit is a power of two, and lengths of time.

use std::str::FromStr;

use jiff::Timestamp;
use jiff::tz::TimeZone;

pub(crate) const KB: u64 = 1 << 10;
pub(crate) const MB: u64 = 1 << 20;
pub(crate) const GB: u64 = 1 << 30;
pub(crate) const TB: u64 = 1 << 40;

/// In seconds.
pub(crate) const HOUR: u64 = 3600;
pub(crate) const DAY: u64 = 24 * HOUR;
pub(crate) const WEEK: u64 = 7 * DAY;

/// The largest size accepted, which leaves sums of sizes room in 64 bits.
const LARGEST: u64 = 1 << 60;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SizeError {
    #[error("{0:?} is not a size: write bytes, or a number with KB, MB, GB or TB, such as 512MB")]
    Malformed(String),
    #[error("{0:?} is too large: a size is at most 1048576 TB")]
    TooLarge(String),
    #[error("{0:?} leaves no room for anything: give a size above zero")]
    Zero(String),
}

/// Reads `4096`, `512MB` or `1.5 GB`.
pub(crate) fn parse_bytes(text: &str) -> Result<u64, SizeError> {
    let malformed = || SizeError::Malformed(text.to_owned());
    let trimmed = text.trim();
    let digits = trimmed.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(trimmed.len());
    let (number, unit) = trimmed.split_at(digits);
    let unit = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" | "byte" | "bytes" => 1,
        "k" | "kb" | "kib" => KB,
        "m" | "mb" | "mib" => MB,
        "g" | "gb" | "gib" => GB,
        "t" | "tb" | "tib" => TB,
        _ => return Err(malformed()),
    };
    let bytes = match number.parse::<u64>() {
        Ok(whole) => whole.saturating_mul(unit),
        Err(_) => (number.parse::<f64>().map_err(|_| malformed())? * unit as f64) as u64,
    };
    if bytes > LARGEST { Err(SizeError::TooLarge(text.to_owned())) } else { Ok(bytes) }
}

/// Writes a size for people, to three digits or so: `512 MB`, `1.5 GB`.
pub(crate) fn format_bytes(bytes: u64) -> String {
    let units = [(TB, "TB"), (GB, "GB"), (MB, "MB"), (KB, "KB")];
    let Some((unit, name)) = units.into_iter().find(|&(unit, _)| bytes >= unit) else {
        return format!("{bytes} B");
    };
    let value = bytes as f64 / unit as f64;
    let scale = match value {
        100.0.. => 1.0,
        10.0.. => 10.0,
        _ => 100.0,
    };
    format!("{} {name}", (value * scale).round() / scale)
}

/// Reads `90s`, `36h` or `2 weeks`. A bare number is no time, since it is too easily misread.
pub(crate) fn parse_seconds(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let unit = match unit.trim() {
        "s" | "sec" | "second" | "seconds" => 1,
        "m" | "min" | "minute" | "minutes" => 60,
        "h" | "hour" | "hours" => HOUR,
        "d" | "day" | "days" => DAY,
        "w" | "week" | "weeks" => WEEK,
        _ => return None,
    };
    Some((number.parse::<f64>().ok()? * unit as f64) as u64)
}

/// Writes a moment in the machine's time zone: `2026-03-17 14:05:00 CET`.
pub(crate) fn format_time(epoch_seconds: u64) -> String {
    format_time_as("%F %T %Z", epoch_seconds)
}

/// The same in any format of `strftime`.
pub(crate) fn format_time_as(format: &str, epoch_seconds: u64) -> String {
    let moment = epoch_seconds.try_into().ok().and_then(|it| Timestamp::from_second(it).ok());
    let moment = moment.map(|it| it.to_zoned_datetime(TimeZone::system()));
    moment.map_or_else(|| epoch_seconds.to_string(), |it| it.strftime(format).to_string())
}

/// A cache size as the user gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Size {
    Bytes(u64),
    /// A percentage of the input's unique bytes, which only `replay` can know.
    Percent(f64),
}

impl Size {
    pub fn resolve(self, unique_bytes: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => {
                ((unique_bytes as f64 * percent / 100.0) as u64).clamp(1, LARGEST)
            }
        }
    }
}

impl FromStr for Size {
    type Err = SizeError;

    fn from_str(text: &str) -> Result<Self, SizeError> {
        let size = match text.trim().strip_suffix('%').map(|number| number.trim().parse::<f64>()) {
            None => Self::Bytes(parse_bytes(text)?),
            Some(Ok(percent)) if percent.is_finite() && percent >= 0.0 => Self::Percent(percent),
            Some(_) => return Err(SizeError::Malformed(text.to_owned())),
        };
        if size == Self::Bytes(0) || size == Self::Percent(0.0) {
            return Err(SizeError::Zero(text.to_owned()));
        }
        Ok(size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_powers_of_two() {
        assert_eq!(parse_bytes("512MB"), Ok(536_870_912));
        assert_eq!(parse_bytes(" 20 gb "), Ok(21_474_836_480));
        assert_eq!(parse_bytes("1.5 KB"), Ok(1536));
        assert_eq!(parse_bytes("9007199254740993"), Ok(9_007_199_254_740_993));
    }

    #[test]
    fn bad_sizes_are_refused() {
        for text in ["", "MB", "-1", "1e9", "1,5GB", "12 parsecs", "nan%", "-5%", "1.2.3"] {
            assert_eq!(text.parse::<Size>(), Err(SizeError::Malformed(text.into())));
        }
        assert!(matches!("0".parse::<Size>(), Err(SizeError::Zero(_))));
        assert!(matches!(parse_bytes("99999999999999999999999"), Err(SizeError::TooLarge(_))));
    }

    #[test]
    fn shares_round_down() {
        assert_eq!("5%".parse::<Size>().unwrap().resolve(1019), 50);
    }

    #[test]
    fn sizes_read_well() {
        let shown = [0, 1023, 1536, 512 * MB, 20_050_061].map(format_bytes);
        assert_eq!(shown, ["0 B", "1023 B", "1.5 KB", "512 MB", "19.1 MB"]);
    }
}
