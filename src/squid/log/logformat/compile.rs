//! Reads a logformat string: text, and codes of the form
//! `%[encoding][-][0][width][.precision][{argument}]code[{argument}]`.

use std::str::FromStr;

use super::codes::{self, Role};

/// The most codes in one format. Matching recurses once a code.
const MAX_FIELDS: usize = 256;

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
    pub precision: Option<u32>,
    /// The strftime format of a date.
    pub argument: Option<String>,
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
}

impl FromStr for Pattern {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        if !text.contains('%') {
            return Err(FormatError::UnknownName(text.to_owned()));
        }
        let mut pattern = Self { opening: Vec::new(), fields: Vec::new(), url_field: 0 };
        let mut surrounding = Encoding::Default;
        let mut rest = text;
        while let Some(first) = rest.chars().next() {
            rest = &rest[first.len_utf8()..];
            let literal = match first {
                '%' if !rest.starts_with('%') => {
                    pattern.fields.push(field(&mut rest, surrounding)?);
                    continue;
                }
                '%' => {
                    rest = &rest[1..];
                    '%'
                }
                other => other,
            };
            surrounding = match (surrounding, literal) {
                (Encoding::Default, '"') => Encoding::Quoted,
                (Encoding::Default, '[') => Encoding::Mime,
                (Encoding::Quoted, '"') | (Encoding::Mime, ']') => Encoding::Default,
                (unchanged, _) => unchanged,
            };
            let text =
                pattern.fields.last_mut().map_or(&mut pattern.opening, |last| &mut last.then);
            text.extend_from_slice(literal.encode_utf8(&mut [0; 4]).as_bytes());
        }
        pattern.check()?;
        Ok(pattern)
    }
}

/// Reads one code from just after its `%`.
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
    let padded = digits(rest).is_some();
    let precision = if skip(rest, ".") { digits(rest) } else { None };
    let before = argument(rest);
    skip(rest, "http::");
    let unknown = || FormatError::UnknownCode(format!("%{whole:.16}"));
    let (code, role) = codes::lookup(rest).ok_or_else(unknown)?;
    *rest = &rest[code.len()..];
    let argument = before.or_else(|| argument(rest));
    Ok(Field {
        role: argument.and_then(|name| codes::named(code, name)).unwrap_or(role),
        encoding: encoding.unwrap_or(surrounding),
        padded,
        precision,
        argument: argument.map(str::to_owned),
        then: Vec::new(),
    })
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
    /// The [`Self::worth`] of the native format, and a little more for being the fastest to read.
    pub const NATIVE_WORTH: u32 = 32 + 16 + 2 + 2 + 1;

    fn has(&self, roles: &[Role]) -> bool {
        self.fields.iter().any(|field| roles.contains(&field.role))
    }

    fn check(&mut self) -> Result<(), FormatError> {
        if self.fields.len() > MAX_FIELDS {
            return Err(FormatError::TooLong);
        }
        let rank = |field: &Field| match field.role {
            Role::FullUrl if field.encoding != Encoding::Default => Some(3),
            Role::LoggedUrl => Some(2),
            Role::FullUrl => Some(1),
            Role::Path => Some(0),
            _ => None,
        };
        let ranked = self.fields.iter().enumerate().filter_map(|(at, f)| Some((rank(f)?, at)));
        self.url_field = ranked.max().ok_or(FormatError::Lacks("the URL", "%ru"))?.1;
        if !self.has(&[Role::SentBytes, Role::TotalBytes, Role::BodyBytes]) {
            return Err(FormatError::Lacks("the size of the reply", "%<st"));
        }
        if !self.has(&[Role::Seconds, Role::Start, Role::LocalDate, Role::UtcDate]) {
            return Err(FormatError::Lacks("the time", "%ts.%03tu"));
        }
        Ok(())
    }

    pub fn shows_queries(&self) -> bool {
        self.fields[self.url_field].role != Role::LoggedUrl
    }

    pub fn spells_exactly(&self) -> bool {
        let url = &self.fields[self.url_field];
        url.role == Role::LoggedUrl
            || url.role == Role::FullUrl && url.encoding != Encoding::Default
    }

    pub fn worth(&self) -> u32 {
        let merits = [
            (self.has(&[Role::Tag]) && self.has(&[Role::Status]) && self.has(&[Role::Method]), 32),
            (self.spells_exactly(), 16),
            (self.shows_queries(), 8),
            (self.has(&[Role::BodyBytes]), 4),
            (self.has(&[Role::ContentRange]), 1),
            (self.has(&[Role::Subsecond, Role::Start]), 2),
            (self.has(&[Role::Elapsed]), 2),
        ];
        merits.into_iter().map(|(has, worth)| if has { worth } else { 0 }).sum()
    }
}
