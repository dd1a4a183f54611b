//! The lines of squid.conf that may hold a password, which we neither show nor save.

use std::sync::LazyLock;

use regex::bytes::Regex;

/// Directives whose values may all be secret. Helpers take passwords as arguments.
const DIRECTIVES: &str = "cachemgr_passwd|auth_param|external_acl_type|ftp_user|sslpassword_program\
    |url_rewrite_program|redirect_program|wccp2_service|request_header_add|request_header_replace\
    |header_replace|adaptation_meta|icap_service|ecap_service|snmp_community";

/// A line with one of those directives, or with a word that gives a password, even in a comment.
static SECRET: LazyLock<Regex> = LazyLock::new(|| {
    let words = r"login=|passw|secret|token|api.?key|://[^/\s]*:[^/\s]*@";
    let pattern =
        format!(r"(?i-u)\b(?:{DIRECTIVES})\b|{words}|^\s*acl\s.*\sreq_header\s+\S+\s+\S\S");
    Regex::new(&pattern).expect("the pattern is valid")
});

/// Whether each line may show a secret, or continues one that may.
pub(super) fn in_lines(lines: &[&[u8]]) -> Vec<bool> {
    let mut continues = false;
    let check = |line: &&[u8]| {
        let (text, is_secret) = (line.trim_ascii(), continues || SECRET.is_match(line));
        if !text.is_empty() && !text.starts_with(b"#") {
            continues = is_secret && text.ends_with(b"\\");
        }
        is_secret
    };
    lines.iter().map(check).collect()
}

/// Whether it may show a secret, and is a comment or a directive on whose place no rule depends.
pub(super) fn stands_alone(line: &[u8]) -> bool {
    let name = line.split(u8::is_ascii_whitespace).next().unwrap_or(line);
    SECRET.is_match(line) && (name.starts_with(b"#") || name == b"cache_peer" || is_named(name))
}

fn is_named(name: &[u8]) -> bool {
    DIRECTIVES.split('|').any(|it| it.as_bytes() == name)
}

/// The text without its comments and secret values. Each directive keeps its line's number.
pub(super) fn without(text: &[u8]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(text.len());
    let mut open = Vec::new();
    let mut blanks = 0;
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let line = line.trim_ascii_start();
        let line = line.split(|&byte| byte == b'\r' || byte == b'\n').next().unwrap_or(line);
        blanks += 1;
        if !line.is_empty() && !line.starts_with(b"#") {
            open.extend_from_slice(line.strip_suffix(b"\\").unwrap_or(line));
            if !line.ends_with(b"\\") {
                kept.extend(without_values(&std::mem::take(&mut open)));
            }
        }
        if open.is_empty() {
            kept.resize(kept.len() + std::mem::take(&mut blanks), b'\n');
        }
    }
    kept
}

fn without_values(line: &[u8]) -> Vec<u8> {
    let words = Vec::from_iter(line.split(u8::is_ascii_whitespace).filter(|it| !it.is_empty()));
    match words[..] {
        [name, ..] if is_named(name) => [name, b" hidden"].concat(),
        [b"acl", name, kind @ b"snmp_community", ..] => [b"acl", name, kind, b"hidden"].join(&b' '),
        [b"cache_peer", ..] => {
            let open = words.iter().take_while(|word| !word.starts_with(b"#"));
            Vec::from_iter(open.copied().filter(|word| !word.starts_with(b"login="))).join(&b' ')
        }
        _ => line.to_vec(),
    }
}
