//! Reads a logformat string: text, and codes of the form
//! `%[encoding][-][0][width][.precision][{argument}]code[{argument}]`.

use std::str::FromStr;

use super::codes::{self, Role};
use super::strftime::{DateFormat, Item};
use crate::squid::log::caveats::Caveat;

/// The most codes in one format. Matching recurses once a code.
const MAX_FIELDS: usize = 256;

const MACROS: [&str; 3] = ["${process_number}", "${process_name}", "${service_name}"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FormatError {
    #[error(
        "{0:?} is not a log format: give squid, common, combined, or a logformat string with % codes"
    )]
    UnknownName(String),
    #[error("the logformat has a code that Squid does not know, at {0:?}")]
    UnknownCode(String),
    #[error("the logformat lacks {0}, without which no cache can be simulated: add {1}")]
    Lacks(&'static str, &'static str),
    #[error("the logformat has more than {MAX_FIELDS} codes")]
    TooLong,
    #[error("%byte needs a number from 1 to 255, as in %byte{{9}}")]
    BadByte,
    #[error("the logformat spreads a request over several lines: take out its line breaks")]
    LineBreak,
}

/// How Squid escapes a field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Encoding {
    /// Some codes get unsafe characters escaped, but not `%`.
    #[default]
    Default,
    Raw,
    /// `%XX` for all that is unsafe, `%` included.
    Url,
    /// Backslashes, for use between quotes.
    Quoted,
    /// `%XX` and backslashes, for use between brackets. Spaces stay.
    Mime,
    /// Backslashes, and quotes around a value with spaces.
    Shell,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Field {
    pub role: Role,
    pub encoding: Encoding,
    /// Blanks may stand on either side of the value.
    pub padded: bool,
    /// The fewest digits of a number that is padded with zeros.
    pub zero_width: usize,
    pub precision: Option<u32>,
    /// Empty unless the field is a date.
    pub date: DateFormat,
    /// The text between this field and the next.
    pub then: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Pattern {
    /// The text before the first field.
    pub opening: Vec<u8>,
    pub fields: Vec<Field>,
    /// The field that gives the URL, or its path.
    pub url_field: usize,
    /// Whether the fields in local time or those in UTC give the date.
    pub date_role: Role,
    /// What every line leaves unknown.
    pub caveats: Vec<Caveat>,
}

impl FromStr for Pattern {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        if !text.contains('%') {
            return Err(FormatError::UnknownName(text.to_owned()));
        }
        let mut pattern = Self {
            opening: Vec::new(),
            fields: Vec::new(),
            url_field: 0,
            date_role: Role::UtcDate,
            caveats: Vec::new(),
        };
        let mut surrounding = Encoding::Default;
        let mut rest = text;
        while let Some(first) = rest.chars().next() {
            // Each worker writes its own value into one file, so a macro is a field like any other.
            if let Some(after) = MACROS.iter().find_map(|name| rest.strip_prefix(name)) {
                pattern.fields.push(field(&mut "sn", surrounding)?);
                rest = after;
                continue;
            }
            rest = &rest[first.len_utf8()..];
            if first == '%' {
                let mut field = field(&mut rest, surrounding)?;
                match field.role {
                    Role::Constant => pattern.last_text().append(&mut field.then),
                    _ => pattern.fields.push(field),
                }
                continue;
            }
            surrounding = match (surrounding, first) {
                (Encoding::Default, '"') => Encoding::Quoted,
                (Encoding::Default, '[') => Encoding::Mime,
                (Encoding::Quoted, '"') | (Encoding::Mime, ']') => Encoding::Default,
                (unchanged, _) => unchanged,
            };
            pattern.last_text().extend_from_slice(first.encode_utf8(&mut [0; 4]).as_bytes());
        }
        // Lines come without the blanks at their ends.
        pattern.opening = pattern.opening.trim_ascii_start().to_vec();
        *pattern.last_text() = pattern.last_text().trim_ascii_end().to_vec();
        pattern.check()?;
        Ok(pattern)
    }
}

/// Reads one code from just after its `%`. The text of a constant is in `then`.
fn field(rest: &mut &str, surrounding: Encoding) -> Result<Field, FormatError> {
    let whole = *rest;
    let encoding = match rest.as_bytes().first() {
        Some(b'"') => Some(Encoding::Quoted),
        Some(b'\'') => Some(Encoding::Raw),
        Some(b'[') => Some(Encoding::Mime),
        Some(b'#') => Some(Encoding::Url),
        Some(b'/') => Some(Encoding::Shell),
        _ => None,
    };
    *rest = &rest[usize::from(encoding.is_some())..];
    skip(rest, "-");
    let has_zeros = rest.starts_with('0');
    let width = digits(rest);
    let precision = if skip(rest, ".") { digits(rest) } else { None };
    let before = argument(rest);
    skip(rest, "http::");
    let unknown = || FormatError::UnknownCode(format!("%{whole:.16}"));
    let (code, role) = codes::lookup(rest).ok_or_else(unknown)?;
    *rest = &rest[code.len()..];
    let argument = before.or_else(|| argument(rest));
    let encoding = encoding.unwrap_or(surrounding);
    let date = match role {
        Role::LocalDate => argument.unwrap_or("%d/%b/%Y:%H:%M:%S %z"),
        Role::UtcDate => argument.unwrap_or("%d/%b/%Y:%H:%M:%S"),
        _ => "",
    };
    let constant = match code {
        "%" => Some(b'%'),
        "byte" => {
            let byte = argument.and_then(|number| number.parse().ok()).filter(|&byte| byte > 0);
            Some(byte.ok_or(FormatError::BadByte)?)
        }
        _ => None,
    };
    Ok(Field {
        role: argument.and_then(|name| codes::named(code, name)).unwrap_or(role),
        encoding,
        padded: width.is_some(),
        zero_width: width.filter(|_| has_zeros).unwrap_or(0) as usize,
        precision,
        date: DateFormat::new(date, precision),
        then: constant.map(|byte| encoded(byte, encoding)).unwrap_or_default(),
    })
}

/// How Squid writes a value of this one byte.
fn encoded(byte: u8, encoding: Encoding) -> Vec<u8> {
    let is_odd = byte.is_ascii_control() || !byte.is_ascii();
    match (encoding, byte) {
        (Encoding::Default | Encoding::Raw, _) => vec![byte],
        (Encoding::Url, _) if is_odd || b" %<>\"#{}|\\^~[]`'".contains(&byte) => {
            format!("%{byte:02X}").into()
        }
        (Encoding::Url, _) => vec![byte],
        (_, b'\n') => br"\n".into(),
        (_, b'\r') => br"\r".into(),
        (Encoding::Quoted, b'\t') => br"\t".into(),
        (Encoding::Shell, b' ') => br#"" ""#.into(),
        (_, b'\\') | (Encoding::Quoted | Encoding::Shell, b'"') => vec![b'\\', byte],
        (Encoding::Mime, _) if is_odd || b"%[]".contains(&byte) => format!("%{byte:02x}").into(),
        _ => vec![byte],
    }
}

fn skip(rest: &mut &str, prefix: &str) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

fn digits(rest: &mut &str) -> Option<u32> {
    let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = &rest[..rest.len() - after.len()];
    *rest = after;
    number.parse().ok()
}

fn argument<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let (argument, after) = rest.strip_prefix('{')?.split_once('}')?;
    *rest = after;
    Some(argument)
}

impl Pattern {
    fn last_text(&mut self) -> &mut Vec<u8> {
        self.fields.last_mut().map_or(&mut self.opening, |last| &mut last.then)
    }

    pub fn has(&self, roles: &[Role]) -> bool {
        self.fields.iter().any(|field| roles.contains(&field.role))
    }

    fn check(&mut self) -> Result<(), FormatError> {
        if self.fields.len() > MAX_FIELDS {
            return Err(FormatError::TooLong);
        }
        let breaks = |field: &Field| {
            let is_raw = matches!(field.encoding, Encoding::Default | Encoding::Raw);
            field.then.contains(&b'\n') || is_raw && field.date.has(Item::Literal(b'\n'))
        };
        if self.opening.contains(&b'\n') || self.fields.iter().any(breaks) {
            return Err(FormatError::LineBreak);
        }
        let rank = |field: &Field| match field.role {
            Role::FullUrl if field.encoding != Encoding::Default => Some(3),
            Role::LoggedUrl => Some(2),
            Role::FullUrl => Some(1),
            Role::Path => Some(0),
            _ => None,
        };
        let ranked = self
            .fields
            .iter()
            .enumerate()
            .filter_map(|(at, f)| Some(((f.precision.is_none(), rank(f)?), at)));
        self.url_field = ranked.max().ok_or(FormatError::Lacks("the URL", "%ru"))?.1;
        if !self.has(&[Role::SentBytes, Role::TotalBytes, Role::BodyBytes]) {
            return Err(FormatError::Lacks("the size of the reply", "%<st"));
        }
        if !self.has(&[Role::Seconds, Role::Start, Role::LocalDate, Role::UtcDate]) {
            return Err(FormatError::Lacks("the time", "%ts.%03tu"));
        }
        self.date_role = self.fuller_date();
        self.caveats = self.find_caveats();
        Ok(())
    }
}
