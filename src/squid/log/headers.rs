//! What the logged headers of a request and its reply say about caching.

use jiff::fmt::rfc2822::DateTimeParser;

use super::classify::epoch_seconds;
use super::record::{self, Hints, split_once};
use super::url;
use crate::cache::request::Facts;

/// Each as it was logged: empty if the format lacks it, and `-` if the message did.
#[derive(Clone, Copy, Default)]
pub(super) struct Headers<'a> {
    pub cache_control: &'a [u8],
    pub vary: &'a [u8],
    pub content_range: &'a [u8],
    pub expires: &'a [u8],
    pub last_modified: &'a [u8],
    pub range: &'a [u8],
    pub client_control: &'a [u8],
}

impl Headers<'_> {
    pub fn read(&self, hints: &mut Hints, scratch: &mut Vec<u8>) {
        hints.varies = !matches!(self.vary, b"" | b"-");
        hints.forbidden = self.vary == b"*";
        let has_dates = [self.cache_control, self.expires, self.last_modified];
        hints.facts = Facts::HAS_CONTROL.when(!self.cache_control.is_empty())
            | Facts::HAS_DATES.when(has_dates.iter().all(|field| !field.is_empty()));
        if let Some(text) = decoded(self.cache_control, scratch) {
            read_control(text, hints);
        }
        let is_barred = hints.forbidden || hints.facts.has(Facts::NO_STORE | Facts::PRIVATE);
        hints.facts |= Facts::FORBIDDEN.when(is_barred);
        for (name, value) in decoded(self.client_control, scratch).into_iter().flat_map(directives)
        {
            hints.facts |= match name {
                b"no-cache" => Facts::CLIENT_RELOAD,
                b"no-store" => Facts::NO_STORE | Facts::CLIENT_NO_STORE,
                b"max-age" => Facts::CLIENT_REVALIDATES.when(record::number(value) == Some(0)),
                _ => Facts::NONE,
            };
        }
        // An Expires that is no date has passed.
        hints.expires = decoded(self.expires, scratch).map_or(0, |text| date(text).unwrap_or(1));
        hints.modified = decoded(self.last_modified, scratch).and_then(date).unwrap_or(0);
        hints.is_suffix =
            decoded(self.range, scratch).is_some_and(|text| text.starts_with(b"bytes=-"));
        if let Some((first, total)) = decoded(self.content_range, scratch).and_then(content_range) {
            (hints.first_byte, hints.total_bytes) = (Some(first), total);
        }
    }
}

/// The header in lower case and without escapes, if there was one.
fn decoded<'a>(field: &[u8], scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    if matches!(field, b"" | b"-") {
        return None;
    }
    scratch.clear();
    url::decode(field, |_| true, scratch);
    scratch.make_ascii_lowercase();
    Some(scratch)
}

fn directives(text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let directives = text.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
    directives.map(|directive| split_once(directive, b'=').unwrap_or((directive, b"")))
}

fn read_control(text: &[u8], hints: &mut Hints) {
    let seconds = |text| record::number(text).map(epoch_seconds);
    let (mut shared_age, mut age) = (None, None);
    for directive in directives(text) {
        let mut fact = Facts::NONE;
        match directive {
            (b"no-store", _) => fact = Facts::NO_STORE,
            (b"private", _) => fact = Facts::PRIVATE,
            (b"no-cache", []) => fact = Facts::NO_CACHE,
            (b"no-cache", _) => hints.forbidden = true,
            (b"must-revalidate" | b"proxy-revalidate", _) => fact = Facts::MUST_REVALIDATE,
            (b"s-maxage", value) => (shared_age, fact) = (seconds(value), Facts::MUST_REVALIDATE),
            (b"max-age", value) => age = seconds(value),
            _ => {}
        }
        let is_shareable = matches!(directive.0, b"public" | b"must-revalidate" | b"s-maxage");
        hints.facts |= fact | Facts::SHAREABLE.when(is_shareable);
    }
    hints.max_age_seconds = shared_age.or(age);
}

/// The epoch itself becomes 1, to keep "long ago" apart from "absent".
fn date(text: &[u8]) -> Option<u32> {
    static PARSER: DateTimeParser = DateTimeParser::new().relaxed_weekday(true);
    let seconds = PARSER.parse_timestamp(text).ok()?.as_second();
    Some(epoch_seconds(seconds.max(1) as u64))
}

/// The first byte and the total of `bytes FIRST-LAST/TOTAL`, in which the total may be `*`.
fn content_range(text: &[u8]) -> Option<(u64, Option<u64>)> {
    let (range, total) = split_once(text.strip_prefix(b"bytes")?.trim_ascii(), b'/')?;
    Some((record::number(split_once(range, b'-')?.0)?, record::number(total)))
}
