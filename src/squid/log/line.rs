//! Takes a line out of what editors and log collectors put around it, and shows a bad one safely.

use std::borrow::Cow;

use serde::Deserialize;

use super::record::{Method, Tag, Words};

/// The line without blanks, a carriage return, a byte-order mark, NULs or Docker's JSON wrapper.
pub(crate) fn unwrap(line: &[u8]) -> Cow<'_, [u8]> {
    #[derive(Deserialize)]
    struct Docker {
        log: String,
    }

    // A hole in a file ends where the next write began.
    let line = &line[line.iter().take_while(|&&byte| byte == 0).count()..];
    let line = line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line).trim_ascii();
    if line.starts_with(br#"{"log":"#)
        && let Ok(Docker { log }) = serde_json::from_slice(line)
    {
        return Cow::Owned(log.trim_ascii().into());
    }
    // The end-of-file mark of DOS.
    Cow::Borrowed(if line == b"\x1A" { b"" } else { line })
}

/// The line's shape: Squid's own words and the numbers, with no address, name or URL.
pub(crate) fn shape(line: &[u8]) -> String {
    const WORDS: usize = 16;
    let mut shown: Vec<_> = Words(line).take(WORDS).map(word_shape).collect();
    if Words(line).nth(WORDS).is_some() {
        shown.push("...".into());
    }
    shown.join(" ")
}

fn word_shape(word: &[u8]) -> Cow<'_, str> {
    let count = |wanted: u8| word.iter().filter(|&&byte| byte == wanted).count();
    let numeric = |text: &[u8]| text.iter().all(|b| b.is_ascii_digit() || b"./-".contains(b));
    let (head, tail) = super::record::split_once(word, b'/').unwrap_or((word, b""));
    let harmless = numeric(word)
        || Method::of(word) != Method::Other
        || Tag::parse(head).is_some() && numeric(tail);
    if harmless && count(b'.') <= 1 && word.len() <= 40 {
        String::from_utf8_lossy(word)
    } else if memchr::memmem::find(word, b"://").is_some() {
        "<url>".into()
    } else {
        "<text>".into()
    }
}
