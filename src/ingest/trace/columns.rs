//! Which columns of a text trace hold the time, the id and the size.

use std::borrow::Cow;

use super::cells::{self, Cells};
use crate::cache::request::Request;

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

/// How many lines, such as a title, may stand above the heading.
const MAX_TITLE_LINES: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Columns {
    /// Of the time, the id and the size. No two are equal.
    places: [usize; 3],
    /// The heading's. Without one, each line shows its own.
    separator: Option<u8>,
}

impl Default for Columns {
    fn default() -> Self {
        Self { places: [0, 1, 2], separator: None }
    }
}

impl Columns {
    /// Those of a trace that starts with these lines. `None` if its heading leaves them in doubt.
    pub fn of(lines: &[Cow<'_, [u8]>]) -> Option<Self> {
        let is_data = |line: &[u8]| Cells::of(line).filter_map(cells::size).next().is_some();
        let above = || {
            lines
                .iter()
                .take(MAX_TITLE_LINES)
                .take_while(|line| !is_data(line) || line.starts_with(b"#"))
        };
        if let Some((at, mut columns)) =
            above().enumerate().filter_map(|(at, it)| Some((at, Self::named_in(it)?))).last()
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
            return Some(columns);
        }
        let names_size = |line: &[u8]| {
            !line.starts_with(b"#")
                && Cells::of(line).count() >= 3
                && Cells::of(line).any(|name| rank(name, NAMES[2]).is_some())
        };
        // A heading whose third column is the size does not contradict the usual order.
        let is_usual = |line: &[u8]| {
            let names = Vec::from_iter(Cells::of(line));
            rank(names[2], NAMES[2]).is_some()
                && rank(names[0], NAMES[1]).is_none()
                && rank(names[1], NAMES[0]).is_none()
        };
        above().last().is_none_or(|line| !names_size(line) || is_usual(line)).then(Self::default)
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
            Some(Self { places, separator: Some(separator) })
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

    /// Reads one row. Other columns are ignored.
    pub fn parse(&self, line: &[u8], seed: u64) -> Option<Request> {
        let mut found: [&[u8]; 3] = [b""; 3];
        let last = self.places.into_iter().max()?;
        for (at, cell) in self.cells(line).take(last + 1).enumerate() {
            if let Some(kind) = self.places.iter().position(|&place| place == at) {
                found[kind] = cell;
            }
        }
        let [time, id, size] = found;
        Some(Request::traced(cells::key(id, seed)?, cells::time_ms(time)?, cells::size(size)?))
    }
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

/// Whether the line is a comment, a heading, or a row of empty cells.
pub(crate) fn is_filler(line: &[u8]) -> bool {
    let is_heading = || {
        Columns::named_in(line).is_some() && Cells::of(line).all(|cell| cells::size(cell).is_none())
    };
    line.starts_with(b"#")
        || Cells::of(line).all(<[u8]>::is_empty)
        || line.starts_with(b"sep=")
        || is_heading()
}
