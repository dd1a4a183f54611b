//! What the logged headers of a request and its reply say about caching.

use jiff::fmt::rfc2822::DateTimeParser;

use super::classify::epoch_seconds;
use super::record::{self, Hints, split_once};
use super::store::StoreKey;
use super::url;
use crate::cache::request::Facts;
use crate::collections::hash::url_key;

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
    pub client_pragma: &'a [u8],
    pub pragma: &'a [u8],
    pub age: &'a [u8],
    pub accept_encoding: &'a [u8],
    pub store_id: &'a [u8],
    /// Of the headers that hold secrets, those that the line tells of and those that were there.
    told: Facts,
    present: Facts,
}

impl Headers<'_> {
    pub fn flag(&mut self, header: Facts, is_present: Option<bool>) {
        self.told = self.told.without(header) | header.when(is_present.is_some());
        self.present = self.present.without(header) | header.when(is_present == Some(true));
    }

    pub fn read(&self, hints: &mut Hints, scratch: &mut Vec<u8>) {
        hints.varies = !matches!(self.vary, b"" | b"-");
        let has_dates = [self.cache_control, self.expires, self.last_modified];
        hints.facts = Facts::HAS_CONTROL.when(!self.cache_control.is_empty())
            | Facts::HAS_DATES.when(has_dates.iter().all(|field| !field.is_empty()));
        let tells_credentials = self.told.has(Facts::AUTHORIZATION) && self.told.has(Facts::COOKIE);
        let tells_reloads = !self.client_control.is_empty() && !self.client_pragma.is_empty();
        hints.facts |= self.present
            // Squid stores such a reply, and revalidates it at each use.
            | Facts::NO_CACHE.when(self.vary == b"*")
            | Facts::HAS_CREDENTIALS.when(tells_credentials)
            | Facts::HAS_CLIENT_CONTROL.when(tells_reloads)
            | Facts::HAS_VARY.when(!self.vary.is_empty());
        if let Some(text) = decoded(self.cache_control, scratch) {
            read_control(text, hints);
        }
        // Squid heeds Pragma only in a message without Cache-Control.
        let mut says_no_cache = |control: &[u8], pragma| {
            matches!(control, b"" | b"-")
                && decoded(pragma, scratch)
                    .is_some_and(|it| directives(it).any(|it| it.0 == b"no-cache"))
        };
        hints.facts |= Facts::NO_CACHE.when(says_no_cache(self.cache_control, self.pragma))
            | Facts::CLIENT_RELOAD.when(says_no_cache(self.client_control, self.client_pragma));
        hints.age_seconds = record::number(self.age).map_or(0, epoch_seconds);
        if !self.accept_encoding.is_empty()
            && decoded(self.vary, scratch).is_some_and(|vary| vary == b"accept-encoding")
        {
            hints.variant = Some(url_key(self.accept_encoding, 0));
        }
        if !matches!(self.store_id, b"" | b"-") {
            scratch.clear();
            url::decode(self.store_id, |_| true, scratch);
            hints.store_key = Some(StoreKey::of_get(scratch));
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
