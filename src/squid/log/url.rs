//! One spelling for every URL: the native log's.
//!
//! | where | `/~a%20b` is written |
//! |---|---|
//! | the native log, `%ru` | `/~a%20b` |
//! | `%>ru` | `/%7Ea%20b` |
//! | `%#>ru`, which the helper gets | `/%7Ea%2520b` |

use std::borrow::Cow;

use super::search::{contains, first_of};

/// The printable characters that Squid escapes, `%` aside.
const UNSAFE: &[u8] = b" <>\"#{}|\\^~[]`'";

/// Those of them that clients commonly send unescaped.
const SENT_PLAIN: &[u8] = b"|^~[]'";

/// Spells the helper's `%#>ru` argument as the native log would.
pub(crate) fn from_helper(encoded: &[u8]) -> Vec<u8> {
    let mut url = Vec::with_capacity(encoded.len());
    decode(encoded, |_| true, &mut url);
    respell(&mut url);
    url
}

/// Spells a URL, as the client sent it, as the native log would if it kept queries.
pub(crate) fn as_logged(url: &[u8]) -> Cow<'_, [u8]> {
    // One control character makes Squid escape all that is unsafe.
    if !url.iter().any(|byte| matches!(byte, 0..=0x1F | 0x7F..=0x9F)) {
        return Cow::Borrowed(url);
    }
    let mut escaped = Vec::with_capacity(url.len() * 2);
    for &byte in url {
        if byte.is_ascii_graphic() && !UNSAFE.contains(&byte) {
            escaped.push(byte);
        } else {
            escaped.extend_from_slice(format!("%{byte:02X}").as_bytes());
        }
    }
    Cow::Owned(escaped)
}

/// [`as_logged`], in place.
pub(crate) fn respell(url: &mut Vec<u8>) {
    if let Cow::Owned(escaped) = as_logged(url) {
        *url = escaped;
    }
}

/// The URL without any `user:password@`.
#[inline(always)]
pub(crate) fn without_credentials(url: &[u8]) -> Cow<'_, [u8]> {
    if contains(url, b'@') { cut_credentials(url) } else { Cow::Borrowed(url) }
}

fn cut_credentials(url: &[u8]) -> Cow<'_, [u8]> {
    let authority = authority(url);
    match memchr::memrchr(b'@', &url[authority.clone()]) {
        Some(at) => {
            Cow::Owned([&url[..authority.start], &url[authority.start + at + 1..]].concat())
        }
        None => Cow::Borrowed(url),
    }
}

/// Where the user, host and port are. The path starts at its end.
pub(crate) fn authority(url: &[u8]) -> std::ops::Range<usize> {
    let start = authority_start(url);
    start..start + first_of(&url[start..], [b'/'])
}

#[inline(always)]
fn authority_start(url: &[u8]) -> usize {
    let slash = first_of(url, [b'/']);
    if url[slash..].starts_with(b"//") { slash + 2 } else { 0 }
}

/// The host of a URL that has no credentials.
#[inline]
pub(crate) fn host(url: &[u8]) -> &[u8] {
    let rest = &url[authority_start(url)..];
    if rest.first() != Some(&b'[') {
        return &rest[..first_of(rest, [b'/', b':', b'?'])];
    }
    let end = first_of(rest, [b'/', b']']);
    &rest[..end + usize::from(rest.get(end) == Some(&b']'))]
}

/// The URL up to its query.
pub(crate) fn without_query(url: &[u8]) -> &[u8] {
    &url[..memchr::memchr(b'?', url).unwrap_or(url.len())]
}

/// The last segment of the path.
pub(crate) fn file_name(url: &[u8]) -> &[u8] {
    let path = without_query(url);
    &path[memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1)..]
}

/// Whether `strip_query_terms` hides a part of this URL.
#[inline(always)]
pub(crate) fn has_query(url: &[u8]) -> bool {
    contains(url, b'?')
}

/// Whether a log with a bare `%>ru` would be read back as another URL.
pub(crate) fn is_ambiguous(url: &[u8]) -> bool {
    let mut guessed = Vec::with_capacity(url.len());
    decode_guessing(url, &mut guessed);
    let stays_escaped = |b: &u8| !b.is_ascii() || UNSAFE.contains(b) && !SENT_PLAIN.contains(b);
    guessed != url || url.iter().any(stays_escaped)
}

/// The URL as `strip_query_terms` leaves it.
pub(crate) fn stripped(url: &[u8]) -> &[u8] {
    memchr::memchr(b'?', url).map_or(url, |mark| &url[..=mark])
}

/// Undoes a bare `%>ru`, which does not tell `~` from `%7E`, by the likelier reading.
pub(crate) fn decode_guessing(text: &[u8], out: &mut Vec<u8>) {
    decode(text, |byte| SENT_PLAIN.contains(&byte), out);
}

/// Appends `text` to `out`, decoding the `%XX` escapes of the `wanted` bytes.
pub(crate) fn decode(mut text: &[u8], wanted: impl Fn(u8) -> bool, out: &mut Vec<u8>) {
    let hex = |digit: Option<&u8>| char::from(*digit?).to_digit(16);
    while let Some(at) = memchr::memchr(b'%', text) {
        out.extend_from_slice(&text[..at]);
        let byte =
            hex(text.get(at + 1)).zip(hex(text.get(at + 2))).map(|(h, l)| (h * 16 + l) as u8);
        let (byte, used) = byte.filter(|&byte| wanted(byte)).map_or((b'%', 1), |byte| (byte, 3));
        out.push(byte);
        text = &text[at + used..];
    }
    out.extend_from_slice(text);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_helpers_form_decodes_once() {
        assert_eq!(from_helper(b"http://h/%7Ea%2520b%"), b"http://h/~a%20b%");
        assert_eq!(from_helper(b"http://h/caf%E9"), b"http://h/caf\xE9");
    }

    #[test]
    fn credentials_go_and_an_at_sign_in_the_path_stays() {
        assert_eq!(&*without_credentials(b"ftp://jo:p@ss@h:21/a@b"), b"ftp://h:21/a@b");
        assert_eq!(&*without_credentials(b"http://h/@types/node"), b"http://h/@types/node");
        assert_eq!((host(b"http://h:80/a"), host(b"http://[::1]:80/")), (&b"h"[..], &b"[::1]"[..]));
    }

    #[test]
    fn one_control_character_escapes_all_that_is_unsafe() {
        assert_eq!(from_helper(b"http://h/%7E%E2%82%AC%2520"), b"http://h/%7E%E2%82%AC%20");
    }

    #[test]
    fn a_bare_request_url_is_ambiguous_only_where_the_guess_fails() {
        assert!(!is_ambiguous(b"http://h/~a%20b[1]"));
        assert!(is_ambiguous(b"http://h/%7Ea"));
        assert!(is_ambiguous(b"http://h/{a}"));
    }
}
