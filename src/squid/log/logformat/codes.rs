//! The `%` codes of Squid 2.6 to 7, and what each is to us.

/// What a field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Seconds,
    Subsecond,
    /// `%tS`: when the request began.
    Start,
    LocalDate,
    UtcDate,
    Elapsed,
    Tag,
    Status,
    OriginStatus,
    SentBytes,
    /// `%st`: the request and the reply together.
    TotalBytes,
    BodyBytes,
    Method,
    /// `%ru`: as the native log has it.
    LoggedUrl,
    /// `%>ru`: as the client sent it, query included.
    FullUrl,
    Scheme,
    Host,
    Port,
    Path,
    CacheControl,
    Vary,
    ContentRange,
    Range,
    Expires,
    LastModified,
    /// The request's Cache-Control.
    ClientControl,
    ContentType,
    Hierarchy,
    AdmitNote,
    /// Unused, and without blanks.
    Word,
    /// Unused, and perhaps with blanks.
    Text,
}

const USED: &[(&str, Role)] = &[
    ("ts", Role::Seconds),
    ("tu", Role::Subsecond),
    ("tS", Role::Start),
    ("tl", Role::LocalDate),
    ("tg", Role::UtcDate),
    ("tr", Role::Elapsed),
    ("Ss", Role::Tag),
    (">Hs", Role::Status),
    ("Hs", Role::Status),
    ("<Hs", Role::OriginStatus),
    ("<st", Role::SentBytes),
    ("st", Role::TotalBytes),
    ("<sS", Role::BodyBytes),
    ("Sh", Role::Hierarchy),
    ("mt", Role::ContentType),
    ("rm", Role::Method),
    (">rm", Role::Method),
    ("<rm", Role::Method),
    ("METHOD", Role::Method),
    ("ru", Role::LoggedUrl),
    (">ru", Role::FullUrl),
    ("<ru", Role::FullUrl),
    ("URI", Role::FullUrl),
    (">rs", Role::Scheme),
    ("<rs", Role::Scheme),
    ("PROTO", Role::Scheme),
    (">rd", Role::Host),
    ("<rd", Role::Host),
    ("DST", Role::Host),
    (">rP", Role::Port),
    ("<rP", Role::Port),
    ("PORT", Role::Port),
    ("rp", Role::Path),
    (">rp", Role::Path),
    ("<rp", Role::Path),
    ("PATH", Role::Path),
];

const WORDS: &str = ">a >p >A <a <p <A >v >la la >lp lp <la oa <lp <pt <tt dt ui <bs >rv rv <rv \
                     rG >st >sh <sH <sh sn >eui >qos <qos >nfmark <nfmark >handshake err_code \
                     master_xaction busy_time request_attempts MYADDR MYPORT SRCEUI48 SRCEUI64 \
                     SRCPORT SRC IDENT";

const TEXTS: &str = ">h <h >ha un ul ue us ur et ea err_detail note credentials byte ACL DATA \
                     EXT_LOG EXT_TAG EXT_USER LOGIN TAG USER_CERTCHAIN USER_CERT";

const NAMESPACES: [&str; 6] = ["adapt", "icap", "tls", "ssl", "proxy_protocol", "transport"];

/// The longest code that `text` starts with, and its role.
pub(super) fn lookup(text: &str) -> Option<(&str, Role)> {
    if let Some((namespace, rest)) = text.split_once("::")
        && NAMESPACES.contains(&namespace)
    {
        let name = rest.strip_prefix(['<', '>']).unwrap_or(rest);
        let after = name.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_');
        return Some((&text[..text.len() - after.len()], Role::Text));
    }
    let words = WORDS.split(' ').map(|code| (code, Role::Word));
    let texts = TEXTS.split(' ').map(|code| (code, Role::Text));
    let codes = USED.iter().copied().chain(words).chain(texts);
    codes.filter(|(code, _)| text.starts_with(code)).max_by_key(|(code, _)| code.len())
}

/// The role of a header or note, which its `{argument}` names.
pub(super) fn named(code: &str, argument: &str) -> Option<Role> {
    match (code, argument.to_ascii_lowercase().as_str()) {
        ("<h", "cache-control") => Some(Role::CacheControl),
        ("<h", "vary") => Some(Role::Vary),
        (">h" | ">ha", "host") => Some(Role::Host),
        ("<h", "content-range") => Some(Role::ContentRange),
        ("<h", "expires") => Some(Role::Expires),
        ("<h", "last-modified") => Some(Role::LastModified),
        (">h" | ">ha", "range") => Some(Role::Range),
        (">h" | ">ha", "cache-control") => Some(Role::ClientControl),
        ("note", "admit" | "admit_") => Some(Role::AdmitNote),
        _ => None,
    }
}
