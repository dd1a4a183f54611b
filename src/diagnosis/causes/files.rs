//! Kinds of file, told by their URLs, and patterns for them.
//!
//! Whoever can use the proxy chooses what is logged, and a fix's lines are pasted into squid.conf.
//! So only text that [`is_plain`] ever gets into one.

use memchr::memmem::find;

use crate::diagnosis::SITES;
use crate::squid::log::url;

/// The kind of a file that has no extension, and a digest for its name.
const DIGEST: &str = "";
const DIGEST_DIGITS: usize = 32;
const LONGEST_EXTENSION: usize = 10;
const LONGEST_TEXT: usize = 200;

/// Where a repository keeps its indexes, which change under the same names, and where scripts run.
const CHANGING_FOLDERS: [&str; 3] = ["/dists/", "/repodata/", "/cgi-bin/"];
/// Pages and data, which are often made for one user, and indexes.
const CHANGING_KINDS: &str = "html htm xhtml shtml php asp aspx ashx jsp do action cgi pl py json \
    xml txt csv pdf rss m3u8 mpd db sig";

/// Whether the text means only itself in squid.conf, and in a pattern once it is [`escaped`].
pub(super) fn is_plain(text: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:/_~+-".contains(byte);
    text.len() <= LONGEST_TEXT
        && text.first().is_some_and(u8::is_ascii_alphanumeric)
        && text.iter().all(is_plain)
}

pub(super) fn escaped(plain: &str) -> String {
    plain.replace('.', r"\.").replace('+', r"\+")
}

/// The scheme, host and port.
pub(super) fn site(url: &[u8]) -> &[u8] {
    &url[..url::authority(url).end]
}

/// The file's extension, or [`DIGEST`]. `None` for any other URL, and for one that no fix may touch.
pub(super) fn kind(url: &[u8]) -> Option<&str> {
    let path = &url[site(url).len()..];
    if path.is_empty()
        || url::has_query(url)
        || CHANGING_FOLDERS.iter().any(|it| find(path, it.as_bytes()).is_some())
    {
        return None;
    }
    let name = url::file_name(path);
    let Some(dot) = memchr::memrchr(b'.', name) else {
        let mut runs = name.split(|byte| !matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        return runs.any(|run| run.len() >= DIGEST_DIGITS).then_some(DIGEST);
    };
    let extension = &name[dot + 1..];
    let is_word = (1..=LONGEST_EXTENSION).contains(&extension.len())
        && extension.iter().all(u8::is_ascii_alphanumeric);
    str::from_utf8(extension).ok().filter(|_| is_word)
}

/// Whether such files are the same for every user, and as a rule keep their content.
pub(super) fn is_static(kind: &str) -> bool {
    !CHANGING_KINDS.split_ascii_whitespace().any(|it| it.eq_ignore_ascii_case(kind))
}

/// One group that matches the rest of a path to a file of these kinds, and no query. It means the
/// same in POSIX and in Perl.
pub(super) fn pattern<'a>(kinds: impl Iterator<Item = &'a str>) -> String {
    let mut kinds = Vec::from_iter(kinds);
    kinds.sort_unstable();
    kinds.dedup();
    let (digest, extensions): (Vec<&str>, Vec<&str>) =
        kinds.iter().partition(|&&kind| kind == DIGEST);
    let mut choices = Vec::new();
    if !extensions.is_empty() {
        choices.push(format!(r"[^?[:space:]]*\.({})", extensions.join("|")));
    }
    if !digest.is_empty() {
        choices.push(format!("[^?[:space:]]*[0-9a-f]{{{DIGEST_DIGITS}}}[^./?[:space:]]*"));
    }
    format!("({})", choices.join("|"))
}

/// A sentence with the first few names.
pub(super) fn sites_sentence(names: &[&str]) -> String {
    match names.split_at(names.len().min(4)) {
        (first, []) => format!("{SITES}{}.", first.join(", ")),
        (first, rest) => format!("{SITES}{} and {} more.", first.join(", "), rest.len()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_with_stable_names_have_a_kind() {
        let blob = format!("http://h/v2/a/blobs/sha256:{}", "0f".repeat(32));
        assert_eq!(kind(blob.as_bytes()), Some(DIGEST));
        assert_eq!(kind(b"http://h/pool/a_1.0.deb"), Some("deb"));
        for url in [
            "http://h.org",
            "http://h/a.js?v=1",
            "http://h/dists/Packages.xz",
            "http://h/latest",
            "http://h/a.b|c",
        ] {
            assert_eq!(kind(url.as_bytes()), None, "{url}");
        }
        let pattern =
            regex::Regex::new(&format!("^http://h/{}$", pattern([DIGEST, "deb"].into_iter())))
                .unwrap();
        assert!(pattern.is_match(&blob) && pattern.is_match("http://h/a/b.deb"));
        assert!(!pattern.is_match("http://h/a?b.deb") && !pattern.is_match("http://h/latest"));
    }

    #[test]
    fn text_that_could_change_a_lines_meaning_is_not_plain() {
        assert!(is_plain(b"http://a-1.example:8080/~pub/c++/"));
        for text in ["", "-i", ".org", "a b", "a\"b", "a#", "a$1", "a\\", "a|b", "a%41", "a\n"] {
            assert!(!is_plain(text.as_bytes()), "{text:?}");
        }
    }
}
