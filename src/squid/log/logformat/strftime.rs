//! Reads back what the C library's `strftime` prints for `%tl` and `%tg`.
//!
//! Squid sets no locale, so names are English. jiff's own parser refuses `%c`, `%Z` and the C
//! library's flags, and cannot put one date together from several fields.

use super::compile::Encoding;

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const WEEKDAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A number that a conversion stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Year,
    Century,
    YearInCentury,
    /// The year that the ISO week belongs to.
    WeekYear,
    WeekYearInCentury,
    Month,
    Day,
    DayOfYear,
    /// Sunday is 0 or 7.
    Weekday,
    IsoWeek,
    SundayWeek,
    MondayWeek,
    Hour,
    Hour12,
    /// 1 for PM.
    Afternoon,
    Minute,
    Second,
}

const PARTS: usize = Part::Second as usize + 1;

/// What the date fields of one line say, in one zone.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DateParts<'a> {
    /// Each is at most 9999.
    numbers: [Option<i16>; PARTS],
    pub epoch_seconds: Option<u64>,
    pub offset_seconds: Option<i32>,
    pub zone_name: &'a [u8],
}

impl DateParts<'_> {
    pub fn get(&self, part: Part) -> Option<i16> {
        self.numbers[part as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Literal(u8),
    /// With the most digits that it has.
    Number(Part, usize),
    MonthName {
        is_full: bool,
    },
    WeekdayName {
        is_full: bool,
    },
    AmPm,
    Epoch,
    Offset,
    ZoneName,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct DateFormat(Vec<Item>);

impl DateFormat {
    /// `max_bytes` is the precision of the code, at which Squid cuts the date.
    pub fn new(text: &str, max_bytes: Option<u32>) -> Self {
        let mut items = Vec::new();
        compile(text.as_bytes(), &mut items);
        let mut left = max_bytes.map_or(usize::MAX, |bytes| bytes as usize);
        let fits = |item: &Item| {
            let bytes = match item {
                Item::Literal(_) => 1,
                Item::Number(_, digits) => *digits,
                Item::AmPm => 2,
                Item::MonthName { .. } | Item::WeekdayName { .. } | Item::ZoneName => 3,
                Item::Offset => 5,
                Item::Epoch => 10,
            };
            left.checked_sub(bytes).map(|rest| left = rest).is_some()
        };
        Self(items.into_iter().take_while(fits).collect())
    }

    pub fn has(&self, wanted: Item) -> bool {
        self.0.contains(&wanted)
    }

    pub fn gives(&self, wanted: Part) -> bool {
        self.0.iter().any(|item| match item {
            Item::Number(part, _) => *part == wanted,
            Item::MonthName { .. } => wanted == Part::Month,
            Item::WeekdayName { .. } => wanted == Part::Weekday,
            Item::AmPm => wanted == Part::Afternoon,
            _ => false,
        })
    }

    /// Adds the date that `text` starts with to `parts`, and returns the text after it.
    pub fn read<'a>(
        &self,
        mut text: &'a [u8],
        encoding: Encoding,
        parts: &mut DateParts<'a>,
    ) -> Option<&'a [u8]> {
        let is_quoted = encoding == Encoding::Shell && text.starts_with(b"\"");
        text = &text[usize::from(is_quoted)..];
        for &item in &self.0 {
            if !matches!(item, Item::Literal(_)) {
                // Any conversion may be padded with blanks.
                while let Some(rest) = after_byte(text, b' ') {
                    text = rest;
                }
            }
            let (part, number) = match item {
                Item::Number(part, digits) => {
                    (part, number(&mut text, digits).filter(|&number| number <= 9999)? as i16)
                }
                Item::MonthName { is_full } => {
                    (Part::Month, name(&mut text, &MONTHS, is_full)? + 1)
                }
                Item::WeekdayName { is_full } => {
                    (Part::Weekday, name(&mut text, &WEEKDAYS, is_full)?)
                }
                Item::AmPm => (Part::Afternoon, name(&mut text, &["AM", "PM"], true)?),
                Item::Literal(byte) => {
                    text = after_byte(text, byte)?;
                    continue;
                }
                Item::Epoch => {
                    parts.epoch_seconds = Some(number(&mut text, 10)?);
                    continue;
                }
                Item::Offset => {
                    parts.offset_seconds = Some(offset_seconds(&mut text)?);
                    continue;
                }
                Item::ZoneName => {
                    parts.zone_name = zone_name(&mut text)?;
                    continue;
                }
            };
            parts.numbers[part as usize] = Some(number);
        }
        if is_quoted { text.strip_prefix(b"\"") } else { Some(text) }
    }
}

fn compile(mut text: &[u8], items: &mut Vec<Item>) {
    while let Some((&first, rest)) = text.split_first() {
        let flags = rest.iter().take_while(|byte| b"_-0^#".contains(byte)).count();
        let mut after = &rest[flags..];
        let width = number(&mut after, 2).unwrap_or(0) as usize;
        let after = after.strip_prefix(b"E").or(after.strip_prefix(b"O")).unwrap_or(after);
        text = match after.split_first() {
            Some((&letter, after)) if first == b'%' && conversion(letter, width, items) => after,
            // The C library copies a conversion that it does not know.
            _ => {
                items.push(Item::Literal(first));
                rest
            }
        };
    }
}

/// Appends what `%letter` prints. False if it is no conversion.
fn conversion(letter: u8, width: usize, items: &mut Vec<Item>) -> bool {
    let digits = |part, usual: usize| Item::Number(part, usual.max(width.min(9)));
    let item = match letter {
        b'a' | b'A' => Item::WeekdayName { is_full: letter == b'A' },
        b'b' | b'h' | b'B' => Item::MonthName { is_full: letter == b'B' },
        b'C' => digits(Part::Century, 2),
        b'd' | b'e' => digits(Part::Day, 2),
        b'G' => digits(Part::WeekYear, 4),
        b'g' => digits(Part::WeekYearInCentury, 2),
        b'H' | b'k' => digits(Part::Hour, 2),
        b'I' | b'l' => digits(Part::Hour12, 2),
        b'j' => digits(Part::DayOfYear, 3),
        b'm' => digits(Part::Month, 2),
        b'M' => digits(Part::Minute, 2),
        b'S' => digits(Part::Second, 2),
        b'u' | b'w' => digits(Part::Weekday, 1),
        b'U' => digits(Part::SundayWeek, 2),
        b'V' => digits(Part::IsoWeek, 2),
        b'W' => digits(Part::MondayWeek, 2),
        b'y' => digits(Part::YearInCentury, 2),
        b'Y' => digits(Part::Year, 4),
        b'p' | b'P' => Item::AmPm,
        b's' => Item::Epoch,
        b'z' => Item::Offset,
        b'Z' => Item::ZoneName,
        b'n' => Item::Literal(b'\n'),
        b't' => Item::Literal(b'\t'),
        b'%' => Item::Literal(b'%'),
        _ => {
            let spelled_out: &[u8] = match letter {
                b'c' => b"%a %b %e %H:%M:%S %Y",
                b'D' | b'x' => b"%m/%d/%y",
                b'F' => b"%Y-%m-%d",
                b'r' => b"%I:%M:%S %p",
                b'R' => b"%H:%M",
                b'T' | b'X' => b"%H:%M:%S",
                _ => return false,
            };
            compile(spelled_out, items);
            return true;
        }
    };
    items.push(item);
    true
}

/// The text after `byte`, which Squid may have escaped.
fn after_byte(text: &[u8], byte: u8) -> Option<&[u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    match text {
        [b'%', high, low, rest @ ..]
            if hex(high).zip(hex(low)).is_some_and(|(h, l)| h * 16 + l == u32::from(byte)) =>
        {
            Some(rest)
        }
        [b'\\', escaped, rest @ ..]
            if matches!((escaped, byte), (b't', b'\t') | (b'n', b'\n')) || *escaped == byte =>
        {
            Some(rest)
        }
        _ => text.strip_prefix(&[byte]),
    }
}

fn number(text: &mut &[u8], most_digits: usize) -> Option<u64> {
    let count = text.iter().take(most_digits).take_while(|byte| byte.is_ascii_digit()).count();
    crate::squid::log::record::number(text.split_off(..count)?)
}

/// The index of the name that `text` starts with.
fn name(text: &mut &[u8], names: &[&str], is_full: bool) -> Option<i16> {
    let mut spellings = names.iter().map(|name| if is_full { name } else { &name[..3] });
    let starts_with = |name: &str| {
        text.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()))
    };
    let (index, name) = (0..).zip(&mut spellings).find(|(_, name)| starts_with(name))?;
    *text = &text[name.len()..];
    Some(index)
}

/// Reads `+0530` or `-03`.
pub(super) fn offset_seconds(text: &mut &[u8]) -> Option<i32> {
    let (sign, rest) = match after_byte(text, b'+') {
        Some(rest) => (1, rest),
        None => (-1, text.strip_prefix(b"-")?),
    };
    *text = rest;
    let (hours, minutes) = (number(text, 2)?, number(text, 2).unwrap_or(0));
    Some(sign * (hours * 3600 + minutes * 60) as i32)
}

/// Letters, or the offset that stands for a zone with no name.
fn zone_name<'a>(text: &mut &'a [u8]) -> Option<&'a [u8]> {
    let whole = *text;
    match whole.iter().take_while(|byte| byte.is_ascii_alphabetic()).count() {
        0 => drop(offset_seconds(text)?),
        letters => *text = &whole[letters..],
    }
    Some(&whole[..whole.len() - text.len()])
}
