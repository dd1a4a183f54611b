//! Which columns of a text trace hold the time, the id and the size.

use std::borrow::Cow;

use super::cells::{self, Cells};
use crate::cache::request::Request;
use crate::collections::hash::url_key;

/// For the time, the id and the size: the words that head such a column, the surest first.
const NAMES: [&[&str]; 3] = [
    &["timestamp", "time", "ts", "seconds", "sec", "clock", "datetime", "date"],
    &["url", "uri", "key", "obj", "object", "id"],
    &["size", "bytes", "byte", "length", "len"],
];

/// A heading with one of these words is about something else: `client_id`, `response_time`.
const OTHERS: [&str; 12] = [
    "client", "user", "tenant", "request", "req", "response", "elapsed", "next", "ttl", "row",
    "server", "session",
];

/// How many lines, such as a title, may stand above the first row.
const MAX_TITLE_LINES: usize = 10;

const OTHER_COLUMNS: &str =
    "looks like a trace with other columns: it needs three headed `time`, `id` and `size`";

const DAY_NUMBERS: &str = "looks like a trace whose dates are a spreadsheet's day numbers: save them as 2024-01-31 23:59:59";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Columns {
    /// Of the time, the id and the size. No two are equal.
    places: [usize; 3],
    /// The heading's. Without one, each line shows its own.
    separator: Option<u8>,
    /// Hashes of the lines above the first row, such as a title or units.
    preamble: [u64; MAX_TITLE_LINES],
}

impl Default for Columns {
    fn default() -> Self {
        Self { places: [0, 1, 2], separator: None, preamble: [0; MAX_TITLE_LINES] }
    }
}

impl Columns {
    /// Those of a trace that starts with these lines, or what its heading gets wrong.
    pub fn of(lines: &[Cow<'_, [u8]>]) -> Result<Self, &'static str> {
        let count = lines.iter().take(MAX_TITLE_LINES).take_while(|line| !is_data(line)).count();
        let mut columns = Self::under(&lines[..count], lines)?;
        // With no heading below it, a line with several numbers may be a damaged row.
        let numbers =
            |line: &[u8]| line.split(|it| !it.is_ascii_digit()).filter(|it| !it.is_empty()).count();
        let has_heading = columns.has_heading();
        let titles = lines[..count].iter().filter(|line| has_heading || numbers(line) < 2);
        for (hash, line) in columns.preamble.iter_mut().zip(titles) {
            *hash = url_key(line, 0);
        }
        Ok(columns)
    }

    /// `preamble` is the start of `lines`.
    fn under(preamble: &[Cow<'_, [u8]>], lines: &[Cow<'_, [u8]>]) -> Result<Self, &'static str> {
        let above = || preamble.iter();
        if let Some((at, mut columns)) =
            above().enumerate().filter_map(|(at, it)| Some((at, Self::named_in(it)?))).next_back()
        {
            // R heads no column for its row names, and pandas' empty heading is lost between tabs.
            let count = |line: &[u8]| columns.cells(line).count();
            let row = lines[at + 1..].iter().find(|line| is_data(line));
            let has_row_names = row.is_some_and(|row| {
                count(row) == count(uncommented(&lines[at])) + 1
                    && matches!(columns.cells(row).next(), Some(b"0" | b"1"))
                    && (row.starts_with(b"\"") && lines[at].starts_with(b"\"")
                        || columns.counts_rows(&lines[at + 1..]))
            });
            columns.places = columns.places.map(|place| place + usize::from(has_row_names));
            // A spreadsheet counts days from 1900, so its dates look like a few hours of seconds.
            let name = columns.cells(uncommented(&lines[at])).nth(columns.places[0]);
            let first = row.and_then(|row| columns.parse(row, 0));
            let is_days = name.is_some_and(|name| rank(name, &["date"]).is_some())
                && first.is_some_and(|first| (25_000..80_000).contains(&(first.time_ms / 1000)));
            return if is_days { Err(DAY_NUMBERS) } else { Ok(columns) };
        }
        let is_name =
            |cell: &[u8], known| rank(cell, known).is_some_and(|(_, in_part, _)| !in_part);
        let is_heading = |line: &[u8]| {
            !line.starts_with(b"#")
                && NAMES.iter().filter(|known| Cells::of(line).any(|it| is_name(it, known))).count()
                    >= 2
        };
        // A heading whose third column is the size does not contradict the usual order.
        let is_usual = |line: &[u8]| {
            let names = Vec::from_iter(Cells::of(line));
            names.len() >= 3
                && rank(names[2], NAMES[2]).is_some()
                && rank(names[0], NAMES[1]).is_none()
                && rank(names[1], NAMES[0]).is_none()
        };
        let is_usual = preamble.last().is_none_or(|line| !is_heading(line) || is_usual(line));
        if is_usual { Ok(Self::default()) } else { Err(OTHER_COLUMNS) }
    }

    /// Whether the first cells count up by one, and the rest has a time that does not step back.
    fn counts_rows(&self, rows: &[Cow<'_, [u8]>]) -> bool {
        let shifted = Self { places: self.places.map(|place| place + 1), ..*self };
        let row = |row: &[u8]| {
            Some((cells::size(self.cells(row).next()?)?, shifted.parse(row, 0)?.time_ms))
        };
        let rows: Option<Vec<_>> = rows.iter().map(|it| row(it)).collect();
        rows.is_some_and(|rows| {
            rows.len() > 2 && rows.is_sorted_by(|a, b| a.0 + 1 == b.0 && a.1 <= b.1)
        })
    }

    /// The columns that this line names, if it is a heading with all three.
    fn named_in(line: &[u8]) -> Option<Self> {
        let line = uncommented(line);
        // A name may have blanks in it.
        let separators = b"\t;,| ".iter().copied().filter(|separator| line.contains(separator));
        separators.into_iter().find_map(|separator| {
            let names = Vec::from_iter(Cells::between(separator, line));
            let is_in_place =
                |(name, known)| rank(name, known).is_some_and(|(is_other, ..)| !is_other);
            if names.iter().copied().zip(NAMES).filter(|&it| is_in_place(it)).count() == 3 {
                return Some(Self { separator: Some(separator), ..Self::default() });
            }
            let mut places = [usize::MAX; 3];
            // The size goes first, as `obj_size` names no id.
            for kind in [2, 0, 1] {
                let free = names.iter().enumerate().filter(|(at, _)| !places.contains(at));
                let ranked = free.filter_map(|(at, name)| Some((rank(name, NAMES[kind])?, at)));
                places[kind] = ranked.min()?.1;
            }
            Some(Self { places, separator: Some(separator), ..Self::default() })
        })
    }

    /// Whether a line of just three numbers means `time id size`.
    pub fn are_usual(&self) -> bool {
        self.places == Self::default().places
    }

    fn cells<'a>(&self, line: &'a [u8]) -> Cells<'a> {
        match self.separator.filter(|separator| line.contains(separator)) {
            Some(separator) => Cells::between(separator, line),
            None => Cells::of(line),
        }
    }

    /// The time, id and size of a row, each empty if the row lacks it.
    fn pick<'a>(&self, line: &'a [u8]) -> [&'a [u8]; 3] {
        let mut found: [&[u8]; 3] = [b""; 3];
        let last = self.places.into_iter().fold(0, usize::max);
        for (at, cell) in self.cells(line).take(last + 1).enumerate() {
            if let Some(kind) = self.places.iter().position(|&place| place == at) {
                found[kind] = cell;
            }
        }
        found
    }

    /// Reads one row. Other columns are ignored.
    pub fn parse(&self, line: &[u8], seed: u64) -> Option<Request> {
        let [time, id, size] = self.pick(line);
        Some(Request::traced(cells::key(id, seed)?, cells::time_ms(time)?, cells::size(size)?))
    }

    /// Whether the line is no row: a comment, a title, a heading, a total, or empty cells.
    pub fn is_filler(&self, line: &[u8]) -> bool {
        let first = Cells::of(line).next().unwrap_or_default();
        is_comment(line)
            || Cells::of(line).all(<[u8]>::is_empty)
            || self.preamble.contains(&url_key(line, 0))
            || first.eq_ignore_ascii_case(b"total")
            || line == b"```"
            || !is_data(line) && Self::named_in(line).is_some()
    }

    /// Why a line that is much like a row is not read, and what to do about it.
    pub fn fault(&self, line: &[u8]) -> Option<&'static str> {
        let [time, _, size] = self.pick(line);
        let is_grouped = |text: &[u8]| {
            let mut groups = text.split(|byte| !byte.is_ascii_digit()).filter(|it| !it.is_empty());
            let is_number = !text.iter().any(u8::is_ascii_alphabetic);
            is_number && groups.next().is_some() && groups.next().is_some_and(|it| it.len() == 3)
        };
        let has_time = cells::time_ms(time).is_some();
        let is_named = self.separator.is_some();
        if is_grouped(size) || !has_time && is_grouped(time) {
            Some("has numbers that may have thousands separators: save them as plain whole numbers")
        } else if has_time && size.is_empty() && (is_named || Cells::of(line).count() >= 3) {
            Some("has no size: fill in that column, in bytes")
        } else if has_time && is_named {
            Some("has an empty id, or a size that is not a whole number of bytes")
        } else {
            is_named
                .then_some("has a time that cannot be read: write seconds, or 2024-01-31 23:59:59")
        }
    }

    pub fn has_heading(&self) -> bool {
        self.separator.is_some()
    }
}

/// A spreadsheet's errors start with `#` too.
fn is_comment(line: &[u8]) -> bool {
    let first = Cells::of(line).next().unwrap_or_default();
    let is_error = first == b"#N/A" || first.len() > 4 && matches!(first, [.., b'!' | b'?']);
    line.starts_with(b"#") && !is_error
}

/// A title may have a number in it, but a row has two.
fn is_data(line: &[u8]) -> bool {
    let numbers = Cells::of(line).filter(|cell| cell.iter().any(u8::is_ascii_digit));
    let starts_with_digit =
        Cells::of(line).any(|cell| cell.first().is_some_and(u8::is_ascii_digit));
    !is_comment(line) && starts_with_digit && numbers.count() >= 2
}

fn uncommented(line: &[u8]) -> &[u8] {
    line.strip_prefix(b"#").map_or(line, <[u8]>::trim_ascii)
}

/// How surely `name` is one of `names`; lower is surer.
fn rank(name: &[u8], names: &[&str]) -> Option<(bool, bool, usize)> {
    let name = String::from_utf8_lossy(name).to_lowercase();
    let words = || name.split(|c: char| !c.is_alphanumeric());
    let is_other = words().any(|word| OTHERS.contains(&word));
    let whole = names.iter().position(|known| words().any(|word| word == *known));
    let part = || {
        let is_joined =
            |known: &&str| words().any(|word| word.starts_with(known) || word.ends_with(known));
        names.iter().position(is_joined)
    };
    Some((is_other, whole.is_none(), whole.or_else(part)?))
}
