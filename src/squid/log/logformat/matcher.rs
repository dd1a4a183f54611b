//! Matches a line against a logformat.
//!
//! Squid does not escape every separator, so a field's end is not always plain. Each field takes
//! the shortest text that lets the rest of the line match.

use std::sync::LazyLock;

use jiff::tz::TimeZone;

use super::codes::{Credential, Role};
use super::compile::{Encoding, Field, Pattern};
use super::dates::{self, Moment};
use super::strftime::DateParts;
use crate::cache::request::UNKNOWN_ELAPSED;
use crate::squid::log::headers::Headers;
use crate::squid::log::record::{self, Hints, Method, Record, Tag, split_once};
use crate::squid::log::url;

/// How many bytes a match may look at for each byte of the line. It keeps a hostile line cheap.
const STEPS_PER_BYTE: usize = 32;

/// How many words a syslog, journal or container prefix may have.
const MAX_PREFIX_WORDS: usize = 12;

/// Seconds since the epoch have had this many digits since 2001.
const EPOCH_DIGITS: usize = 10;

/// We take Squid's zone to be that of `TZ`, or else this machine's.
static LOCAL_ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

/// What the fields of a line hold.
#[derive(Clone, Copy, Default)]
pub(super) struct Fields<'a> {
    seconds: Option<u64>,
    date: Option<DateParts<'a>>,
    is_local: bool,
    subsecond_ms: Option<u64>,
    start_ms: Option<u64>,
    elapsed_ms: Option<u32>,
    tag: Option<Tag>,
    status: Option<u16>,
    origin_status: Option<u16>,
    sent_bytes: Option<u64>,
    total_bytes: Option<u64>,
    method: Option<Method>,
    scheme: Option<&'a [u8]>,
    host: &'a [u8],
    port: &'a [u8],
    url: &'a [u8],
    url_form: Option<(Role, Encoding)>,
    headers: Headers<'a>,
    content_type: &'a [u8],
    hierarchy: &'a [u8],
    hints: Hints,
}

struct Matcher<'p, 'a> {
    pattern: &'p Pattern,
    found: Fields<'a>,
    steps_left: usize,
}

impl Pattern {
    /// Matches the whole line.
    pub(super) fn parse<'a>(&self, line: &'a [u8]) -> Option<Fields<'a>> {
        Matcher::new(self, line).match_all(line)
    }

    /// Matches a line that may have a prefix, and headers from `log_mime_hdrs`.
    pub(super) fn find<'a>(&self, line: &'a [u8]) -> Option<Fields<'a>> {
        let mut matcher = Matcher::new(self, line);
        let bare = without_block(line).and_then(without_block);
        let starts = memchr::memchr_iter(b' ', line).map(|space| space + 1);
        let starts = starts.filter(|&at| line.get(at) != Some(&b' ')).take(MAX_PREFIX_WORDS);
        std::iter::once(0).chain(starts).find_map(|at| {
            let bare = bare.and_then(|bare| matcher.match_all(bare.get(at..)?));
            bare.or_else(|| matcher.match_all(&line[at..]))
        })
    }
}

/// The line without a final ` [...]`, in which Squid escapes brackets.
fn without_block(line: &[u8]) -> Option<&[u8]> {
    let open = memchr::memrchr(b'[', line.strip_suffix(b"]")?)?;
    line[..open].strip_suffix(b" ")
}

fn skip_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

/// What follows `expected` at the start of `line`. A space stands for any number of them.
fn after_text<'a>(mut line: &'a [u8], expected: &[u8]) -> Option<&'a [u8]> {
    let mut after_space = false;
    for &byte in expected {
        if byte != b' ' || !after_space {
            line = line.strip_prefix(&[byte])?;
        }
        after_space = byte == b' ';
        if after_space {
            line = skip_spaces(line);
        }
    }
    Some(line)
}

impl<'p, 'a> Matcher<'p, 'a> {
    fn new(pattern: &'p Pattern, line: &[u8]) -> Self {
        Self { pattern, found: Fields::default(), steps_left: STEPS_PER_BYTE * line.len() }
    }

    fn match_all(&mut self, line: &'a [u8]) -> Option<Fields<'a>> {
        self.match_from(0, after_text(line, &self.pattern.opening)?)?;
        Some(self.found)
    }

    /// Matches the fields from `index` on against all of `line`.
    fn match_from(&mut self, index: usize, line: &'a [u8]) -> Option<()> {
        let Some(field) = self.pattern.fields.get(index) else {
            return line.is_empty().then_some(());
        };
        let line = if field.padded { skip_spaces(line) } else { line };
        if matches!(field.role, Role::LocalDate | Role::UtcDate) {
            let (found, mut unused) = (&mut self.found, DateParts::default());
            let is_used = field.role == self.pattern.date_role;
            found.is_local = self.pattern.date_role == Role::LocalDate;
            let parts = if is_used { found.date.get_or_insert_default() } else { &mut unused };
            let rest = field.date.read(line, field.encoding, parts)?;
            // A precision may have cut the last conversion short.
            let stub = if field.precision.is_some() { 4 } else { 0 };
            return (0..=stub).find_map(|bytes| {
                self.steps_left = self.steps_left.checked_sub(1)?;
                self.match_from(index + 1, after_field(field, rest.get(bytes..)?)?)
            });
        }
        let takes_spaces = takes_spaces(field);
        let last = index + 1 == self.pattern.fields.len();
        // With no text between two numbers, as in `%ts%03tu`, only their widths tell them apart.
        let shortest = match field.role {
            _ if last || field.then.first().is_some_and(|byte| !byte.is_ascii_digit()) => 1,
            Role::Seconds => field.zero_width.max(EPOCH_DIGITS),
            Role::Subsecond | Role::Elapsed | Role::Status | Role::SentBytes => field.zero_width,
            _ => 1,
        };
        for len in 1..=line.len() {
            self.steps_left = self.steps_left.checked_sub(1)?;
            if line[len - 1] == b' ' && !takes_spaces {
                return None;
            }
            let may_end = match (line.get(len), field.then.first()) {
                (None, _) => true,
                (Some(b' '), _) if field.padded => true,
                (Some(next), Some(expected)) => next == expected,
                (Some(_), None) => !last,
            };
            if may_end
                && len >= shortest
                && let Some(rest) = after_field(field, &line[len..])
                && self.read(index, &line[..len]).is_some()
                && self.match_from(index + 1, rest).is_some()
            {
                return Some(());
            }
        }
        None
    }

    /// Keeps the value of a field, unless it cannot be one. A later try overwrites it.
    fn read(&mut self, index: usize, text: &'a [u8]) -> Option<()> {
        let (field, found) = (&self.pattern.fields[index], &mut self.found);
        if index == self.pattern.url_field {
            (found.url, found.url_form) = (text, Some((field.role, field.encoding)));
        }
        match field.role {
            Role::Seconds => {
                found.seconds = Some(record::number(text).filter(|&it| it < 10u64.pow(11))?);
            }
            Role::Subsecond => {
                let digits = field.precision.filter(|&digits| digits > 0).unwrap_or(3).min(6);
                found.subsecond_ms = Some(record::number(text)? * 1000 / 10u64.pow(digits) % 1000);
            }
            Role::Start => found.start_ms = Some(record::seconds_as_ms(text)?),
            Role::Elapsed => {
                let whole = match field.precision {
                    Some(_) => split_once(text, b'.')?.0,
                    None => text,
                };
                found.elapsed_ms = Some(record::elapsed_ms(whole)?);
            }
            Role::Tag => found.tag = Some(Tag::parse(text)?),
            Role::Status => found.status = Some(record::status(text)?),
            Role::OriginStatus => found.origin_status = Some(record::status(text)?),
            Role::SentBytes => found.sent_bytes = record::optional_number(text)?,
            Role::TotalBytes => found.total_bytes = record::optional_number(text)?,
            Role::BodyBytes => found.hints.body_bytes = record::optional_number(text)?,
            Role::Method => found.method = Some(Method::of(text)),
            Role::Scheme => found.scheme = Some(text),
            Role::Host => found.host = if text == b"-" { b"" } else { text },
            Role::Port => found.port = text,
            Role::CacheControl => found.headers.cache_control = text,
            Role::Vary => found.headers.vary = text,
            Role::ContentRange => found.headers.content_range = text,
            Role::Range => found.headers.range = text,
            Role::Expires => found.headers.expires = text,
            Role::LastModified => found.headers.last_modified = text,
            Role::ClientControl => found.headers.client_control = text,
            Role::ClientPragma => found.headers.client_pragma = text,
            Role::Pragma => found.headers.pragma = text,
            Role::Age => found.headers.age = text,
            Role::AcceptEncoding => found.headers.accept_encoding = text,
            Role::StoreId => found.headers.store_id = text,
            Role::Credential(Credential::Header(fact)) => {
                found.headers.flag(fact, Some(text != b"-"))
            }
            // Without its `note` lines in squid.conf, the field is there and says nothing.
            Role::Credential(Credential::Note(fact)) => {
                found.headers.flag(fact, (text != b"-").then(|| text.starts_with(b"yes")));
            }
            Role::ContentType => found.content_type = text,
            Role::Hierarchy => {
                (found.hierarchy, found.hints.forwarded) = (text, Some(record::is_forwarded(text)));
            }
            Role::AdmitNote => {
                let answer = text.rsplit(|&byte| byte == b',').next();
                found.hints.admitted = answer.filter(|&a| a != b"-").map(|a| a != b"no");
            }
            // A number here is a neighbour's, after a field with blanks was cut too short.
            Role::LoggedUrl | Role::FullUrl if record::number(text).is_some() => return None,
            Role::LoggedUrl | Role::FullUrl | Role::Path | Role::Word | Role::Text => {}
            Role::LocalDate | Role::UtcDate | Role::Constant => {}
        }
        Some(())
    }
}

fn after_field<'a>(field: &Field, rest: &'a [u8]) -> Option<&'a [u8]> {
    let padding_first = field.padded && field.then.first() != Some(&b' ');
    after_text(if padding_first { skip_spaces(rest) } else { rest }, &field.then)
}

fn takes_spaces(field: &Field) -> bool {
    match field.role {
        Role::Text
        | Role::ContentRange
        | Role::Range
        | Role::Expires
        | Role::LastModified
        | Role::ClientControl
        | Role::ClientPragma
        | Role::Pragma
        | Role::Age
        | Role::AcceptEncoding
        | Role::Credential(_)
        | Role::StoreId
        | Role::ContentType => field.encoding != Encoding::Url,
        Role::CacheControl | Role::Vary | Role::AdmitNote => {
            !matches!(field.encoding, Encoding::Url | Encoding::Default)
        }
        _ => false,
    }
}

/// Whether this is the `host:port` of a CONNECT.
fn is_authority(url: &[u8]) -> bool {
    let port = memchr::memrchr(b':', url).and_then(|colon| record::number(&url[colon + 1..]));
    port.is_some() && !url.contains(&b'/')
}

impl<'a> Fields<'a> {
    fn moment(&self, date: &DateParts<'_>, previous_ms: u64) -> Option<Moment> {
        if let Some(seconds) = date.epoch_seconds {
            // For `%s` the C library takes even a UTC date for local standard time.
            let offset = |days: i64| {
                let at = jiff::Timestamp::from_second(seconds as i64 + days * 86_400).ok()?;
                Some(LOCAL_ZONE.to_offset(at).seconds())
            };
            let shift = if self.is_local { 0 } else { offset(0)?.min(offset(182)?) };
            let seconds = seconds.checked_add_signed(shift.into())?;
            return Some(Moment { seconds, assumes_zone: !self.is_local });
        }
        let zone = if self.is_local { &*LOCAL_ZONE } else { &TimeZone::UTC };
        let moment = dates::resolve(date, zone, previous_ms)?;
        Some(Moment { assumes_zone: moment.assumes_zone && self.is_local, ..moment })
    }

    /// `previous_ms` is the time of the line before, or 0. `None` if the date is impossible.
    pub fn into_record(mut self, previous_ms: u64, scratch: &'a mut Vec<u8>) -> Option<Record<'a>> {
        let elapsed_ms = self.elapsed_ms.unwrap_or(UNKNOWN_ELAPSED);
        let mut end_seconds = self.seconds;
        if let (None, None, Some(date)) = (self.seconds, self.start_ms, &self.date) {
            let moment = self.moment(date, previous_ms)?;
            (end_seconds, self.hints.assumes_zone) = (Some(moment.seconds), moment.assumes_zone);
        } else if let (None, Some(date)) = (self.seconds, &self.date)
            && elapsed_ms == UNKNOWN_ELAPSED
        {
            // The start is certain, and the date only tells how long after it the request ended.
            let start_ms = self.start_ms.unwrap_or(0);
            let is_plausible = |end: &u64| (start_ms / 1000..start_ms / 1000 + 1500).contains(end);
            end_seconds = self.moment(date, start_ms).map(|it| it.seconds).filter(is_plausible);
        }
        let time_ms = match (end_seconds, self.subsecond_ms, self.start_ms) {
            (Some(seconds), Some(ms), _) => seconds * 1000 + ms,
            (_, _, Some(start_ms)) if elapsed_ms != UNKNOWN_ELAPSED => {
                start_ms + u64::from(elapsed_ms)
            }
            (seconds, _, start_ms) => {
                self.hints.whole_seconds = true;
                seconds.map(|seconds| seconds * 1000).or(start_ms).unwrap_or(0)
            }
        };
        self.headers.read(&mut self.hints, scratch);
        self.hints.forwarded.take_if(|_| !self.tag.is_some_and(|tag| tag.collapsed));
        self.hints.full_query = !matches!(self.url_form, Some((Role::LoggedUrl, _)));
        let usual_method = if is_authority(self.url) { Method::Connect } else { Method::Get };
        Some(Record {
            time_ms,
            elapsed_ms,
            tag: self.tag.unwrap_or(Tag::UNLOGGED),
            status: self.status.or(self.origin_status.filter(|&s| s != 0)).unwrap_or(200),
            bytes: self.sent_bytes.or(self.total_bytes).or(self.hints.body_bytes).unwrap_or(0),
            method: self.method.unwrap_or(usual_method),
            hints: self.hints,
            content_type: self.content_type,
            hierarchy: self.hierarchy,
            url: self.spell_url(scratch),
        })
    }

    fn spell_url(&self, out: &'a mut Vec<u8>) -> &'a [u8] {
        let Some((role, encoding)) = self.url_form else { return self.url };
        out.clear();
        let lacks_host = self.url.starts_with(b"/") && !self.host.is_empty();
        if role == Role::Path && self.url != b"-" || lacks_host {
            let scheme = self.scheme.unwrap_or(b"http");
            let usual =
                matches!((scheme, self.port), (_, b"") | (b"http", b"80") | (b"https", b"443"));
            let port: [&[u8]; 2] = if usual { [b"", b""] } else { [b":", self.port] };
            out.extend([scheme, b"://", self.host, port[0], port[1]].into_iter().flatten());
        }
        match encoding {
            Encoding::Default | Encoding::Raw if role == Role::LoggedUrl => {
                if !lacks_host {
                    return self.url;
                }
                out.extend_from_slice(self.url);
            }
            Encoding::Default => url::decode_guessing(self.url, out),
            Encoding::Raw => out.extend_from_slice(self.url),
            Encoding::Url => url::decode(self.url, |_| true, out),
            Encoding::Quoted | Encoding::Shell => unescape(self.url, out),
            Encoding::Mime => {
                let mut plain = Vec::with_capacity(self.url.len());
                unescape(self.url, &mut plain);
                url::decode(&plain, |_| true, out);
            }
        }
        url::respell(out);
        out
    }
}

fn unescape(text: &[u8], out: &mut Vec<u8>) {
    let mut bytes = text.iter().copied();
    while let Some(byte) = bytes.next() {
        out.push(if byte == b'\\' { bytes.next().unwrap_or(byte) } else { byte });
    }
}
