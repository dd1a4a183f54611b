//! Numbers as people read them.

use crate::engine::figures::ratio;
use crate::forecast::Range;

/// `1,234,567`.
pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    Vec::from_iter(groups).join(",")
}

/// `1 line`, `2 lines`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

pub(crate) fn percent_of(part: u64, whole: u64) -> String {
    percent(ratio(part, whole))
}

/// `43.2-47.9`: the ends of a range, in percent.
pub(crate) fn ends(range: Range) -> String {
    format!("{:.1}-{:.1}", range.low * 100.0, range.high * 100.0)
}

/// `45.1% (43.2-47.9)`.
pub(crate) fn ranged(range: Range) -> String {
    format!("{} ({})", percent(range.likely), ends(range))
}

/// A difference between two shares, in percentage points with its sign.
pub(crate) fn points(difference: f64) -> String {
    // Adding zero turns -0.0 into 0.0.
    format!("{:+.1}", (difference * 1000.0).round() / 10.0 + 0.0)
}

/// A span in the largest unit that fits twice.
pub(crate) fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "day"), (3600.0, "hour"), (60.0, "minute")];
    let fitting = units.into_iter().find(|&(unit, _)| seconds >= 2.0 * unit);
    let (unit, name) = fitting.unwrap_or((1.0, "second"));
    counted((seconds / unit).round() as u64, name)
}

/// `a, b and c`.
pub(crate) fn listed(items: &[String]) -> String {
    match items.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map(|first| first.to_uppercase().chain(letters).collect()).unwrap_or_default()
}

/// Breaks `text` at spaces into lines of at most 80 columns. `lead` starts the first, and as many
/// spaces start the others.
pub(crate) fn wrap(lead: &str, text: &str) -> String {
    const COLUMNS: usize = 80;
    if text.is_empty() {
        return String::new();
    }
    let mut wrapped = lead.to_owned();
    let mut column = lead.len();
    for word in text.split_whitespace() {
        if column > lead.len() && column + 1 + word.len() > COLUMNS {
            wrapped += &format!("\n{:1$}", "", lead.len());
            column = lead.len();
        } else if column > lead.len() {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += word;
        column += word.len();
    }
    wrapped + "\n"
}

#[cfg(test)]
#[test]
fn numbers_read_well() {
    assert_eq!([0, 999, 1000, 1_234_567].map(count), ["0", "999", "1,000", "1,234,567"]);
    assert_eq!([-0.0001, 0.0126, -0.05].map(points), ["+0.0", "+1.3", "-5.0"]);
    assert_eq!(
        [1.0, 119.0, 7200.0, 604_800.0].map(duration),
        ["1 second", "119 seconds", "2 hours", "7 days"]
    );
    assert_eq!(
        wrap("- ", &"abcdefghi ".repeat(8)),
        format!("-{}\n  abcdefghi\n", " abcdefghi".repeat(7))
    );
}
